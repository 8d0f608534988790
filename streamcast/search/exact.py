"""The segments with the lowest pinned DTW cost among all of a series: no shortlist, no misses.

Keogh's envelope gives every segment a lower bound. Blocks of consecutive segments are then aligned
in order of their bounds, side by side, so that they share their cell costs and vectorise. A block
is dropped as soon as none of its segments can beat the neighbours already in hand.
"""

import numpy as np

from streamcast.arrays import Flags, Floats, Ints, Singles
from streamcast.search.compiled import kernel

_BLOCK = 64
_TILE = 1024
_SLACK = 1.001  # so that rounding in a bound never prunes a true neighbour


def exact_nearest(
    series: Floats, query: Floats, allowed: Flags, count: int, band: int, apart: int, per_step: bool
) -> tuple[Ints, Floats]:
    """The starts and costs of the `count` best segments that lie at least `apart` from each other.

    `allowed[start]` says whether a segment may start there. Costs are those of `dtw.dtw`, divided
    by the path's length if `per_step`.
    """
    starts = -(-len(allowed) // _BLOCK) * _BLOCK
    padded = np.zeros((series.shape[1], starts + len(query) + 2 * band + _BLOCK), np.float32)
    used = series[: len(allowed) + len(query) - 1]
    padded[:, band : band + len(used)] = used.T
    rows = query.astype(np.float32)
    bounds = np.full(starts, np.inf, np.float32)
    bounds[: len(allowed)][allowed] = 0
    low, high = _envelope(rows, band)
    _add_lower_bounds(padded, low, high, band, bounds)
    order = np.argsort(bounds.reshape(-1, _BLOCK).min(axis=1), kind="stable")
    costs = _align_blocks(padded, rows, low, high, bounds, order, count, band, apart, per_step)
    return _lowest_apart(costs, count, apart)


def _lowest_apart(costs: Singles, count: int, apart: int) -> tuple[Ints, Floats]:
    starts, found = [], []
    while len(starts) < count and len(costs) and costs[start := int(costs.argmin())] < np.inf:
        starts.append(start)
        found.append(costs[start])
        costs[max(start - apart + 1, 0) : start + apart] = np.inf
    return np.array(starts, np.int64), np.array(found, np.float64)


def _envelope(query: Singles, band: int) -> tuple[Singles, Singles]:
    padded = np.pad(query, ((band, band), (0, 0)), mode="edge")
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * band + 1, axis=0)
    return np.ascontiguousarray(around.min(axis=2)), np.ascontiguousarray(around.max(axis=2))


@kernel
def _add_excess(values: Singles, low: np.float32, high: np.float32, totals: Singles) -> None:
    for n in range(len(totals)):
        nearest = values[n] if values[n] < high else high
        excess = values[n] - (nearest if nearest > low else low)
        totals[n] += excess * excess


@kernel
def _add_lower_bounds(
    padded: Singles, low: Singles, high: Singles, band: int, bounds: Singles
) -> None:
    for tile in range(0, len(bounds), _TILE):
        totals = bounds[tile : tile + _TILE]
        for c in range(len(padded)):
            for j in range(len(low)):
                _add_excess(padded[c, tile + band + j :], low[j, c], high[j, c], totals)


@kernel
def _align_blocks(
    padded: Singles,
    query: Singles,
    low: Singles,
    high: Singles,
    bounds: Singles,
    order: Ints,
    count: int,
    band: int,
    apart: int,
    per_step: bool,
) -> Singles:
    costs = np.full(len(bounds), np.inf, np.float32)
    longest = 2 * len(query) if per_step else 1
    # Of points twice `apart` from each other, no neighbour strikes out two. So the worst of
    # `count` such points is a ceiling on the cost of the last neighbour.
    witnesses, ceilings = np.full(count, -2 * apart), np.full(count, np.inf)
    for block in order:
        first = block * _BLOCK
        limit = np.float32(min(ceilings.max() * longest * _SLACK, 3e38))
        left = bounds[first : first + _BLOCK].copy()
        if left.min() > limit:
            break
        found = costs[first : first + _BLOCK]
        _align_block(padded, first, query, low, high, left, band, limit, per_step, found)
        best = first + found.argmin()
        clashes, slot = 0, ceilings.argmax()
        for n in range(count):
            if abs(witnesses[n] - best) < 2 * apart:
                clashes, slot = clashes + 1, n
        if clashes <= 1 and costs[best] < ceilings[slot]:
            witnesses[slot], ceilings[slot] = best, costs[best]
    return costs


@kernel
def _align_block(
    padded: Singles,
    first: int,
    query: Singles,
    low: Singles,
    high: Singles,
    left: Singles,
    band: int,
    limit: np.float32,
    per_step: bool,
    costs: Singles,
) -> None:
    """Fill in `costs`, unless all must pass `limit`. `left` bounds what is still to be added."""
    rows, channels = query.shape
    shape = (2, 2 * band + 3, _BLOCK)  # the row before and this one, laid out as in `dtw.dtw`
    totals, steps = np.full(shape, np.inf, np.float32), np.zeros(shape, np.float32)
    totals[0, band + 1] = 0
    cells = np.empty(_BLOCK + -(-2 * band // 16) * 16, np.float32)
    spent, lowest = np.zeros(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    passed = 0
    for i in range(rows):
        old, new = i % 2, 1 - i % 2
        for n in range(len(cells)):
            cells[n] = 0
        for c in range(channels):
            values, value = padded[c, first + i :], query[i, c]
            for n in range(len(cells)):
                cells[n] += (values[n] - value) * (values[n] - value)
        start, stop = max(band - i, 0) + 1, min(rows - i + band, 2 * band + 1) + 1
        for k in range(_BLOCK):
            totals[new, start - 1, k] = np.inf
        for at in range(start, stop):
            cell, both, above = cells[at - 1 :], totals[old, at], totals[old, at + 1]
            beside, total = totals[new, at - 1], totals[new, at]
            if per_step:
                for k in range(_BLOCK):
                    up, side, diagonal = (
                        steps[old, at + 1, k],
                        steps[new, at - 1, k],
                        steps[old, at, k],
                    )
                    turn = above[k] if above[k] <= beside[k] else beside[k]
                    taken = up if above[k] <= beside[k] else side
                    steps[new, at, k] = (diagonal if both[k] <= turn else taken) + np.float32(1)
            for k in range(_BLOCK):
                turn = above[k] if above[k] < beside[k] else beside[k]
                total[k] = cell[k] + (both[k] if both[k] < turn else turn)
        if i % 8 == 7 and i + band < rows:
            while passed <= i + band:
                for c in range(channels):
                    _add_excess(
                        padded[c, first + band + passed :], low[passed, c], high[passed, c], spent
                    )
                passed += 1
            for k in range(_BLOCK):
                lowest[k] = np.inf
            for at in range(start, stop):
                for k in range(_BLOCK):
                    lowest[k] = totals[new, at, k] if totals[new, at, k] < lowest[k] else lowest[k]
            hopeful = 0
            for k in range(_BLOCK):
                hopeful += lowest[k] + left[k] / _SLACK - spent[k] <= limit
            if hopeful == 0:
                return
    for k in range(_BLOCK):
        if left[k] < np.inf:
            length = steps[rows % 2, band + 1, k] if per_step else 1
            costs[k] = totals[rows % 2, band + 1, k] / length
