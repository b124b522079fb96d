import io
import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from drivers.errors import InputError
from drivers.files.images.light import to_light
from drivers.files.images.reading import read_image

GREYS = np.arange(8, 256, 8, dtype=np.uint8)[None].repeat(8, axis=0)
X = GREYS / 255
SRGB = np.where(X > 0.04045, ((X + 0.055) / 1.055) ** 2.4, X / 12.92)
DEEP = GREYS.astype(np.uint16) * 257
# The published colorants under D50, and each space's own chromaticities.
ADOBE = (0.60974, 0.31111, 0.01947), (0.20528, 0.62567, 0.06087), (0.14919, 0.06322, 0.74457)
P3 = (0.51512, 0.2412, -0.00105), (0.29198, 0.69225, 0.04189), (0.1571, 0.06657, 0.78407)
ADOBE_XY = (0.64, 0.33), (0.21, 0.71), (0.15, 0.06)
P3_XY = (0.68, 0.32), (0.265, 0.69), (0.15, 0.06)
PRIMARIES = 255 * np.eye(3, dtype=np.uint8)[None]


def fixed(*values):
    return struct.pack(f">{len(values)}i", *(round(65536 * value) for value in values))


def curv(*entries):
    return b"curv" + struct.pack(f">II{len(entries)}H", 0, len(entries), *entries)


def para(kind, *values):
    return b"para" + struct.pack(">IHH", 0, kind, 0) + fixed(*values)


def profile(curve, colorants=None):
    white = fixed(0.9642, 1, 0.8249)
    tags = {b"wtpt": b"XYZ \0\0\0\0" + white}
    if colorants:
        for channel, xyz in zip((b"r", b"g", b"b"), colorants, strict=True):
            tags |= {channel + b"XYZ": b"XYZ \0\0\0\0" + fixed(*xyz), channel + b"TRC": curve}
    else:
        tags[b"kTRC"] = curve
    table, body, start = struct.pack(">I", len(tags)), b"", 132 + 12 * len(tags)
    for name, data in tags.items():
        table += name + struct.pack(">II", start + len(body), len(data))
        body += data + bytes(-len(data) % 4)
    head = (
        struct.pack(">III", start + len(body), 0, 0x04300000) + b"mntr" + (b"RGB " if colorants else b"GRAY")
    )
    return (head + b"XYZ " + bytes(12) + b"acsp" + bytes(28) + white).ljust(128, b"\0") + table + body


SRGB_CURVE = para(3, 2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)
CURVES = {
    "identity": (curv(), X),
    "gamma": (curv(563), X ** (563 / 256)),
    "table": (curv(*np.rint(65535 * np.linspace(0, 1, 1024) ** 1.8).astype(int)), X**1.8),
    "power": (para(0, 2.6), X**2.6),
    "srgb": (SRGB_CURVE, SRGB),
}


def tiff(pixels, icc=None, **options):
    tifffile.imwrite(stream := io.BytesIO(), pixels, iccprofile=icc, **options)
    return stream.getvalue()


def pillow(pixels, form, **options):
    Image.fromarray(pixels).save(stream := io.BytesIO(), form, **options)
    return stream.getvalue()


def png(pixels, **chunks):
    data = pillow(pixels, "PNG")
    named = [kind.encode() + body for kind, body in chunks.items()]
    added = b"".join((len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in named)
    return data[:33] + added + data[33:]


def exif(colour_space, index=None):
    tags = Image.Exif()
    tags[34665] = {40961: colour_space} | ({40965: {1: index}} if index else {})
    return tags.tobytes()


def adobe_tiff():
    """Pillow writes the pointer to the interoperability directory, but not the directory."""
    data = bytearray(pillow(DEEP, "TIFF", exif=exif(65535, "R03")))
    struct.pack_into("<I", data, data.index(struct.pack("<HHI", 40965, 4, 1)) + 8, len(data))
    return bytes(data) + struct.pack("<HHHI4sI", 1, 1, 2, 4, b"R03", 0)


@pytest.fixture
def read(tmp_path):
    def call(content, name="image", **options):
        (tmp_path / name).write_bytes(content)
        return read_image(tmp_path / name, **options)

    return call


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("colorants", [None, P3])
def test_a_profile_decodes_at_any_depth(read, name, colorants):
    curve, expected = CURVES[name]
    icc = profile(curve, colorants)
    narrow = np.dstack([GREYS] * 3) if colorants else GREYS
    for content in (
        tiff(narrow, icc),
        tiff(narrow.astype(np.uint16) * 257, icc),
        tiff(np.float32(narrow / 255), icc, photometric="rgb" if colorants else None),
        pillow(narrow, "PNG", icc_profile=icc),
        pillow(DEEP, "PNG", icc_profile=icc),
    ):
        light = to_light(read(content))
        np.testing.assert_allclose(light.image, expected, rtol=1e-3, atol=3e-5)
        assert not light.doubts
        assert "ICC profile" in light.assumptions[0]
    np.testing.assert_allclose(to_light(read(content), gamma=1.5).image, X**1.5, rtol=1e-4)


def test_the_srgb_profile_of_another_writer(read):
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    flat = np.full((8, 8, 3), 128, np.uint8)
    assert to_light(read(pillow(flat, "JPEG", icc_profile=icc))).image == pytest.approx(0.21586, rel=1e-3)
    colours = to_light(read(tiff(PRIMARIES, icc)), white_cd_m2=100).image
    assert colours[0] == pytest.approx([21.26, 71.52, 7.22], abs=0.01)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (png(DEEP, gAMA=(45455).to_bytes(4)), X**2.2),
        (png(GREYS, gAMA=(100000).to_bytes(4)), X),
        (png(DEEP, sRGB=b"\0", gAMA=(100000).to_bytes(4)), SRGB),
        (png(GREYS, cICP=bytes([1, 8, 0, 1]), sRGB=b"\0"), X),
        (pillow(DEEP, "PNG", exif=exif(1)), SRGB),
        (pillow(DEEP, "TIFF", exif=exif(1)), SRGB),
        (adobe_tiff(), X ** (563 / 256)),
        (pillow(DEEP, "PNG", exif=exif(65535, "R03")), X ** (563 / 256)),
        (pillow(DEEP, "PNG", exif=exif(65535)), X),
    ],
    ids=range(9),
)
def test_chunks_and_exif_tags(read, content, expected):
    np.testing.assert_allclose(to_light(read(content)).image, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (tiff(PRIMARIES, profile(curv(563), ADOBE)), ADOBE_XY),
        (tiff(PRIMARIES, profile(SRGB_CURVE, P3)), P3_XY),
        (png(PRIMARIES, cICP=bytes([12, 13, 0, 1])), P3_XY),
        (pillow(PRIMARIES, "PNG", exif=exif(65535, "R03")), ADOBE_XY),
        (
            png(
                PRIMARIES,
                gAMA=(45455).to_bytes(4),
                cHRM=struct.pack(">8I", 31270, 32900, 68000, 32000, 26500, 69000, 15000, 6000),
            ),
            P3_XY,
        ),
    ],
    ids=range(5),
)
def test_primaries(read, content, expected):
    xyz = to_light(read(content), colour=True).image[0]
    np.testing.assert_allclose(xyz[:, :2] / xyz.sum(axis=1, keepdims=True), expected, atol=1e-3)
    assert xyz[:, 1].sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "content",
    [
        tiff(DEEP, b"not a profile"),
        tiff(DEEP, profile(SRGB_CURVE, P3)[:200]),
        tiff(DEEP, profile(curv(0, 60000, 20000, 65535))),
        tiff(DEEP, profile(curv(9, 9))),
        tiff(DEEP, profile(b"what" + bytes(12))),
        tiff(np.float32(GREYS), profile(SRGB_CURVE)),
        png(DEEP, iCCP=b"name\0\0garbage"),
        png(DEEP, gAMA=bytes(4)),
        png(DEEP, cICP=bytes([9, 16, 0, 1])),
    ],
    ids=range(9),
)
def test_an_encoding_that_is_not_understood_is_a_doubt_until_gamma_is_given(read, capfd, content):
    assert "--gamma" in to_light(read(content)).doubts[0]
    assert not to_light(read(content), gamma=1).doubts
    assert capfd.readouterr() == ("", "")


def test_a_randomly_damaged_profile_never_raises(read):
    rng = np.random.default_rng(0)
    for _ in range(100):
        icc = np.frombuffer(profile(SRGB_CURVE, P3), np.uint8).copy()
        icc[rng.integers(icc.size, size=3)] = rng.integers(256, size=3)
        assert np.isfinite(to_light(read(tiff(DEEP, icc.tobytes()))).image).all()


def with_preview(*, nested, marked=True, preview_tags=(), **full):
    with tifffile.TiffWriter(stream := io.BytesIO()) as writer:
        options = {"subfiletype": int(marked), "subifds": int(nested), "extratags": preview_tags}
        writer.write(GREYS[::4, ::4], metadata=None, **options)
        writer.write(DEEP, metadata=None, **{"subfiletype": 0} | full)
    return stream.getvalue()


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("marked", [False, True])
def test_the_full_image_is_read_and_not_its_thumbnail(read, nested, marked):
    np.testing.assert_array_equal(read(with_preview(nested=nested, marked=marked)).pixels, DEEP)


def test_a_preview_alone_is_read_only_on_request(read):
    with pytest.raises(InputError, match="only a reduced preview"):
        read(tiff(GREYS, subfiletype=1))
    np.testing.assert_array_equal(read(tiff(GREYS, subfiletype=1), page=1).pixels, GREYS)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (with_preview(nested=True, preview_tags=[(50706, "B", 4, (1, 4, 0, 0), True)]), "a.tif"),
        (with_preview(nested=True, photometric="cfa"), "a.tif"),
        (with_preview(nested=False, marked=False, photometric="cfa"), "a.tif"),
        (tiff(GREYS), "a.NEF"),
        (b"II*\0\x10\0\0\0CR\x02\0" + bytes(99), "a"),
        (b"\0\0\0\x18ftypcrx " + bytes(99), "a"),
        (b"FUJIFILMCCD-RAW 0201" + bytes(99), "a"),
        (b"IIRO\x08\0\0\0" + bytes(99), "a"),
        (b"IIU\0\x18\0\0\0" + bytes(99), "a"),
    ],
    ids=range(9),
)
def test_a_camera_raw_file_that_cannot_be_unpacked_is_refused_by_name(read, content, name):
    for page in (None, 1):
        with pytest.raises(InputError, match="camera raw file"):
            read(content, name, page=page)
