"""Threshold models against values worked out from the chapter's equations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from drivers.errors import InputError
from instrument import Viewing, compare, threshold_map
from instrument.vision.thresholds import MODELS, cortex
from instrument.vision.thresholds.classification import EDGE, PLAIN, TEXTURE, by_edge_density, by_spectrum
from instrument.vision.thresholds.pooling import pooling_named
from tests.benchmarks.vision import threshold_models as benchmark

VIEWING = Viewing(32)


def flat(level, shape=(16, 16)):
    return np.full(shape, float(level))


def block(level=128, **amounts):
    """One 8 x 8 block: `k12=40` puts 40 in the coefficient of row 1 and column 2."""
    coefficients = np.zeros((8, 8))
    coefficients[0, 0] = 8 * level
    for name, amount in amounts.items():
        coefficients[int(name[1]), int(name[2])] = amount
    return fft.idctn(coefficients, norm="ortho")


def table(grey, model, **options):
    return threshold_map(grey, model, per="coefficient", **options)[0, 0]


def published_base(row, column, level, white, ppd=(32, 32)):
    """Eq. 2.8 to 2.14, for a linear display with 1 % of veiling light."""
    light = white * (0.01 + 0.99 * level / 256)
    t_min = 0.0263 * light**0.649 if light <= 13.45 else 0.0106 * light
    f_min, k = (2.401 * light**0.182, 2.0891 * light**0.0706) if light <= 300 else (6.78, 3.125)
    fx, fy = column * ppd[0] / 16, row * ppd[1] / 16
    f = math.hypot(fx, fy)
    theta = math.asin(min(1, 2 * fx * fy / f**2))
    log_t = math.log10(t_min / (0.7 + 0.3 * math.cos(theta) ** 2)) + k * math.log10(f / f_min) ** 2
    alphas = math.sqrt((2 if row else 1) / 8) * math.sqrt((2 if column else 1) / 8)
    return 256 * 10**log_t / (alphas * 0.99 * white)


@pytest.mark.parametrize("model", ["chou-li", "yang"])
@pytest.mark.parametrize(("level", "expected"), [(127, 3), (255, 6), (191, 4.5), (127 / 4, 11.5)])
def test_flat_field_follows_luminance_adaptation(model, level, expected):
    masking = max(0.5 - 0.01 * level, 0) * 0.7 if model == "yang" else 0
    assert threshold_map(flat(level), model) == pytest.approx(expected + masking, rel=1e-6)


def test_default_model_hides_twenty_levels_in_black():
    assert np.all(threshold_map(np.zeros((5, 7), np.uint8)) == 20)


def test_step_edge_masks_by_its_height():
    grey = np.repeat([[60.0] * 8 + [200.0] * 8], 16, axis=0)
    background = (19 * 60 + 13 * 200) / 32
    masking = 0.01 * background * (0.01 * 140 - 1) + 0.115 * 140 + 0.5
    adaptation = 17 * (1 - math.sqrt(background / 127)) + 3
    assert threshold_map(grey)[8, 7] == pytest.approx(masking)
    assert threshold_map(grey, "yang")[8, 7] == pytest.approx(0.7 * adaptation + masking / 3)


def test_yang_gives_texture_its_whole_masking():
    grey = np.tile([60.0, 60, 200, 200], (32, 8))
    adaptation = threshold_map(flat((14 * 60 + 18 * 200) / 32))[0, 0]
    assert threshold_map(grey, "yang")[16, 17] == pytest.approx(
        threshold_map(grey)[16, 17] + 0.7 * adaptation
    )


def test_gradient_operators_favour_no_direction():
    grey = np.random.default_rng(0).uniform(0, 255, (20, 24))
    for turn in (np.transpose, np.fliplr, np.flipud):
        assert threshold_map(turn(grey)) == pytest.approx(turn(threshold_map(grey)), rel=1e-5)


@pytest.mark.parametrize(("level", "white"), [(20, 100), (128, 100), (200, 1000)])
def test_base_threshold_is_the_published_one(level, white):
    found = table(flat(level), "ahumada-peterson", white_cd_m2=white, gamma=1, viewing=Viewing((32, 24)))
    for row, column in list(np.ndindex(8, 8))[1:]:
        assert found[row, column] == pytest.approx(
            published_base(row, column, level, white, (32, 24)), rel=1e-3
        )
    assert found[0, 0] == pytest.approx(math.sqrt(2) * min(found[0, 1], found[1, 0]), rel=1e-4)


def test_threshold_in_light_does_not_depend_on_the_tone_curve():
    amplitude = table(flat(128), "ahumada-peterson", gamma=2)[2, 2] / 4
    same_light = table(flat(64), "ahumada-peterson", gamma=1)[2, 2] / 4
    assert (128 + amplitude) ** 2 / 256 - 64 == pytest.approx(same_light, rel=1e-3)


def test_a_blotch_stays_visible_on_a_very_fine_display():
    assert table(flat(128), "watson", viewing=Viewing(1000), gamma=1)[0, 0] == pytest.approx(
        8 * 0.0106 * 50.5 * 256 / 99, rel=1e-3
    )


@pytest.mark.parametrize(
    ("model", "level", "factor"),
    [
        ("watson", 64, 0.5**0.649),
        ("watson", 0, (8 / 128) ** 0.649),
        ("zhang", 64, 1.25),
        ("zhang", 192, 1.2),
        ("wei-ngan", 30, 1.2),
        ("wei-ngan", 100, 1),
        ("wei-ngan", 255, 1.2),
    ],
)
def test_luminance_adaptation(model, level, factor):
    assert table(flat(level), model) == pytest.approx(factor * table(flat(128), "ahumada-peterson"), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "exponent"),
    [("watson", 0.7), ("hontsch-karam-foveal", 0.6), ("zhang", 0.36), ("wei-ngan", 0.36)],
)
def test_a_coefficient_masks_itself_by_a_power_law(model, exponent):
    base = table(block(), model)
    expected = np.ones((8, 8))
    expected[0, 5] = 3**exponent
    assert table(block(k05=3 * base[0, 5]), model) / base == pytest.approx(expected, rel=1e-4)


def test_watson_masks_relative_to_the_adapted_threshold():
    base = table(block(64), "watson")[1, 2]
    assert table(block(64, k12=10 * base), "watson")[1, 2] == pytest.approx(base * 10**0.7, rel=1e-4)


def test_hontsch_karam_multiplies_both_kinds_of_masking():
    base = table(block(), "hontsch-karam")
    between = (base.min() / base[1, 2] * (160 / 8) ** 2) ** 0.035
    rise = table(block(k12=160), "hontsch-karam") / base
    assert rise[5, 5] == pytest.approx(between, rel=1e-4)
    assert rise[1, 2] == pytest.approx(between * (160 / base[1, 2]) ** 0.36, rel=1e-4)


def test_foveal_masking_averages_over_two_degrees():
    grey = flat(128, (160, 160))
    grey[80:88, 80:88] = block(k12=400)
    found = threshold_map(grey, "hontsch-karam-foveal", per="coefficient")[..., 1, 2]
    assert np.count_nonzero(found > 1.01 * found[0, 0]) == 64
    assert found[10, 10] == pytest.approx(found[0, 0] * (400 / 64 / found[0, 0]) ** 0.6, rel=1e-4)


def test_safranek_johnston_counts_the_variance_of_the_lowest_band():
    grey = np.repeat([[100.0] * 4 + [140.0] * 4], 8, axis=0)
    base = table(flat(100), "safranek-johnston")
    assert base.shape == (4, 4)
    expected = base * (base.min() / base[0, 0] * 20**2) ** 0.15
    assert table(grey, "safranek-johnston") == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("low", "middle", "high", "expected"),
    [
        (99, 2, 2, PLAIN),  # case I
        (3, 3, 3, PLAIN),  # II
        (60, 10, 2, EDGE),  # II, by the ratios 35 and 6
        (60, 6, 6, EDGE),  # III, by the ratios 11 and 10
        (10, 10, 10, TEXTURE),  # III
        (0, 40, 2, EDGE),  # III, by the ratio 20 alone
        (20, 20, 20, EDGE),  # IV, by the ratios 2 and 1
        (5, 20, 20, TEXTURE),  # IV
    ],
)
def test_classifier_of_spectra_follows_the_table(low, middle, high, expected):
    coefficients = np.full((8, 8), high, np.float32)
    coefficients[0, 3:7] = coefficients[3:7, 0] = coefficients[[1, 2, 2, 3], [2, 1, 2, 3]] = middle
    coefficients[[0, 0, 1, 1, 2], [1, 2, 0, 1, 0]] = low
    assert by_spectrum(-coefficients[None, None]).item() == expected


def test_zhang_raises_texture_and_spares_the_low_frequencies_of_edges():
    base = table(block(), "zhang")
    assert table(block(k77=200, k66=211), "zhang")[0, 1] == pytest.approx(
        base[0, 1] * (1 + 121 / 1208), rel=1e-4
    )
    assert table(block(k01=200, k03=130), "zhang") == pytest.approx(1.125 * base, rel=1e-4)
    assert table(block(k01=300, k03=130), "zhang") == pytest.approx(1.25 * base, rel=1e-4)


@pytest.mark.parametrize("angle", [0, 20, 30, 45, 70, 90, 135])
def test_a_straight_edge_is_never_texture(angle):
    y, x = np.mgrid[:64, :64]
    found = set()
    for offset in (-0.9, -0.2, 0.2, 3.2, 5.2):
        side = (x - 32) * math.cos(math.radians(angle)) + (y - 32) * math.sin(math.radians(angle)) > offset
        found.update(by_edge_density(np.where(side, 180, 100).astype(np.float32), 8).ravel())
    assert found == {PLAIN, EDGE}


def test_wei_ngan_raises_texture_by_its_two_factors():
    grey = np.tile([100.0, 100, 156, 156], (8, 2))
    rise = table(grey, "wei-ngan") / table(flat(128), "wei-ngan")
    assert (rise[4, 0], rise[4, 1]) == pytest.approx((2.25, 1.25), rel=1e-4)


def test_cortex_bank_sums_to_one_below_its_top_edge():
    radius, angle = np.meshgrid(np.linspace(0, 2 / 3, 201), np.linspace(-np.pi, np.pi, 73) + 0.01)
    filters = cortex.bank(radius * np.cos(angle), radius * np.sin(angle))
    assert len(filters) == 31
    assert filters.min() >= 0
    assert np.abs(filters.sum(axis=0) - 1).max() < 1e-12
    assert cortex.bank(np.array([1.0, 4 / 3]), np.zeros(2)).sum(axis=0) == pytest.approx([0.5, 0])


def test_cortex_filters_have_their_published_shape():
    assert cortex.mesa(np.array([0.2, 0.25, 0.3, 0.4]), 0.3) == pytest.approx([1, 0.5 + 0.5**1.5, 0.5, 0])
    assert cortex.fan(1, np.array([-90.0, 90, 75, 60, 0])) == pytest.approx([1, 1, 0.5, 0, 0])


def test_overlap_shares_out_each_coefficient_by_orientation():
    shares = cortex.overlap(8)
    assert shares.sum(axis=0)[:3, :3] == pytest.approx(1)
    # The finest ring comes first, and its fans are centred on 60°, 90°, 120°, 150°, 0° and 30°.
    assert (shares[:, 0, 5].argmax(), shares[:, 5, 0].argmax()) == (4, 1)


def test_cortex_masking_reaches_neighbours_but_not_the_other_orientation():
    rise = table(block(k05=200), "cortex") / table(block(), "cortex")
    assert rise[1, 5] > 2
    assert (rise[5, 0], rise[0, 0]) == pytest.approx((1, 1), rel=1e-4)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("watson", (1 + 16 + 81 + 256) ** 0.25),
        ("teo-heeger", (17**0.5 + 337**0.5) ** 0.5),
        ("lubin", (17**0.6 + 337**0.6) ** (1 / 2.4)),
        ("peterson", ((1 + 2**2.4) ** (4 / 2.4) + (3**2.4 + 4**2.4) ** (4 / 2.4)) ** 0.25),
        ("probability", ((1 + 2**3.5) ** (4 / 3.5) + (3**3.5 + 4**3.5) ** (4 / 3.5)) ** 0.25),
        ("zhang", ((1 + 3**2.3) ** (4 / 2.3) + 16 + 256) ** 0.25),
        ("foveal", (16 + 256) ** 0.25),
        ("max", 4),
        ("frequency=1,space=2", math.hypot(3, 7)),
        ("Space=2, frequency=1", math.hypot(1, 3) + math.hypot(2, 4)),
        ("frequency=500,space=inf", 4),
    ],
)
def test_pooling_rules(rule, expected):
    errors = np.zeros((1, 2, 8, 8), np.float32)
    errors[0, :, 1, 0], errors[0, :, 1, 1] = (1, 3), (2, 4)
    assert pooling_named(rule).score(errors, VIEWING) == pytest.approx(expected, rel=1e-5)
    assert pooling_named(rule).score(0 * errors, VIEWING) == 0


def test_foveal_pooling_sums_two_degrees_however_large_the_picture():
    errors = np.ones((30, 40, 8, 8), np.float32)
    assert pooling_named("foveal").score(errors, Viewing((32, 16))) == pytest.approx((8 * 4) ** 0.25)


def light(grey):
    return 100 * (grey / 255) ** 2.2


@pytest.mark.parametrize("model", MODELS)
def test_an_error_of_twice_the_threshold_scores_two_where_it_is(model):
    grey = np.random.default_rng(1).uniform(90, 160, (24, 40))
    test = grey.copy()
    if benchmark.own_domain(model) == "pixel":
        test[9, 33] += 2 * threshold_map(grey, model)[9, 33]
    else:
        thresholds = threshold_map(grey, model, per="coefficient")
        size = thresholds.shape[-1]
        error = np.zeros((size, size))
        error[1, 2] = 2 * thresholds[8 // size, 32 // size, 1, 2]
        test[8 : 8 + size, 32 : 32 + size] += fft.idctn(error, norm="ortho")
    result = compare(light(test), light(grey), VIEWING, model, white_cd_m2=100)
    assert (result.jnd, result.jnd_map[9, 33]) == pytest.approx((2, 2), rel=1e-3)
    assert result.jnd_map.shape == grey.shape
    assert result.jnd_map[:, :32].max() == 0
    assert result.model == model


def test_compare_says_what_white_it_assumed_and_refuses_a_wrong_one():
    reference = flat(300, (80, 80))
    assert "took 300 cd/m²" in compare(reference, reference, VIEWING, "watson").warnings[-1]
    with pytest.raises(InputError, match="above the display's white"):
        compare(reference, reference, VIEWING, "watson", white_cd_m2=100)


@given(
    st.sampled_from(MODELS),
    st.integers(1, 21),
    st.integers(1, 21),
    st.sampled_from([0.5, 32, 5000]),
    st.sampled_from([[0], [255], [0, 255], list(range(256))]),
)
def test_any_picture_has_a_positive_map_of_its_own_shape(model, height, width, ppd, levels):
    grey = np.random.default_rng(height).choice(levels, (height, width)).astype(np.uint8)
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        thresholds = threshold_map(grey, model, viewing=Viewing(ppd))
    assert thresholds.shape == grey.shape
    assert np.all((thresholds > 0) & (thresholds <= 255))


def test_pixel_map_of_a_dct_model_is_the_white_noise_that_pools_to_one():
    grey = block(k12=90)
    assert np.sum((threshold_map(grey, "watson")[3, 3] / table(grey, "watson")) ** 4) == pytest.approx(
        1, rel=1e-4
    )


@pytest.mark.parametrize(
    ("grey", "options", "message"),
    [
        (flat(300), {}, "0 to 255"),
        (flat(-1), {}, "0 to 255"),
        (flat(np.nan), {}, "not finite"),
        (np.zeros((4, 4, 3)), {}, "one channel"),
        (np.zeros((0, 4)), {}, "one channel"),
        ([[1, 2], [3]], {}, "rows differ"),
        ("picture.png", {}, "grey levels"),
        (flat(9), {"model": "chouli"}, "did you mean 'chou-li'"),
        (flat(9), {"per": "coefficient"}, "model of pixels"),
        (flat(9), {"per": "block"}, "per must be"),
        (flat(9), {"viewing": 60}, "Viewing"),
        (flat(9), {"gamma": math.nan}, "gamma"),
    ],
)
def test_bad_input_is_named(grey, options, message):
    with pytest.raises(InputError, match=message):
        threshold_map(grey, **options)


@pytest.mark.parametrize("rule", ["fovea", "space=4", "space=4,space=2", "frequency=0.5,space=4"])
def test_bad_pooling_is_named(rule):
    with pytest.raises(InputError, match="pooling"):
        pooling_named(rule)


@pytest.mark.parametrize("model", MODELS)
def test_noise_at_threshold_hides_better_than_uniform_noise_in_a_drawn_picture(model):
    rng = np.random.default_rng(2)
    grey = np.hstack([flat(30, (96, 48)), flat(128, (96, 48)), rng.uniform(60, 200, (96, 48))])
    assert benchmark.visibility_ratio(grey, model, benchmark.own_domain(model))[0] < 1


def test_noise_at_threshold_hides_better_than_uniform_noise_in_a_photograph(shared_data):
    grey = benchmark.DISPLAY.grey(benchmark.luminance("ref_parrots.png"))[128:384, 128:512]
    for model in MODELS:
        assert benchmark.visibility_ratio(grey, model, benchmark.own_domain(model))[0] < 1, model


def test_a_model_ranks_jpeg_pictures_as_viewers_do(shared_data):
    assert benchmark.spearman(benchmark.scored_pairs(every=3), "watson") > 0.9
