import numpy as np
import pytest

from streamcast import Forecaster
from streamcast.errors import SettingsError
from streamcast.models.patterns import model, valuing
from streamcast.models.patterns.book import Book, all_templates, cut_vectors, iterate
from streamcast.models.patterns.refit import Refit, Stage
from tests.support.lorenz import lorenz

LORENZ = lorenz(4400)
WAVE = np.sin(np.arange(3000) * 0.37)[:, None]


def patterns(horizon=1, **options):
    """With 8 templates, to be quick."""
    options = {"template_gap": 2, "history_s": 10_000} | options
    return Forecaster(1, ["x"], horizon, model="patterns", **options)


def one_step_rmse(forecaster, series, start):
    forecaster.learn(series[forecaster.index : start])
    forecasts = forecaster.push(series[start:-1])
    return np.sqrt(np.mean([(f.values[0] - series[f.index]) ** 2 for f in forecasts]))


def clusters(forecaster):
    return forecaster._model.book(0).starts[-1]


def test_the_papers_templates():
    templates = all_templates(4, 10)
    assert len({tuple(template) for template in templates}) == 1000
    assert set(-np.diff(templates).ravel()) == set(range(1, 11))
    assert not templates[:, -1].any()


def test_too_many_templates_are_refused():
    with pytest.raises(SettingsError, match="10,000 templates"):
        patterns(template_points=5, template_gap=10)


def test_vectors_are_cut_across_the_rings_seam():
    ring = np.array([[8.0], [9.0], [2.0], [3.0], [4.0], [5.0], [6.0], [7.0]])
    lasts, lags, scaling = np.array([9, 7]), np.array([5, 1, 0]), np.array([1.0, 2.0])
    vectors = cut_vectors(ring, 0, lasts, lags, scaling, False)
    assert (1 + 2 * vectors.T).tolist() == [[4, 8, 9], [2, 6, 7]]


@pytest.mark.parametrize("local", [False, True])
def test_iteration_takes_the_last_point_of_the_nearest_centre(local):
    rng, templates = np.random.default_rng(0), all_templates(3, 3)
    starts = np.cumsum([0, 40, 0, 3, 17, 64, 1, 0, 33, 9])
    centres = rng.normal(size=(3, starts[-1])).astype(np.float32)
    handicaps = rng.uniform(0, 0.05, starts[-1]).astype(np.float32)
    past = rng.normal(size=6)
    series = list(past)
    for _ in range(12):
        offers = []
        for t, template in enumerate(templates):
            vector = np.array([series[-lag] for lag in template[:-1]])
            level, gain = (vector.mean(), np.hypot(vector.std(), 0.5)) if local else (0, 1)
            for k in range(starts[t], starts[t + 1]):
                distance = (((vector - level) / gain - centres[:-1, k]) ** 2).sum()
                offers.append((distance + handicaps[k], level + gain * centres[-1, k]))
        series.append(min(offers)[1])
    steps, _ = iterate(Book(centres, handicaps, starts, np.ones(2)), templates, local, past, 12)
    assert steps == pytest.approx(series[6:], abs=1e-4)


def test_a_point_is_tallied_by_formula_5():
    distances = np.array([0.0, 0.5, 0.9, 1.1], np.float32)
    forecasts = np.array([5.2, 4.4, 7.0, 5.0], np.float32)
    tally = np.zeros((3, 4), np.float32)
    valuing.tally_point(distances, forecasts, 5.0, 1.0, tally)
    assert tally[valuing.QUALITY] == pytest.approx([0.4 / 0.2 / 2, 0.4 / 0.6 / 2, 0, 0], rel=1e-4)
    assert tally[valuing.VISITS].tolist() == [1, 1, 1, 0]
    assert tally[valuing.SQUARED_ERROR] == pytest.approx([0.04, 0.36, 4, 0], rel=1e-4)


def test_each_pruning_is_tried_as_if_only_its_clusters_were_left():
    values, distances, forecasts, handicaps = np.random.default_rng(1).random((4, 5000), np.float32)
    grades, errors = valuing.graded(values).astype(np.uint8), np.zeros(valuing.GRADES)
    valuing.try_grades(distances, forecasts, handicaps, grades, 0.5, errors)
    for grade, error in enumerate(errors):
        kept = np.argsort(-values)[: 5000 >> grade]
        chosen = kept[(distances + handicaps)[kept].argmin()]
        assert error == pytest.approx((forecasts[chosen] - 0.5) ** 2)


def test_the_two_goals_of_pruning():
    errors = np.array([1.2, 1.0, 1.1, 1.4, 2.0]) ** 2
    assert valuing.lowest_grade_kept(errors, 1000, 1.0) == 1
    assert valuing.lowest_grade_kept(errors, 1000, 1.5) == 3
    assert valuing.lowest_grade_kept(errors, 10, 1.5) == 0


@pytest.mark.parametrize("valuation", ["swap", "quality", "visits"])
@pytest.mark.parametrize("clustering", ["forel", "wishart"])
@pytest.mark.parametrize(("normalisation", "series"), [("global", LORENZ), ("local", WAVE)])
def test_every_variant_beats_the_last_value(normalisation, series, clustering, valuation):
    forecaster = patterns(normalisation=normalisation, clustering=clustering, valuation=valuation)
    last_value = np.sqrt(np.mean(np.diff(series[-400:, 0]) ** 2))
    assert one_step_rmse(forecaster, series, len(series) - 400) < last_value / 2


def test_swapping_beats_the_nearest_cluster():
    errors = [
        one_step_rmse(patterns(template_gap=6, valuation=valuation), LORENZ, 4000)
        for valuation in ("swap", "visits")
    ]
    assert errors[0] < 0.8 * errors[1]


def test_pruning_for_size_trades_error_for_clusters():
    exact, small = patterns(), patterns(pruning="size", error_bound=3)
    errors = [one_step_rmse(forecaster, LORENZ, 4000) for forecaster in (exact, small)]
    assert clusters(small) <= clusters(exact) / 2
    assert errors[0] < errors[1] < 5 * errors[0]


@pytest.mark.parametrize(("normalisation", "known"), [("global", False), ("local", True)])
def test_a_shape_at_a_new_level_is_known_only_to_local_normalisation(normalisation, known):
    forecaster = patterns(normalisation=normalisation)
    assert forecaster.push(WAVE[:2000])[-1].predictable
    forecast = forecaster.push(WAVE[2000:2010] + 4)[-1]
    assert forecast.predictable == known
    assert (abs(forecast.values[0, 0] - WAVE[2010, 0] - 4) < 0.1) == known


def test_long_horizons_iterate_in_longer_steps():
    wave = np.sin(np.arange(6100) * 2 * np.pi / 83)
    forecaster = patterns(horizon=100, hop_s=10, radius=0.03)
    forecaster.learn(wave[:6000])
    assert np.abs(forecaster.forecast().values[:, 0] - wave[6000:]).mean() < 0.1


def test_related_series_add_to_the_training_set():
    alone, helped = patterns(), patterns()
    for start in (2.0, 3.0):
        helped.learn(lorenz(2000, (start, 1.0, 1.0)))
        helped.mark_gap()
    errors = []
    for forecaster in (alone, helped):
        forecasts = forecaster.push(LORENZ[:120])[-100:]
        errors.append(np.abs([f.values[0] for f in forecasts] - LORENZ[21:121]).mean())
    assert errors[1] < errors[0] / 2


def test_no_vector_spans_a_gap():
    forecaster = patterns()
    for level in np.tile([0.0, 1.0], 40):
        forecaster.learn(np.full(20, level))
        forecaster.mark_gap()
    centres = forecaster._model.book(0).centres[:, : clusters(forecaster)]
    assert centres.size > 0
    assert not np.ptp(centres, axis=0).any()


def test_the_floor_is_under_the_error():
    forecaster, errors, floors = patterns(), [], []
    forecaster.learn(LORENZ[:4000])
    for truth in LORENZ[4000:4200]:
        errors.append(abs(forecaster.forecast().values[0, 0] - truth[0]))
        floors.append(forecaster._model.error_floor(truth)[0])
        forecaster.learn(truth)
    assert np.isnan(floors).mean() < 0.2
    assert np.mean(np.array(floors) <= np.array(errors) + 1e-6) > 0.9
    assert 0 < np.nanmean(floors) < 0.8 * np.mean(errors)


def test_a_hop_does_a_bounded_share_of_a_refit(monkeypatch):
    done, work = [], Refit.work
    monkeypatch.setattr(Refit, "work", lambda refit: done.append(work(refit)) or done[-1])
    forecaster, hops = Forecaster(100, ["x"], model="patterns"), []
    for hop in np.split(LORENZ[:1500], 150):
        forecaster.push(hop)
        hops.append(sum(done))
        done.clear()
    budget = model._WORK_PER_WINDOW / 10
    assert sum(hops) > 20 * budget
    assert max(hops) < 2 * budget


@pytest.mark.parametrize("stage", [Stage.CLUSTER, Stage.VALUE, Stage.TRY])
def test_a_refit_goes_on_exactly_after_a_restore(monkeypatch, stage):
    monkeypatch.setattr(model, "_WORK_PER_WINDOW", 1_000_000)
    series = np.hstack((LORENZ[:1500], WAVE[:1500]))
    first, second = (Forecaster(1, ["a", "b"], 2, model="patterns", template_gap=2) for _ in "12")
    refit = first._model._refit
    while first.index < 600 or (refit.channel, refit.stage) != (1, stage):
        first.push(series[first.index : first.index + 1])
    second.restore(first.state())
    rest = series[first.index :]
    for one, other in zip(first.push(rest), second.push(rest), strict=True):
        assert np.array_equal(one.values, other.values)
