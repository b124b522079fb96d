import io
import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from drivers.errors import InputError
from drivers.files.images.light import to_light
from drivers.files.images.reading import read_image
from tests.drivers.files.images.forms import (
    matrix_text,
    technoteam_pf,
    technoteam_text,
    with_coordinates,
    writers,
)

CODES = np.random.default_rng(0).integers(150, 200, (24, 40), np.uint8)
LIGHT = (CODES / 255) ** 2.2
FORMS = writers(CODES)


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        (tmp_path / "image").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_image(tmp_path / "image", **options)

    return call


@pytest.mark.parametrize("name", FORMS)
def test_every_form_holds_the_same_light(tmp_path, name):
    FORMS[name](tmp_path / name)
    saved = read_image(tmp_path / name)
    light = to_light(saved)
    lossy = name == "turned.jpg"
    np.testing.assert_allclose(
        light.image / light.image.mean(), LIGHT / LIGHT.mean(), 0.02 if lossy else 5e-4
    )
    assert saved.mask is None
    assert any("lossy" in warning for warning in saved.warnings) == lossy
    assert light.absolute == (name in ("lmk.pf", "lmk.txt", "radiant.txt"))


@pytest.mark.parametrize("name", FORMS)
def test_a_truncated_file_is_an_error_and_the_libraries_stay_quiet(tmp_path, read, capfd, name):
    FORMS[name](tmp_path / name)
    data = (tmp_path / name).read_bytes()
    for share in (0.02, 0.31, 0.62, 0.93) if name != "pages.tif" else (0.02, 0.31, 0.5):
        with pytest.raises(InputError, match="truncated"):
            read(data[: int(share * len(data))])
    assert capfd.readouterr() == ("", "")


def test_a_jpeg_cut_short_and_closed_again_is_refused(read):
    def jpeg(codes):
        Image.fromarray(codes).save(stream := io.BytesIO(), "JPEG", quality=95)
        return stream.getvalue()

    with pytest.raises(InputError, match="before its last row"):
        read(jpeg(CODES)[:-200] + b"\xff\xd9")
    assert np.all(read(jpeg(np.full_like(CODES, 128))).pixels == 128)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_tags(tmp_path, orientation):
    picture = Image.fromarray(CODES)
    picture.getexif()[274] = orientation
    picture.save(tmp_path / "a.png", exif=picture.getexif())
    tifffile.imwrite(tmp_path / "a.tif", CODES, extratags=[(274, "H", 1, orientation, True)])
    for name in ("a.png", "a.tif"):
        np.testing.assert_array_equal(read_image(tmp_path / name).pixels, ImageOps.exif_transpose(picture))


def test_pages(tmp_path):
    FORMS["pages.tif"](path := tmp_path / "pages.tif")
    first, second = read_image(path), read_image(path, page=2)
    assert "2 pages" in first.warnings[0]
    assert not second.warnings
    np.testing.assert_array_equal(second.pixels, first.pixels[::-1])
    with pytest.raises(InputError, match="no page 3"):
        read_image(path, page=3)


def test_colour_has_srgb_primaries(tmp_path):
    Image.fromarray(np.uint8([[[255, 0, 0], [0, 255, 0], [255, 255, 255]]])).save(tmp_path / "a.bmp")
    xyz = to_light(read_image(tmp_path / "a.bmp"), white_cd_m2=200, colour=True).image[0]
    np.testing.assert_allclose(xyz[:, 1], [42.5, 143, 200], atol=0.1)
    chromaticities = xyz[:, :2] / xyz.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(chromaticities, [(0.64, 0.33), (0.3, 0.6), (0.3127, 0.329)], atol=2e-4)


def test_empty_cells_and_transparent_pixels_are_masked(tmp_path, read):
    valid = np.ones(CODES.shape, bool)
    valid[:2] = valid[:, :3] = valid[10, 20] = valid[-1, -5:] = valid[15] = False
    values = np.where(valid, LIGHT, np.nan)
    Image.fromarray(np.dstack([CODES, np.uint8(255) * valid])).save(tmp_path / "a.png")
    tables = (matrix_text(values), matrix_text(values, "\t", ","), with_coordinates(values))
    for saved in (*map(read, tables), read_image(tmp_path / "a.png")):
        np.testing.assert_array_equal(saved.mask, valid)
        np.testing.assert_allclose(to_light(saved).image, values, 1e-5)


def test_a_masked_frame_keeps_its_size_and_padded_figures_are_a_title(read):
    framed = np.pad(LIGHT, 2, constant_values=np.nan)
    np.testing.assert_allclose(read(matrix_text(framed)).pixels, framed, 1e-6)
    np.testing.assert_array_equal(read("40,24" + "," * 38 + "\n" + matrix_text(CODES)).pixels, CODES)


def test_a_ramp_is_not_taken_for_coordinates(read):
    ramp = np.add.outer(np.arange(12.0), np.arange(20.0))
    np.testing.assert_array_equal(read(matrix_text(ramp)).pixels, ramp)
    np.testing.assert_array_equal(
        read(with_coordinates(np.full((12, 20), 9.0), "0")).pixels, np.full((12, 20), 9)
    )


def test_named_rows_and_columns_and_a_footer(read):
    header = ",".join(["", *(f"X{x}" for x in range(40))])
    rows = [f"Y{y},{row}" for y, row in enumerate(matrix_text(CODES).splitlines())]
    np.testing.assert_array_equal(read("\n".join([header, *rows, "Mean,174.5"])).pixels, CODES)


@pytest.mark.parametrize("row", [0, 5, 23])
@pytest.mark.parametrize("column", [0, 7])
def test_a_word_among_the_numbers_is_named(read, row, column):
    cells = CODES.astype(str).tolist()
    cells[row][column] = "#DIV/0!"
    with pytest.raises(InputError, match=f"line {row + 1}, column {column + 1}: '#DIV/0!'"):
        read("\n".join(map(",".join, cells)))


def test_missing_rows_are_noticed_where_the_header_counts_them(read):
    for text in (technoteam_text(LIGHT), "Rows: 24\n" + matrix_text(LIGHT)):
        with pytest.raises(InputError, match="truncated"):
            read("".join(text.splitlines(keepends=True)[:-3]))


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[Path()]], object))
    with pytest.raises(InputError, match="holds object values"):
        read_image(tmp_path / "a.npy")


def claiming(side):
    """The start of a file of each kind that says it has side x side pixels."""
    chunk = b"IHDR" + struct.pack(">IIBBBBB", side, side, 16, 2, 0, 0, 0)
    yield b"\x89PNG\r\n\x1a\n\0\0\0\r" + chunk + zlib.crc32(chunk).to_bytes(4)
    yield f"P5 {side} {side} 65535\n".encode()
    yield technoteam_pf(LIGHT).replace(b"=24", b"=%d" % side).replace(b"=40", b"=%d" % side)
    header = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    yield stream.getvalue()
    for form, size in (("BMP", "<ii"), ("JPEG", ">HH")):
        Image.fromarray(CODES).save(stream := io.BytesIO(), form)
        true = struct.pack(size, *(CODES.shape if form == "JPEG" else CODES.shape[::-1]))
        yield stream.getvalue().replace(true, struct.pack(size, side, side), 1)
    tifffile.imwrite(stream := io.BytesIO(), CODES, compression="zlib")
    stream.seek(0)
    with tifffile.TiffFile(stream) as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages[0].tags[tag].overwrite(side)
    yield stream.getvalue()


@pytest.mark.parametrize("content", [*claiming(13_000), b"1," * 3_000_000], ids=range(8))
def test_too_large_an_image_is_refused_before_memory_is_taken(read, content):
    read(matrix_text(CODES))
    import imagecodecs  # noqa: F401  Loading a library is not the reader's memory.

    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="too large"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
