"""Fit and score the extended observer: `python -m tests.benchmarks.vision.fit_extended [--score]`.

The fit sees the static rows of thresholds.csv, and disc_thresholds.csv. ModelFest only bounds `wide_gain`.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

from instrument.vision.comparison import compare
from instrument.vision.extended.csf import Constants
from instrument.vision.extended.observer import compare_extended
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing
from tests.benchmarks.vision import psychophysics as psy
from tests.benchmarks.vision.sketch_extended import Sketch

FIRST_GUESS = {
    "weber_cd_m2": 0.5,
    "weber_cpd": 2.0,
    "colour_weber_cd_m2": 15.0,
    "colour_weber_cpd": 2.0,
    "red_green_gain": 1500.0,
    "blue_yellow_gain": 90.0,
    "blue_floor": 0.4,
    "red_in_blue": 4.0,
    "slow_colour_cpd": 0.1,
    "wide_loss": 0.7,
    "wide_loss_cpd": 0.7,
    "wide_colour_gain": 0.3,
}
START = replace(Constants(), **FIRST_GUESS)
NAMES = tuple(FIRST_GUESS)
STANDARD = Parameters()
ANCHOR = 0.15
"""The share of a study's mean error that counts. Laboratories differ, so most of it is forgiven."""
DISC_ANCHOR, DISC_WEIGHT = 0.75, 2.5
"""Discs are the likest to mura, so they weigh more, and so does their absolute error."""

public = partial(compare, model="extended")


def static_rows():
    return [row for row in psy.read_thresholds() if row.hz == 0]


def disc_rows():
    return psy.read_thresholds("disc_thresholds.csv")


def row_errors(rows, model=public):
    """Each row drawn whole. A disc's edge needs fine pixels, and its halo needs room."""
    jnds = []
    for row in rows:
        ppd, side = (60, 6) if row.pattern.shape == "disc" else (row.pattern.least_ppd, None)
        jnds.append(model(*row.pair(row.pattern.draw(ppd, side)), Viewing(ppd)).jnd)
    return psy.decibels(jnds)


def with_constants(constants):
    return partial(compare_extended, parameters=STANDARD, constants=constants)


def residuals_of(rows):
    """What the fit makes small, as a function of the rows' errors."""
    disc = np.array([row.pattern.shape == "disc" for row in rows])
    _, study, counts = np.unique([row.study for row in rows], return_inverse=True, return_counts=True)
    forgiven, weight = 1 - np.where(disc, DISC_ANCHOR, ANCHOR), np.where(disc, DISC_WEIGHT, 1)
    return lambda errors, _=None: weight * (errors - forgiven * (np.bincount(study, errors) / counts)[study])


def fit(rows):
    """Returns the constants, and the sketch of the model as corrected near them."""
    return psy.fit_through(
        lambda c: row_errors(rows, with_constants(c)), Sketch(rows), START, NAMES, residuals_of(rows), 2
    )


def cross_validate(rows, sketch):
    """Each row's error under constants that were fitted, from the start, without its study."""
    errors = np.empty(len(rows))
    for study in sorted({row.study for row in rows}):
        held = np.array([row.study == study for row in rows])
        kept, tried = ([row for row in rows if (row.study == study) == side] for side in (False, True))
        residuals = residuals_of(kept)
        constants = psy.fit(START, NAMES, lambda c, of=residuals, held=held: of(sketch(c)[~held]))
        errors[held] = row_errors(tried, with_constants(constants))
    return errors


def print_scores(title, rows, errors):
    disc = np.array([row.pattern.shape == "disc" for row in rows])
    psy.print_scores(title, [row for row in rows if row.pattern.shape != "disc"], errors[~disc])
    print(f"  discs: {errors[disc].std():.2f} dB about a mean of {errors[disc].mean():+.2f}")
    radii = np.array([row.pattern.size_deg for row in rows])
    colour = np.array([row.is_colour for row in rows])
    for radius in np.unique(radii[disc]):
        both, grey, tinted = (errors[disc & (radii == radius) & of].mean() for of in (True, ~colour, colour))
        print(
            f"    radius {radius:.2f}°, no mean removed: {both:+.1f} (grey {grey:+.1f}, colour {tinted:+.1f})"
        )


def score(rows):
    print_scores("Extended observer", rows, row_errors(rows))
    print_scores("Standard observer", rows, row_errors(rows, compare))
    print(f"ModelFest: {psy.rms(psy.modelfest_errors(public, psy.read_modelfest())):.2f} dB RMS, no offset")


if __name__ == "__main__":
    thresholds = static_rows() + disc_rows()
    if "--score" in sys.argv:
        score(thresholds)
    else:
        fitted, corrected = fit(thresholds)
        psy.print_constants(fitted)
        print_scores("Each study left out of the fit", thresholds, cross_validate(thresholds, corrected))
