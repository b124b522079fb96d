"""Ways in which a station could pass a bad panel, or hide one from its figures."""

import asyncio
import json
import shutil
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from calibration import load
from drivers.errors import UntrustedError
from drivers.simulated import Bench, Line
from instrument import Photometer
from instrument.inspection.capture_file import read_captures
from instrument.inspection.inspecting import evaluate, inspect
from instrument.inspection.outcome import Outcome, PatternResult
from instrument.inspection.recipe import Golden, read_recipe
from instrument.measurements.verdict import Doubt
from instrument.station import golden
from instrument.station.storage import captures
from tests.instrument.station.harness import BLEMISH, RECIPE, running
from tests.instrument.station.programs import wait_until
from tests.instrument.station.storage.test_store import record
from tests.instrument.station.test_station import OTHER, altered

GOLDEN = RECIPE + 'golden = { serial = "G" }'


def test_a_scrap_panel_cannot_become_the_reference(tmp_path, calibration_file):
    with running(tmp_path, calibration_file, [GOLDEN]) as line:
        line.defects["G"] = [BLEMISH]
        for command in ("MEASURE G", "REFERENCE G"):
            answer = line.ask(command)
            assert (answer["verdict"], answer["fault"]) == ("error", "golden")
            assert "jnd on grey is" in answer["error"]
        line.defects["G"], line.bench.brightness = [], 0.4
        assert line.ask("REFERENCE G")["verdict"] == "error"
        assert line.ask("STATUS")["golden"]["state"] == "due"


def test_a_doubt_prevents_a_reference_and_a_passed_check():
    patterns = (PatternResult(name="grey", level=(128,) * 3, jnd=1, luminance_cd_m2=100),)
    doubted = Outcome(verdict="error", fault="untrusted", error="moiré", patterns=patterns)
    for reference in (None, record("G", patterns=patterns)):
        outcome = golden.compare(doubted, reference, Golden(serial="G"))
        assert (outcome.verdict, outcome.fault, "moiré" in outcome.error) == ("error", "untrusted", True)


def test_renaming_a_recipe_neither_hides_nor_clears_a_drift(tmp_path, calibration_file):
    def use(text, name):
        (tmp_path / "recipe-0.toml").write_text(text.replace("plain", name))
        return line.ask(f"RECIPE {name}")["state"]

    with running(tmp_path, calibration_file, [GOLDEN]) as line:
        assert line.ask("MEASURE G")["verdict"] == "pass"
        line.bench.brightness = 0.95
        use(GOLDEN, "second")
        assert line.ask("MEASURE G")["verdict"] == "fail"
        assert use(RECIPE, "second") == "stopped"
        assert use(GOLDEN.replace('"G"', '"H"'), "third") == "stopped"
        assert line.ask("MEASURE H")["fault"] == "golden"
        assert use(GOLDEN, "third") == "stopped"
        assert "drifted" in line.ask("MEASURE 1")["error"]
        assert line.ask("MEASURE G")["verdict"] == "fail"
        line.bench.brightness = 1
        assert line.ask("MEASURE G")["verdict"] == "pass"
        assert line.ask("STATUS")["state"] == "ready"


def test_a_lit_and_broken_panel_lowers_the_yield_and_an_empty_fixture_does_not(line):
    assert line.ask("MEASURE good")["verdict"] == "pass"
    assert line.ask("MEASURE empty")["fault"] == "no_panel"
    for dead_mm in (40, 56, 72):  # of 80
        line.defects[f"dead {dead_mm}"] = [Line(dead_mm / 2, -50, dead_mm / 2, 100, dead_mm, -1)]
        answer = line.ask(f"MEASURE dead {dead_mm}")
        assert answer["fault"] == "untrusted"
        lit_percent = float(answer["error"].removeprefix("only about ").partition(" %")[0])
        assert lit_percent == pytest.approx(100 - dead_mm / 0.8, abs=4)
    assert line.http.get("/api/overview").json()["yield_percent"] == 25


def test_the_status_follows_the_camera_and_the_calibration_unasked(tmp_path, calibration_file, monkeypatch):
    def message_has(words):
        wait_until(lambda: words in (line.ask("STATUS")["message"] or "none"))
        return line.ask("STATUS")["state"]

    monkeypatch.setattr("instrument.station.device_queue.IDLE_S", 0)
    path = shutil.copy(calibration_file, tmp_path / "camera.cal")
    with running(tmp_path, path) as line:
        line.bench.camera_plugged = False
        assert message_has("plug it in") == "stopped"
        line.bench.camera_plugged = True
        assert message_has("none") == "ready"
        altered(load(path), expires_utc=datetime.now(UTC)).save(path)
        assert message_has("expired") == "stopped"
        load(calibration_file).save(path)
        assert message_has("none") == "ready"
        assert line.records() == []


def test_a_clock_behind_the_calibration_is_refused_but_a_wrong_time_zone_is_not(calibration):
    altered(calibration, created_utc=datetime.now(UTC) + timedelta(hours=26)).require_current()
    with pytest.raises(UntrustedError, match="set the clock") as refused:
        altered(calibration, created_utc=datetime.now(UTC) + timedelta(days=2)).require_current()
    assert refused.value.check == "calibration"


def test_an_edit_is_taken_up_by_number_and_otherwise_announced(line, tmp_path):
    (tmp_path / "recipe-0.toml").write_text(RECIPE.replace("max = 2", "max = 0.001"))
    unchosen = line.ask("MEASURE 1")
    assert (unchosen["verdict"], "has changed" in unchosen["warnings"][-1]) == ("pass", True)
    assert line.ask("STATUS")["warnings"] == unchosen["warnings"][-1:]
    assert asyncio.run(line.station.measure("2", recipe_number=1)).checks[0].max == 0.001
    assert line.ask("STATUS")["warnings"] == []
    (tmp_path / "recipe-0.toml").write_text("name = ")
    assert asyncio.run(line.station.measure("3", recipe_number=1)).fault == "recipe"


@pytest.mark.parametrize("unfinished", [["name = "], [OTHER, OTHER]], ids=["broken", "copied"])
def test_an_unfinished_recipe_blocks_only_itself(tmp_path, calibration_file, unfinished):
    with running(tmp_path, calibration_file, [RECIPE, *unfinished]) as line:
        status = line.ask("STATUS")
        assert (status["recipe"], status["recipes"]) == (None, ["plain"])
        assert "recipe-1.toml" in status["warnings"][0]
        assert "recipe-1.toml" in line.ask("RECIPE other")["error"]
        assert line.ask("RECIPE plain")["state"] == "ready"


def test_a_label_with_separators_has_one_identity(tmp_path, calibration_file, cli):
    with running(tmp_path, calibration_file, [RECIPE + r'golden = { serial = "10\u001d21" }']) as line:
        answer = line.ask("MEASURE \x1d10\x1d21")
        assert (answer["serial"], answer["purpose"]) == ("10␝21", "golden_reference")
        for spelling in ("10\x1d21", "10␝21", "␝10␝21", "10\x1d21\x1d"):
            assert line.ask(f"RESULT {spelling}") == answer
            assert line.http.get("/api/results", params={"serial": spelling}).json() == [answer]
            assert json.loads(cli("results", "--data", line.data, "--serial", spelling).out) == answer


@pytest.mark.parametrize("distance_mm", [10, 100_000])
def test_the_extreme_distances_of_a_recipe_give_a_result_or_a_cause(tmp_path, calibration_file, distance_mm):
    with running(tmp_path, calibration_file, [RECIPE.replace("500", str(distance_mm))]) as line:
        assert line.ask("MEASURE 1")["fault"] in (None, "untrusted", "recipe")


def test_a_kept_capture_keeps_its_doubts(tmp_path, calibration):
    (tmp_path / "r.toml").write_text(RECIPE)
    recipe = read_recipe(tmp_path / "r.toml")
    clean = inspect(Photometer(Bench(1).rig, calibration), recipe)
    doubts = (Doubt("moire", "moiré was removed", 4.5), Doubt("mask", "a corner was masked"))
    [capture] = clean.captures
    doubted = replace(capture, acquisition=replace(capture.acquisition, doubts=doubts))
    on_line = evaluate([doubted], clean.pitch_mm, recipe)
    with closing(captures.Shelf(tmp_path, captures.Retention())) as shelf:
        shelf.keep(record("1", capture="kept.npz"), on_line, bytes)
    path = tmp_path / "captures" / "kept.npz"
    assert read_captures(path)[1][0].acquisition.doubts == doubts
    again = captures.try_recipe(path, recipe)
    assert (again.verdict, again.error) == (on_line.verdict, on_line.outcome.error)
    assert (clean.verdict, on_line.verdict) == ("pass", "error")
