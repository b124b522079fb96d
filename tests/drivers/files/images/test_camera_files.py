import numpy as np
import pytest
from PIL import Image

from drivers.errors import InputError
from drivers.files.images import camera_raw, heic
from drivers.files.images.reading import read_image
from tests.drivers.files.images.dng import BAYER, X_TRANS, write_dng
from tests.paths import FIXTURES

RAMP = 1000 + 4 * np.arange(120) + 2 * np.arange(96)[:, None]
HEIC = FIXTURES / "phone-turned.heic"


def behind(filters, green=RAMP):
    """Red and blue get other counts, which must not reach the result."""
    if filters is None:
        return (256 + np.dstack([green // 2, green, green // 3])).astype(np.uint16)
    colours = np.tile(filters, np.array(green.shape) // filters.shape)
    return (256 + np.choose(colours, [green // 2, green, green // 3])).astype(np.uint16)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("filters", [BAYER, BAYER[::-1], X_TRANS, None], ids=["RGGB", "GBRG", "X", "linear"])
def test_green_counts_above_black_are_read(tmp_path, filters, compression):
    path = write_dng(
        tmp_path / "a", behind(filters), filters=filters, exposure_s=0.02, compression=compression
    )
    image = read_image(path)
    assert (image.full_scale, image.shot.exposure_s, image.shot.iso) == (4095 - 256, 0.02, 100)
    np.testing.assert_allclose(image.pixels[1:-1, 1:-1], RAMP[1:-1, 1:-1], atol=3)
    np.testing.assert_allclose(image.pixels, RAMP, atol=7)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(("orientation", "turns"), [(3, 2), (6, -1), (8, 1)])
def test_a_raw_file_is_turned_upright(tmp_path, orientation, turns, compression):
    image = read_image(
        write_dng(tmp_path / "a.dng", behind(BAYER), orientation=orientation, compression=compression)
    )
    np.testing.assert_allclose(image.pixels, np.rot90(RAMP, turns), atol=7)
    assert (image.shot.orientation, image.shot.exposure) == (orientation, None)


def test_a_real_dng_has_its_stated_black_and_white(shared_data):
    import tifffile

    path = shared_data / "raw" / "colorchart.dng"
    image, stored = read_image(path), tifffile.imread(path)[26:1182, 152:1886]
    assert image.full_scale == 15000 - 2056
    np.testing.assert_array_equal(image.pixels[::2, 1::2], stored[::2, 1::2].clip(0, 15000) - 2056.0)


def test_a_raw_file_reads_as_the_same_light_in_a_picture(tmp_path, cli):
    y, x = np.mgrid[:96, :120]
    light = np.rint(2000 * (1 - 0.1 * np.exp(-((x - 60) ** 2 + (y - 40) ** 2) / 128))).astype(int)
    np.save(tmp_path / "a.npy", light.astype(float))
    write_dng(tmp_path / "a.dng", behind(BAYER, light))
    raw, plain = (
        cli("analyze", tmp_path / n, "--ppd", 28, "--limit", 2, "--json").json for n in ("a.dng", "a.npy")
    )
    assert raw["verdict"] == "fail"
    assert raw["jnd"] == pytest.approx(plain["jnd"], rel=0.01)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_cut_raw_file_is_refused(tmp_path, compression):
    path = write_dng(tmp_path / "a.dng", behind(BAYER), compression=compression)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        read_image(path)


def test_files_past_their_limits_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(camera_raw, "MAX_RAW_BYTES", 500)
    monkeypatch.setattr(heic, "MAX_HEIC_BYTES", 500)
    for path in (write_dng(tmp_path / "a.dng", behind(BAYER)), HEIC):
        with pytest.raises(InputError, match="too large"):
            read_image(path)


def test_heic_is_read_upright_with_its_exposure():
    # Stored as 96 x 64 of grey 128, with 200 in the top left corner and Exif orientation 6.
    image = read_image(HEIC)
    assert image.pixels.shape == (96, 64, 3)
    np.testing.assert_allclose(image.pixels[[8, 8, 80], [56, 8, 56], 1], [200, 128, 128], atol=2)
    shot = image.shot
    assert (shot.exposure_s, shot.iso, shot.f_number, shot.raw, shot.orientation) == (0.02, 200, 2, False, 6)


def test_a_cameras_tone_curve_prevents_a_narrow_pass(tmp_path, cli):
    y, x = np.mgrid[:200, :300]
    grey = 128 * (1 - 0.006 * np.exp(-((x - 150) ** 2 + (y - 100) ** 2) / 200))
    picture = Image.fromarray(
        np.rint(grey + np.random.default_rng(0).normal(0, 0.6, x.shape)).astype(np.uint8)
    )
    exif = Image.Exif()
    exif[272] = "Test phone"
    picture.save(tmp_path / "drawn.jpg", quality=100)
    picture.save(tmp_path / "taken.jpg", quality=100, exif=exif)
    jnd = cli("analyze", tmp_path / "drawn.jpg", "--ppd", 40, "--json").json["jnd"]

    def judged(name, limit):
        return cli("analyze", tmp_path / name, "--ppd", 40, "--limit", limit, "--json").json

    assert judged("drawn.jpg", 1.3 * jnd)["verdict"] == judged("taken.jpg", 3 * jnd)["verdict"] == "pass"
    assert "tone curve" in judged("taken.jpg", 1.3 * jnd)["error"]


def test_a_heic_file_with_a_damaged_item_name_is_refused(tmp_path):
    (path := tmp_path / "a.heic").write_bytes(HEIC.read_bytes().replace(b"Exif", b"Exi\xb1", 1))
    with pytest.raises(InputError, match="damaged"):
        read_image(path)
