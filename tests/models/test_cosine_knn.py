import numpy as np
import pytest

from streamcast import Forecaster
from streamcast.models.cosine_knn import _angles


def test_angles_are_uncentred_correlations():
    rng = np.random.default_rng(0)
    rows, present = rng.normal(1, size=(60, 3)), rng.normal(1, size=(9, 3))
    expected = [
        (rows[n : n + 9] * present).sum() / np.linalg.norm(rows[n : n + 9]) for n in range(52)
    ] / np.linalg.norm(present)
    assert 1 - _angles(rows, present) / 2 == pytest.approx(expected)


def test_silence_is_like_silence_and_nothing_else():
    rows = np.array([[0.0], [0.0], [1.0], [1.0]])
    assert _angles(rows, rows[:2]).tolist() == [0, 2, 2]
    assert _angles(rows, rows[2:])[0] == 2


def test_a_match_is_found_under_a_large_offset():
    rows = 1e9 + np.random.default_rng(1).normal(size=(200, 2))
    assert _angles(rows, rows[77:97].copy()).argmin() == 77


@pytest.mark.parametrize(("model", "found"), [("cosine-knn", True), ("knn", False)])
def test_a_softer_copy_is_the_nearest_neighbour(model, found):
    noise = np.random.default_rng(2).normal(size=(20_019, 2))
    series = np.column_stack([np.convolve(column, np.hanning(20), "valid") for column in noise.T])
    series[5001:5101] = 3 * series[-100:]
    forecaster = Forecaster(100, ["a", "b"], model=model, neighbours=1)
    forecaster.learn(series)
    assert (forecaster.forecast().sources[0].index == 5101) == found
