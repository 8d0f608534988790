import numpy as np
import pytest

from streamcast import Forecaster


def test_as_written_the_neighbour_has_the_nearest_eigenvalues():
    series = np.random.default_rng(0).normal(0.3, [1, 5], size=(1503, 2))
    forecaster = Forecaster(
        32, ["a", "b"], history_s=20, model="ssa-knn", ssa_phase="none", neighbours=1
    )
    forecaster.learn(series)
    scaled = series / forecaster._history.scale

    def eigenvalues(end):
        leading = []
        for column in scaled[end - 32 : end].T:
            trajectory = np.array([column[n : n + 15 : 2] for n in range(18)])
            leading += sorted(np.linalg.eigvalsh(trajectory.T @ trajectory))[-4:]
        return np.array(leading)

    ends = [end for end in range(1503 - 640 + 32, 1503 - 32 + 1) if end % 3 == 0]
    nearest = min(ends, key=lambda end: np.linalg.norm(eigenvalues(end) - eigenvalues(1503)))
    forecast = forecaster.forecast()
    assert forecast.sources[0].index == nearest
    assert forecast.values == pytest.approx(series[nearest : nearest + 32], abs=1e-5)


def test_dtw_finds_the_phase_that_eigenvalues_lack():
    noise = 0.05 * np.random.default_rng(1).normal(size=2500)
    wave, errors = np.sin(np.arange(2500) * 2 * np.pi / 71.3) + noise, {}
    for phase in ("none", "dtw"):
        late = Forecaster(100, ["x"], model="ssa-knn", ssa_phase=phase).push(wave[:2400])[-50:]
        errors[phase] = np.mean([np.abs(f.values[:, 0] - wave[f.index :][:100]) for f in late])
    assert errors["dtw"] < 0.07
    assert errors["none"] > 0.3
