import math
import pickle

import numpy as np
import pytest
from river import checks, evaluate, metrics, time_series

from streamcast import RiverForecaster, StreamcastError

WAVE = [math.sin(step * 2 * math.pi / 25) for step in range(700)]


def taught(series, **settings):
    model = RiverForecaster(**settings)
    for y in series:
        model.learn_one(y)
    return model


def test_it_passes_rivers_own_checks():
    assert isinstance(RiverForecaster(), time_series.base.Forecaster)
    checks.check_estimator(RiverForecaster())


@pytest.mark.parametrize("horizon", [5, 30])
def test_on_a_ramp_the_last_value_is_wrong_by_h_at_step_h(horizon):
    forecast = taught(range(107), model="last", horizon=horizon).forecast(5)
    assert (np.arange(107, 112) - forecast).tolist() == [1, 2, 3, 4, 5]


def test_missing_values_and_a_longer_horizon_keep_the_phase():
    model = taught([*WAVE[:300], None, math.nan, *WAVE[302:600]])
    np.testing.assert_allclose(model.forecast(12), WAVE[600:612], atol=0.1)
    np.testing.assert_allclose(model.forecast(40), WAVE[600:640], atol=0.1)


def test_rivers_evaluator_can_drive_it():
    dataset = [({}, y) for y in WAVE[:300]]
    errors = [
        evaluate.evaluate(dataset, RiverForecaster(model=model), metrics.MAE(), horizon=6).get()
        for model in ("knn", "last")
    ]
    assert errors[0][-1] < 0.5 * errors[1][-1]


def test_a_pickled_model_goes_on_like_the_original():
    model = taught(WAVE[:200])
    twin = pickle.loads(pickle.dumps(model))
    for y in WAVE[200:260]:
        model.learn_one(y)
        twin.learn_one(y)
    assert twin.forecast(12) == model.forecast(12)


def test_it_answers_before_learning_and_refuses_bad_settings_at_once():
    assert RiverForecaster().forecast(3) == [0, 0, 0]
    with pytest.raises(StreamcastError, match="model"):
        RiverForecaster(model="oracle")
    with pytest.raises(StreamcastError, match="horizon"):
        RiverForecaster().forecast(-1)
