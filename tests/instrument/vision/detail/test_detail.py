"""Perceived detail against closed forms, published colour pairs, and slow literal versions."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from instrument import Viewing
from instrument.vision.colour import rgb_to_xyz, xyz_to_lab
from instrument.vision.detail import perceived_detail
from instrument.vision.detail.cmc import Colours
from instrument.vision.detail.runs import longest_runs


def cmc(standard, sample):
    return Colours.from_lab(np.atleast_2d(standard)).difference(Colours.from_lab(np.atleast_2d(sample)))


def shape_detail(shape, **options):
    return perceived_detail(np.ones(shape.shape), mask=shape, **options)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_cmc_matches_the_published_pairs(shared_data, precision):
    pairs = np.loadtxt(shared_data / "colour_pairs.csv", delimiter=",", skiprows=1, dtype=precision)
    assert len(pairs) == 34
    assert np.abs(cmc(pairs[:, 1:4], pairs[:, 4:7]) - pairs[:, 8]).max() < 1e-4


@pytest.mark.parametrize(
    ("standard", "sample", "expected"),
    [
        ((10, 0, 0), (11, 0, 0), 1 / 0.511),
        ((50, 0, 0), (51, 0, 0), 1.8825 / 2.04875),
        ((50, 0, 0), (50, 0, 1), 1 / 0.638),
        # Small turns of hue at a chroma of 50, where f is 0.99985 and the chroma's axis 2.5655.
        ((50, 50, 0), (50, 50, 0.1), 0.1 / 2.5655 / (0.36 + 0.4 * math.cos(math.radians(35)))),
        ((50, -50, 0), (50, -50, 0.1), 0.1 / 2.5655 / (0.56 + 0.2 * math.cos(math.radians(12)))),
    ],
)
def test_cmc_closed_forms(standard, sample, expected):
    assert cmc(np.array(standard, float), np.array(sample, float)) == pytest.approx(expected, rel=2e-4)


def test_a_run_of_four_pixels_is_an_eighth_of_a_cycle_a_pixel():
    picture = np.zeros((9, 12), np.uint8)
    picture[3:5, 2:6] = 200
    detail = perceived_detail(picture)
    assert detail.labels[3, 2] == 2
    assert list(detail.angles_deg) == [0, 45, 90, 135]
    assert detail.cycles_per_px[1] == pytest.approx([1 / 8, 1 / 4 / 2**0.5, 1 / 4, 1 / 4 / 2**0.5])
    assert detail.cycles_per_deg(Viewing((40, 20)))[1, ::2] == pytest.approx([5, 5])


@pytest.mark.parametrize("radius", [15, 20.5, 60])
@pytest.mark.parametrize("stretch", [1, 2])
def test_a_disc_has_one_frequency_on_square_and_oblong_pixels(radius, stretch):
    y, x = np.mgrid[-64:64, -128:128]
    disc = np.hypot((x + 0.3) / stretch, y + 0.1) <= radius
    found = shape_detail(disc, orientations=36).cycles_per_deg(Viewing((30 * stretch, 30)))
    assert found == pytest.approx(30 / (4 * radius), rel=0.05)


def test_angles_turn_anticlockwise():
    y, x = np.mgrid[:30, :30]
    rising = shape_detail(abs(x + y - 29) <= 1)
    assert list(rising.run_px[0]) == [3, 30, 3, 2]


def test_a_run_stops_at_a_hole():
    ring = np.ones((3, 11), bool)
    ring[0, 3] = ring[1, 5] = ring[2, 7] = False
    assert shape_detail(ring).run_px[0, 0] == 7


def test_a_gradient_is_one_feature_and_an_edge_of_three_units_parts_two():
    assert perceived_detail(np.tile(np.arange(256, dtype=np.uint8), (4, 1))).labels.max() == 1
    for difference, count in [(2.9, 1), (3.1, 2)]:
        lightness = np.array([[50, 50 + difference * 2.04875 / 1.8825]])
        assert perceived_detail((((lightness + 16) / 116) ** 3) ** (1 / 2.2)).labels.max() == count


def test_colours_of_one_luminance_are_told_apart():
    assert perceived_detail([[[0.7152, 0, 0], [0, 0.2126, 0]]], gamma=1).labels.max() == 2


def test_squares_that_touch_at_a_corner_stay_apart():
    board = np.kron(np.indices((4, 4)).sum(axis=0) % 2, np.ones((3, 3)))
    assert perceived_detail(board).run_px.tolist() == [[3, 3, 3, 3]] * 16


def test_a_large_picture_has_no_seams():
    picture = np.zeros((700, 800), np.uint8)
    picture[:, 400:] = 255
    assert perceived_detail(picture, orientations=2).run_px.tolist() == [[400, 700]] * 2


def test_a_thin_line_is_resolved_along_but_not_across():
    line = shape_detail(np.ones((1, 50), bool), orientations=2)
    assert line.resolved(Viewing(60)).tolist() == [[True, True]]
    assert line.resolved(Viewing(61)).tolist() == [[True, False]]
    assert line.resolved(Viewing(61), acuity_cpd=0.5).tolist() == [[False, False]]


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 1000))
def test_segmentation_equals_growing_regions_pixel_by_pixel(height, width, seed):
    rng = np.random.default_rng(seed)
    picture = rng.integers(120, 128, (height, width, 3), dtype=np.uint8)
    mask = rng.random((height, width)) < 0.9
    mask[0, 0] = True
    lab = xyz_to_lab(rgb_to_xyz((picture / 255) ** 2.2))
    expected = np.zeros((height, width), int)
    for first in zip(*np.nonzero(mask), strict=True):
        if expected[first]:
            continue
        expected[first] = expected.max() + 1
        growing = [first]
        for y, x in growing:
            for near in [(y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)]:
                free = 0 <= near[0] < height and 0 <= near[1] < width and mask[near] and not expected[near]
                if free and max(cmc(lab[y, x], lab[near]), cmc(lab[near], lab[y, x])) <= 3:
                    expected[near] = expected[first]
                    growing.append(near)
    assert perceived_detail(picture, mask=mask).labels.tolist() == expected.tolist()


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 1000))
def test_runs_equal_walking_from_every_pixel(height, width, seed):
    labels = np.random.default_rng(seed).choice([0, 1, 1, 1, 2], (height, width)).astype(np.int32)
    for angle, (dy, dx) in {0: (0, 1), 45: (-1, 1), 90: (-1, 0), 135: (-1, -1)}.items():
        expected = [0, 0, 0]
        for (y, x), label in np.ndenumerate(labels):
            n = 0
            while (
                0 <= y + n * dy < height
                and 0 <= x + n * dx < width
                and labels[y + n * dy, x + n * dx] == label
            ):
                n += 1
            expected[label] = max(expected[label], n)
        assert list(longest_runs(labels, 2, angle)) == expected[1:]


@pytest.mark.parametrize(
    ("picture", "options", "message"),
    [
        (np.zeros((4, 4, 4)), {}, "shape"),
        (np.zeros((0, 4)), {}, "shape"),
        (np.full((4, 4), 200.0), {}, "0 to 1"),
        (np.full((4, 4), np.nan), {}, "finite"),
        (np.zeros((4, 4), int), {}, "what white is"),
        (np.zeros((4, 4)), {"mask": np.zeros((4, 4))}, "no feature"),
        (np.zeros((4, 4)), {"mask": np.ones((4, 5))}, "mask"),
        (np.zeros((4, 4)), {"orientations": 0}, "orientations"),
        (np.zeros((4, 4)), {"gamma": -1}, "gamma"),
    ],
)
def test_bad_input_is_named(picture, options, message):
    with pytest.raises(InputError, match=message):
        perceived_detail(picture, **options)
