import numpy as np
import pytest

from streamcast import Forecaster


def smoother(series, horizon=1):
    forecaster = Forecaster(1, ["x"], horizon, history_s=50_000, model="smoothing")
    forecaster.learn(series)
    return forecaster


def test_the_level_is_browns_recursion_with_the_alpha_of_least_squared_error():
    rng = np.random.default_rng(0)
    series = np.cumsum(rng.normal(size=400)) + 3 * rng.normal(size=400)
    forecaster = smoother(series)
    outcomes = []
    for alpha in forecaster._model._alphas:
        level, error = series[0], 0.0
        for value in series:
            error += (value - level) ** 2
            level = alpha * value + (1 - alpha) * level
        outcomes.append((error, level))
    assert forecaster.forecast().values[0, 0] == pytest.approx(min(outcomes)[1])


@pytest.mark.parametrize("ratio", [0.01, 0.25])
def test_alpha_is_the_kalman_gain_of_a_random_walk_in_noise(ratio):
    rng = np.random.default_rng(1)
    series = np.cumsum(rng.normal(size=6000)) * ratio**0.5 + rng.normal(size=6000)
    gain = (np.sqrt(ratio**2 + 4 * ratio) - ratio) / 2
    assert smoother(series)._model.alpha[0] == pytest.approx(gain, rel=0.2)


def test_alpha_suits_the_horizon():
    wave = np.sin(np.arange(3000) * 2 * np.pi / 50)
    assert smoother(wave, horizon=1)._model.alpha[0] == 1
    assert smoother(wave, horizon=100)._model.alpha[0] < 0.01


def test_the_level_starts_again_after_a_gap():
    forecaster = smoother(np.random.default_rng(2).normal(size=500))
    forecaster.mark_gap()
    forecaster.learn([np.nan, 4.0, 4.0])
    assert forecaster.forecast().values[0, 0] == 4
