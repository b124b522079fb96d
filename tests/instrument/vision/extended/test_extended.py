import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrument.measurements.mura import analyze
from instrument.vision.colour import neutral_xyz, rgb_to_xyz
from instrument.vision.comparison import compare
from instrument.vision.extended import filtering, observer
from instrument.vision.extended.csf import FITTED
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing
from tests.benchmarks.vision import fit_extended
from tests.benchmarks.vision import psychophysics as psy
from tests.benchmarks.vision.psychophysics import Pattern, Row, grey_row
from tests.benchmarks.vision.sketch_extended import Sketch

VIEWING = Viewing(20)
GREY = tuple(neutral_xyz(30))
REDDER, BLUER = (0.3, 0, 0), (0, 0, 1.0)
NO_WIDE_WINDOW = replace(FITTED, wide_gain=0)


def seen(row, ppd=20, field_deg=None):
    return compare(*row.pair(row.pattern.draw(ppd, field_deg)), Viewing(ppd), "extended")


def blob(sigma_deg, x_deg=0, shape=(160, 240)):
    y, x = ((np.arange(n) - n // 2) / 20 for n in shape)
    return np.exp(-((x - x_deg) ** 2 + y[:, None] ** 2) / (2 * sigma_deg**2))


@pytest.mark.parametrize(("sigma_deg", "pair", "alone"), [(0.25, 1.106, 1.013), (1, 1.541, 0.565)])
def test_grey_at_30_cd_m2_is_the_standard_observer_and_the_wide_window(sigma_deg, pair, alone, monkeypatch):
    image = np.float32(30 * (1 + 0.03 * blob(sigma_deg, shape=(320, 480))))
    flat = np.full_like(image, 30)
    assert pair < compare(image, flat, VIEWING, "extended").jnd < 1.25 * pair
    near = observer.compare_extended(image, flat, VIEWING, Parameters(), NO_WIDE_WINDOW)
    assert near.jnd == pytest.approx(pair, rel=0.02)
    monkeypatch.setattr(observer, "FITTED", NO_WIDE_WINDOW)
    assert analyze(image, VIEWING, model="extended").extended_jnd == pytest.approx(alone, rel=0.02)


@pytest.mark.parametrize(
    "settings",
    [{}, {"border": "enlarged"}, {"reference": "uniform"}, {"pooling_exponent": 4, "output_exponent": 0.5}],
)
def test_it_follows_the_standard_observers_masking_and_parameters(settings):
    reference = 30 + 9 * np.cos(np.pi * (np.arange(240) + 0.5) / 5) * np.ones((160, 1))
    test = reference * (1 + 0.05 * blob(0.2, 1))
    p = Parameters(luminance_scale_deg=2, **settings)
    extended = observer.compare_extended(np.float32(test), np.float32(reference), VIEWING, p, NO_WIDE_WINDOW)
    assert extended.jnd == pytest.approx(compare(test, reference, VIEWING, "sso", p).jnd, rel=0.02)


def test_a_smoothed_reference_masks_as_in_the_standard_observer():
    image = np.float32(30 * (1 + 0.4 * blob(1.5) + 0.2 * blob(0.1, 0.5)))
    p = Parameters(reference="smoothed", border="aperture", luminance_scale_deg=4, mask_gain=5)
    even = replace(NO_WIDE_WINDOW, weber_cd_m2=1e-9)
    standard, unmasked = (compare(image, image, VIEWING, "sso", q).jnd for q in (p, replace(p, mask_gain=0)))
    assert standard < 0.8 * unmasked
    assert observer.compare_extended(image, image, VIEWING, p, even).jnd == pytest.approx(standard, rel=0.02)


@pytest.mark.parametrize("ppd", [9, 31, 47, (25, 64)])
def test_a_coarse_grating_sums_over_the_wide_window_as_the_closed_form_says(ppd):
    across, down = np.broadcast_to(ppd, 2).tolist()
    x = np.arange(12 * across) / across
    test = 30 * (1 + 0.002 * np.sin(2 * np.pi * x + 0.3)) * np.ones((12 * down, 1))
    extended, standard = (
        compare(test, np.full_like(test, 30), Viewing(ppd), model).jnd for model in ("extended", "sso")
    )
    c, p = FITTED, Parameters()
    weight = c.wide_gain * (math.exp(-1 / 9) - c.wide_loss * math.exp(-1 / c.wide_loss_cpd**2))
    area_deg2 = (c.wide_scale_deg * math.erf(math.sqrt(math.pi) * 6 / c.wide_scale_deg)) ** 2
    expected = (1 + weight**p.beta * area_deg2 / p.window_scale_deg**2) ** (1 / p.beta)
    assert extended / standard == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("step", [tuple(neutral_xyz(3)), REDDER])
def test_a_spot_does_not_light_the_map_far_away(step):
    jnd_map = seen(Row("", Pattern("disc", 0.25), 0, GREY, step), field_deg=16).jnd_map
    assert jnd_map[:, :60].max() < 0.02 * jnd_map.max()


@pytest.mark.parametrize("ppd", [20, 60])
def test_camera_noise_is_not_summed_into_a_flaw(ppd):
    noisy = 30 * (1 + 0.002 * np.random.default_rng(0).standard_normal((10 * ppd, 16 * ppd)))
    report = analyze(noisy, Viewing(ppd), model="extended")
    assert report.jnd < report.extended_jnd < 1.5 * report.jnd


def test_a_huge_colour_difference_stays_finite():
    reference = neutral_xyz(np.full((60, 60), 0.1))
    result = compare(
        reference + blob(0.3, shape=(60, 60))[..., None] * [1e7, 0, 0], reference, VIEWING, "extended"
    )
    assert np.isfinite(result.jnd_map).all()
    assert result.jnd > 1e4


def test_the_filters_of_one_panel_serve_the_next_at_another_luminance():
    analyze(neutral_xyz(50 * (1 + 0.1 * blob(2))), VIEWING, model="extended")
    built = filtering._tables.cache_info().misses
    analyze(neutral_xyz(3 * (1 + 0.2 * blob(2))), VIEWING, model="extended")
    assert filtering._tables.cache_info().misses == built


@given(st.integers(0, 999), st.floats(0.1, 1000))
def test_luminance_equals_neutral_xyz(seed, level):
    test, reference = level * np.random.default_rng(seed).uniform(0.8, 1.2, (2, 40, 48))
    expected = compare(test, reference, VIEWING, "extended").jnd_map
    for other in (reference, neutral_xyz(reference)):
        found = compare(neutral_xyz(test), other, VIEWING, "extended").jnd_map
        np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_sensitivity_follows_the_square_root_law_in_dim_light_and_webers_in_bright():
    def jnd(cpd, luminance):
        return seen(grey_row(Pattern("gabor", 0.5, cpd), luminance, 0.02), ppd=40).jnd

    assert jnd(8, 0.4) / jnd(8, 0.1) == pytest.approx(2, rel=0.02)
    assert jnd(1, 1000) / jnd(1, 100) == pytest.approx(1, rel=0.02)


def test_each_part_of_an_image_is_seen_at_its_own_luminance():
    gabor = Pattern("gabor", 0.3, 4).draw(20, 8)
    levels = (0.5, 4, 100)
    reference = np.hstack([np.full_like(gabor, level) for level in levels])
    together = compare(reference * (1 + 0.02 * np.tile(gabor, 3)), reference, VIEWING, "extended")
    alone = [seen(grey_row(Pattern("gabor", 0.3, 4), level, 0.02)).jnd for level in levels]
    assert [part.max() for part in np.hsplit(together.jnd_map, 3)] == pytest.approx(alone, rel=0.05)


@pytest.mark.parametrize("step", [tuple(neutral_xyz(0.3)), REDDER, BLUER])
@pytest.mark.parametrize("pattern", [Pattern("disc", 0.25), Pattern("disc", 1), Pattern("gabor", 0.5, 4)])
def test_neither_pixel_density_nor_field_size_matters(pattern, step):
    row = Row("", pattern, 0, GREY, step)
    jnds = [seen(row, ppd, field_deg).jnd for ppd, field_deg in ((30, 4), (30, 9), (75, 4))]
    assert max(jnds) / min(jnds) < 1.04


def test_colour_thresholds_are_of_the_size_that_macadam_found():
    """His ellipses near white have half-axes of 0.001 to 0.002 in u′v′, for a 2° field at 48 cd/m²."""
    for du, dv in ((0.0013, 0), (0, 0.0013)):
        grey, tinted = (
            48 * np.array([9 * u / (4 * v), 1, (12 - 3 * u - 20 * v) / (4 * v)])
            for u, v in ((0.198, 0.468), (0.198 + du, 0.468 + dv))
        )
        result = seen(Row("", Pattern("disc", 1), 0, tuple(grey), tuple(tinted - grey)))
        assert 0.5 < result.jnd < 2.5
        assert result.details["luminance_jnd"] == 0


@pytest.mark.parametrize("rgb", np.eye(3).tolist())
def test_more_light_of_one_colour_is_luminance_contrast_alone(rgb):
    colour = rgb_to_xyz(rgb)
    colour *= 30 / colour[1]
    result = seen(Row("", Pattern("disc", 0.5), 0, tuple(colour), tuple(0.02 * colour)))
    assert result.jnd == pytest.approx(seen(grey_row(Pattern("disc", 0.5), 30, 0.02)).jnd, rel=1e-3)


def test_sub_pixel_stripes_are_not_seen_from_afar():
    stripes = np.broadcast_to(rgb_to_xyz(90 * np.tile(np.eye(3), (128, 1))), (64, 384, 3))
    result = compare(stripes, np.broadcast_to(GREY, stripes.shape), Viewing(240), "extended")
    assert result.jnd < 0.2


def test_analyze_finds_colour_mura_and_ignores_what_is_masked():
    image = np.add(GREY, blob(0.4, -2)[..., None] * REDDER)
    whole = analyze(image, VIEWING, model="extended")
    assert whole.jnd < 0.01
    assert whole.extended_jnd > 1
    assert np.unravel_index(whole.extended_jnd_map.argmax(), (160, 240)) == (80, 80)

    mask = blob(0.5, 3) < 0.3
    image[~mask] = np.nan
    masked = analyze(image, VIEWING, model="extended", mask=mask)
    assert masked.extended_jnd == pytest.approx(whole.extended_jnd, rel=0.01)
    assert not masked.extended_jnd_map[~mask].any()
    assert masked.extended_jnd_map[:, 160:].max() < 0.02


def test_black_parts_stay_finite_and_an_untested_luminance_is_named():
    reference = np.where(np.arange(400) < 200, 0, 0.02) * np.ones((60, 1))
    result = compare(neutral_xyz(reference + 1e-5), neutral_xyz(reference), VIEWING, "extended")
    assert 0 < result.jnd < 1
    assert result.jnd == pytest.approx(result.details["luminance_jnd"], rel=1e-3)
    assert "0.01 cd/m² is outside" in result.warnings[0]
    assert compare(reference, reference, VIEWING, "extended").jnd == 0


def test_modelfest_with_no_offset(shared_data):
    assert psy.rms(psy.modelfest_errors(fit_extended.public, psy.read_modelfest())) < 1.2


def test_the_static_thresholds(shared_data):
    """The 46° fields of one study are too slow to draw. The sketch stands in, checked on a sample."""
    rows = fit_extended.static_rows()
    errors = Sketch(rows)(FITTED)
    large = [k for k, row in enumerate(rows) if row.study == "five_centres"]
    tried, small = large[::53], sorted(set(range(len(rows))) - set(large))
    np.testing.assert_allclose(fit_extended.row_errors([rows[k] for k in tried]), errors[tried], atol=0.5)
    errors[small] = fit_extended.row_errors([rows[k] for k in small])
    assert psy.centred_rms(rows, errors) < 3.3


def test_the_discs(shared_data):
    rows = fit_extended.disc_rows()
    errors = fit_extended.row_errors(rows)
    assert errors.std() < 3
    for radius in {row.pattern.size_deg for row in rows}:
        assert abs(errors[[row.pattern.size_deg == radius for row in rows]].mean()) < 4
