"""streamcast behind river's interface for forecasters."""

import math
from typing import Any

from river.time_series import base

from streamcast.errors import SettingsError
from streamcast.forecaster import Forecaster


class RiverForecaster(base.Forecaster):
    """Forecasts one series from its own past. All lengths count steps, as river's do.

    >>> model = RiverForecaster(horizon=4, model="knn")
    >>> for y in [1, 2, 3, 9] * 100:
    ...     model.learn_one(y)
    >>> [round(y) for y in model.forecast(4)]
    [1, 2, 3, 9]

    `horizon` is the longest forecast expected. Asking for a longer one keeps the history, but
    starts afresh what was learned from past errors. A `window`, `history` or `neighbours` of None
    suits the horizon. Exogenous features are ignored, and a `y` of None or NaN is a missing value.
    """

    def __init__(
        self,
        horizon: int = 12,
        model: str = "auto",
        window: int | None = None,
        history: int | None = None,
        neighbours: int | None = None,
    ) -> None:
        self.horizon = horizon
        self.model = model
        self.window = window
        self.history = history
        self.neighbours = neighbours
        self._forecaster = self._build(horizon)

    def learn_one(self, y: float | None, x: dict[Any, Any] | None = None) -> None:
        # Pushed rather than learned, because `auto` improves by scoring its own forecasts.
        self._forecaster.push([[math.nan if y is None else y]])

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        """The next `horizon` values. Zeros until something has been learned, as in river."""
        if horizon < 0:
            raise SettingsError(f"horizon = {horizon!r}: should be a number of steps from 0 up")
        if self._forecaster.index == 0:
            return [0.0] * horizon
        if horizon > self._forecaster.horizon:
            old, longer = self._forecaster, self._build(horizon)
            longer.learn(old.segment(old.index - round(old.history_s), old.index))
            self._forecaster = longer
        return self._forecaster.forecast().values[:horizon, 0].tolist()

    def _build(self, horizon: int) -> Forecaster:
        return Forecaster(
            rate_hz=1,
            channels=["y"],
            horizon_s=horizon,
            hop_s=max(horizon // 10, 1),
            history_s=self.history,
            model=self.model,
            window_s=self.window,
            neighbours=self.neighbours,
        )
