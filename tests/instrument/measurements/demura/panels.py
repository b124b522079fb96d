"""Made-up mura, and the true JND of a simulated panel."""

import numpy as np

from instrument import Parameters
from instrument.vision.sso.observer import observe


def oled_mura(shape, seed=0, levels=(16, 32, 64, 128, 192)):
    """Pixels and columns that differ: one pattern fades with the level, and another stays."""
    rng = np.random.default_rng(seed)
    fading, steady = rng.standard_normal((2, *shape)) + 0.5 * rng.standard_normal((2, 1, shape[1]))
    return {level: np.exp(0.28 * level**-0.5 * fading + 0.015 * steady) for level in levels}


def grey(shape, level):
    return np.full((*shape, 3), level / 255)


def jnd(luminance, viewing):
    luminance = np.ascontiguousarray(luminance, np.float32)
    return observe(luminance, luminance, viewing, Parameters().for_capture()).jnd


def truth(bench, correction, level):
    """XYZ of a grey, without the correction and with it."""
    plain = bench.true_xyz(level)
    return plain, bench.true_picture_xyz(correction.apply(grey(plain.shape[:2], level)))


def mean_xy(xyz):
    return xyz.sum(axis=(0, 1), dtype=float)[:2] / xyz.sum(dtype=float)
