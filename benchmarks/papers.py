"""The source papers' experiments, run on our models. docs/papers.md compares the figures.

    STREAMCAST_DATA=/path/to/data python -m benchmarks.papers [EXPERIMENT ...]

The Lorenz series are simulated and need no data. The rest read `recordings/` and `series/`.
"""

import time

import numpy as np

from benchmarks.common import files, header, row, run_named
from streamcast import Forecaster, replay
from streamcast.forecaster import warm_up
from tests.support.lorenz import lorenz as lorenz_series

LEARNED, TESTED = 110_000, 10_000
NOISE = 0.05  # standard deviation, on a series of 0 to 1
DAY = 48  # half hours
LITERAL = {"search": "exact", "ends": "pinned", "weighting": "flat"}
WISHART, LOCAL = {"clustering": "wishart"}, {"normalisation": "local"}
QUALITY = {"valuation": "quality"}


def label(model, options):
    return " ".join([model, *(f"{key}={value}" for key, value in options.items())])


def alignment():
    """Kuznetsova and Strijov: 100 samples ahead on walk, up, down, walk."""
    paths = files("recordings/uschad__*_concat_*.csv")
    subjects = [path.name.split("_")[2] for path in paths]
    header("MAPE of the acceleration's length, %", "Model", "Mean", *subjects)
    models = ["knn-dtw", "cluster-dtw", "knn", "auto", "mean"]
    for model, options in [("knn-dtw", LITERAL), *((model, {}) for model in models)]:
        result = replay(paths, model=model, channels="accel_norm", rate_hz=100, **options)
        scores = [result[model], *(each.models[model] for each in result.recordings)]
        row(label(model, options), *(f"{100 * each.mape['accel_norm']:.2f}" for each in scores))


def metric():
    """Khristov and Strijov: 300 samples of six channels at 200 Hz, and as many ahead."""
    paths = [*files("recordings/mipt__*.csv"), *files("recordings/gaitmap__foot_stairs*.csv")]
    paths += files("recordings/gaitmap__foot_walk_2x20m.csv") + files("recordings/euroc__*.csv")
    names = [f"{name}, {group}" for group in ("MIPT", "all") for name in ("Accel", "Gyro")]
    header(f"SMAPE of magnitudes, {len(paths)} recordings", "Model", *names, "Skill, all")
    models = ["ssa-knn", "weighted-knn", "mean"]
    written = [("knn", {}), ("ssa-knn", {"ssa_phase": "none"})]
    for model, options in written + [(model, {}) for model in models]:
        spans = {"horizon_s": 1.5} | ({} if model == "mean" else {"window_s": 1.5})
        result = replay(paths, model=model, rate_hz=200, **spans, **options)
        smapes = [
            np.mean([r.models[model].smape[name] for r in result.recordings if group in r.name])
            for group in ("mipt__", "")
            for name in ("accel_norm", "gyro_norm")
        ]
        row(label(model, options), *(f"{figure:.3f}" for figure in (*smapes, result[model].skill)))


def one_step(series, tested, model, options, related=()):
    """Learn all but the last `tested` samples, and forecast each of those. Prints a row."""
    forecaster = Forecaster(1, ["x"], 1, 1, 120_000, model, **options)
    warm_up(forecaster.settings)
    started = time.process_time()
    for other in related:
        forecaster.learn(other)
        forecaster.mark_gap()
    forecaster.learn(series[: -tested - 1])
    learning_s = time.process_time() - started
    error_floor = getattr(forecaster._model, "error_floor", None)
    errors, sure, floors = [], [], []
    for latest, truth in zip(series[-tested - 1 : -1], series[-tested:], strict=True):
        (forecast,) = forecaster.push(latest)
        errors.append(forecast.values[0, 0] - truth[0])
        sure.append(forecast.predictable)
        floors.append(error_floor(truth)[0] if error_floor else np.nan)
    errors, floors = np.array(errors), np.array(floors)
    figures = rms(errors), np.abs(errors).mean(), rms(errors[sure]), rms(floors[floors >= 0])
    row(
        label(model, options) + (f", after {len(related)} related series" if related else ""),
        *("-" if np.isnan(figure) else f"{figure:.3g}" for figure in figures),
        f"{100 * (1 - np.mean(sure)):.2f}",
        forecaster._model.book(0).starts[-1] if error_floor else "-",
        f"{learning_s:.0f}",
    )


def rms(errors):
    return np.sqrt(np.mean(errors**2)) if len(errors) else np.nan


def one_step_header(title):
    names = ("RMSE", "MAE", "RMSE unflagged", "Floor", "Flagged, %", "Clusters", "Learning, CPU s")
    header(title, "Model", *names)


def lorenz():
    """Gromov and others, table 1."""
    series = lorenz_series(LEARNED + 1 + TESTED)
    one_step_header("Lorenz (simulated), one step ahead")
    for options in ({}, WISHART | QUALITY, WISHART, LOCAL | QUALITY, LOCAL):
        one_step(series, TESTED, "patterns", options)
    for model in ("local-linear", "knn", "last"):
        one_step(series, TESTED, model, {})


def noisy():
    """Gromov and others, table 2, with a noise level of our own."""
    rng = np.random.default_rng(0)

    def with_noise(count, start):
        return lorenz_series(count, (start, 1.0, 1.0)) + rng.normal(0, NOISE, (count, 1))

    series = with_noise(LEARNED + 1 + TESTED, 1.0)
    one_step_header(f"Lorenz (simulated) with white noise of {NOISE}, one step ahead")
    for options in ({}, WISHART | QUALITY, WISHART):
        one_step(series, TESTED, "patterns", options)
    for model in ("local-linear", "last"):
        one_step(series, TESTED, model, {})
    one_step_header("The same, on the 1,000 points after only 100 of its own")
    for related in ([], [with_noise(10_000, start) for start in (2.0, 3.0, 4.0, 5.0)]):
        one_step(series[:1101], 1000, "patterns", {}, related)


def electricity():
    """Gromov and others, table 3, on other years: the last 100 days of each series."""
    for pattern, name in (("elec2__*.csv", "NSW price"), ("aemo__*.csv", "Victorian demand")):
        values = np.loadtxt(files(f"series/{pattern}")[0], delimiter=",", skiprows=1)[:, 1:2]
        series, tested = (values - values.min()) / np.ptp(values), 100 * DAY
        one_step_header(f"{name} scaled to 0..1, half an hour ahead")
        for options in ({}, WISHART):
            one_step(series, tested, "patterns", options)
        for model in ("local-linear", "auto", "last"):
            one_step(series, tested, model, {})
        one_step(series, tested, "seasonal", {"window_s": DAY})
        header(f"{name} scaled to 0..1, every lead up to a day", "Model", "RMSE", "MAE")
        for model in ("patterns", "auto", "last", "seasonal"):
            forecaster = Forecaster(1, ["x"], DAY, 1, 120_000, model)
            forecaster.learn(series[: -tested - DAY])
            forecasts = forecaster.push(series[-tested - DAY : -DAY])
            errors = np.array([f.values - series[f.index : f.index + DAY] for f in forecasts])
            row(model, f"{rms(errors):.5f}", f"{np.abs(errors).mean():.5f}")


if __name__ == "__main__":
    run_named([alignment, metric, lorenz, noisy, electricity])
