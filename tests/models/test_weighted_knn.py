import numpy as np
import pytest

from streamcast import Forecaster


def signal_and_distraction(count):
    """A rhythm of wandering tempo, beside a channel that is smooth and says nothing."""
    rng = np.random.default_rng(0)
    phase = np.cumsum(0.3 + 0.05 * rng.normal(size=count))
    noise = np.convolve(rng.normal(size=count + 11), np.hanning(12), "valid")
    return np.column_stack([np.sin(phase) + 0.5 * np.sin(2 * phase + 1), noise])


def forecaster_of(model="weighted-knn", **options):
    return Forecaster(20, ["signal", "noise"], 0.5, model=model, **options)


@pytest.mark.parametrize("order", [1, 1.5, 2, 4])
def test_neighbours_are_weighed_by_minkowski_distance(order):
    series, forecaster = signal_and_distraction(1000), forecaster_of(minkowski=order)
    forecaster.learn(series)
    sources = forecaster.forecast().sources
    scaled = series / forecaster._history.scale
    windows = np.array([scaled[source.index - 20 : source.index] for source in sources])
    distances = np.linalg.norm((windows - scaled[-20:]).reshape(len(sources), -1), order, axis=1)
    roots = np.sqrt([source.weight for source in sources])  # 1 − ρ²/ρ²ₘ₊₁, times a constant
    assert np.corrcoef(roots, distances**2)[0, 1] == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_gradient_is_that_of_the_forecasts_own_error(order):
    series, forecaster = signal_and_distraction(1010), forecaster_of(minkowski=order)
    forecaster.learn(series[:1000])
    model, truth = forecaster._model, series[1000:]

    def error():
        return (np.abs(model.predict().values - truth) / forecaster._history.scale).mean()

    gradient = model.gradient(1000, model.predict().memo[1:].astype(np.int64), truth)
    before = error()
    for n, slope in enumerate(gradient):
        model._logs[n] = 1e-3
        assert (error() - before) / 1e-3 == pytest.approx(slope, rel=0.02, abs=1e-4)
        model._logs[n] = 0


def test_the_fit_favours_recent_lags_and_beats_the_flat_metric():
    series, errors = signal_and_distraction(4010), {}
    for model in ("knn", "weighted-knn"):
        forecaster = forecaster_of(model, neighbours=12)
        late = forecaster.push(series[:4000])[-500:]
        errors[model] = np.mean([np.abs(f.values - series[f.index :][:10]).mean() for f in late])
    weights = forecaster._model.weights
    assert (weights[0] > 3 * weights[-1]).all()
    assert errors["weighted-knn"] < 0.92 * errors["knn"]


def test_the_fit_favours_the_channel_that_tells_the_future():
    series = signal_and_distraction(3000)
    series[:, 1] = np.random.default_rng(1).normal(size=3000)
    forecaster = forecaster_of()
    forecaster.push(series)
    signal, noise = forecaster._model.weights.sum(axis=0)
    assert signal > 3 * noise
