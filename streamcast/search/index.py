"""The nearest-neighbour index: the distance from the present to every point of the past.

With exponential weights, the distance at lag L obeys `d[L] ← λ·d[L] + (1 − λ)·|x[t] − x[t−L]|²`,
so a new sample costs one pass over the lags and nothing is ever rebuilt. The pass runs on a coarse
float32 copy of the history, stored newest first so that lags lie in order in memory. Several
decays share it. Lags stay valid as time moves on, and DTW finds the phase at full rate later.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamcast.arrays import Floats, Ints, Singles
from streamcast.search.compiled import kernel
from streamcast.search.history import History, is_unbroken
from streamcast.state import Stateful

POINTS_PER_WINDOW = 25
_CEILING = np.float32(1e3)  # on one step's cost, so that a burst is soon forgotten
_FLOOR = np.float32(1e-12)  # keeps a still sensor's distances from decaying into denormals
_MEMORY = 16  # time constants after which a step's share is below float32's resolution
_TILE = 1024  # lags that go through all new steps while they are in the first-level cache
_GROUP = 32


class LagIndex(Stateful):
    """`distances[d, lag]` is for decay `d` and a lag of `lag * stride` samples."""

    saved = ("coarse", "distances", "steps", "_offset")

    def __init__(self, history: History, time_constants: Sequence[float]) -> None:
        """`time_constants` are in samples."""
        self.history = history
        self.stride = max(history.window // POINTS_PER_WINDOW, 1)
        self.lags = history.capacity // self.stride
        self._decays = np.exp(-self.stride / np.array(time_constants)).astype(np.float32)
        self._memory = int(_MEMORY * max(time_constants) / self.stride) + 1
        self.coarse = np.zeros((history.channels, self.lags + self._memory), np.float32)
        self.distances = np.zeros((len(time_constants), self.lags), np.float32)
        self.steps = 0
        self._offset = np.zeros(history.channels)

    def advance(self, until: int) -> None:
        """Take in the samples before `until`, skipping those too old to matter."""
        history, steps = self.history, until // self.stride
        if steps <= self.steps:
            return
        first = max(self.steps, -(-history.oldest // self.stride))
        if _has_drifted(history.last, self._offset, history.scale) or first > self.steps:
            # A large offset would use up float32's digits. Distances do not depend on it.
            self._offset[:] = history.last
            self.coarse[:] = 0
            _coarsen(
                history.data,
                self.stride,
                -(-history.oldest // self.stride),
                first,
                self._offset,
                self.coarse,
            )
        _coarsen(history.data, self.stride, first, steps, self._offset, self.coarse)
        weights = (1 / (history.scale * history.channels**0.5)).astype(np.float32)
        first = max(first, steps - self._memory)
        _advance(self.coarse, weights, self._decays, first, steps, self.distances)
        self.steps = steps

    def nearest(
        self, decay: int, count: int, before: int, after: int, apart: int, ageing: float = 0.0
    ) -> tuple[Ints, Floats]:
        """Up to `count` points of the past that are most like the present, and their distances.

        Each has `before` unbroken samples before it and `after` from it on, and they lie at least
        `apart` samples from each other. `ageing` handicaps the older ones.
        """
        history = self.history
        lags = min(
            self.lags, self.steps, (history.count - history.oldest - before) // self.stride + 1
        )
        return _nearest(
            self.distances[decay, : max(lags, 0)], history.run, history.count, self.stride,
            count, before, after, -(-apart // self.stride), ageing, history.window,
        )  # fmt: skip


@kernel
def _has_drifted(last: Floats, offset: Floats, scale: Floats) -> bool:
    for c in range(len(last)):  # noqa: SIM110 - numba has no generator expressions
        if abs(last[c] - offset[c]) > 1e4 * scale[c]:
            return True
    return False


@kernel
def _coarsen(
    data: Floats, stride: int, first: int, steps: int, offset: Floats, coarse: Singles
) -> None:
    capacity, channels = data.shape
    size = coarse.shape[1]
    for step in range(first, steps):
        column = size - 1 - step % size
        for c in range(channels):
            total = 0.0
            for n in range(stride):
                total += data[(step * stride + n) % capacity, c] - offset[c]
            coarse[c, column] = total / stride


@kernel
def _advance(
    coarse: Singles, weights: Singles, decays: Singles, first: int, steps: int, distances: Singles
) -> None:
    channels, size = coarse.shape
    costs = np.empty(_TILE, np.float32)
    for tile in range(0, min(distances.shape[1], steps), _TILE):
        for step in range(first, steps):
            newest = size - 1 - step % size
            lag, end = tile, min(tile + _TILE, distances.shape[1], step + 1)
            while lag < end:  # twice at the ring's seam
                start = (newest + lag) % size
                cost = costs[: min(end - lag, size - start)]
                for n in range(len(cost)):
                    cost[n] = _FLOOR
                for c in range(channels):
                    past, present, weight = coarse[c, start:], coarse[c, newest], weights[c]
                    for n in range(len(cost)):
                        difference = (past[n] - present) * weight
                        cost[n] += difference * difference
                for d in range(len(decays)):
                    distance, decay = distances[d, lag:], decays[d]
                    gain = np.float32(1) - decay
                    for n in range(len(cost)):
                        capped = cost[n] if cost[n] < _CEILING else _CEILING
                        distance[n] = decay * distance[n] + gain * capped
                lag += len(cost)


@kernel
def _nearest(
    distances: Singles,
    run: NDArray[np.int32],
    now: int,
    stride: int,
    count: int,
    before: int,
    after: int,
    apart: int,
    ageing: float,
    window: int,
) -> tuple[Ints, Floats]:
    """Take the lowest, strike out its surroundings, repeat: on the minima of groups of lags."""
    groups = -(-len(distances) // _GROUP)
    left = np.full(groups * _GROUP, np.inf, np.float32)
    ranks = left.view(np.int32)  # positive floats order as their bits do, and these vectorise
    for lag in range(len(distances)):
        left[lag] = distances[lag]
    left[: -(-after // stride)] = np.inf
    lowest = np.empty(groups, np.float32)
    lowest_ranks = lowest.view(np.int32)
    handicap = np.empty(groups, np.float32)
    for group in range(groups):
        age = group * _GROUP * stride / window
        handicap[group] = 1 + ageing * age / (age + 20)
        lowest_ranks[group] = _minimum(ranks[group * _GROUP : (group + 1) * _GROUP])
        lowest[group] *= handicap[group]
    points, found_distances, found = np.empty(count, np.int64), np.empty(count), 0
    while found < count and groups > 0:
        group = _place_of_minimum(lowest_ranks)
        if lowest[group] == np.inf:
            break
        lag = group * _GROUP + _place_of_minimum(ranks[group * _GROUP : (group + 1) * _GROUP])
        point = now - lag * stride
        low, high = lag, lag + 1
        if is_unbroken(run, now, point - before, point + after):
            points[found], found_distances[found] = point, lowest[group]
            found += 1
            low, high = max(lag - apart + 1, 0), min(lag + apart, len(left))
        else:
            while high < len(distances) and not is_unbroken(
                run, now, now - high * stride - before, now - high * stride + after
            ):
                high += 1
            while low > 0 and not is_unbroken(
                run, now, now - (low - 1) * stride - before, now - (low - 1) * stride + after
            ):
                low -= 1
        left[low:high] = np.inf
        for group in range(low // _GROUP, (high - 1) // _GROUP + 1):
            lowest_ranks[group] = _minimum(ranks[group * _GROUP : (group + 1) * _GROUP])
            lowest[group] *= handicap[group]
    return points[:found], found_distances[:found]


@kernel
def _minimum(values: NDArray[np.int32]) -> int:
    lowest = values[0]
    for n in range(len(values)):
        lowest = min(lowest, values[n])
    return int(lowest)


@kernel
def _place_of_minimum(values: NDArray[np.int32]) -> int:
    lowest, place = _minimum(values), 0
    while values[place] != lowest:
        place += 1
    return place
