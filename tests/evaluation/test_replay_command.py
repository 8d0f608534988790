import io
import os

import numpy as np
import pytest

from streamcast.ingest.readings import IMU_CHANNELS
from tests.support.replaying import run_command, strict_json, write_csv, write_walk


@pytest.fixture(autouse=True)
def walk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_walk(tmp_path / "walk.csv", 6)


def test_tables_go_to_standard_output_and_the_bar_to_standard_error(capsys):
    status, out, err = run_command(capsys, "replay", "walk.csv", "--model", "knn")
    assert status == 0
    for words in ("knn", "seasonal", "skill", "lead time", "MAE by", "RMSE by", "SMAPE", "rad/s"):
        assert words in out
    assert max(map(len, out.splitlines())) <= 80
    (bar,) = err.splitlines()
    assert "100%" in bar


def test_json_is_strict_when_there_is_nothing_to_compare_with(capsys, tmp_path):
    write_csv(tmp_path / "still.csv", np.tile([0, 0, 9.81, 0, 0, 0], (500, 1)))
    status, out, _ = run_command(capsys, "replay", "still.csv", "--json")
    auto = strict_json(out)["models"]["auto"]
    assert status == 0
    assert auto["skill"] is None
    assert auto["mae"] == pytest.approx(dict.fromkeys(IMU_CHANNELS, 0), abs=1e-6)


def test_standard_input_scores_as_the_file_does(capsys, monkeypatch, walk):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(walk.read_bytes())))
    piped, read = (run_command(capsys, "replay", path, "--json")[1] for path in ("-", walk))
    assert strict_json(piped)["models"] == strict_json(read)["models"]


def test_skipped_rows_and_clock_drops_are_said_aloud(capsys, walk):
    lines = walk.read_text().splitlines(keepends=True)
    lines[200:200] = ["no,numbers\n"]
    lines[400] = "1e9" + lines[400][lines[400].index(",") :]
    walk.write_text("".join(lines))
    status, out, err = run_command(capsys, "replay", "walk.csv", "--json")
    assert status == 0
    assert "walk.csv: skipped 1 row" in err
    assert "walk.csv: dropped 1 of the readings" in err
    assert sum(strict_json(out)["recordings"][0]["skipped"].values()) == 2


def test_flags_win_over_variables_and_those_over_the_config(capsys, monkeypatch, tmp_path):
    (tmp_path / "a.toml").write_text('model = "knn"\nhorizon = 0.3\nhop = 0.5')
    monkeypatch.setenv("STREAMCAST_HORIZON", "0.2")
    command = ("replay", "walk.csv", "--json", "--config", "a.toml")
    for flags, steps in (((), 20), (("--horizon", "100ms"), 10)):
        assert (
            len(strict_json(run_command(capsys, *command, *flags)[1])["models"]["knn"]["lead_s"])
            == steps
        )


def test_names_stay_text_in_the_terminal(capsys, tmp_path):
    write_walk(tmp_path / "[red]\x1b[2J.csv", 4)
    status, out, _ = run_command(capsys, "replay", ".", "--model", "last", "--workers", "1")
    assert status == 0
    assert r"[red]\x1b[2J.csv" in out


def test_a_name_that_is_not_utf8_reaches_every_output(capsys, walk):
    walk.rename(os.fsdecode(b"caf\xe9.csv"))
    outputs = ("--json", "--forecasts", "out.jsonl", "--report", "out.html")
    status, out, _ = run_command(capsys, "replay", ".", "--model", "last", *outputs)
    assert status == 0
    assert strict_json(out)["recordings"][0]["name"].startswith("caf")


def test_a_recording_that_warms_itself_is_called_out(capsys):
    _, _, err = run_command(capsys, "replay", "walk.csv", "--warm-start", "./walk.csv")
    assert "its own --warm-start" in err


def test_recordings_that_fail_are_reported_and_lose_nothing_else(capsys, tmp_path):
    (tmp_path / "broken.csv").write_bytes(b"\x00\xff" * 50)
    write_walk(tmp_path / "short.csv", 1.5)
    status, out, err = run_command(capsys, "replay", "*.csv", "gone.csv", "--json", "--workers", 1)
    document = strict_json(out)
    assert status == 1
    assert [each["name"] for each in document["recordings"]] == ["walk.csv"]
    assert document["failures"].keys() == {"broken.csv", "short.csv", "gone.csv"}
    assert all(f"left out {name}: {why}" in err for name, why in document["failures"].items())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("gone.csv", "gone.csv: no such file"),
        ("gone.csv lost.csv", "none of the 2 recordings"),
        ("walk.csv --horizon 10", "walk.csv: too short to score"),
        ("walk.csv --model knn --model nn", "--model"),
        ("walk.csv --channels mx", "no channel 'mx'"),
        ("walk.csv --workers 0", "--workers"),
        ("walk.csv --forecasts nowhere/out.jsonl", "cannot write --forecasts"),
        ("walk.csv --report .", "cannot write --report"),
        ("walk.csv --forecasts ./walk.csv", "is an input"),
        ("walk.csv --report linked.html", "is an input"),
        ("walk.csv --forecasts both --report both", "is also the file for --forecasts"),
        ("walk.csv --horizon 10 --forecasts kept.jsonl --report new.html", "too short"),
    ],
)
def test_a_mistake_is_one_line_and_changes_no_file(capsys, tmp_path, words, cause):
    os.link("walk.csv", "linked.html")
    (tmp_path / "kept.jsonl").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run_command(capsys, "replay", *words.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
