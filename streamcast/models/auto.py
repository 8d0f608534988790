from streamcast.models.analogs import average_nearest
from streamcast.models.base import Model, Prediction
from streamcast.plan import Plan
from streamcast.search.history import History
from streamcast.search.index import LagIndex


class Auto(Model):
    saved = ("index",)

    def __init__(self, history: History, plan: Plan) -> None:
        super().__init__(history, plan)
        self.index = LagIndex(history, [plan.window * 0.25])

    def predict(self) -> Prediction | None:
        history, plan = self.history, self.plan
        if history.unbroken < plan.window:
            return None
        self.index.advance(history.count - history.count % plan.hop)
        found = self.index.nearest(0, 17, plan.window, plan.horizon, plan.share(0.1))
        return average_nearest(history, plan, *found, 16, join=True)
