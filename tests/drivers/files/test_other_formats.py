"""Layouts and formats from other people's software, built here with known content."""

import zipfile

import numpy as np
import pytest

from calibration.photometry.gamma import summarise_tone
from drivers import InputError
from drivers.files.images.reading import read_image
from drivers.files.tables.gamma_tables import read_gamma_table
from drivers.files.tables.reading import read_rows
from drivers.files.tables.traces import read_traces
from drivers.files.text import read_text

DRIVE = np.linspace(0, 1, 11)
LIGHT = 0.1 + 119.9 * DRIVE**2.2
COUNTS = np.random.default_rng(0).normal(2000, 8, (12, 16)).astype(np.uint16)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def lines(rows):
    return "".join(";".join(map(str, row)) + "\n" for row in rows)


def write_ods(path, rows, repeated=1):
    cell = (
        '<table:table-cell office:value-type="float" office:value="{}" table:number-columns-repeated="{}"/>'
    )
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'
    body = "".join(row.format(repeated, "".join(cell.format(v, repeated) for v in cells)) for cells in rows)
    body += row.format(1048000, '<table:table-cell table:number-columns-repeated="16384"/>')
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<r><table:table table:name="a">{body}</table:table></r>')


def write_xls(path, rows):
    book = pytest.importorskip("xlwt").Workbook()
    book.add_sheet("cover").write(0, 0, "Report")
    sheet = book.add_sheet("data")
    for (y, x), value in np.ndenumerate(rows):
        sheet.write(y, x, float(value))
    book.save(str(path))


@pytest.mark.parametrize("write", [write_ods, write_xls])
def test_workbooks_read_as_images_and_are_refused_when_cut(path, write):
    write(path, COUNTS)
    np.testing.assert_array_equal(read_image(path).pixels, COUNTS)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match=r"truncated|cut short"):
        read_rows(path)


def test_a_small_ods_that_unfolds_is_refused(path):
    write_ods(path, [[1]], repeated=16000)
    with pytest.raises(InputError, match="too large"):
        read_rows(path)


@pytest.mark.parametrize(
    "rows",
    [
        *(
            [["Measure", *range(11)], [level, *(100 * DRIVE)], *([k, *LIGHT] for k in "XYZRGB")]
            for level in ("% White", "IRE")
        ),
        [
            ["Level", "Lum"],
            *([f"({1 - 2 * d:.1f})" if d < 0.5 else 2 * d - 1, y] for d, y in zip(DRIVE, LIGHT, strict=True)),
        ],
        [["Level", *DRIVE], ["Luminance", *LIGHT]],
        [["Intensity", "cd/m^2"], *zip(2 * DRIVE - 1, LIGHT, strict=True)],
        [["R", "G", "B", "Lum"], *([2 * d - 1] * 3 + [y] for d, y in zip(DRIVE, LIGHT, strict=True))],
        [
            ["Tone", "Red", "Green", "Blue", "White", "R_dx"],
            *(
                [d, *(0.1 + k * (y - 0.1) for k in (0.2, 0.7, 0.1)), "", 0.001]
                for d, y in zip(DRIVE, LIGHT, strict=True)
            ),
        ],
    ],
)
def test_tone_layouts(path, rows):
    path.write_text(lines(rows))
    figures = summarise_tone(read_gamma_table(path)).figures()
    assert [figures[k] for k in ("gamma", "white_cd_m2", "black_cd_m2")] == pytest.approx(
        [2.2, 120, 0.1], 1e-3
    )
    assert not any("lack" in warning for warning in figures["warnings"])


@pytest.mark.parametrize(
    "head",
    [
        "Horizontal Units,us,\nModel Number,SDS1104X,\nSource,CH1,CH2\nSecond,Volt,Volt\n",
        '"Channel Data","CH 1","CH 2"\n"Attenuation = ",1,1\n"Inverted = ","NO","NO"\n"Time (s)","V","V"\n',
        "X,CH 1 (V),CH 2 (V)\n",
        "Time(s),CH1V,CH2V\n",
        "Horizontal Units,s,\nProbe Attenuation,1,1\nLabel,,\nTIME,CH1,CH2\n",
    ],
)
def test_oscilloscope_layouts(path, head):
    path.write_text(head + "".join(f"{i / 1e4:.5f},0.5,{i}.25\n" for i in range(40)))
    (trace,) = read_traces(path, column="CH2")
    assert (trace.time_s[10], trace.values[10]) == pytest.approx((1e-3, 10.25))
    with pytest.raises(InputError, match=r"\(CH ?1.*CH ?2"):
        read_traces(path)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("gbk", "张伟 李娜 王芳 亮度 灰阶 测试 面板 一号线 陈静"), ("cp949", "김민수 휘도 측정 패널 이영희")],
)
def test_short_names(path, encoding, names):
    for name in names.split():
        path.write_bytes(f'name = "{name}"'.encode(encoding))
        assert read_text(path) == f'name = "{name}"'


@pytest.mark.parametrize("read", [read_image, read_rows])
def test_healthy_files_of_other_formats_are_named(path, read):
    from PIL import Image
    from scipy.io import savemat

    for kind, write in {
        "MATLAB": lambda file: savemat(file, {"a": COUNTS}),
        "npz": lambda file: np.savez(file, COUNTS),
        "GIF": lambda file: Image.new("L", (9, 9)).save(file, "GIF"),
        "PDF": lambda file: Image.new("1", (9, 9)).save(file, "PDF"),
    }.items():
        with path.open("wb") as file:
            write(file)
        with pytest.raises(InputError, match=kind) as refusal:
            read(path)
        assert "damaged" not in str(refusal.value)


def test_dumps(path):
    for kind, bits, full_scale in (("<u2", "12", 4095), (">u2", "16be", 65535), ("<f4", "32f", None)):
        path.write_bytes(COUNTS.astype(kind).tobytes())
        saved = read_image(path, dump=f"16x12x{bits}")
        assert np.array_equal(saved.pixels, COUNTS) and saved.full_scale == full_scale
    path.write_bytes(COUNTS.astype(">u2").tobytes())
    for dump, cause in {
        None: "--dump",
        "16x12x16": "big-endian",
        "16x12x12": "more than 12 bits",
        "16x11x16": "384 bytes",
        "16x12": "WIDTHxHEIGHTxBITS",
        "60000x60000x8": "too large",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_image(path, dump=dump)


@pytest.mark.parametrize("keys", ["Y", "RGB"])
def test_exr(path, keys):
    exr = pytest.importorskip("OpenEXR")
    planes = {key: COUNTS.astype(np.float32) / (n + 1) for n, key in enumerate(keys)}
    expected = np.stack(list(planes.values()), -1).squeeze()
    exr.File({"compression": exr.ZIP_COMPRESSION, "type": exr.scanlineimage}, planes).write(str(path))
    saved = read_image(path)
    assert np.array_equal(saved.pixels, expected) and not saved.warnings
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        read_image(path)
