"""Forecasts that wait for their truth."""

from collections.abc import Iterator

import numpy as np

from streamcast.arrays import Flags, Floats
from streamcast.plan import Plan
from streamcast.search.compiled import kernel
from streamcast.search.history import History
from streamcast.state import Stateful

_MOST_PENDING = 10


class Ledger(Stateful):
    """A fixed number of entries, each of the named arrays whose shapes it was built with."""

    saved = ("_origins", "_entries", "_newest")

    def __init__(self, history: History, plan: Plan, sizes: list[int]) -> None:
        self._history, self._horizon = history, plan.horizon
        hops = -(-plan.horizon // plan.hop)
        self._every = -(-hops // _MOST_PENDING) * plan.hop
        self._origins = np.full(min(hops, _MOST_PENDING), -1)
        self._entries = np.zeros((len(self._origins), sum(sizes)))
        self._parts = [np.split(entry, np.cumsum(sizes)[:-1]) for entry in self._entries]
        self._newest = 0

    def note(self, *parts: Floats | None) -> None:
        """Keep what was forecast just now. With very short hops, only some are kept."""
        now = self._history.count
        if now % self._every:
            return
        slot = now // self._every % len(self._origins)
        self._origins[slot] = now
        for kept, part in zip(self._parts[slot], parts, strict=True):
            kept[:] = np.nan if part is None else part.ravel()

    def due(self) -> Iterator[tuple[list[Floats], Floats]]:
        """Each entry whose horizon has passed with no gap, with the truth: NaN where missing."""
        history = self._history
        for slot, origin in enumerate(self._origins.tolist()):
            if 0 <= origin <= history.count - self._horizon:
                self._origins[slot] = -1
                if history.unbroken > history.count - origin:
                    yield (
                        self._parts[slot],
                        _truth(history.data, history.known, origin, self._horizon),
                    )


@kernel
def _truth(data: Floats, known: Flags, origin: int, horizon: int) -> Floats:
    truth = np.empty((horizon, data.shape[1]))
    for h in range(horizon):
        row = (origin + h) % len(data)
        for c in range(data.shape[1]):
            truth[h, c] = data[row, c] if known[row, c] else np.nan
    return truth
