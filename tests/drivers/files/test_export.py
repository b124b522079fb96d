import csv
import io
import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from PIL import Image

from drivers.errors import InputError
from drivers.files.export import csv_text, safe_name, write_image
from drivers.files.images.reading import read_image
from tests.paths import FIXTURES

VALUES = np.random.default_rng(0).uniform(0, 4000, (12, 20))


@pytest.mark.parametrize(
    ("suffix", "dtype"),
    [("png", "u2"), ("tif", "u2"), ("tif", "f4"), ("npy", "f8"), ("csv", "f4"), ("csv", "u2")],
)
def test_nothing_is_lost(tmp_path, suffix, dtype):
    array, path = VALUES.astype(dtype), tmp_path / f"a.{suffix}"
    write_image(path, array, {"note": "größe"})
    other_reader = {"npy": np.load, "csv": lambda p: np.loadtxt(p, dtype, delimiter=",")}.get(suffix)
    np.testing.assert_array_equal(other_reader(path) if other_reader else Image.open(path), array)
    np.testing.assert_array_equal(read_image(path).pixels, array)
    assert read_image(path).metadata == ({} if other_reader else {"note": "größe"})


@pytest.mark.parametrize("name", ["a.tif", "a.csv"])
def test_masked_pixels_come_back_masked(tmp_path, name):
    write_image(tmp_path / name, np.where(VALUES > 300, VALUES, np.nan))
    np.testing.assert_array_equal(read_image(tmp_path / name).mask, VALUES > 300)


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_a_form_that_would_lose_something_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"\.tif"):
        write_image(tmp_path / name, VALUES)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["image-v1.png", "image-v1.tif"])
def test_version_1_still_opens(name):
    saved = read_image(FIXTURES / name)
    assert (saved.pixels[2, 3], saved.full_scale, saved.metadata["exposure_s"]) == (3300, 4095, 0.02)


def test_a_newer_version_is_refused(tmp_path):
    newer = (FIXTURES / "image-v1.tif").read_bytes().replace(b'photometer": 1', b'photometer": 2')
    (tmp_path / "a.tif").write_bytes(newer)
    with pytest.raises(InputError, match="newer"):
        read_image(tmp_path / "a.tif")


def test_text_stays_text_and_numbers_stay_numbers():
    text = csv_text([["=1+1", " @x", "a;=b", "a\r=b", 'x,"y"', -1.5, None, float("nan")]])
    assert list(csv.reader(io.StringIO(text, newline=""))) == [
        ["'=1+1", "' @x", "a;'=b", "a\r=b", 'x,"y"', "-1.5", "", ""]
    ]


@given(st.text())
@example("../x")
@example("..")
@example("NUL.txt")
@example("亮" * 300)
def test_safe_name(text):
    name = safe_name(text)
    assert re.fullmatch(r"\w([\w.-]*\w)?", name)
    assert name.split(".")[0].lower() != "nul"
    assert len(name.encode()) <= 110
    assert name != safe_name(text + "/")
    assert safe_name("SN-1234.5") == "SN-1234.5"
