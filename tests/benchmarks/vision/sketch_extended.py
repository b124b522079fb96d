"""The extended observer's errors on many thresholds in milliseconds, with no image drawn for each.

A grating keeps its shape through a filter, so its spectrum gives its gain. A disc is a Hankel transform.
"""

from functools import cache

import numpy as np
from scipy.special import i0e, j0, j1

from instrument.vision.colour import xyz_to_cones
from instrument.vision.extended.csf import Channel, dimmed
from instrument.vision.extended.observer import CHANNELS
from instrument.vision.parameters import Parameters
from tests.benchmarks.vision import psychophysics as psy

STANDARD = Parameters()
DISC_CPD = np.r_[np.arange(0.02, 4, 0.04), np.arange(4.1, 40, 0.2)]
RINGS_DEG = np.r_[np.arange(0.01, 1.4, 0.02), np.arange(1.45, 5, 0.1)]
GAZES_DEG = np.linspace(0, 1, 21)
TO_RINGS = (
    j0(2 * np.pi * np.outer(DISC_CPD, RINGS_DEG)) * (2 * np.pi * DISC_CPD * np.gradient(DISC_CPD))[:, None]
)


@cache
def grating_sum(pattern, beta, scale_deg):
    """The pooled reading of a Gabor or square grating of unit contrast, unfiltered."""
    gabor, crest_deg = pattern.shape == "gabor", 0.25 / pattern.cpd
    half_deg = min(pattern.size_deg * (3 if gabor else 0.5), 2 * scale_deg + crest_deg)
    x, step = np.linspace(-half_deg, half_deg, 4001, retstep=True)
    envelope = np.exp(-beta * gabor * (x / pattern.size_deg) ** 2 / 2) * step
    gazes = np.linspace(0, min(crest_deg, pattern.size_deg), 5)[:, None]
    windows = np.exp(-np.pi * ((x - gazes) / scale_deg) ** 2)
    across = windows @ (envelope * np.abs(np.sin(2 * np.pi * pattern.cpd * x)) ** beta)
    return (across.max() * (windows[0] @ envelope)) ** (1 / beta)


@cache
def ring_weights(scale_deg):
    """The window's integral over each ring, for each gaze."""
    r = RINGS_DEG[:, None]
    window = np.exp(-np.pi * ((r - GAZES_DEG) / scale_deg) ** 2) * i0e(
        2 * np.pi * r * GAZES_DEG / scale_deg**2
    )
    return 2 * np.pi * r * np.gradient(r, axis=0) * window


class Sketch:
    """Called with constants, it gives each row's error in dB."""

    def __init__(self, rows):
        self.disc = np.array([row.pattern.shape == "disc" for row in rows])
        gratings = [row for row in rows if row.pattern.shape != "disc"]
        self.spectra = psy.power_spectra(gratings)
        self.sums = cache(lambda *window: np.array([grating_sum(row.pattern, *window) for row in gratings]))
        radii = np.array([[row.pattern.size_deg] for row in rows])[self.disc]
        self.disc_spectra = radii * j1(2 * np.pi * radii * DISC_CPD) / DISC_CPD
        self.luminance = np.array([[row.luminance] for row in rows])
        self.colour, step = (
            xyz_to_cones([getattr(row, name) for row in rows]) / self.luminance
            for name in ("background", "step")
        )
        self.contrast = np.array([row.step[1] / row.luminance for row in rows])
        self.long, _, self.short = (step - self.contrast[:, None] * self.colour).T

    def __call__(self, c):
        blue = (self.short + c.red_in_blue * self.long) / (self.colour[:, 2] + c.blue_floor)
        jnds = [
            contrast * self._reading(Channel(name, STANDARD, c))
            for name, contrast in zip(CHANNELS, (self.contrast, self.long, blue), strict=True)
        ]
        return psy.decibels(np.linalg.norm(jnds, axis=0))

    def _reading(self, channel):
        """Of each pattern at unit contrast."""
        grating, disc = (
            channel.bright(f, 0) * dimmed(channel.weber_cd_m2(f, 0), self.luminance[rows])
            for f, rows in ((psy.FREQUENCIES_CPD, ~self.disc), (DISC_CPD, self.disc))
        )
        near = self._pooled(grating, disc, channel.beta, STANDARD.window_scale_deg)
        grating, disc = grating * channel.wide(psy.FREQUENCIES_CPD, 0), disc * channel.wide(DISC_CPD, 0)
        wide = self._pooled(grating, disc, STANDARD.beta, channel.constants.wide_scale_deg)
        return np.linalg.norm([near, wide], STANDARD.beta, axis=0)

    def _pooled(self, grating_gains, disc_gains, beta, scale_deg):
        pooled = np.empty(self.disc.size)
        pooled[~self.disc] = np.sqrt(np.sum(self.spectra * grating_gains**2, axis=1)) * self.sums(
            beta, scale_deg
        )
        profiles = (disc_gains * self.disc_spectra) @ TO_RINGS
        pooled[self.disc] = (np.abs(profiles) ** beta @ ring_weights(scale_deg)).max(axis=1) ** (1 / beta)
        return pooled
