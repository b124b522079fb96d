import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration import load
from drivers import InputError
from instrument import Photometer
from tests.benches import small_bench
from tests.paths import FIXTURES

SAMPLE = FIXTURES / "calibration-v1.cal"


def rewritten(path, edit=lambda fields: None, **members):
    with zipfile.ZipFile(SAMPLE) as source, zipfile.ZipFile(path, "w") as target:
        fields = json.loads(source.read("calibration.json"))
        edit(fields)
        contents = {name: source.read(name) for name in source.namelist()}
        contents["calibration.json"] = json.dumps(fields)
        for name, array in members.items():
            np.save(stream := io.BytesIO(), array)
            contents[f"{name}.npy"] = stream.getvalue()
        for name, content in contents.items():
            target.writestr(name, content)
    return path


def test_a_loaded_calibration_measures_exactly_as_the_original(small_calibration, tmp_path):
    small_calibration.save(path := tmp_path / "Kamera ü" / "cal")
    first, second = (
        Photometer(small_bench().rig, c).capture(frames=2) for c in (small_calibration, load(path))
    )
    assert np.array_equal(first.image, second.image)
    assert load(path).manifest == small_calibration.manifest


def test_the_version_2_sample_keeps_its_angles_and_glare():
    manifest = load(FIXTURES / "calibration-v2.cal").manifest
    assert (manifest.version, manifest.camera_distance_mm) == (2, 450)
    assert manifest.angles.factor(0, manifest.photometry.tone, np.array(30)) == pytest.approx(2, rel=1e-4)
    assert manifest.glare.share == pytest.approx(0.01185, abs=1e-5)


def test_the_version_1_sample_opens_whole():
    calibration = load(SAMPLE)
    assert (calibration.camera.width, calibration.panel.height_px) == (150, 64)
    assert calibration.manifest.photometry.tone.gamma == pytest.approx(2.2, abs=0.02)
    assert calibration.pose.sampling == pytest.approx(1.3, abs=0.01)
    assert calibration.cutouts[0, 0]
    assert not calibration.cutouts[32, 48]
    with zipfile.ZipFile(SAMPLE) as archive:
        stored = json.loads(archive.read("calibration.json"))
    stored["camera"]["settings"] = []  # the sample is older than this field
    assert calibration.manifest.model_dump(mode="json", exclude_unset=True) == stored


@pytest.mark.parametrize(
    "edit, members, message",
    [
        (lambda f: f.update(version=3), {}, "version 3 is newer"),
        (lambda f: f.pop("geometry"), {}, "geometry: Field required"),
        (lambda f: f["camera"].update(width=10**6, height=10**6), {}, "over the limit"),
        (lambda f: f["photometry"].update(matrix=[[1, 2, 3]]), {}, "matrix does not fit"),
        (lambda f: None, {"gain": np.ones((1, 5, 5), np.float32)}, "gain is float32"),
        (lambda f: None, {"response": np.full(65536, np.nan, np.float32)}, "invalid values"),
        (lambda f: None, {"bad": np.array([{}])}, "bad is object"),
        (lambda f: None, {"bad": np.array([10**9])}, "outside the sensor"),
    ],
)
def test_a_file_that_is_wrong_inside_is_refused_by_cause(tmp_path, edit, members, message):
    with pytest.raises(InputError, match=message):
        load(rewritten(tmp_path / "x.cal", edit, **members))


@pytest.mark.parametrize("name, message", [("missing.cal", "cannot read"), ("rig.toml", "not a calibration")])
def test_other_files_are_named(name, message):
    with pytest.raises(InputError, match=message):
        load(FIXTURES / name)


@given(place=st.floats(0, 1, exclude_max=True), flip=st.integers(1, 255), cut=st.booleans())
def test_damage_gives_the_same_calibration_or_a_clear_error(tmp_path_factory, place, flip, cut):
    content = bytearray(SAMPLE.read_bytes())
    at = int(place * len(content))
    content[at] ^= flip
    (path := tmp_path_factory.getbasetemp() / "damaged.cal").write_bytes(content[:at] if cut else content)
    try:
        damaged = load(path)
    except InputError as error:
        assert "damaged.cal" in str(error)
    else:
        whole = load(SAMPLE)
        assert damaged.manifest == whole.manifest
        for name in ("response", "offset", "dark_per_s", "gain", "bad"):
            assert np.array_equal(getattr(damaged.sensor, name), getattr(whole.sensor, name))
