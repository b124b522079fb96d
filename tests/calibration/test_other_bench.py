"""Calibration and measurement on a bench that they were not written against."""

import numpy as np
import pytest
from pytest import approx
from scipy.ndimage import uniform_filter

from calibration import calibrate
from drivers.errors import UntrustedError
from instrument import Photometer, analyze
from tests.calibration.other_bench import OtherBench

SMALL = {"panel_px": (64, 48), "camera_px": (168, 132)}
BLEMISHED = {"falloff": 0.25, "spots": ((0.25, 0.3, 4, -0.15), (0.75, 0.7, 2, 0.1))}
CASES = {
    "webcam": {"bits": 8, "dtype": np.uint8, "offset": 0, "encoding": 2.2, "electrons": 10_000},
    "noiseless floats, portrait, tilted, soft": {"electrons": 0, "meter_noise": 0, "dtype": float}
    | {"panel_px": (48, 64), "camera_px": (150, 180), "keystone": 0.1, "box_px": 3},
    "awkward lab": {
        "exposure_step": "octave",
        "exposure_range_s": (2**-13, 0.25),
        "source_cd_m2": 20,
        "surround_cd_m2": 5,
        "meter_noise": 0.005,
        "meter_xy": None,
    },
}


def check(bench, flat, tolerance):
    photometer = Photometer(bench.rig, calibrate(bench.rig, flat=flat, frames=6))
    bench.falloff, bench.spots = 0, ((0.6, 0.4, 3, -0.08),)
    bench.seat(0.4 - 0.7j, 0.2)
    report, truth = photometer.measure(128), bench.truth(128 / 255)
    assert report.mask is None or report.mask.all()
    assert np.abs(uniform_filter(report.luminance / truth - 1, 5)).max() < tolerance
    assert report.jnd == approx(analyze(truth, report.viewing).jnd, rel=0.05)


@pytest.mark.parametrize("case", CASES)
def test_luminance_and_jnd_are_right(case):
    check(OtherBench(**SMALL | CASES[case]), "source", 0.01)


def test_the_calibration_panels_own_mura_stays_out_of_the_flat_field():
    check(OtherBench(**SMALL | BLEMISHED), "panel", 0.02)


def test_an_operator_who_never_moves_the_panel_is_noticed():
    with pytest.raises(UntrustedError, match="moved too little"):
        calibrate(OtherBench(**SMALL | BLEMISHED, can_move=False).rig, flat="panel", frames=2)
