"""Open-ended DTW of many candidates at once, to find where each is in phase with a query.

Candidates lie side by side on the last axis, so that one vector instruction advances the same
cell for several of them. Unlike the paper's DTW, both ends of a path are free, recent rows count
for more, a step off the diagonal has a price, and a path takes exactly one cell in each query
row, which makes all paths equally long and their costs comparable.
"""

import numpy as np

from streamcast.arrays import Floats, Ints, Singles
from streamcast.search.compiled import kernel
from streamcast.search.history import History

ROWS_PER_WINDOW = 100
_LANES = 16  # a multiple of any vector width
_LIMIT = 1e6  # in scales, so that squares and their sums stay finite in float32


def row_stride(window: int) -> int:
    """Samples that are averaged into one row, which bounds the work at high rates."""
    return max(window // ROWS_PER_WINDOW, 1)


@kernel
def gather(
    data: Floats, ends: Ints, rows: int, stride: int, origin: Floats, scale: Floats
) -> Singles:
    """The `rows` before each end as (rows, channels, lanes), from `origin` in units of `scale`."""
    capacity, channels = data.shape
    lanes = np.zeros((rows, channels, -(-len(ends) // _LANES) * _LANES), np.float32)
    for k in range(len(ends)):
        first = (ends[k] - rows * stride) % capacity
        for c in range(channels):
            row, zero, weight = first, origin[c] * stride, 1 / (scale[c] * stride)
            for i in range(rows):
                total = -zero
                for _ in range(stride):
                    total += data[np.uint64(row), c]
                    row = row + 1 if row + 1 < capacity else 0
                lanes[i, c, k] = min(max(total * weight, -_LIMIT), _LIMIT)
    return lanes


@kernel
def align(query: Singles, lanes: Singles, decay: float, price: float) -> tuple[Ints, Floats]:
    """For each lane, the rows by which its end should move, and the weighted mean cost there.

    `lanes` has as many extra rows before and after `query`'s as a path may stray.
    """
    rows, channels = query.shape
    width, count = len(lanes) - rows + 1, lanes.shape[2]
    before, after = (
        np.zeros((width + 2, count), np.float32),
        np.zeros((width + 2, count), np.float32),
    )
    for k in range(count):
        before[0, k] = before[-1, k] = after[0, k] = after[-1, k] = np.inf
    fade, toll, weight = np.float32(decay), np.float32(price * channels), 0.0
    for i in range(rows):
        for j in range(width):
            for k in range(count):
                turn = before[j, k] if before[j, k] < before[j + 2, k] else before[j + 2, k]
                turn += toll
                after[j + 1, k] = fade * (before[j + 1, k] if before[j + 1, k] < turn else turn)
            for c in range(channels):
                value = query[i, c]
                for k in range(count):
                    difference = lanes[i + j, c, k] - value
                    after[j + 1, k] += difference * difference
        before, after = after, before
        weight = decay * weight + channels
    shifts, costs = np.zeros(count, np.int64), np.empty(count)
    middle = width // 2
    for k in range(count):
        best = middle
        for j in range(width):
            best = j if before[j + 1, k] < before[best + 1, k] else best
        shifts[k], costs[k] = best - middle, before[best + 1, k] / weight
    return shifts, costs


def present_rows(history: History, rows: int) -> Singles:
    """The latest `rows`, as a query for `in_phase`."""
    now, stride = np.array([history.count]), row_stride(history.window)
    return gather(history.data, now, rows, stride, history.last, history.scale)[:, :, 0].copy()


def in_phase(
    history: History, query: Singles, points: Ints, band: int, decay: float, price: float
) -> tuple[Ints, Floats]:
    """Each point moved by up to `band` rows to where the query's end falls, and the cost there."""
    stride = row_stride(history.window)
    ends, rows = points + band * stride, len(query) + 2 * band
    lanes = gather(history.data, ends, rows, stride, history.last, history.scale)
    shifts, costs = align(query, lanes, decay, price)
    return points + shifts[: len(points)] * stride, costs[: len(points)]
