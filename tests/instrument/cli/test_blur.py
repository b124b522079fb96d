import json
import math

import jsonschema
import numpy as np
import pytest

from drivers.files.export import write_image
from drivers.files.images.reading import read_image
from instrument.reports import read_report
from tests.instrument.reports.samples import ROOT, SCHEMA

SAMPLE = ROOT / "fixtures" / "step-responses.csv"
TIME_MS = np.arange(-20, 40, 0.05)


def scope_file(folder, name, light):
    np.savetxt(folder / name, np.c_[TIME_MS, light], delimiter=",", header="Time (ms),Volt", comments="")
    return folder / name


def test_the_sample_gives_a_matrix_and_a_picture(cli, tmp_path):
    bar = np.zeros((8, 100, 3), np.uint8)
    bar[:, 40:70, 0] = 255
    write_image(tmp_path / "bar.png", bar)
    done = cli(
        "blur",
        SAMPLE,
        "--refresh-hz",
        120,
        "--ppd",
        45,
        "--picture",
        tmp_path / "bar.png",
        "--out",
        tmp_path,
        "--json",
    )
    jsonschema.Draft202012Validator(json.loads(SCHEMA.read_text(encoding="utf-8"))).validate(done.json)
    document = read_report(tmp_path / "blur.json")
    assert (done.status, document.levels, document.warnings) == (0, (0, 128, 255), ())
    # The sample was drawn with time constants of 2 ms up and 3 ms down.
    times = document.matrices["response_ms"]
    assert (times[0][2], times[2][0]) == pytest.approx((2 * math.log(9), 3 * math.log(9)), rel=0.02)
    assert "Grey to grey" in (tmp_path / "blur.html").read_text(encoding="utf-8")
    red = read_image(tmp_path / "in-motion.png").pixels[0, :, 0]
    assert red[33] > 50 > red[76]


def test_bad_traces_are_named_and_left_out(cli, tmp_path):
    rise = 1.0 + (TIME_MS > 0)
    lights = {"0-9": rise, "0 to 9": rise, "9-0": 3 - rise, "0-5": np.maximum(TIME_MS, 1), "5-0": rise}
    files = [scope_file(tmp_path, f"{name}.csv", light) for name, light in lights.items()]
    done = cli("blur", *files, "--json")
    assert done.json["mprt_ms"] == pytest.approx(1000 / 60, rel=0.001)
    assert [one["name"] for one in done.json["left_out"]] == ["0-5.csv", "5-0.csv"]
    for phrase in ("cut off", "the other way", "taken as 60 Hz"):
        assert phrase in done.err
    refused = cli("blur", *files[2:])
    assert (refused.status, refused.out) == (2, "")
    assert "2 of its 3 traces" in refused.err


def test_the_dark_level_changes_only_the_visibility(cli, tmp_path):
    path = scope_file(tmp_path, "scope.csv", 3.0 + 2 * (TIME_MS > 0))
    plain, corrected = (cli("blur", path, "--ppd", 60, "--json", *more).json for more in ((), ("--dark", 2)))
    assert (corrected["jnd"], corrected["bet_ms"]) == pytest.approx(
        (2 * plain["jnd"], plain["bet_ms"]), rel=1e-3
    )
    assert "BET         3.33 ms" in cli("blur", path, "--strobe-duty", 0.25).out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--refresh-hz", 0), "above zero"),
        (("--pitch-mm", 0.2), "--distance-mm"),
        (("--time-unit", "s"), "unit of time"),
        (("--strobe-duty", 30), "share of the frame"),
        (("--picture", "x.png"), "--out"),
    ],
)
def test_bad_options_are_named(cli, flags, cause):
    done = cli("blur", SAMPLE, *flags)
    assert done.status == 2
    assert cause in done.err


def test_real_runs(cli, shared_data):
    clean, clipped, failed = (
        cli("blur", path, "--refresh-hz", 144, "--json")
        for path in sorted((shared_data / "step_responses").glob("*.csv"))
    )
    matrix = np.array(clean.json["matrices"]["bet_ms"], float)
    assert np.array_equal(np.isnan(matrix), np.eye(11))
    assert [(one["name"][-6:], "65520" in one["reason"]) for one in clipped.json["left_out"]] == [
        ("to 255", True)
    ] * 5
    assert failed.status == 2
    assert "30 of its 30" in failed.err
