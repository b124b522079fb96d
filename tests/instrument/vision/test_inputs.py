"""What `compare`, `analyze` and `Parameters` accept, refuse and warn of."""

import math
from dataclasses import FrozenInstanceError

import numpy as np
import pytest

from drivers.errors import InputError
from instrument import Parameters, Viewing, analyze, compare

VIEWING = Viewing(30)
FLAT = np.full((90, 120), 50.0)
NOISY = FLAT + np.random.default_rng(0).normal(size=FLAT.shape)


def with_pixel(value):
    image = FLAT.copy()
    image[7, 9] = value
    return image


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (with_pixel(np.nan), "non-finite.*x 9, y 7"),
        (with_pixel(-np.inf), "non-finite"),
        (with_pixel(1e300), "non-finite"),
        (np.dstack([with_pixel(np.nan), FLAT, FLAT]), "non-finite"),
        (0 * FLAT, "black"),
        (-FLAT, "negative"),
        (NOISY - 50, "negative"),
        (with_pixel(-9999), "negative"),
        (FLAT * 1e20, "no luminance"),
        (FLAT[0], "shape"),
        (np.dstack([FLAT] * 4), "shape"),
        (FLAT[:3], "too small"),
        (FLAT[:0], "too small"),
        (FLAT + 0j, "real numbers"),
        ("panel.png", "real numbers"),
        (None, "real numbers"),
        ([[1, 2], [3]], "not an array"),
    ],
)
def test_an_unusable_image_is_refused_with_its_cause(image, cause):
    with pytest.raises(InputError, match=cause):
        analyze(image, VIEWING)
    with pytest.raises(InputError, match=f"reference.*{cause}"):
        compare(FLAT, image, VIEWING)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: compare(FLAT, FLAT[1:], VIEWING), "differ in size.*120 x 90.*120 x 89"),
        (lambda: compare(FLAT, FLAT, 60), "Viewing"),
        (lambda: compare(FLAT, FLAT, VIEWING, "sarnof"), "did you mean 'sarnoff'"),
        (lambda: compare(FLAT, FLAT, VIEWING, "sarnoff", Parameters(beta=3)), "parameters belong"),
        (lambda: compare(FLAT, FLAT, VIEWING, pooling="max"), "threshold models"),
        (lambda: compare(np.ma.masked_greater(NOISY, 52), FLAT, VIEWING), "masked"),
        (lambda: analyze(FLAT, VIEWING, model="sarnoff"), "no model"),
        (lambda: analyze(FLAT, VIEWING, limit=math.nan), "limit"),
        (lambda: analyze(FLAT, VIEWING, parameters={"beta": 3}), "Parameters"),
        (lambda: analyze(FLAT, VIEWING, parameters=Parameters(reference="given")), "use compare"),
        (lambda: analyze(FLAT, VIEWING, parameters=Parameters(crop_px=(50, 0, 90, 90))), "leaves the image"),
        (lambda: analyze(FLAT, VIEWING, parameters=Parameters(downsample=20)), "too small"),
        (lambda: analyze(FLAT, VIEWING, mask=FLAT.T > 0), "must match"),
        (lambda: analyze(FLAT, VIEWING, mask=FLAT < 0), "too few"),
        (lambda: analyze(FLAT, VIEWING, mask=NOISY), "must be True"),
        (lambda: Parameters(beta=-1), "beta"),
        (lambda: Parameters(gain=math.nan), "gain"),
        (lambda: Parameters(gain=None), "gain"),
        (lambda: Parameters(window_scale_deg=math.inf), "finite"),
        (lambda: Parameters(border_gain=2), "from 0 to 1"),
        (lambda: Parameters(border="aperature"), "did you mean 'aperture'"),
        (lambda: Parameters(downsample=(2, 1.5)), "whole numbers"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_noise_below_zero_and_a_black_test_image_are_accepted():
    dim = NOISY - 48
    assert dim.min() < 0
    assert analyze(dim, VIEWING).jnd > 1
    # A uniform contrast of -1, at the filter's sensitivity to 0 c/deg, summed over the window's area.
    expected = 373.1 * (1 - 0.8493) * (1.013**2) ** (1 / 2.408)
    assert compare(0 * FLAT, FLAT, VIEWING).jnd == pytest.approx(expected, rel=0.005)


def test_every_layout_of_an_array_reads_alike_and_is_left_alone():
    counts = np.round(100 * NOISY).astype(np.uint16)
    expected = analyze(counts, VIEWING).jnd, compare(counts, 100 * FLAT, VIEWING).jnd
    single = counts.astype(np.float32)
    for image in (
        single,
        np.asfortranarray(single),
        counts.astype(">f8"),
        np.dstack([-single, single, single]),
    ):
        image.flags.writeable = False
        assert (analyze(image, VIEWING).jnd, compare(image, 100 * FLAT, VIEWING).jnd) == expected
    assert analyze(counts.tolist(), VIEWING).jnd == expected[0]


def test_a_report_does_not_share_the_callers_buffers():
    image, mask = NOISY.astype(np.float32), NOISY < 52
    before = image.copy()
    report = analyze(image, VIEWING, mask=mask)
    assert np.array_equal(image, before)
    assert not np.shares_memory(report.luminance, image)
    assert not np.shares_memory(report.mask, mask)


def test_changing_one_parameter_keeps_the_callers_other_defaults():
    p = Parameters(beta=3)
    used = analyze(NOISY, VIEWING, parameters=p).parameters
    assert (used.beta, used.reference, used.luminance_scale_deg, used.border) == (
        3,
        "smoothed",
        2,
        "aperture",
    )
    spelt_out = Parameters(beta=3, reference="given", luminance_scale_deg=math.inf, border="none")
    assert compare(NOISY, FLAT, VIEWING, "sso", p).jnd == compare(NOISY, FLAT, VIEWING, "sso", spelt_out).jnd
    with pytest.raises(FrozenInstanceError):
        p.beta = 2


@pytest.mark.parametrize(("ppd", "warning"), [(6, "too coarse"), (200, "too small")])
def test_a_doubtful_scale_gets_a_warning(ppd, warning):
    for result in (analyze(FLAT, Viewing(ppd)), compare(FLAT, FLAT, Viewing(ppd))):
        assert [warning in text for text in result.warnings] == [True]
