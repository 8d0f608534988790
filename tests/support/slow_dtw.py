"""DTW and the choice of neighbours, written as plainly as possible."""

import numpy as np


def slow_dtw(reference, segment, band, decay=1.0):
    """The total cost and the path."""
    rows = len(reference)
    cells = ((reference[:, None] - segment[None]) ** 2).sum(axis=2).tolist()
    best = {(-1, -1): (0.0, [])}
    for i in range(rows):
        for j in range(max(i - band, 0), min(i + band + 1, rows)):
            before = [best[at] for at in ((i - 1, j - 1), (i - 1, j), (i, j - 1)) if at in best]
            total, path = min(before, key=lambda option: option[0])
            best[i, j] = total + cells[i][j] * decay ** (rows - 1 - i), [*path, (i, j)]
    return best[rows - 1, rows - 1]


def lowest_apart(costs, count, apart):
    chosen = []
    for place in np.argsort(costs, kind="stable").tolist():
        if costs[place] < np.inf and all(abs(place - other) >= apart for other in chosen):
            chosen.append(place)
    return chosen[:count]
