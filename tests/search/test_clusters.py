import numpy as np

from streamcast.search.clusters import Clusters
from streamcast.search.history import History
from tests.support.signals import rhythm


def clustered(samples, capacity=600):
    history = History(capacity, samples.shape[1], 40)
    clusters = Clusters(history, count=10, every=4, band=0.1)
    for start in range(0, len(samples), 4):
        history.append(samples[start : start + 4])
        history.refresh_scale()
        clusters.update()
    return clusters


def test_distances_agree_with_the_slow_twin():
    samples = rhythm(800)
    clusters = clustered(samples)
    expected = (((clusters.centres - samples[-40:]) / clusters.history.scale) ** 2).mean((1, 2))
    np.testing.assert_allclose(clusters.distances(samples[-40:]), expected)


def test_members_leave_when_the_ring_overwrites_them():
    clusters = clustered(rhythm(2000))
    members = np.concatenate([clusters.members(cluster) for cluster in range(10)])
    assert sorted(members) == list(range(1440, 2001, 4))


def test_centres_keep_sharp_edges_instead_of_turning_into_sines():
    square = np.sign(np.sin(2 * np.pi * np.arange(4000) / 37.3))[:, None]
    centres = clustered(square).centres
    assert (np.abs(centres) > 0.9).mean() > 0.9


def test_centres_follow_a_change_of_movement():
    later = rhythm(3000, period=15.0, seed=1)
    before = clustered(rhythm(2000))
    after = clustered(np.vstack((rhythm(2000), later)))
    assert after.distances(later[-40:]).min() < 0.2 * before.distances(later[-40:]).min()
