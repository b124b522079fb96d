import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.files.images import rsf
from drivers.files.images.rsf import FrequencyTable, read_rsf, write_rsf
from tests.paths import FIXTURES

SAMPLE = FIXTURES / "features-v1.rsf"
TEXT = SAMPLE.read_text()
VALUES = [[1 / 80, 1 / 40, 1 / 40, 1 / 40], [1 / 50, 0.5, 0.5, 0.5], [0.5] * 4]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("rsf") / "détail.rsf"


def read(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_rsf(path)


def test_the_stored_sample_is_read_and_written_back_unchanged(path):
    table = read_rsf(SAMPLE)
    assert (table.source, table.width_px, table.height_px) == ("bar-line-dot.png", 64, 48)
    assert table.cycles_per_px.tolist() == VALUES
    write_rsf(path, table)
    assert path.read_text() == TEXT


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\n\n").lower(),
        TEXT.replace(" ", "\t"),
        TEXT.replace("0 0.", "0,0.").replace("\n", ",,\n"),
        TEXT.replace("0 0.", "0;0.").replace("0.", "0,"),
        TEXT.replace("# 0 deg", "0 deg"),
        TEXT.replace("0.50000000", "5e-1").rstrip(),
        "Exported features\n" + TEXT,
    ],
    ids=["utf-16", "windows", "spaced", "tabs", "commas", "decimal commas", "heading", "short", "title"],
)
def test_any_way_of_saving_reads_alike(path, content):
    assert read(path, content).cycles_per_px.tolist() == VALUES


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("#RSF-1.0", "#RSF-2.0", "newer than 1.0"),
        ("#RSF-1.0", "#", "not an .rsf file"),
        ("64 48", "64 x 48", "line 2"),
        ("3 # rows", "4 # rows", "3 of its 4 features"),
        ("3 # rows", "2 # rows", "line 8.*only 2 features"),
        ("3 # rows", "999999999 # rows", "too large"),
        ("0.02000000", "nan", "line 7"),
        ("0.02000000", "0.7", "line 7.*at most 0.5"),
        ("0.02000000", "", "line 7.*4 frequencies"),
        ("# 0 deg  45", "0 deg  30", "equal steps"),
    ],
)
def test_a_fault_is_named(path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(path, TEXT.replace(old, new))


def test_a_file_cut_anywhere_is_refused(path):
    whole = TEXT.replace("0.50000000", "0.12345678").rstrip()
    for length in range(len(whole)):
        with pytest.raises(InputError):
            read(path, whole[:length])


@settings(max_examples=100)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 12),
    st.binary(max_size=6) | st.text('0159.,;e-#" \n°').map(str.encode),
)
def test_damage_gives_a_clear_error_or_a_valid_table(path, start, length, junk):
    try:
        table = read(path, TEXT[:start].encode() + junk + TEXT[start + length :].encode())
    except InputError as error:
        assert path.name in str(error)
    else:
        assert table.cycles_per_px.shape == (3, 4)
        assert np.all((table.cycles_per_px > 0) & (table.cycles_per_px <= 0.5))


@given(st.text("a1é雲()#, \n\r\0", max_size=20), st.integers(1, 9), st.integers(1, 180))
def test_round_trip_whatever_the_pictures_name(path, name, rows, columns):
    values = 0.5 / np.random.default_rng(rows).integers(1, 8000, (rows, columns))
    write_rsf(path, FrequencyTable(name, 8000, 6000, values))
    assert np.abs(read_rsf(path).cycles_per_px - values).max() < 1e-8


def test_nothing_is_written_that_could_not_be_read(tmp_path, monkeypatch):
    monkeypatch.setattr(rsf, "MAX_RSF_BYTES", 300)
    with pytest.raises(InputError, match="too large"):
        read_rsf(SAMPLE)
    for values, message in [(np.full((9, 4), 0.5), "limit"), (np.full((1, 1), np.nan), "at most 0.5")]:
        with pytest.raises(InputError, match=message):
            write_rsf(tmp_path / "out.rsf", FrequencyTable("", 9, 9, values))
    assert not list(tmp_path.iterdir())
