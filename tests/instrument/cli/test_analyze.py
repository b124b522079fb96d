import json

import numpy as np
import pytest
import tifffile
from PIL import Image

from drivers.cameras.snapshot import save_snapshot
from drivers.files.export import write_image
from drivers.simulated import Bench, Spot
from instrument import Viewing, analyze, read_image
from tests.drivers.files.images.forms import matrix_text, writers

Y, X = np.mgrid[:96, :128]
SPOT = np.exp(-((X - 80) ** 2 + (Y - 40) ** 2) / 32)
FIELD = 100 * (1 - 0.1 * SPOT)
NOISE = np.random.default_rng(0).normal(0, 1, X.shape)


def jnd_of(luminance, ppd=30):
    return analyze(luminance, Viewing(ppd)).jnd


@pytest.fixture
def run(cli, tmp_path):
    """Analyse an array, saved as NPY or, if 8- or 16-bit, as PNG."""

    def call(array, *options, scale=("--ppd", 30)):
        path = tmp_path / ("a.png" if array.dtype.kind == "u" else "a.npy")
        write_image(path, array)
        return cli("analyze", path, *scale, "--json", *options)

    return call


def refused(outcome, cause):
    return outcome.status == 2 and cause in outcome.err and outcome.json.keys() == {"verdict", "error"}


def doubted(outcome, cause):
    return (outcome.status, outcome.json["verdict"]) == (2, "error") and cause in str(
        outcome.json["warnings"]
    )


def test_one_image_saved_in_every_form_gives_one_jnd(cli, tmp_path):
    codes = np.rint(190 - 30 * SPOT).astype(np.uint8)[8:72, 40:]
    truth = jnd_of((codes / 255) ** 2.2)
    for name, write in writers(codes).items():
        write(tmp_path / name)
        result = cli("analyze", tmp_path / name, "--ppd", 30, "--json").json
        assert result["jnd"] == pytest.approx(truth, rel=0.01 if name == "turned.jpg" else 1e-3), name
        assert result["peak"] == {"x_px": 40, "y_px": 32}, name


def test_the_reference_value_of_a_gaussian(run):
    y, x = np.mgrid[-320:320, -480:480] / 40
    outcome = run(100 * (1 + 0.03 * np.exp(-(x**2 + y**2) / (2 * 0.25**2))), scale=("--ppd", 40))
    assert outcome.json["jnd"] == pytest.approx(1.013, rel=0.02)
    assert (outcome.status, outcome.json["verdict"], outcome.err) == (0, None, "")


@pytest.mark.parametrize(
    ("name", "jnd"),
    [("lcd_stroke.bmp", 60.4), ("lcd_clouding.jpg", 17.8)]
    + [
        (f"oled/{level}.csv", jnd)
        for level, jnd in ((16, 4.69), (32, 3.3), (64, 2.33), (128, 1.51), (192, 1.19))
    ],
)
def test_real_captures(cli, shared_data, name, jnd):
    result = cli("analyze", shared_data / "panels" / name, "--ppd", 60, "--json").json
    assert result["jnd"] == pytest.approx(jnd, rel=0.02)
    assert not [warning for warning in result["warnings"] if "uncropped" in warning or "saturated" in warning]


def test_a_screenshot_gets_a_warning_and_never_a_pass(cli, shared_data):
    command = ("analyze", shared_data / "panels/false_colour_screenshot.png", "--ppd", 60, "--json")
    outcome = cli(*command)
    assert outcome.status == 0
    assert "false-colour" in outcome.json["warnings"][0]
    assert doubted(cli(*command, "--limit", 1000), "false-colour")


def test_verdicts(run):
    outcomes = [run(FIELD, "--limit", factor * jnd_of(FIELD)) for factor in (1.01, 0.99)]
    assert [(o.status, o.json["verdict"]) for o in outcomes] == [(0, "pass"), (1, "fail")]


@pytest.mark.parametrize("size", [("--pitch-mm", "0.25x0.5"), ("--panel-mm", "32x48")])
def test_scale_from_millimetres(run, size):
    result = run(FIELD, scale=(*size, "--distance-mm", 573)).json
    assert result["jnd"] == pytest.approx(jnd_of(FIELD, (40, 20)), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "scale is missing"),
        ("--distance-mm 500", "scale is missing"),
        ("--pitch-mm 0.2", "--distance-mm"),
        ("--ppd 30 --pitch-mm 0.2", "give one"),
        ("--ppd 60,5", "decimal point"),
        ("--ppd nan", "--ppd must be"),
        ("--panel-mm 96x128 --distance-mm 500", "width first"),
        ("--ppd 30 --limit nan", "--limit must be"),
        ("--ppd 30 --crop 100,0,50,50", "not inside"),
        ("--ppd 30 --set boarder=none", "did you mean 'border'"),
        ("--ppd 30 --set gamma=2", "--gamma"),
        ("--ppd 30 --model extnded", "did you mean 'extended'"),
        ("--ppd 30 --judge-all", "--limit"),
        ("--ppd 30 --cut-out corners=2", "--distance-mm"),
        ("--ppd 30 --cut-out corners=2,5", "decimal point"),
        ("--ppd 30 --distance-mm 500 --cut-out hole=900,5,2", "does not fit"),
        ("--ppd 30 --export", "--out"),
    ],
)
def test_bad_options(run, options, cause):
    assert refused(run(FIELD, scale=options.split()), cause)


def test_crop_gamma_and_parameters(run):
    assert run(FIELD, "--crop", "20,4,100,80").json["jnd"] == pytest.approx(jnd_of(FIELD[4:84, 20:120]))
    assert run(FIELD**0.5, "--gamma", 2).json["jnd"] == pytest.approx(jnd_of(FIELD), rel=1e-3)
    result = run(FIELD, "--set", "output_exponent=2", "--set", "downsample=1,1").json
    assert result["jnd"] == pytest.approx(jnd_of(FIELD) ** 2)


def test_luminance_is_relative_until_a_level_is_given(run):
    counts = np.uint16(FIELD * 300)
    levels = [
        run(counts, *o).json["luminance"] for o in ((), ("--mean-cd-m2", 80), ("--white-cd-m2", 655.35))
    ]
    assert [level["unit"] for level in levels] == ["relative", "cd/m2", "cd/m2"]
    assert [level["mean"] for level in levels[1:]] == pytest.approx([80, 3 * FIELD.mean()], rel=1e-3)
    assert "was assumed" in run(counts, "--model", "extended").err


@pytest.mark.parametrize(
    ("top", "step", "dtype"),
    [
        *((255, 1, "u1"), (1023, 1, "u2"), (4095, 1, "u2"), (16383, 1, "u2"), (65535, 1, "u2")),
        *((1023, 64, "u2"), (4095, 16, "u2"), (16383, 4, "u2")),
        *((4095, 1, "f4"), (3850, 1, "u2"), (3850, 0.013, "f4")),
    ],
)
def test_saturation_is_noticed_at_any_depth_and_alignment(run, top, step, dtype):
    def exposed(level):
        return (step * np.minimum(np.rint(top * level * (1 + X / 1000 + NOISE / 100)), top)).astype(dtype)

    assert refused(run(exposed(0.92)), "saturated")
    assert "saturated" not in str(run(exposed(0.8)).json["warnings"])
    assert "saturated" in run(exposed(0.92), "--allow-clipped").json["warnings"][0]


def test_a_drawn_flat_top_is_not_saturation(run):
    assert run(np.uint16(FIELD * 300)).err == ""
    at_ten_bits = np.uint16(np.rint(FIELD * 10.23))
    assert refused(run(at_ten_bits), "saturated")
    assert run(at_ten_bits, "--full-scale", 4095).err == ""


def test_hot_pixels_are_ordinary_but_a_clipped_spot_cannot_pass(run):
    codes = np.full(X.shape, 240, np.uint8)
    codes[10, 10] = codes[50, 70] = 255
    outcome = run(codes, "--limit", 50)
    assert outcome.status == 0
    assert "saturated" in outcome.err
    codes[30:33, 30:33] = 255
    assert doubted(run(codes, "--limit", 50), "saturated")
    assert doubted(run(codes, "--limit", 50, "--allow-clipped"), "saturated")
    assert run(codes, "--limit", 0.1).status == 1


@pytest.mark.parametrize("image", [np.uint8(0 * X), np.uint8(NOISE > 0) * 2, 0.0 * X, NOISE])
def test_black(run, image):
    assert refused(run(image), "black")


def test_non_finite_values_are_refused_but_empty_cells_are_masked(run, cli, tmp_path):
    holed = np.where((X == 20) & (Y == 30), np.nan, FIELD)
    assert refused(run(holed), "non-finite")
    assert refused(run(np.nan_to_num(holed, nan=np.inf)), "non-finite")
    command = ("analyze", tmp_path / "a.csv", "--ppd", 30, "--json")
    (tmp_path / "a.csv").write_text(matrix_text(holed))
    assert cli(*command).json["jnd"] == pytest.approx(jnd_of(FIELD), rel=1e-3)
    (tmp_path / "a.csv").write_text(matrix_text(holed).replace(",,", ",NaN,"))
    assert refused(cli(*command), "non-finite")


def test_the_clipped_tip_of_a_small_spot_cannot_pass(run):
    codes = np.uint8(np.minimum(120 + 300 * np.exp(-((X - 30) ** 2 + (Y - 30) ** 2) / 0.8), 255))
    assert np.count_nonzero(codes == 255) == 1
    assert doubted(run(codes, "--limit", 50), "saturated")


def test_a_flaw_lost_between_two_counts_cannot_pass(run):
    light = 1 + 0.06 * np.sin(X * np.pi / 4)
    assert jnd_of(light) > 4
    assert doubted(run(np.uint8(np.rint(12 * light ** (1 / 2.2))), "--limit", 2), "so dark")
    assert [run(np.uint8(np.rint(28 + NOISE * noise)), "--limit", 5).status for noise in (0, 0.5)] == [2, 0]


def test_stripes_that_jpeg_erases_cannot_pass(cli, tmp_path):
    def saved(codes, quality):
        Image.fromarray(np.uint8(np.rint(codes))).save(path := tmp_path / "a.jpg", quality=quality)
        return cli("analyze", path, "--ppd", 30, "--limit", 2, "--json")

    stripes = 128 + 2 * np.sin(X * np.pi / 4)
    assert saved(stripes, 98).status == 1
    assert doubted(saved(stripes, 20), "compression can erase")
    assert saved(180 + NOISE / 2, 90).status == 0


def test_a_deep_file_that_may_be_encoded(run):
    grey = np.uint16(50001 * (FIELD / 100) ** (1 / 2.2))
    colour, limit = np.dstack([grey] * 3), 0.8 * jnd_of(FIELD)
    assert doubted(run(colour, "--limit", limit), "--gamma 1")
    assert [run(colour, "--limit", limit, "--gamma", gamma).status for gamma in (1, 2.2)] == [0, 1]
    assert run(colour, "--limit", 2 * limit).status == run(colour >> 4, "--limit", limit).status == 0
    assert "--gamma 1" in run(grey, "--limit", limit).err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--ppd 4", "pixels per degree"),
        ("--ppd 300", "fades"),
        ("--panel-mm 32x48 --distance-mm 500", "oblong"),
        ("--ppd 30 --model extended --judge-all", "assumed level"),
    ],
)
def test_an_unlikely_scale_or_an_assumed_level_cannot_pass(run, options, cause):
    assert doubted(run(FIELD, "--limit", 100, scale=options.split()), cause)


def test_empty_areas_pass_only_when_declared_or_too_small_to_matter(cli, tmp_path):
    def status(empty, *options):
        (tmp_path / "a.csv").write_text(matrix_text(np.where(empty, np.nan, 100 + NOISE / 10)))
        scale = ("--pitch-mm", 0.25, "--distance-mm", 860)
        return cli("analyze", tmp_path / "a.csv", *scale, "--limit", 2, *options).status

    block = (X // 20 == 2) & (Y // 20 == 2)
    assert status(block) == status(block, "--cut-out", "box=0,0,5,5") == 2
    assert status(block, "--cut-out", "empty") == status(block, "--cut-out", "box=10,10,5,5") == 0
    declared = cli("analyze", tmp_path / "a.csv", "--ppd", 60, "--cut-out", "empty", "--json").json
    assert any(text.startswith("400 empty pixels are cut out") for text in declared["warnings"])
    assert status((X == 20) & (Y == 30)) == 0


def test_a_truncated_file_is_named(cli, tmp_path):
    Image.fromarray(np.uint8(FIELD + NOISE)).save(path := tmp_path / "a.png")
    path.write_bytes(path.read_bytes()[:-500])
    assert refused(cli("analyze", path, "--ppd", 30, "--json"), "a.png is truncated")


def test_reports_and_exports_read_back(run, cli, tmp_path):
    result = run(FIELD, "--white-cd-m2", 1, "--out", tmp_path, "--export").json
    assert json.loads((tmp_path / "report.json").read_text())["jnd"] == result["jnd"]
    assert tifffile.imread(tmp_path / "report-jnd.tif").max() == pytest.approx(result["jnd"])
    np.testing.assert_allclose(np.loadtxt(tmp_path / "report-luminance.csv", delimiter=","), FIELD, 1e-6)
    again = cli("analyze", tmp_path / "report-luminance.tif", "--ppd", 30, "--json").json
    assert (again["jnd"], again["luminance"]) == (result["jnd"], result["luminance"])
    assert refused(cli("analyze", tmp_path / "report-jnd.tif", "--ppd", 30, "--json"), "JND map")


def test_a_raw_frame_is_developed_with_its_calibration(run, cli, tmp_path, calibration):
    calibration.save(tmp_path / "bench.cal")
    scale = ("--calibration", tmp_path / "bench.cal", "--distance-mm", 500)
    bench = Bench(1)
    bench.load_panel([Spot(50, 20, 1.5, -0.1)])
    rig = bench.rig
    rig.display.show(np.full((rig.display.panel.height_px, rig.display.panel.width_px, 3), 128 / 255))
    metadata, _ = save_snapshot(rig.camera, raw := tmp_path / "raw.tif", None)
    truth = run(bench.true_luminance(128), scale=scale).json
    result = cli("analyze", raw, *scale, "--json").json
    assert result["jnd"] == pytest.approx(truth["jnd"], rel=0.06)
    assert result["luminance"]["mean"] == pytest.approx(truth["luminance"]["mean"], rel=0.02)
    assert "raw frame" in cli("analyze", raw, "--ppd", 30).err

    pixels = tifffile.imread(raw)
    assert refused(run(pixels, scale=scale), "--exposure-s")
    assert run(pixels, "--exposure-s", metadata["exposure_s"], scale=scale).json["jnd"] == result["jnd"]
    write_image(raw, pixels, metadata | {"gain_db": 12.0})
    assert refused(cli("analyze", raw, *scale, "--json"), "gain_db")


@pytest.mark.parametrize("colour", [False, True])
def test_the_remedy_for_nan_works(run, colour):
    holed = np.where((X == 20) & (Y == 30), np.nan, FIELD)
    holed = np.dstack([holed, FIELD, FIELD]) if colour else holed
    assert refused(run(holed), "add --cut-out empty")
    assert run(holed, "--cut-out", "empty").json["jnd"] == pytest.approx(jnd_of(FIELD), rel=1e-3)
    assert refused(run(np.nan_to_num(holed, nan=np.inf), "--cut-out", "empty"), "overflowed")


@pytest.mark.parametrize(("columns", "rows"), [(3, 70_000), (5, 100)])
def test_a_list_of_points_is_named_at_any_length(cli, tmp_path, columns, rows):
    (tmp_path / "a.csv").write_text(("0.5," * (columns - 1) + "120\n") * rows)
    assert refused(cli("analyze", tmp_path / "a.csv", "--ppd", 30, "--json"), "a list of points")


@pytest.mark.parametrize("exposure", [0.25, 1, 1.9])
def test_a_tone_curve_does_not_let_a_spot_pass(cli, tmp_path, exposure):
    def verdict(limit):
        return cli("analyze", path, "--ppd", 30, "--limit", limit).out

    light, path, exif = exposure * FIELD / 100, tmp_path / "a.jpg", Image.Exif()
    exif[271], exif[272] = "Maker", "Model"
    counts = np.rint(255 * (light / (1 + light)) ** (1 / 2.2) + 0.4 * NOISE)
    Image.fromarray(np.uint8(counts)).save(path, quality=100, exif=exif)
    limit = 0.99 * jnd_of(FIELD)
    assert "ERROR (doubt: tone-curve): the camera's" in verdict(limit)
    assert "PASS" in verdict(2 * limit)
    assert analyze(read_image(path), Viewing(30), limit=limit).verdict == "error"
