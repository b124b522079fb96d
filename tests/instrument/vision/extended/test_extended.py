import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrument.measurements.mura import analyze
from instrument.vision.colour import neutral_xyz, rgb_to_xyz
from instrument.vision.comparison import compare
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing
from tests.benchmarks.vision import fit_extended
from tests.benchmarks.vision import psychophysics as psy
from tests.benchmarks.vision.psychophysics import Pattern, Row, grey_row

VIEWING = Viewing(20)
GREY = tuple(neutral_xyz(30))
REDDER, BLUER = (0.3, 0, 0), (0, 0, 1.0)


def seen(row, ppd=20, field_deg=None):
    return compare(*row.pair(row.pattern.draw(ppd, field_deg)), Viewing(ppd), "extended")


def blob(sigma_deg, x_deg=0, shape=(160, 240)):
    y, x = ((np.arange(n) - n // 2) / 20 for n in shape)
    return np.exp(-((x - x_deg) ** 2 + y[:, None] ** 2) / (2 * sigma_deg**2))


@pytest.mark.parametrize(("sigma_deg", "pair", "alone"), [(0.25, 1.106, 1.013), (1, 1.541, 0.565)])
def test_grey_at_30_cd_m2_gives_the_standard_observers_reference_values(sigma_deg, pair, alone):
    image = 30 * (1 + 0.03 * blob(sigma_deg, shape=(320, 480)))
    assert compare(image, np.full_like(image, 30), VIEWING, "extended").jnd == pytest.approx(pair, rel=0.02)
    assert analyze(image, VIEWING, model="extended").extended_jnd == pytest.approx(alone, rel=0.02)


@pytest.mark.parametrize(
    "settings",
    [{}, {"border": "enlarged"}, {"reference": "uniform"}, {"pooling_exponent": 4, "output_exponent": 0.5}],
)
def test_it_follows_the_standard_observers_masking_and_parameters(settings):
    reference = 30 + 9 * np.cos(np.pi * (np.arange(240) + 0.5) / 5) * np.ones((160, 1))
    test = reference * (1 + 0.05 * blob(0.2, 1))
    p = Parameters(luminance_scale_deg=2, **settings)
    extended, standard = (compare(test, reference, VIEWING, model, p) for model in ("extended", "sso"))
    assert extended.jnd == pytest.approx(standard.jnd, rel=0.02)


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


def test_a_sample_of_the_thresholds(shared_data):
    rows = fit_extended.static_rows()
    rows = [rows[k] for k in np.random.default_rng(0).permutation(len(rows))[:120]]
    assert psy.centred_rms(rows, fit_extended.row_errors(rows)) < 4
