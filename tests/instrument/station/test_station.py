import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from calibration import load
from drivers.simulated import Bench
from drivers.version import software_version
from instrument import Photometer, Viewing, analyze
from instrument.inspection.inspecting import inspect
from instrument.inspection.recipe import read_recipe
from instrument.station import golden
from instrument.station.record import StationError
from tests.instrument.station.harness import BLEMISH, RECIPE, running
from tests.paths import FIXTURES

OTHER = RECIPE.replace("plain", "other").replace("number = 1", "number = 2")
GOLDEN = RECIPE + 'golden = { serial = "G", every_panels = 1 }'


def altered(calibration, **facts):
    return replace(calibration, manifest=calibration.manifest.model_copy(update=facts))


def true_jnd(bench):
    return analyze(bench.true_luminance(128), Viewing.from_pitch(0.25, 500)).jnd


def test_a_record_holds_the_value_its_limit_and_every_identity(line, calibration_file, tmp_path):
    before = datetime.now(UTC)
    answer = line.ask("MEASURE bad 1")
    [record] = line.records()
    assert answer == record.model_dump(mode="json")
    assert (record.serial, record.station, record.verdict) == ("bad 1", "line-1", "fail")
    assert before <= record.time_utc <= datetime.now(UTC)
    assert (record.recipe, record.recipe_id) == ("plain", read_recipe(tmp_path / "recipe-0.toml").id)
    assert (record.calibration_id, record.software) == (load(calibration_file).id, software_version())
    check = record.checks[0]
    assert (record.decided_by, check.max) == (("jnd on grey",), 2)
    assert check.low < check.value == pytest.approx(true_jnd(line.bench), rel=0.05)
    assert (record.defects[0].x_mm, record.defects[0].y_mm) == pytest.approx((BLEMISH.x, BLEMISH.y), abs=1)


def test_the_example_recipe_grades_a_good_panel(calibration):
    result = inspect(Photometer(Bench(1).rig, calibration), read_recipe(FIXTURES / "recipe.toml"))
    assert result.summary().startswith("PASS, grade A")
    assert list(result.reports) == ["grey", "white"]


@pytest.mark.parametrize("then", ["marginal", "fail"])
def test_a_marginal_panel_is_measured_again_as_the_recipe_says(tmp_path, calibration, then):
    # With a meter good to 3 %, a limit at the panel's true luminance is well inside the guard band.
    calibration = altered(calibration, meter_uncertainty_percent=3)
    luminance = Bench(1).true_luminance(128).mean()
    text = RECIPE.replace('"jnd", max = 2', f'"luminance_cd_m2", min = {luminance}')
    (tmp_path / "r.toml").write_text(text + f'marginal = {{ remeasure = 1, frames = 3, then = "{then}" }}')
    result = inspect(Photometer(Bench(1).rig, calibration), read_recipe(tmp_path / "r.toml"))
    assert (result.verdict, result.outcome.decided_by) == (then, ("luminance_cd_m2 on grey",))
    assert [checks[0].verdict for checks in result.outcome.earlier_checks] == ["marginal"]
    assert result.captures[0].acquisition.frames == 3


def test_each_fault_is_an_error_and_the_station_recovers_unaided(tmp_path, calibration_file, monkeypatch):
    path = shutil.copy(calibration_file, tmp_path / "camera.cal")
    with running(tmp_path, path) as line:
        assert line.ask("MEASURE empty")["fault"] == "no_panel"

        line.bench.camera_plugged = False
        assert line.ask("MEASURE 1")["fault"] == "device"
        line.bench.camera_plugged = True

        good = load(path)
        altered(good, expires_utc=datetime.now(UTC) - timedelta(days=1)).save(path)
        stale = line.ask("MEASURE 2")
        assert (stale["fault"], "expired" in stale["error"]) == ("calibration", True)
        good.save(path)

        with monkeypatch.context() as patch:
            patch.setattr(line.bench.rig.display, "show", lambda _: 1 / 0)
            assert line.ask("MEASURE 3")["fault"] == "internal"

        assert line.ask("MEASURE 4")["verdict"] == "pass"
        assert [record.verdict for record in line.records()] == ["error"] * 4 + ["pass"]
        assert line.opened == 3


def test_no_verdict_is_announced_without_its_record(line, monkeypatch):
    def full(*_):
        raise StationError("storage", "the disk is full")

    monkeypatch.setattr(line.station.store, "add", full)
    assert line.ask("MEASURE 1") == {
        "verdict": "error",
        "serial": "1",
        "fault": "storage",
        "error": "the disk is full",
    }
    assert line.ask("STATUS")["last"]["verdict"] == "error"


def test_the_chosen_recipe_outlasts_a_restart_and_none_is_guessed(tmp_path, calibration_file):
    with running(tmp_path, calibration_file, [RECIPE, OTHER]) as line:
        assert line.ask("STATUS")["state"] == "stopped"
        assert line.ask("MEASURE 1")["fault"] == "recipe"
        assert line.ask("RECIPE Other")["recipe"] == "other"
        assert "did you mean 'plain'" in line.ask("RECIPE plan")["error"]
        (tmp_path / "recipe-0.toml").write_text("name = ")
        assert "recipe-0.toml" in line.ask("RECIPE plain")["error"]
    with running(tmp_path, calibration_file, [RECIPE, OTHER]) as line:
        assert line.ask("STATUS")["recipe"] == "other"


def test_the_golden_panel_is_demanded_on_schedule_and_drift_stops_the_station(tmp_path, calibration_file):
    def purpose_and_verdict(command):
        answer = line.ask(command)
        return answer["purpose"], answer["fault"] or answer["verdict"]

    with running(tmp_path, calibration_file, [GOLDEN]) as line:
        assert purpose_and_verdict("MEASURE 1") == ("panel", "golden")
        assert purpose_and_verdict("MEASURE G") == ("golden_reference", "pass")
        recipe_set = line.station.recipe_set
        history = golden.history(line.station.store, recipe_set.current, recipe_set.recipes)
        states = [history.status(datetime.now(UTC) + timedelta(hours=h)).state for h in (7.9, 8.1, -1)]
        assert states == ["ok", "due", "due"]
        assert purpose_and_verdict("MEASURE 1") == ("panel", "pass")
        assert purpose_and_verdict("MEASURE 2") == ("panel", "golden")
        line.bench.brightness = 0.95
        assert line.ask("MEASURE G")["decided_by"] == ["golden luminance_cd_m2 on grey"]

    with running(tmp_path, calibration_file, [GOLDEN, OTHER]) as line:
        # Neither a restart nor another recipe lifts the stop.
        assert line.ask("RECIPE other")["state"] == "stopped"
        assert "drifted" in line.ask("MEASURE 2")["error"]
        line.ask("RECIPE plain")
        assert purpose_and_verdict("MEASURE G") == ("golden", "pass")
        assert line.ask("STATUS")["state"] == "ready"

        (tmp_path / "recipe-0.toml").write_text(GOLDEN.replace("128", "160"))
        line.ask("RECIPE plain")
        assert "new reference" in line.ask("MEASURE G")["error"]
        assert line.ask("REFERENCE 2")["fault"] == "request"
        assert purpose_and_verdict("REFERENCE G") == ("golden_reference", "pass")
