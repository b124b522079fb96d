"""The observer against people's thresholds, reference values and its own equations taken literally."""

import csv
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from instrument import Parameters, Viewing, analyze, compare
from instrument.vision.grid import confined_gaussian
from tests.instrument.measurements.panels import Canvas, bell
from tests.instrument.vision.sso.literal_sso import literal_analyze, literal_compare

OCTAVE = 0.562
"""Sigma, in cycles, of a Gabor with a bandwidth of one octave."""

# ModelFest (Carney et al. 1999): cycles per degree, sigma across and along the bars, the observers' mean log
# sensitivity, and the orientation where the bars are not horizontal.
MODELFEST = [
    *zip(
        (1.12, 2, 2.83, 4, 5.66, 8, 11.3, 16, 22.6, 30),
        [0.5] * 10,
        [0.5] * 10,
        (1.8210, 1.9603, 2.0632, 2.1065, 1.9919, 1.8436, 1.6209, 1.2977, 0.9595, 0.5675),
        strict=True,
    ),
    *((f, OCTAVE / f, OCTAVE / f, s) for f, s in ((2, 1.7693), (4, 1.6185), (8, 1.1929), (16, 0.5135))),
    *(
        (0, sigma, sigma, s)
        for sigma, s in ((0.5, 1.6364), (0.1405, 1.5258), (0.0351, 1.2084), (0.0175, 0.8304))
    ),
    (4, OCTAVE / 4, OCTAVE / 4, 1.6035, 45),
    (4, OCTAVE / 4, OCTAVE / 4, 1.6576, 90),
]


def rms_db(jnds):
    return np.sqrt(np.mean((20 * np.log10(jnds)) ** 2))


def at_threshold(contrast, log_sensitivity):
    return compare(30 * (1 + contrast / 10**log_sensitivity), np.full(contrast.shape, 30), Viewing(120)).jnd


def test_modelfest_gabors_and_gaussians_drawn_from_their_parameters():
    canvas, jnds = Canvas(256, 256, 120), []
    for cpd, across_deg, along_deg, log_sensitivity, *degrees in MODELFEST:
        along, across = canvas.turned(math.radians(sum(degrees)), 0, 0)
        pattern = bell(along, along_deg) * bell(across, across_deg) * np.cos(2 * np.pi * cpd * across)
        jnds.append(at_threshold(pattern, log_sensitivity))
    assert rms_db(jnds) < 1.06


def test_all_of_modelfest(shared_data):
    stimuli = np.load(shared_data / "modelfest.npz")["stimuli"] / 32767
    rows = list(csv.DictReader((shared_data / "modelfest.csv").read_text().splitlines()))
    jnds = [
        at_threshold(image, float(row["log_sensitivity"])) for image, row in zip(stimuli, rows, strict=True)
    ]
    assert len(jnds) == 43
    assert rms_db(jnds) < 1.06
    assert jnds == pytest.approx([float(row["jnd_at_threshold"]) for row in rows], rel=0.005)


@pytest.mark.parametrize(
    ("sigma", "pair", "alone"),
    [(0.1, 0.953, 0.945), (0.25, 1.106, 1.013), (0.5, 1.315, 0.910), (1, 1.541, 0.565), (2, 1.653, 0.217)],
)
def test_reference_blobs(sigma, pair, alone):
    canvas = Canvas()
    image = 100 * (1 + 0.03 * canvas.blob(sigma))
    assert compare(image, np.full(canvas.shape, 100), canvas.viewing).jnd == pytest.approx(pair, rel=0.005)
    assert analyze(image, canvas.viewing).jnd == pytest.approx(alone, rel=0.005)


def test_reference_line_and_falloff():
    canvas = Canvas()
    flat = np.full(canvas.shape, 100.0)
    line = flat * (1 + 0.05 * (canvas.x == 0))
    assert compare(line, flat, canvas.viewing).jnd == pytest.approx(1.245, rel=0.005)
    assert analyze(line, canvas.viewing).jnd == pytest.approx(1.237, rel=0.005)
    blurred = analyze(line, canvas.viewing, parameters=Parameters(prefilter_scale_deg=0.125))
    assert blurred.jnd == pytest.approx(0.53, rel=0.02)
    assert analyze(flat * canvas.falloff(0.25), canvas.viewing).jnd == pytest.approx(0.855, rel=0.005)


@pytest.mark.parametrize("ppd", [30, 60, 120])
def test_masking_does_not_depend_on_resolution(ppd):
    canvas = Canvas(6 * ppd, 6 * ppd, ppd)
    bars = np.cos(4 * np.pi * canvas.x) + np.zeros(canvas.shape)
    for masker, expected in ((0, 1.803), (0.3, 0.827)):
        reference = 100 * (1 + masker * bars)
        test = reference + 2 * canvas.blob(0.5) * bars
        assert compare(test, reference, canvas.viewing).jnd == pytest.approx(expected, rel=0.005)


def scene(shape, seed=0):
    """A reference with a slope and texture, and a test image with flaws in the middle and at an edge."""
    rng = np.random.default_rng(seed)
    canvas = Canvas(*shape, ppd=30)
    reference = 60 * (1 + 0.2 * canvas.x / canvas.half[0] + 0.2 * gaussian_filter(rng.normal(size=shape), 2))
    flaws = 0.3 * canvas.blob(0.2, 0.5, 0.3) - 0.5 * canvas.blob(0.4, -canvas.half[0] + 0.3, -0.5)
    return reference * (1 + flaws + 0.01 * rng.normal(size=shape)), reference


def assert_literal(result, literal):
    jnd, jnd_map = literal
    assert result.jnd == pytest.approx(jnd, rel=0.01)
    assert np.abs(result.jnd_map - jnd_map).max() < 0.02 * jnd_map.max()


OPTIONS = [
    {},
    {"gamma": 2.2, "white_level": 100},
    {"prefilter_scale_deg": 0.125, "downsample": (2, 3)},
    {"crop_px": (11, 20, 150, 120)},
    {"reference": "uniform"},
    {"reference": "smoothed", "reference_scale_deg": 0.5},
    {"reference": "smoothed", "reference_scale_deg": 1},
    {"luminance_scale_deg": 0.7},
    {"luminance_scale_deg": math.inf},
    {"mask_gain": 0},
    {"mask_gain": 2, "mask_scale_deg": 0.3, "mask_power": 2.4, "mask_root": 3},
    {"border": "none"},
    {"border": "aperture", "border_gain": 0.6, "border_scale_deg": 1.5},
    {"border": "enlarged"},
    {"border": "enlarged", "border_level": 0.5},
    {"gain": 200, "loss": 0.5, "f0_cpd": 5, "f1_cpd": 1, "csf_exponent": 0.9, "oblique_slope_cpd": 3},
    {"oblique_corner_cpd": math.inf},
    {"beta": 4, "window_scale_deg": 0.5},
    {"pooling_exponent": 4, "output_exponent": 0.7},
]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "+".join(options))
def test_every_option_follows_the_equations(options):
    (test, reference), viewing, p = scene((180, 240)), Viewing((40, 32)), Parameters(**options)
    assert_literal(
        compare(test, reference, viewing, parameters=p), literal_compare(test, reference, viewing, p)
    )
    assert_literal(analyze(test, viewing, parameters=p), literal_analyze(test, viewing, p))


@given(st.integers(8, 200), st.integers(8, 200), st.floats(5, 150), st.floats(0.5, 2))
def test_any_size_and_scale_follows_the_equations(rows, columns, ppd, aspect):
    (test, reference), viewing = scene((rows, columns)), Viewing((ppd, ppd * aspect))
    assert_literal(compare(test, reference, viewing), literal_compare(test, reference, viewing))
    assert_literal(analyze(test, viewing), literal_analyze(test, viewing))


def test_prime_sizes_large_enough_for_threads_follow_the_equations():
    (test, reference), viewing = scene((619, 911)), Viewing(45)
    test[:20] *= 1.3  # a difference across the seam of the cyclic filter
    assert_literal(compare(test, reference, viewing), literal_compare(test, reference, viewing))
    assert_literal(analyze(test, viewing), literal_analyze(test, viewing))


@pytest.mark.parametrize("border", ["none", "aperture", "enlarged"])
@pytest.mark.parametrize("ppd", [(40, 40), (45, 30)])
def test_cut_outs_follow_the_equations(border, ppd):
    (image, _), viewing, p = scene((240, 400)), Viewing(ppd), Parameters(border=border)
    mask = np.ones(image.shape, bool)
    mask[:50, :60] = mask[100:120, 170:190] = mask[100:120, 230:250] = False
    assert_literal(analyze(image, viewing, parameters=p, mask=mask), literal_analyze(image, viewing, p, mask))


def test_the_thresholded_image_leaves_the_jnd_alone():
    (test, reference), viewing = scene((180, 240)), Viewing(40)
    plain = compare(test, reference, viewing)
    cut = compare(test, reference, viewing, parameters=Parameters(map_threshold_jnd=2))
    assert plain.jnd_map.min() < 2 < cut.jnd == plain.jnd
    assert np.array_equal(cut.jnd_map, np.where(plain.jnd_map < 2, 0, plain.jnd_map))


def test_equal_images_and_a_flat_field_read_zero():
    test, _ = scene((90, 120))
    assert compare(test, test, Viewing(30)).jnd == 0
    report = analyze(np.full((90, 120), 37.3), Viewing(30))
    assert max(report.jnd, report.broad_jnd) < 1e-3
    assert report.defects == report.warnings == ()


@given(st.floats(-6, 6))
def test_the_unit_of_luminance_cancels(decades):
    test, _ = scene((60, 80))
    assert analyze(test * 10**decades, Viewing(20)).jnd == pytest.approx(
        analyze(test, Viewing(20)).jnd, rel=1e-4
    )


def test_confined_convolution_keeps_a_constant():
    valid = np.random.default_rng(0).random((70, 101)) > 0.3
    smooth = confined_gaussian(np.where(valid, 5.0, np.nan), 2, Viewing(30), valid)
    assert smooth == pytest.approx(5, rel=1e-5)


def test_threads_get_the_answers_that_one_gets():
    images = [scene((100 + 7 * n, 160), n)[0] for n in range(16)]

    def read(image):
        report = analyze(image, Viewing(30))
        return report.jnd, report.broad_jnd, report.defects

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(read, images)) == [read(image) for image in images]
