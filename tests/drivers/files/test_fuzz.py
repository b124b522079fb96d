"""Whatever the bytes, a reader gives a sound result or an InputError, and prints nothing."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from drivers.errors import InputError
from drivers.files.images.light import to_light
from drivers.files.images.pixel_checks import find_clipping, is_black
from drivers.files.images.reading import read_image
from drivers.files.settings import read_settings
from drivers.files.tables.reading import read_rows
from tests.drivers.files.images.forms import matrix_text, writers
from tests.drivers.files.test_settings import Sheet

pytestmark = pytest.mark.filterwarnings("error")
fuzz = settings(max_examples=int(os.environ.get("PHOTOMETER_FUZZ_EXAMPLES", 60)))

CODES = np.random.default_rng(1).integers(150, 200, (9, 10), np.uint8)
PIECES = [
    *'0123456789,,,;;\t\t \n\n\n\r."-=e#[]',
    "nan",
    "1e99",
    "float\n",
    "sep=;\n",
    "µ",
    "\0",
    "size",
    "1,000",
]
texts = st.lists(st.sampled_from(PIECES), max_size=80).map("".join).map(str.encode)
edits = st.lists(
    st.tuples(st.integers(0, 300) | st.integers(0, 6000), st.integers(0, 4), st.binary(max_size=4) | texts),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


@pytest.fixture(scope="module")
def originals(path):
    contents = {}
    for name, write in writers(CODES).items():
        write(path.with_name(name))
        contents[name] = path.with_name(name).read_bytes()
    return contents


def edited(content, changes):
    for position, removed, added in changes:
        position %= len(content) + 1
        content = content[:position] + added + content[position + ((removed and len(added)) or removed) :]
    return content


def sound_image(path, content):
    path.write_bytes(content)
    try:
        saved = read_image(path)
    except InputError as error:
        assert str(path) in str(error)
        return None
    assert to_light(saved).image.shape == saved.pixels.shape[:2]
    assert saved.mask is None or saved.mask.shape == saved.pixels.shape[:2]
    assert is_black(saved) or not (clipping := find_clipping(saved)) or 0 < clipping.share <= 1
    return saved


@fuzz
@given(st.sampled_from(list(writers(CODES))), edits)
def test_damaged_images(path, originals, name, changes):
    saved = sound_image(path, edited(originals[name], changes))
    if saved and originals[name].startswith(b"\x89PNG"):
        # PNG has checksums, so whatever is accepted must be the original.
        np.testing.assert_array_equal(saved.pixels, read_image(path.with_name(name)).pixels)


@fuzz
@given(texts | st.binary(max_size=60))
def test_any_text(path, content):
    sound_image(path, content)
    try:
        assert all(any(row) for row in read_rows(path))
    except InputError as error:
        assert str(path) in str(error)


@fuzz
@given(edits)
def test_damaged_settings(path, changes):
    path.write_bytes(
        edited(b"distance_mm = 5\nsize = [1, 2]\n[[zones]]\nkind = 'spot'\n[plugin]\nport = 'x'", changes)
    )
    try:
        assert isinstance(read_settings(path, Sheet).distance_mm, float)
    except InputError as error:
        assert str(path) in str(error)


@fuzz
@given(
    arrays(float, (9, 11), elements=st.floats(0.01, 70000)),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,"]),
    st.sampled_from(["", "Panel 7, run 2\n", "Gain\t1.5\nWidth;11\n\n"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_a_matrix_reads_back_in_any_dialect(path, values, dialect, title, end):
    saved = sound_image(path, (title + matrix_text(values, *dialect, end)).encode())
    np.testing.assert_allclose(saved.pixels, values, 1e-6)


@pytest.mark.parametrize(
    ("row", "values"),
    [
        ("100,5 " * 10 + "100,5", [100.5] * 11),
        ("250,25 251 " * 5 + "249,125", [250.25, 251] * 5 + [249.125]),
        ("100,5 " * 199 + "100,5", [100.5] * 200),
        ("5 100," * 10 + "5 100", [5100] * 11),
    ],
    ids=["decimal commas", "some whole", "long rows", "grouped thousands"],
)
def test_spaces_between_decimal_commas_do_not_group_thousands(path, row, values):
    np.testing.assert_allclose(sound_image(path, f"{row}\n".encode() * 9).pixels, [values] * 9)
