"""The Lorenz series of Gromov and others, for tests and benchmarks."""

import numpy as np

STEP, TRANSIENT = 0.05, 3000


def lorenz(count, start=(1.0, 1.0, 1.0)):
    """Simulated x (σ 10, r 28, b 8/3; RK4) as a column, scaled to 0..1."""

    def slope(point, direction=(0, 0, 0), share=0.0):
        x, y, z = (p + share * STEP * d for p, d in zip(point, direction, strict=True))
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    point, series = start, []
    for _ in range(TRANSIENT + count):
        a = slope(point)
        b = slope(point, a, 0.5)
        c = slope(point, b, 0.5)
        d = slope(point, c, 1.0)
        point = [point[n] + STEP * (a[n] + 2 * b[n] + 2 * c[n] + d[n]) / 6 for n in range(3)]
        series.append(point[0])
    x = np.array(series[TRANSIENT:])[:, None]
    return (x - x.min()) / np.ptp(x)
