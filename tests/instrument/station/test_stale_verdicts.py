"""Ways in which an earlier verdict, recipe or golden check could stand for a later one."""

import pytest

from calibration import load
from tests.instrument.station.harness import RECIPE, running
from tests.instrument.station.interfaces.test_modbus import connect, words
from tests.instrument.station.test_station import OTHER, altered

GOLDEN = RECIPE + 'golden = { serial = "G" }'


@pytest.mark.parametrize("left", [None, RECIPE.replace("plain", "renamed")], ids=["removed", "renamed"])
def test_no_other_recipe_stands_in_for_one_that_is_gone(tmp_path, calibration_file, left):
    with running(tmp_path, calibration_file, [OTHER, RECIPE] if left is None else [RECIPE]) as line:
        line.ask("RECIPE plain")
    (tmp_path / "recipe-1.toml").unlink(missing_ok=True)
    for _ in range(2):
        with running(tmp_path, calibration_file, [left or OTHER]) as line:
            assert "plain is gone" in line.ask("STATUS")["message"]
            assert line.ask("MEASURE 1")["fault"] == "recipe"


def test_every_refused_trigger_is_counted_once_and_shown(line):
    def seen():
        status = line.ask("STATUS")
        return status["triggers"], status["refused"] and status["refused"]["fault"]

    as_json = {"Content-Type": "application/json"}
    requests = [
        {"json": {"serial": 12345}},
        {"json": {"serial": ""}},
        {"json": {"serial": "x" * 5000}},
        {"content": b"{", "headers": as_json},
        {"content": b'{"serial": "\xff"}', "headers": as_json},
        {"data": {"serial": "1"}},
    ]
    for count, request in enumerate(requests, 1):
        assert line.http.post("/api/measure", **request).is_client_error
        assert seen() == (count, "request")
    assert line.http.post("/api/recipe", json={}).is_client_error
    assert line.http.post("/api/measure", json={}, headers={"Origin": "null"}).status_code == 403
    with line.held(), connect(line) as plc:
        plc.write_coil(0, True)
        assert seen() == (count + 1, None)
        plc.write_coil(0, False)
        assert plc.write_registers(0, [1, *[0] * 9, *words(b"B2")]).exception_code == 6
        assert (seen(), line.ask("STATUS")["refused"]["serial"]) == ((count + 2, "busy"), "B2")
        assert plc.write_registers(0, [1] * 50).exception_code == 2
        assert seen() == (count + 3, "request")


def test_a_new_reference_cannot_make_a_drift_the_normal(tmp_path, calibration_file):
    def after(command, brightness):
        line.bench.brightness = brightness
        return line.ask(command)["verdict"], line.ask("STATUS")["golden"]["state"]

    with running(tmp_path, calibration_file, [GOLDEN]) as line:
        assert after("REFERENCE G", 0.72) == ("error", "due")
        assert after("REFERENCE G", 1) == ("pass", "ok")
        assert after("REFERENCE G", 0.98) == ("pass", "ok")
        assert after("REFERENCE G", 0.96) == ("fail", "drifted")  # two small steps
        assert after("REFERENCE G", 0.96) == ("fail", "drifted")
        for text, serial in ((GOLDEN.replace('"G"', '"H"'), "H"), (GOLDEN.replace("128", "129"), "G")):
            (tmp_path / "recipe-0.toml").write_text(text)
            line.ask("RECIPE plain")
            assert after(f"REFERENCE {serial}", 0.96) == ("error", "drifted")


def test_after_a_new_calibration_a_changed_golden_panel_can_be_the_reference(tmp_path, calibration_file):
    load(calibration_file).save(path := tmp_path / "camera.cal")
    with running(tmp_path, path, [GOLDEN]) as line:
        line.ask("MEASURE G")
        line.bench.brightness = 0.9
        first = line.ask("REFERENCE G")
        altered(load(path), id="0123456789abcdef").save(path)
        second = line.ask("REFERENCE G")
        assert first["calibration_id"] != second["calibration_id"]
        assert (first["verdict"], second["verdict"], line.ask("STATUS")["state"]) == ("fail", "pass", "ready")


def test_a_golden_check_that_gives_no_verdict_is_due_again(tmp_path, calibration_file):
    with running(tmp_path, calibration_file, [GOLDEN]) as line:
        line.ask("MEASURE G")
        line.bench.refocus(blur_px=4)
        assert line.ask("MEASURE G")["fault"] == "untrusted"
    with running(tmp_path, calibration_file, [GOLDEN]) as line:
        status = line.ask("STATUS")
        assert (status["state"], status["golden"]["state"]) == ("stopped", "due")
        assert "focus" in line.ask("MEASURE 1")["error"]
        line.ask("MEASURE G")
        assert line.ask("STATUS")["state"] == "ready"
