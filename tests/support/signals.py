"""Small simulated signals, and histories filled with them."""

import numpy as np

from streamcast.search.history import History


def rhythm(samples, channels=3, period=37.0, noise=0.1, seed=0):
    """A noisy cycle whose pace wanders."""
    rng = np.random.default_rng(seed)
    pace = 1 + 0.08 * np.sin(np.arange(samples) / 150 + seed)
    phase = 2 * np.pi * np.cumsum(pace)[:, None] / period + np.arange(channels)
    wave = np.sin(phase) + 0.5 * np.sin(2 * phase + 1)
    return (wave + noise * rng.normal(size=wave.shape)) * (1 + np.arange(channels))


def history_of(samples, capacity, window):
    history = History(capacity, samples.shape[1], window)
    for start in range(0, len(samples), window):
        history.append(samples[start : start + window])
        history.refresh_scale()
    return history
