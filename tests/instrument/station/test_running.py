"""The station as a process, and small versions of the long runs in tests/benchmarks."""

import shutil
import signal
import socket
import sys

import pytest

from calibration import load
from instrument.station.quality.gauge_table import read_study
from tests.benchmarks.station.faults import endure
from tests.benchmarks.station.shift import run_shift
from tests.instrument.station.harness import RECIPE, Client, start_process, tcp_port
from tests.paths import FIXTURES


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "rig.toml").write_text("simulated.seed = 1")
    return tmp_path / "rig.toml"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM")
def test_the_demo_mixes_its_panels_keeps_its_folder_and_stops_cleanly(tmp_path, calibration_file, cli):
    shutil.copy(calibration_file, tmp_path / "demo.cal")
    with start_process("--demo", "--data", tmp_path) as process:
        try:
            with Client(tcp_port(process)) as client:
                answers = [client.ask(f"MEASURE {serial}") for serial in ("SN-2", "SN-3", "NO-PANEL")]
                second = cli("station", "--demo", "--data", tmp_path, "--tcp-port", 0, "--http-port", 0)
                process.send_signal(signal.SIGTERM)
                assert process.wait(60) == 0
        finally:
            process.kill()
    assert [answer["verdict"] for answer in answers] == ["pass", "fail", "error"]
    assert answers[0]["calibration_id"] == load(calibration_file).id
    assert (second.status, "already using" in second.err) == (2, True)


def test_a_station_that_cannot_start_says_why(rig, tmp_path, calibration_file, cli):
    assert "--demo" in cli("station", "--data", tmp_path).err
    real = [
        "station",
        "--data",
        tmp_path,
        "--rig",
        rig,
        "--recipe",
        FIXTURES / "recipe.toml",
        "--calibration",
    ]
    assert "run photometer calibrate" in cli(*real, tmp_path / "none.cal").err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli(*real, calibration_file, "--tcp-port", 0, "--http-port", taken.getsockname()[1])
    assert (result.status, "another --http-port" in result.err) == (2, True)


def test_a_short_shift_has_no_wrong_verdict(tmp_path, calibration_file):
    figures = run_shift(tmp_path, calibration_file, panels=6)
    assert figures["clearly good"] and figures["clearly bad"]
    assert (figures["escapes"], figures["false rejects"], figures["error"]) == (0, 0, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size, which needs Linux")
def test_kills_and_faults_lose_and_double_nothing(tmp_path, postgres):
    figures = endure(tmp_path, postgres, kills=1)
    assert figures["announced"] >= 4
    assert [figures[name] for name in ("lost", "doubled", "wrong attempt", "not on the server")] == [0] * 4


def test_gauge_rr_on_the_simulated_bench(cli, calibration_file, tmp_path, monkeypatch):
    monkeypatch.setattr("instrument.station.quality.gauge_study.calibrate", lambda _: load(calibration_file))
    result = cli(
        "gauge",
        "--demo",
        "--parts",
        3,
        "--operators",
        2,
        "--trials",
        2,
        "--json",
        "--out",
        tmp_path / "g.csv",
    )
    assert 0 < result.json["grr_percent"] < 10
    assert cli("gauge", tmp_path / "g.csv", "--json").json == pytest.approx(result.json)


def test_a_study_on_a_rig_prompts_for_each_part_and_keeps_its_readings(
    rig, cli, calibration_file, tmp_path, monkeypatch
):
    asked = []
    monkeypatch.setattr("drivers.operators.ask", asked.append)
    (tmp_path / "r.toml").write_text(RECIPE)
    study = ["--parts", 2, "--operators", 1, "--trials", 2, "--out", tmp_path / "g.csv"]
    study += ["--recipe", tmp_path / "r.toml"]
    result = cli("gauge", "--rig", rig, "--calibration", calibration_file, *study)
    assert sum("seat part 2" in question for question in asked) == 2
    assert len(read_study(tmp_path / "g.csv")) == 2
    assert result.status in (1, 3)  # the rig's one panel stood for both parts
