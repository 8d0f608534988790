"""Messages as a daemon would send them, for the tests of those who read them."""


def forecast_message(device="left", **changes):
    values = {"ax": [1.0, 2.0, 4.0], "gz": [0.0, -1.0, -2.0]}
    return {
        "v": 1,
        "device": device,
        "seq": 0,
        "t": 10.0,
        "dt": 0.1,
        "wall": 1797744000.0,
        "history_s": 10.0,
        "model": "auto",
        "predictable": True,
        "values": values,
        "lower": {name: [x - 1 for x in values[name]] for name in reversed(values)},
        "upper": {name: [x + 1 for x in values[name]] for name in values},
        **changes,
    }


def score_message(**changes):
    return {
        "v": 1,
        "wall": 1797744000.0,
        "scored": 50,
        "error": 0.25,
        "baseline_error": 1.0,
        "skill": 0.75,
        "coverage": 0.9,
        "changes": 0,
        "rate_hz": 10.0,
        "history_s": 10.0,
        "lag_s": 0.004,
        "samples": 100,
        "skipped_hops": 0,
        "drops": 0,
        **changes,
    }
