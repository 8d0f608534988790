import numpy as np
import pytest

from streamcast.search.history import History
from streamcast.search.profile import nearest_apart, windows_before


@pytest.fixture
def history():
    """Holds samples 300 to 800 of a ramp, with a gap before 600."""
    history = History(500, 1, 10)
    history.append(np.arange(600.0)[:, None])
    history.mark_gap()
    history.append(np.arange(600.0, 800.0)[:, None])
    return history


@pytest.mark.parametrize(("spacing", "apart", "count"), [(1, 7, 5), (3, 7, 12), (4, 1, 999)])
def test_the_shortlist_is_the_greedy_choice_among_whole_segments(history, spacing, apart, count):
    points = np.arange(250, 801, spacing)
    distances = np.cumsum(np.random.default_rng(0).normal(size=len(points)))
    expected = []
    for point in points[np.argsort(distances)]:
        whole = 320 <= point <= 590 or 620 <= point <= 790
        if whole and all(abs(point - other) >= apart for other in expected):
            expected.append(point)
    places = nearest_apart(history, points, distances, count, before=20, after=10, apart=apart)
    assert points[places].tolist() == expected[:count]


def test_windows_cross_the_rings_seam(history):
    windows = windows_before(history.data, np.array([502]), 4, np.array([2.0]))
    assert windows.ravel().tolist() == [996, 998, 1000, 1002]
