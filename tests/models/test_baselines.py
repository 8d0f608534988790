import numpy as np

from streamcast import Forecaster
from tests.support.signals import rhythm


def test_on_a_ramp_last_is_wrong_by_exactly_h_at_step_h():
    ramp = np.arange(1000.0)[:, None]
    for forecast in Forecaster(100, ["x"], model="last").push(ramp[:900]):
        errors = ramp[forecast.index : forecast.index + 100] - forecast.values
        assert errors.ravel().tolist() == list(range(1, 101))


def test_mean_is_over_the_last_two_seconds():
    samples = rhythm(700)
    forecast = Forecaster(100, ["x", "y", "z"], model="mean").push(samples)[-1]
    np.testing.assert_allclose(forecast.values, np.tile(samples[-200:].mean(axis=0), (100, 1)))


def test_seasonal_repeats_the_cycle():
    samples = np.tile(rhythm(73), (12, 1))
    forecast = Forecaster(100, ["x", "y", "z"], model="seasonal").push(samples[:700])[-1]
    np.testing.assert_array_equal(forecast.values, samples[700:800])
