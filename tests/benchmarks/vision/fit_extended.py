"""Fit and score the extended observer: `python -m tests.benchmarks.vision.fit_extended [--score]`.

The fit sees the static rows of thresholds.csv. ModelFest is no part of it.
"""

import sys
from functools import partial

import numpy as np

from instrument.vision.colour import xyz_to_cones
from instrument.vision.comparison import compare
from instrument.vision.extended.csf import Constants, Sensitivity
from instrument.vision.extended.observer import CHANNELS, compare_extended
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing
from tests.benchmarks.vision import psychophysics as psy

START = Constants(
    weber_cd_m2=1.0,
    weber_cpd=1.0,
    colour_weber_cd_m2=30.0,
    red_green_gain=1000.0,
    red_green_cpd=3.0,
    blue_yellow_gain=50.0,
    blue_yellow_cpd=3.0,
    blue_floor=0.3,
    even_colour_share=0.5,
)
NAMES = tuple(vars(START))
STANDARD = Parameters()

public = partial(compare, model="extended")


def static_rows():
    return [row for row in psy.read_thresholds() if row.hz == 0]


def row_errors(rows, model=public):
    """Each row drawn whole, but for a Gabor far taller than the window, which is cut to 4° of its height."""
    jnds = []
    for row in rows:
        ppd, side = row.pattern.least_ppd, row.pattern.extent_deg + 2
        picture = row.pattern.draw(ppd, (side, 4 if row.pattern.is_tall else side))
        jnds.append(model(*row.pair(picture), Viewing(ppd)).jnd)
    return psy.decibels(jnds)


def with_constants(constants):
    return partial(compare_extended, parameters=STANDARD, constants=constants)


def sketcher(rows):
    """A quick likeness of the rows' errors: each pattern's spectrum through the filters."""
    spectra = psy.power_spectra(rows)
    background, step = (xyz_to_cones([getattr(row, name) for row in rows]) for name in ("background", "step"))
    luminance = np.array([row.luminance for row in rows])
    contrast = np.array([row.step[1] for row in rows]) / luminance
    long, _, short = (step - contrast[:, None] * background).T
    levels, level = np.unique(luminance[:, None], return_inverse=True)

    def sketch(c):
        contrasts = contrast, long / luminance, short / (background[:, 2] + c.blue_floor * luminance)
        energy = 0
        for channel, amplitude in zip(CHANNELS, contrasts, strict=True):
            gains = np.array([Sensitivity(channel, y, STANDARD, c)(psy.FREQUENCIES_CPD, 0) for y in levels])
            response = np.abs(amplitude) * np.sqrt(np.sum(spectra * gains[level.ravel()] ** 2, axis=1))
            energy += response**STANDARD.beta
        return psy.decibels(energy) / STANDARD.beta

    return sketch


def fit(rows):
    """Returns the constants, and the sketch of the model as corrected near them."""
    return psy.fit_through(
        lambda c: row_errors(rows, with_constants(c)),
        sketcher(rows),
        START,
        NAMES,
        lambda errors, _: psy.study_residuals(rows, errors),
    )


def cross_validate(rows, sketch):
    """Each row's error under constants that were fitted, from the start, without its study."""
    errors = np.empty(len(rows))
    for study in sorted({row.study for row in rows}):
        held = np.array([row.study == study for row in rows])
        kept, tried = ([row for row in rows if (row.study == study) == side] for side in (False, True))
        constants = psy.fit(
            START, NAMES, lambda c, kept=kept, held=held: psy.study_residuals(kept, sketch(c)[~held])
        )
        errors[held] = row_errors(tried, with_constants(constants))
    return errors


def score(rows):
    psy.print_scores("Extended observer", rows, row_errors(rows))
    psy.print_scores("Standard observer", rows, row_errors(rows, compare))
    print(f"ModelFest: {psy.rms(psy.modelfest_errors(public, psy.read_modelfest())):.2f} dB RMS, no offset")


if __name__ == "__main__":
    static = static_rows()
    if "--score" in sys.argv:
        score(static)
    else:
        fitted, corrected = fit(static)
        psy.print_constants(fitted)
        psy.print_scores("Each study left out of the fit", static, cross_validate(static, corrected))
