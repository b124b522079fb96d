"""How coarsely a picture may be quantised: by its thresholds, and by the standard observer."""

import math
from dataclasses import dataclass

import numpy as np

from instrument.vision.comparison import compare
from instrument.vision.inputs import SMALLEST_PX
from instrument.vision.parameters import Parameters
from instrument.vision.thresholds.blocks import FOVEA_DEG, Floats
from instrument.vision.thresholds.display import WHITE, Display
from instrument.vision.viewing import Viewing

FINEST_BITS = 12


@dataclass(frozen=True)
class Quantisation:
    step_levels: float
    """The coarsest single step, in grey levels, that leaves every pixel's error within its threshold."""
    bits: int
    """The fewest bits whose step is no coarser."""
    adaptive_bits: float
    """The mean bits a pixel when each has a step of its own."""
    observer_jnd: float | None
    """The standard observer's JND for this picture rounded to `bits`; None if it is too small to judge."""
    safe_bits: int | None
    """The fewest bits, no fewer than `bits`, from which on the standard observer stays under 1 JND."""


def quantisation(
    grey: Floats, thresholds: Floats, viewing: Viewing, display: Display, stored_bits: int | None = None
) -> Quantisation:
    """`thresholds` is the picture's map, with NaN where there is no pixel.

    At `stored_bits`, the depth that the picture already has, nothing is lost.
    """
    # Rounding errs by half a step at most.
    step = 2 * float(np.nanmin(thresholds))
    bits = min(math.ceil(math.log2(WHITE / step + 1)), stored_bits or 32)
    adaptive_bits = float(np.nanmean(np.log2(WHITE / (2 * thresholds) + 1), dtype=np.float64))
    if min(grey.shape) < SMALLEST_PX:
        return Quantisation(step, bits, adaptive_bits, None, None)

    # The thresholds are those of noise. Rounding a smooth area makes bands, which show far sooner.
    def jnd(depth: int) -> float:
        return 0.0 if depth == stored_bits else rounding_jnd(grey, depth, viewing, display)

    # From fine to coarse, since a plain picture may happen to lie on one of a coarse depth's levels.
    safe_bits = None
    for depth in range(max(min(FINEST_BITS, stored_bits or 32), bits), bits - 1, -1):
        if jnd(depth) >= 1:
            break
        safe_bits = depth
    return Quantisation(step, bits, adaptive_bits, jnd(bits), safe_bits)


def rounding_jnd(grey: Floats, bits: int, viewing: Viewing, display: Display) -> float:
    """How visible it is to round to `bits`, for an eye that adapts to each part of the picture."""
    step = WHITE / (2**bits - 1)
    rounded, exact = (display.adapting_luminance(levels) for levels in (np.rint(grey / step) * step, grey))
    return compare(rounded, exact, viewing, parameters=Parameters(luminance_scale_deg=FOVEA_DEG)).jnd
