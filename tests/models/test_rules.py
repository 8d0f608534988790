from collections import Counter

import numpy as np
import pytest

from streamcast import Forecaster
from streamcast.errors import SettingsError
from tests.support.examples import run_examples

# "Two Merry Geese", a traditional song: MIDI pitches, and lengths in beats.
C, D, E, F, G, A = 60, 62, 64, 65, 67, 69
VERSE = [(F, 0.5), (E, 0.5), (D, 0.5), (C, 0.5), (G, 1), (G, 1)]
REFRAIN = [(pitch, 0.5) for pitch in (F, A, A, F, E, G, G, E, D, E, F, D)] + [(C, 1), (C, 1)]
GEESE = np.array(2 * VERSE + 2 * REFRAIN)


def next_after(series, horizon=1, **options):
    rows = np.asarray(series, float).reshape(len(series), -1)
    names = [f"c{n}" for n in range(rows.shape[1])]
    forecaster = Forecaster(1, names, horizon_s=horizon, **{"model": "rules"} | options)
    forecaster.learn(rows)
    return forecaster.forecast()


@pytest.mark.parametrize("options", [{}, {"model": "cosine-knn", "neighbours": 1}])
def test_the_last_note_of_a_folk_tune(options):
    forecast = next_after(GEESE[:-1], **options)
    assert forecast.values[0] == pytest.approx([C, 1])
    assert forecast.predictable


def test_smoothing_misses_the_last_note_as_in_the_paper():
    assert next_after(GEESE[:-2], model="smoothing").values[0, 0] != C


@pytest.mark.parametrize("mask", ["1", "111", "101", "1100"])
@pytest.mark.parametrize("margin", [0.1, 0.4])
def test_answers_are_those_of_a_table_counted_by_hand(mask, margin):
    series = np.random.default_rng(1).choice([3.0, 5.0, 11.0], 400, p=[0.55, 0.3, 0.15])
    forecaster = Forecaster(
        1, ["x"], 1, history_s=150, window_s=200 / 3, model="rules", masks=mask, rule_margin=margin
    )
    picks, answers = np.array(list(mask)) == "1", Counter()
    for forecast in forecaster.push(series):
        held = series[max(forecast.index - 150, 0) : forecast.index]
        context = tuple(held[-len(mask) :][picks])
        row = Counter(
            held[t]
            for t in range(len(mask), len(held))
            if tuple(held[t - len(mask) : t][picks]) == context
        )
        top, second = [*sorted(row.values(), reverse=True), 0, 0][:2]
        answered = top > 0 and (top - second) / row.total() >= margin
        assert forecast.predictable == answered
        assert row[forecast.values[0, 0]] == top
        answers[answered] += 1
    assert min(answers[True], answers[False]) > 0


def test_a_later_mask_answers_where_the_first_has_never_seen_the_context():
    series = [1, 2, 3] * 6 + [4, 1, 2]
    assert not next_after(series, masks="111").predictable
    forecast = next_after(series, masks="111,11")
    assert forecast.predictable
    assert forecast.values[0, 0] == 3


def test_a_discrete_series_is_continued_exactly_at_any_horizon():
    cycle = np.random.default_rng(0).permutation(40) * 0.37
    series = np.tile(cycle, 20)
    assert next_after(series[:600], horizon=120).values[:, 0].tolist() == series[600:720].tolist()


def test_sensor_values_are_coded():
    wave = 9.8 + np.sin(np.arange(4100) * 2 * np.pi / 48.001)
    errors = [
        np.abs(next_after(wave[:4000], 100, alphabet=size).values[:, 0] - wave[4000:]).mean()
        for size in (2, 40)
    ]
    assert errors[1] < min(0.1, errors[0] / 2)


def test_nothing_is_counted_across_a_gap():
    forecaster = Forecaster(1, ["x"], 1, model="rules", masks="1")
    forecaster.learn([1, 2, 1, 2])
    for _ in range(10):
        forecaster.mark_gap()
        forecaster.learn([3, 1])
    assert forecaster.forecast().values[0, 0] == 2


@pytest.mark.parametrize("masks", ["", "000", "12", "1" * 9, [], None])
def test_bad_masks_are_refused(masks):
    with pytest.raises(SettingsError, match="masks"):
        Forecaster(1, ["x"], model="rules", masks=masks)


def test_the_manuals_example():
    assert run_examples("docs/methods.md")["tune"].index == 9
