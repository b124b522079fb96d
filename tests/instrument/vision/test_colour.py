import numpy as np
import pytest

from drivers.srgb import srgb_to_linear
from instrument.vision import colour

PRIMARIES = colour.rgb_to_xyz(np.eye(3))


def test_srgb_matrix_and_tone_curve_are_those_of_the_standard():
    published = [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    np.testing.assert_allclose(PRIMARIES.T, published, atol=6e-5)
    np.testing.assert_allclose(srgb_to_linear([0, 10 / 255, 0.5, 1]), [0, 0.003035, 0.21404, 1], 1e-4)


def test_primaries_have_their_well_known_coordinates():
    lab = [[53.24, 80.09, 67.20], [87.74, -86.18, 83.18], [32.30, 79.19, -107.86]]
    luv = [[53.24, 175.01, 37.76], [87.74, -83.07, 107.41], [32.30, -9.40, -130.35]]
    np.testing.assert_allclose(colour.xyz_to_lab(PRIMARIES), lab, atol=0.02)
    np.testing.assert_allclose(colour.xyz_to_luv(PRIMARIES), luv, atol=0.02)
    np.testing.assert_allclose(colour.xyz_to_uv(PRIMARIES[0]), [0.4507, 0.5229], atol=1e-4)


@pytest.mark.parametrize("convert", [colour.xyz_to_lab, colour.xyz_to_luv])
def test_greys_have_no_chroma_down_to_black(convert):
    greys = convert(colour.neutral_xyz(np.float32([0, 0.2, 36.837, 200])), colour.neutral_xyz(200))
    assert greys.dtype == np.float32
    np.testing.assert_allclose(greys, [[0, 0, 0], [0.9033, 0, 0], [50, 0, 0], [100, 0, 0]], atol=1e-3)


def test_each_dichromats_confusion_point_excites_one_cone_alone():
    points = np.array([[0.7465, 0.2535, 0], [1.4, -0.4, 0], [0.1748, 0, 0.8252]])
    cones = colour.xyz_to_cones(points)
    np.testing.assert_allclose(cones - np.diag(np.diag(cones)), 0, atol=1e-4)
    np.testing.assert_allclose(cones[:, 0] + cones[:, 1], points[:, 1], atol=1e-12)
