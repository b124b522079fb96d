import os
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.files.tables.reading import number, read_rows
from drivers.files.text import read_text
from tests.drivers.files.images.forms import save_workbook

TABLE = [["Level", "Lv cd/m²"], ["0", "0.125"], ["128", "43.5"], ["255", "1200.75"]]


@pytest.fixture
def rows_of(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_rows(tmp_path / "table.csv")

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,", ";.", "\t,", "\t.", "|."])
def test_every_dialect_reads_alike(rows_of, encoding, separator, decimal):
    lines = [separator.join(row).replace(".", decimal) + separator for row in TABLE]
    assert rows_of("\r\n\r\n".join([*lines, separator * 2]), encoding) == TABLE


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("量測日期,量測時間,亮度與色度", "cp950"),
        ("Уровень серого,Яркость экрана", "cp1251"),
        ("Größe,Höhe µm", "cp1252"),
    ],
)
def test_legacy_code_pages(rows_of, text, encoding):
    assert rows_of(text + "\n1,2.5\n", encoding) == [text.split(","), ["1", "2.5"]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,44\n1,04\n12,5\n", [["0.44"], ["1.04"], ["12.5"]]),
        ("0,44\n128,104\n255,300\n", [["0", "44"], ["128", "104"], ["255", "300"]]),
        ("0  0,5\n1   2,25\n", [["0", "0.5"], ["1", "2.25"]]),
        ('1,"1,200.5"\n2,"1,300"\n3,0.25\n', [["1", "1200.5"], ["2", "1300"], ["3", "0.25"]]),
        ("1;1.200,5\n2;1.300\n3;0,25\n", [["1", "1200.5"], ["2", "1300"], ["3", "0.25"]]),
        ("1\t100,125\n2\t100,250\n", [["1", "100.125"], ["2", "100.250"]]),
        ("sep=;\n1;−2\n", [["1", "-2"]]),
        ('"Grey\nlevel",Lv\n1,2.5\n', [["Grey level", "Lv"], ["1", "2.5"]]),
        ('27" panel\n1,2.5\n24" panel\n', [['27" panel'], ["1", "2.5"], ['24" panel']]),
        ("a,b,c\n1,,3\n4,5,\n", [["a", "b", "c"], ["1", "", "3"], ["4", "5", ""]]),
    ],
)
def test_awkward_tables(rows_of, text, expected):
    assert rows_of(text) == expected


def test_a_comma_that_could_be_either_is_refused(rows_of):
    with pytest.raises(InputError, match=r"1,002.*thousands or decimals"):
        rows_of("1\t998\n2\t1,002\n")


def test_workbook(tmp_path):
    save_workbook(tmp_path / "t.xlsx", [[], [None, " Level ", "Lv"], [None, 0, 0.125], [None, "1", "43,5"]])
    assert read_rows(tmp_path / "t.xlsx") == [["Level", "Lv"], ["0", "0.125"], ["1", "43.5"]]


def test_number():
    cells = ["1e3", " -.5", "nan", "inf", "1e999", "1_0", "", "12 cd"]
    assert [number(cell) for cell in cells] == [1000, -0.5, *[None] * 6]


def test_files_that_are_no_tables(tmp_path):
    contents = {
        "empty": b"",
        "text file": bytes(range(256)),
        "xlsx": b"PK\3\4junk",
        "old": b"\xd0\xcf\x11\xe0",
    }
    for cause, content in contents.items():
        (tmp_path / "t").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read_rows(tmp_path / "t")
    with pytest.raises(InputError, match="folder"):
        read_rows(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        read_rows(tmp_path / "absent.csv")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_pipe_does_not_hang(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        read_text(tmp_path / "pipe")


def test_limits(tmp_path, rows_of):
    with pytest.raises(InputError, match="10,000,000 cells"):
        rows_of("1\n" * 10_000_001)
    with pytest.raises(InputError, match="too large"):
        read_text(tmp_path / "table.csv", max_bytes=1000)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(33_000_000))
    with pytest.raises(InputError, match="too large"):
        read_rows(tmp_path / "bomb.xlsx")


@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=2, max_size=6),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,"]),
    st.sampled_from(["", "Panel 7, run 2\n"]),
)
def test_numbers_survive_any_dialect(tmp_path_factory, values, dialect, title):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(
        title + "\n".join(dialect[0].join(repr(v).replace(".", dialect[1]) for v in r) for r in values)
    )
    assert [tuple(map(number, row)) for row in read_rows(path)[bool(title) :]] == values
