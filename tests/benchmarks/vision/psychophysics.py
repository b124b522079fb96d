"""Published thresholds as stimuli: read them, draw them, score a model on them, and fit its constants.

A stimulus at its measured threshold should read 1 JND, so a model's error is 20 log10(JND) dB.
"""

import csv
import math
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import fft
from scipy.optimize import approx_fprime, least_squares

from instrument.vision.colour import neutral_xyz
from instrument.vision.viewing import Viewing
from tests.paths import SHARED_DATA

MODELFEST_PPD = 120
MODELFEST_CD_M2 = 30.0
FREQUENCIES_CPD = np.geomspace(0.01, 60, 100)


@dataclass(frozen=True)
class Pattern:
    """A shape of thresholds.csv. `size_deg` is a Gabor's sigma, a square's side or a disc's radius."""

    shape: str
    size_deg: float
    cpd: float = 0.0

    @property
    def extent_deg(self):
        return self.size_deg * {"gabor": 5, "square_grating": 1, "disc": 2}[self.shape]

    @property
    def is_tall(self):
        """Whether a strip through its middle reads as the whole does, at a twentieth of the cost."""
        return self.shape == "gabor" and self.size_deg > 5

    @property
    def least_ppd(self):
        """Enough to draw it: six pixels a cycle and three across `size_deg`, and more for a sharp edge."""
        return max(6 * self.cpd, 3 / self.size_deg, 6 if self.shape == "gabor" else 16)

    def draw(self, ppd, field_deg=None):
        """In the middle of a field (one side, or width and height), by default with a margin of 1°."""
        sides = np.broadcast_to(field_deg or self.extent_deg + 2, 2)
        x, y = (
            (np.arange(n) - n // 2) / ppd for n in (fft.next_fast_len(round(s * ppd), True) for s in sides)
        )
        y = y[:, None]
        if self.shape == "disc":
            return _inside(self.size_deg - np.hypot(x, y), ppd)
        if self.shape == "gabor":
            across, down = (np.exp(-(t**2) / (2 * self.size_deg**2)) for t in (x, y))
        else:
            across, down = (_inside(self.size_deg / 2 - np.abs(t), ppd) for t in (x, y))
        return down * (across * np.sin(2 * np.pi * self.cpd * x))


def _inside(depth_deg, ppd):
    """The share of each pixel that lies inside an edge."""
    return np.clip(depth_deg * ppd + 0.5, 0, 1)


@dataclass(frozen=True)
class Row:
    """`background + step * pattern`, as XYZ in cd/m², is just visible against `background`."""

    study: str
    pattern: Pattern
    hz: float
    background: tuple
    step: tuple

    @property
    def luminance(self):
        return self.background[1]

    @property
    def is_colour(self):
        """Whether the chromaticity changes much more than the luminance does."""
        contrast = np.divide(self.step, self.background)
        return np.ptp(contrast) > 2 * abs(contrast[1])

    def pair(self, picture):
        """Test and reference for a drawn pattern."""
        background = np.float32(self.background)
        test = background + np.float32(picture)[..., None] * np.float32(self.step)
        return test, np.broadcast_to(background, test.shape)


def read_thresholds(name="thresholds.csv"):
    return [
        Row(
            row["study"],
            Pattern(row["shape"], float(row["size_deg"]), float(row["cpd"])),
            float(row["hz"]),
            tuple(float(row[name]) for name in ("X", "Y", "Z")),
            tuple(float(row[name]) for name in ("dX", "dY", "dZ")),
        )
        for row in _table(name)
    ]


def read_masking():
    """Contrasts of the mask, and the threshold on each."""
    return np.array(
        [[row["mask_contrast"], row["threshold_contrast"]] for row in _table("masking.csv")], float
    ).T


def read_modelfest(numbers=range(1, 44)):
    """The contrast image of each stimulus at the observers' mean threshold."""
    table = _table("modelfest.csv")
    with np.load(SHARED_DATA / "modelfest.npz") as data:
        stimuli = data["stimuli"]
    return [stimuli[n - 1] / 32767 / 10 ** float(table[n - 1]["log_sensitivity"]) for n in numbers]


def _table(name):
    with (SHARED_DATA / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def sample(rows, each, seed=0):
    """Up to `each` rows of every study."""
    order = np.random.default_rng(seed).permutation(len(rows))
    studies = sorted({row.study for row in rows})
    return [row for study in studies for row in [rows[k] for k in order if rows[k].study == study][:each]]


def modelfest_errors(compare, contrasts):
    """`compare` is any function of test, reference and viewing that returns a Comparison."""
    flat = np.full(contrasts[0].shape, MODELFEST_CD_M2, np.float32)
    return decibels([compare(flat * np.float32(1 + c), flat, Viewing(MODELFEST_PPD)).jnd for c in contrasts])


def grey_row(pattern, luminance, contrast, hz=0.0, study=""):
    grey = neutral_xyz(luminance)
    return Row(study, pattern, hz, tuple(grey), tuple(grey * contrast))


def decibels(ratio):
    return 20 * np.log10(ratio)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def study_means(rows, errors):
    """For each row, the mean error of its study."""
    _, index, counts = np.unique([row.study for row in rows], return_inverse=True, return_counts=True)
    return (np.bincount(index, errors) / counts)[index]


def centred_rms(rows, errors):
    """The RMS error with one mean removed for each study."""
    return rms(errors - study_means(rows, errors))


def print_scores(title, rows, errors):
    print(f"{title}: {centred_rms(rows, errors):.2f} dB RMS over {len(rows)} rows, a mean removed per study")
    for study in sorted({row.study for row in rows}):
        own = errors[[row.study == study for row in rows]]
        print(f"  {study:14} {own.size:4} rows  {own.std():5.2f} dB about a mean of {own.mean():+.2f}")


def power_spectrum(picture, ppd):
    """The share of a picture's energy nearest to each of FREQUENCIES_CPD."""
    radius = np.hypot(fft.fftfreq(picture.shape[0], 1 / ppd)[:, None], fft.fftfreq(picture.shape[1], 1 / ppd))
    bins = np.searchsorted(np.sqrt(FREQUENCIES_CPD[1:] * FREQUENCIES_CPD[:-1]), radius.ravel())
    power = np.bincount(bins, np.abs(fft.fft2(picture)).ravel() ** 2, FREQUENCIES_CPD.size)
    return power / power.sum()


def power_spectra(rows):
    patterns = {row.pattern for row in rows}
    known = {
        p: power_spectrum(p.draw(p.least_ppd, max(p.extent_deg, 1) * 1.5), p.least_ppd) for p in patterns
    }
    return np.array([known[row.pattern] for row in rows])


def study_residuals(rows, errors, anchor=0.3):
    """What a fit makes small: errors about each study's mean, and a little of that mean.

    A study weighs as the root of its number of rows, so that the largest does not decide everything.
    """
    _, index, counts = np.unique([row.study for row in rows], return_inverse=True, return_counts=True)
    return (errors - (1 - anchor) * study_means(rows, errors)) * (50 / counts[index]) ** 0.25


def fit(start, names, residuals):
    """The constants, a dataclass like `start`, whose named positive fields minimise `residuals`."""
    sizes = [np.size(getattr(start, name)) for name in names]

    def constants(logs):
        parts = np.split(np.exp(logs), np.cumsum(sizes)[:-1])
        values = [tuple(part.tolist()) if part.size > 1 else part.item() for part in parts]
        return replace(start, **dict(zip(names, values, strict=True)))

    first = np.log(np.hstack([getattr(start, name) for name in names]))

    def pulled(moves):
        # The faint pull towards the start holds a constant that the rows at hand say nothing about.
        return np.append(residuals(constants(first + moves)), 0.3 * moves)

    # Steps of 0.1 % stand clear of single precision's rounding.
    best = least_squares(pulled, 0 * first, lambda moves: approx_fprime(moves, pulled, 1e-3), ftol=1e-5)
    return constants(first + best.x)


def fit_through(model, sketch, start, names, residuals, rounds=3):
    """Fit a slow `model` of errors by way of a quick `sketch` of it (space mapping).

    Each round measures by how much the sketch misses the model in every row, and fits the corrected sketch.
    Returns the constants and that corrected sketch.
    """
    constants = start
    for _ in range(rounds):
        miss = model(constants) - sketch(constants)

        def corrected(trial, miss=miss):
            return sketch(trial) + miss

        constants = fit(constants, names, lambda trial, errors=corrected: residuals(errors(trial), trial))
    return constants, corrected


def print_constants(constants):
    for field in fields(constants):
        value = getattr(constants, field.name)
        rounded = tuple(round(v, 2 - math.floor(math.log10(v))) for v in np.atleast_1d(value).tolist())
        print(f"    {field.name} = {rounded if np.ndim(value) else rounded[0]}")
