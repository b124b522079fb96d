"""A rig with no meter, against the same simulated bench with one."""

from dataclasses import replace

import numpy as np
import pytest

from calibration import calibrate, load, verify
from drivers import InputError
from instrument import Photometer
from instrument.inspection.inspecting import evaluate
from instrument.inspection.recipe import Recipe
from instrument.reports import report_json
from tests.benches import small_bench


@pytest.fixture(scope="module")
def relative(tmp_path_factory):
    path = tmp_path_factory.mktemp("relative") / "camera.cal"
    calibrate(replace(small_bench().rig, meter=None)).save(path)
    return load(path)


def test_it_says_so_everywhere_and_differs_only_in_scale(relative, small_calibration, tmp_path):
    report, metered = (Photometer(small_bench().rig, c).measure(128) for c in (relative, small_calibration))
    assert metered.absolute and not report.absolute
    document = report_json(report)
    assert document["luminance"]["unit"] == "relative"
    assert all("no meter" in " ".join(said) for said in (document["warnings"], relative.warnings))
    assert [any("meter is exact" in line for line in r.assumptions) for r in (report, metered)] == [
        False,
        True,
    ]
    white_cd_m2 = small_calibration.manifest.photometry.tone.white_cd_m2
    assert np.mean(report.luminance) == pytest.approx(100 * np.mean(metered.luminance) / white_cd_m2, 0.02)
    assert report.jnd == pytest.approx(metered.jnd, abs=0.1)
    # A release that reads only version 1 would take the values for cd/m².
    assert relative.manifest.version > 1
    relative.write_certificate(tmp_path / "c.html")
    page = (tmp_path / "c.html").read_text("utf-8")
    assert "no meter" in page and "agreement with the meter" not in page and "(cd/m²)" not in page


def test_a_checkerboard_says_that_its_white_is_relative(relative):
    board = Photometer(small_bench().rig, relative).checkerboard()
    assert board.white_cd_m2 == pytest.approx(100, rel=0.05)
    assert "relative" in [doubt.cause for doubt in board.doubts]


def test_what_needs_a_meter_is_refused(relative):
    with pytest.raises(InputError, match="without a meter"):
        verify(small_bench().rig, relative)
    capture = Photometer(small_bench().rig, relative).capture(128)

    def inspected(measurement, most):
        limits = [{"measurement": measurement, "max": most}]
        recipe = Recipe(name="r", distance_mm=500, patterns=[{"name": "grey", "level": 128}], limits=limits)
        return evaluate([capture], relative.manifest.panel.pitch_xy_mm, recipe).outcome

    passed = inspected("jnd", 5)
    assert passed.verdict == "pass" and "luminance is relative" in str(passed)
    for measurement in ("luminance_cd_m2", "chromaticity_x", "colour_uniformity_duv"):
        outcome = inspected(measurement, 0.9)
        assert outcome.verdict == "error" and "without a meter" in str(outcome)
