import numpy as np
import pytest

from streamcast.search.forel import forel
from streamcast.search.wishart import NOISE, largest_centres, wishart

MEANS = np.array([[0, 0, 0], [5, 0, 0], [0, 5, 5]])


def as_columns(rows):
    return np.ascontiguousarray(np.transpose(rows), np.float32)


def blobs(spread):
    rng = np.random.default_rng(0)
    means = np.repeat(MEANS, [300, 200, 100], axis=0)
    return as_columns(rng.permutation(rng.normal(means, spread)))


def slow_forel(rows, radius):
    centres = []
    while len(rows):
        centre = rows[0]
        for _ in range(8):
            inside = np.linalg.norm(rows - centre, axis=1) <= radius
            centre = rows[inside].mean(axis=0)
        centres.append(centre)
        rows = rows[~inside]
    return np.array(centres)


def slow_wishart(rows, neighbours, height):
    distances = np.linalg.norm(rows[:, None] - rows, axis=2)
    nearest = np.argsort(distances, axis=1)[:, 1 : neighbours + 1]
    density = np.sort(distances, axis=1)[:, neighbours] ** -float(rows.shape[1])
    growing, complete = [], []

    def is_significant(cluster):
        return min(density[list(cluster)]) <= (1 - height) * max(density[list(cluster)])

    for point in np.argsort(-density, kind="stable"):
        met = [cluster for cluster in growing + complete if cluster & set(nearest[point])]
        still_open = [cluster for cluster in met if cluster in growing]
        growing = [cluster for cluster in growing if cluster not in met]
        if sum(map(is_significant, met)) > 1:
            complete += filter(is_significant, still_open)
        elif still_open or not met:
            growing.append({point}.union(*still_open))
    return sorted(map(sorted, growing + complete))


def test_forel_equals_its_slow_twin():
    points = as_columns(np.random.default_rng(1).normal(size=(300, 3)))
    expected = slow_forel(points.T.astype(float), 0.9)
    assert pytest.approx(expected, abs=1e-5) == forel(points, 0.9, 300).T
    assert pytest.approx(expected[:5], abs=1e-5) == forel(points, 0.9, 5).T


def test_forel_finds_blobs():
    centres = forel(blobs(0.2), 2.0, 10).T
    assert sorted(centres.round().tolist()) == sorted(MEANS.tolist())


@pytest.mark.parametrize(("neighbours", "height"), [(3, 0.2), (8, 0.2), (8, 0.8)])
def test_wishart_equals_its_slow_twin(neighbours, height):
    points = blobs(1.2)
    labels = wishart(points, neighbours, height)
    found = sorted(np.flatnonzero(labels == label).tolist() for label in set(labels) - {NOISE})
    assert found == slow_wishart(points.T.astype(float), neighbours, height)


def test_wishart_finds_blobs_largest_first():
    points = blobs(0.5)
    centres = largest_centres(points, wishart(points, 30, 0.5), 3)
    assert pytest.approx(MEANS, abs=0.15) == centres.T


@pytest.mark.parametrize("count", [1, 2, 50])
def test_copies_of_one_point_have_it_as_their_centre(count):
    points = np.full((3, count), 2, np.float32)
    assert forel(points, 0.1, 4).tolist() == [[2]] * 3
    assert largest_centres(points, wishart(points, 3, 0.2), 1).tolist() == [[2]] * 3
