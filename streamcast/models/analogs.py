"""From matched points of the past to a forecast."""

import numpy as np

from streamcast.arrays import Floats, Ints
from streamcast.models.base import Prediction
from streamcast.plan import Plan
from streamcast.search.compiled import kernel
from streamcast.search.history import History


def average_nearest(
    history: History, plan: Plan, points: Ints, distances: Floats, neighbours: int, *, join: bool
) -> Prediction | None:
    """Average what followed the nearest of `points`, given their squared distances.

    The weights are `(1 − ρ²/ρ²ₘ₊₁)²`, formula 2 of Kuznetsova and Strijov, so pass at least one
    point more than `neighbours`. `join` fades the last sample's residual into the forecast.
    """
    if len(points) == 0:
        return None
    fade = plan.window * 0.05 if join else 0.0
    values, spread, sources = _average(
        history.data, history.count, points, distances, neighbours, plan.horizon, fade
    )
    return Prediction(values, spread, sources)


@kernel
def _average(
    data: Floats,
    now: int,
    points: Ints,
    distances: Floats,
    neighbours: int,
    horizon: int,
    fade: float,
) -> tuple[Floats, Floats, Floats]:
    capacity, channels = data.shape
    order = np.argsort(distances, kind="mergesort")
    used = min(neighbours, len(order))
    edge = distances[order[used]] if used < len(order) else 2 * distances[order[-1]]
    sources, total = np.empty((used, 2)), 0.0
    for k in range(used):
        sources[k, 0] = points[order[k]]
        sources[k, 1] = (1 - distances[order[k]] / (edge + 1e-300)) ** 2 + 1e-9
        total += sources[k, 1]
    last = data[(now - 1) % capacity]
    values, spread = np.zeros((horizon, channels)), np.zeros((horizon, channels))
    residual = np.zeros(channels)
    for k in range(used):
        weight = sources[k, 1] = sources[k, 1] / total
        row = (points[order[k]] - 1) % capacity
        for c in range(channels):
            residual[c] += weight * (last[c] - data[row, c])
        for h in range(horizon):
            row = row + 1 if row + 1 < capacity else 0
            for c in range(channels):
                change = data[row, c] - last[c]
                values[h, c] += weight * change
                spread[h, c] += weight * change * change
    for h in range(horizon):
        share = np.exp(-(h + 1) / fade) if fade > 0 else 0.0
        for c in range(channels):
            spread[h, c] = np.sqrt(max(spread[h, c] - values[h, c] ** 2, 0.0))
            values[h, c] += last[c] + share * residual[c]
    return values, spread, sources
