"""The stored sample of a calibration with no meter, made on a simulated 96 x 64 panel of gamma 2.2."""

import json
import zipfile

import pytest

from calibration import load
from tests.paths import FIXTURES

SAMPLE = FIXTURES / "calibration-v2-relative.cal"


def test_it_opens_whole_and_stays_relative():
    calibration = load(SAMPLE)
    manifest = calibration.manifest
    assert (manifest.version, calibration.panel.width_px, calibration.panel.height_px) == (2, 96, 64)
    assert not manifest.absolute
    assert "no meter" in " ".join(calibration.warnings)
    tone = manifest.photometry.tone
    assert (tone.white_cd_m2, tone.gamma) == pytest.approx((100, 2.2), abs=0.02)
    with zipfile.ZipFile(SAMPLE) as archive:
        stored = json.loads(archive.read("calibration.json"))
    assert manifest.model_dump(mode="json", exclude_unset=True) == stored
