import numpy as np
import pytest

from drivers.files.export import write_image
from instrument import Viewing, compare

Y, X = np.mgrid[-90:90, -90:90] / 30
GABOR = 100 * (1 + 0.02 * np.exp(-(X**2 + Y**2) / 0.5) * np.cos(4 * np.pi * X))
FLAT = np.full(X.shape, 100.0)
PICTURE = np.uint8(np.clip(170 + 120 * np.sin(2 * X) * np.cos(3 * Y), 0, 255))


@pytest.fixture
def run(cli, tmp_path):
    def call(test, reference, *options):
        paths = [
            tmp_path / (name + (".png" if array.dtype.kind == "u" else ".tif"))
            for name, array in (("test", test), ("reference", reference))
        ]
        write_image(paths[0], test)
        write_image(paths[1], reference)
        return cli("compare", *paths, "--ppd", 30, "--json", *options)

    return call


def test_the_reference_value_of_a_gabor(run, tmp_path):
    outcome = run(GABOR, FLAT, "--limit", 1, "--out", tmp_path / "out")
    assert outcome.json["jnd"] == pytest.approx(1.803, rel=0.02)
    assert (outcome.status, outcome.json["verdict"]) == (1, "fail")
    assert "test.tif" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("test", "reference", "cause"),
    [
        (FLAT, FLAT[:100], "differ in size"),
        (0 * FLAT, FLAT, "test.tif: the image is black"),
        (FLAT, np.where(X > 2, np.inf, FLAT), "reference.tif: the image has non-finite"),
        (np.uint8(np.where(X > 1, 255, 128)), np.uint8(FLAT + 28), "saturated"),
        (np.uint8(FLAT), FLAT, "different units"),
    ],
)
def test_pairs_that_are_refused(run, test, reference, cause):
    outcome = run(test, reference)
    assert (outcome.status, outcome.json["verdict"]) == (2, "error")
    assert cause in outcome.err


def test_white_highlights_in_a_picture_are_ordinary(run):
    assert np.mean(PICTURE == 255) > 0.05
    outcome = run(PICTURE, PICTURE, "--limit", 1)
    assert (outcome.status, outcome.json["jnd"], outcome.err) == (0, 0, "")


def test_masked_pixels_make_no_difference(run):
    result = run(np.where(X > 2, np.nan, GABOR), np.where(Y < -2, np.nan, FLAT)).json
    assert result["jnd"] == pytest.approx(1.803, rel=0.02)
    assert "not compared" in result["warnings"][0]


def test_an_area_that_only_one_image_lacks_prevents_a_pass(run):
    holed = np.where(X > 2, np.nan, FLAT)
    assert [run(holed, reference, "--limit", 1).status for reference in (FLAT, holed)] == [2, 0]


def test_one_level_serves_both_so_that_a_shift_still_shows(run):
    plain = run(1.1 * FLAT, FLAT).json["jnd"]
    assert run(1.1 * FLAT, FLAT, "--mean-cd-m2", 20).json["jnd"] == pytest.approx(plain, rel=1e-3)
    assert plain > 1


def test_threshold_models_get_the_files_grey_levels(run):
    """Chou and Li's threshold on a flat 127 is 3 levels, whatever gamma the files are decoded with."""
    grey = np.full(X.shape, 127, np.uint8)
    for gamma in (1, 1.8, 2.2):
        outcome = run(grey + 6, grey, "--model", "chou-li", "--pooling", "max", "--gamma", gamma)
        assert outcome.json["jnd"] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("model", ["extended", "sarnoff"])
def test_colour_reaches_the_models_that_see_it(run, model):
    grey = np.full((*X.shape, 3), 30000.0)
    tinted = np.uint16(grey + 3000 * np.exp(-(X**2 + Y**2))[..., None] * [1, -0.2126 / 0.7152, 0])
    assert run(tinted, np.uint16(grey)).json["jnd"] < 0.01
    assert run(tinted, np.uint16(grey), "--model", model, "--white-cd-m2", 200).json["jnd"] > 1


def test_sequences(cli, tmp_path):
    for name, swing in (("steady", 0), ("flicker", 12)):
        levels = [128 + swing * (-1) ** (n // 2) for n in range(6)]
        for n, level in enumerate(levels):
            write_image(tmp_path / name / f"{n}.png", np.full((48, 64), level, np.uint8))
        frames = (b"FRAME\n" + bytes([level]) * 3072 + b"\x80" * 6144 for level in levels)
        (tmp_path / f"{name}.y4m").write_bytes(b"YUV4MPEG2 W64 H48 F60:1 Ip C444\n" + b"".join(frames))

    def run(test, reference, *options):
        return cli("compare", tmp_path / test, tmp_path / reference, "--ppd", 33, "--json", *options)

    sarnoff = ("--model", "sarnoff")
    for suffix, rate in (("", ("--frame-rate-hz", 60)), (".y4m", ())):
        result = run(f"flicker{suffix}", f"steady{suffix}", *sarnoff, *rate).json
        assert result["jnd"] > 1
        assert len(result["details"]["field_jnd"]) == 6
        assert run(f"steady{suffix}", f"steady{suffix}", *sarnoff, *rate).json["jnd"] == 0
    assert "--frame-rate-hz" in run("flicker", "steady", *sarnoff).json["error"]
    assert "--model sarnoff" in run("flicker", "steady").json["error"]


def test_a_real_pair_of_colour_pictures(cli, shared_data):
    from PIL import Image

    paths = [shared_data / "live_jpeg" / name for name in ("ref_caps.png", "ref_parrots.png")]
    light = [(np.asarray(Image.open(path)) / 255) ** 2.2 @ [0.2126, 0.7152, 0.0722] for path in paths]
    outcome = cli("compare", *paths, "--ppd", 33, "--json")
    assert outcome.json["jnd"] == pytest.approx(compare(*light, Viewing(33)).jnd, rel=1e-3)
    assert outcome.err == ""


def test_a_profile_on_one_of_two_equal_pictures_is_no_difference(cli, tmp_path):
    from PIL import Image, ImageCms

    picture = Image.fromarray(np.random.default_rng(0).integers(20, 200, (64, 64, 3), np.uint8))
    picture.save(tmp_path / "plain.png")
    picture.save(
        tmp_path / "tagged.png",
        icc_profile=ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(),
    )
    assert (
        cli("compare", tmp_path / "plain.png", tmp_path / "tagged.png", "--ppd", 30, "--json").json["jnd"]
        == 0
    )
