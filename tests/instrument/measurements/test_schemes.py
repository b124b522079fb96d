from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from drivers.simulated import Spot
from instrument.inspection.early_stop import _limits_on
from instrument.inspection.judging import check_limits
from instrument.inspection.recipe import Recipe, read_recipe
from instrument.measurements.schemes.ciede2000 import ciede2000
from instrument.measurements.schemes.gsdf import jnd_index
from instrument.measurements.verdict import Doubt
from instrument.reports import read_report
from instrument.vision.colour import neutral_xyz
from tests.benches import small_bench
from tests.instrument.inspection.test_judging import SHAPE, TAKEN, field
from tests.paths import FIXTURES

LEVELS = range(0, 256, 15)


def judged(limit, images, **more):
    patterns = [{"name": str(level), "level": level} for level in images]
    fields = {
        str(level): field(
            luminance=image, taken=replace(TAKEN, level=(level,) * 3), **more.get(f"at_{level}", {})
        )
        for level, image in images.items()
    }
    return check_limits(Recipe(name="r", distance_mm=500, patterns=patterns, limits=[limit]), fields)


def dim_corner(share, luminance=100.0):
    image = np.full(SHAPE, luminance, float)
    image[:20, :32] *= share
    return image


def dicom_luminance(index):
    """The forward formula of DICOM PS3.14, which the code under test does not hold."""
    x = np.log(index)
    above = np.polyval([1.3635334e-3, -2.5468404e-2, 1.3646699e-1, 8.0242636e-2, -1.3011877], x)
    below = np.polyval([1.2992634e-4, -3.1978977e-3, 2.8745620e-2, -1.0320229e-1, -2.5840191e-2, 1], x)
    return 10 ** (above / below)


@pytest.mark.parametrize(
    ("measurement", "share", "value", "verdict"),
    [
        ("tg18_uniformity_percent", 0.9, 200 * 0.1 / 1.9, "pass"),
        ("tg18_uniformity_percent", 0.75, 200 * 0.25 / 1.75, "marginal"),
        ("tg18_uniformity_percent", 0.6, 50, "fail"),
        ("tg270_ludm_percent", 0.75, 25, "pass"),
        ("tg270_ludm_percent", 1.4, 40, "fail"),
    ],
)
def test_uniformity_formulae(measurement, share, value, verdict):
    (check,) = judged({"measurement": measurement, "max": 30}, {204: dim_corner(share)})
    assert (check.value, check.verdict) == (pytest.approx(value), verdict)


def test_the_gsdf_passes_its_own_curve_and_fails_others():
    assert jnd_index(dicom_luminance(np.array([10, 500, 1000]))) == pytest.approx([10, 500, 1000], abs=0.2)
    limit = {"measurement": "gsdf_error_percent", "max": 10}
    ideal = {level: dicom_luminance(80 + 2.4 * level) for level in LEVELS}
    (check,) = judged(limit, ideal)
    assert check.verdict == "pass" and check.value < 0.3
    assert judged(limit, {n: 1 + 400 * (n / 255) ** 2.2 for n in LEVELS})[0].verdict == "fail"
    in_the_dark = {level: light - 1 for level, light in ideal.items()}
    assert judged(limit, in_the_dark)[0].verdict == "fail"
    assert judged(limit | {"ambient_cd_m2": 1}, in_the_dark)[0].verdict == "pass"
    assert judged(limit, ideal, at_45={"doubts": (Doubt("placement", "turned"),)})[0].error == "turned"
    assert "room light" in judged(limit, ideal | {0: 0.0})[0].error


def test_the_grid_of_iso_14861():
    white = dim_corner(0.8)
    tone = {"measurement": "iso14861_tone_percent", "max": 10, "pattern": "128"}
    assert judged(tone, {128: dim_corner(0.6, 20), 255: white})[0].value == pytest.approx(25)
    colour = {"measurement": "iso14861_delta_e", "max": 4}
    (check,) = judged(colour, {255: white}, at_255={"xyz": neutral_xyz(white)})
    # L* falls from 100 to 91.68, and the weight at their mean is 1.684.
    assert check.value == pytest.approx(8.315 / 1.684, rel=0.002)
    assert "colour camera" in judged(colour, {255: white})[0].error
    assert "masked" in judged(tone, {128: 20, 255: 100}, at_255={"mask": dim_corner(0) > 0})[0].error


def test_ciede2000_gives_the_published_pairs(shared_data):
    table = np.genfromtxt(shared_data / "colour_pairs.csv", delimiter=",", skip_header=1)
    assert ciede2000(table[:, 1:4], table[:, 4:7]) == pytest.approx(table[:, 7], abs=1e-4)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"measurement": "gsdf_error_percent"}, "18 greys"),
        ({"measurement": "iso14861_delta_e"}, "white"),
        ({"measurement": "jnd", "ambient_cd_m2": 1}, "applies only"),
    ],
)
def test_a_recipe_that_cannot_give_its_scheme_is_refused_on_reading(limit, words):
    with pytest.raises(ValidationError, match=words):
        judged(limit | {"max": 5}, {128: 20})


def test_a_released_recipe_keeps_its_id():
    assert read_recipe(FIXTURES / "recipe.toml").id == "ea444c289d7d718b"


def test_a_sweep_is_judged_by_its_scheme(cli, small_calibration, tmp_path, monkeypatch):
    bench = small_bench()
    bench.load_panel([Spot(x=4, y=2.75, sigma=6, contrast=-0.2)])
    small_calibration.save(tmp_path / "camera.cal")
    monkeypatch.setattr("drivers.rigfile.open_rig", lambda *_: nullcontext(bench.rig))
    sweep = "sweep", "--rig", "rig.toml", "--calibration", tmp_path / "camera.cal", "--frames", 4
    outcome = cli(*sweep, "--scheme", "tg18=10", "--scheme", "TG270", "--out", tmp_path)
    assert outcome.status == 1 and "no conformance" in outcome.out
    checks, truth = read_report(tmp_path / "sweep.json").schemes, bench.true_luminance(204)
    assert [(c.level, c.verdict) for c in checks if c.level == 204] == [(204, "fail"), (204, "pass")]
    assert checks[1].value == pytest.approx(200 * np.ptp(truth) / (truth.max() + truth.min()), rel=0.03)
    assert "AAPM TG18" in (tmp_path / "sweep.html").read_text(encoding="utf-8")
    assert "did you mean 'tg18'" in cli(*sweep, "--scheme", "tg-18").err


def test_every_grey_of_the_gsdf_gets_full_light():
    limits = [{"measurement": "gsdf_error_percent", "max": 10}]
    patterns = [{"name": str(level), "level": level} for level in LEVELS]
    recipe = Recipe(name="r", distance_mm=500, patterns=patterns, limits=limits)
    assert all(_limits_on(recipe, pattern) == list(recipe.limits) for pattern in recipe.patterns)
