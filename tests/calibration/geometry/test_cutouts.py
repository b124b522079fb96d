import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from calibration.geometry.cutouts import find_cutouts


@pytest.mark.parametrize("rounded", [True, False])
def test_a_corner_of_one_pixel_is_learned_through_the_blur(rounded):
    lit = np.ones((60, 90), np.float32)
    lit[::59, ::89] = not rounded
    assert (find_cutouts(gaussian_filter(lit, 0.8, mode="constant"), 0.8) == (lit == 0)).all()
