"""demo, calibrate, verify, measure and sweep, as a user runs them."""

import json

import pytest

from tests.paths import FIXTURES

GOOD, BLEMISHED = FIXTURES / "simulated-rig.toml", FIXTURES / "blemished-rig.toml"


def test_the_demo_passes_a_good_panel_and_fails_a_blemished_one(cli, tmp_path):
    outcome = cli("demo", "--out", tmp_path)
    assert outcome.status == 0
    good, blemished = (line.split() for line in outcome.out.splitlines()[1:3])
    assert (good[-1], blemished[-1]) == ("PASS", "FAIL")
    assert float(blemished[1]) == pytest.approx(float(blemished[-2]), rel=0.05)
    report = json.loads((tmp_path / "report.json").read_text(encoding="utf-8"))
    assert sorted(defect["kind"] for defect in report["defects"]) == ["cloud", "line", "spot"]
    assert "FAIL" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_from_calibration_to_verdicts(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "camera.cal" in cli("measure", "--rig", GOOD).err

    calibrated = cli("calibrate", "--rig", GOOD, "--frames", 12, "--json")
    assert calibrated.json["gamma"] == pytest.approx(2.2, abs=0.02)
    assert "[6/6] meter" in calibrated.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["camera-certificate.html", "camera.cal"]
    assert cli("verify", "--rig", GOOD, "--json").json["verdict"] == "pass"
    assert cli("verify", "--rig", GOOD, "--tolerance-percent", 0.0001).status == 1

    quick = "--frames", 4, "--limit", 1, "--json"
    assert cli("measure", "--rig", GOOD, *quick).status == 0
    failed = cli("measure", "--rig", BLEMISHED, *quick, "--record", "run")
    assert (failed.status, failed.json["verdict"]) == (1, "fail")
    assert calibrated.json["id"] in failed.out
    assert cli("measure", "--rig", "run", *quick).json["jnd"] == failed.json["jnd"]
    assert cli("measure", "--rig", BLEMISHED, "--frames", 4, "--limit", failed.json["jnd"]).status == 3

    inspected = cli(
        "measure", "--rig", BLEMISHED, "--recipe", FIXTURES / "recipe.toml", "--json", "--out", "r"
    )
    assert (inspected.status, inspected.json["verdict"]) == (1, "fail")
    assert json.loads((tmp_path / "r/inspection.json").read_text(encoding="utf-8")) == inspected.json
    sample = json.loads((FIXTURES / "inspection-v1.json").read_text(encoding="utf-8"))
    assert sample.keys() <= inspected.json.keys()
    assert sample["checks"][0].keys() <= inspected.json["checks"][0].keys()

    swept = cli("sweep", "--rig", GOOD, "--levels", "0,255,64", "--frames", 4, "--out", "s", "--json")
    assert swept.json["contrast_ratio"] == pytest.approx(550 / 0.5, rel=0.02)
    assert (tmp_path / "s/sweep.html").exists()


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["measure", "--level", "300"], "from 0 to 255"),
        (["measure", "--recipe", "r.toml", "--limit", "1"], "a recipe sets"),
        (["measure", "--export"], "--out"),
        (["measure", "--calibration", FIXTURES / "calibration-v1.cal"], "does not fit this camera"),
        (["sweep", "--levels", "0,grey"], "from 0 to 255"),
        (["calibrate", "--retake", "flats"], "did you mean 'flat'"),
        (["calibrate", "--out", FIXTURES], "is a folder"),
    ],
)
def test_mistakes_exit_2_with_the_cause(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*arguments, "--rig", GOOD, "--json")
    assert (outcome.status, outcome.json["verdict"]) == (2, "error")
    assert message in outcome.err
