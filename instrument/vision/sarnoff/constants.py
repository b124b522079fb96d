"""The report gives the model's structure and none of its constants. These are ours.

`python -m tests.benchmarks.vision.fit_sarnoff` fits them to ModelFest's Gabors, to the luminance, colour and
flicker thresholds collected for castleCSF, and to Foley's (1994) masking of a Gabor by a grating. The LIVE
JPEG pictures, with their human scores, serve only as a test.
"""

from dataclasses import dataclass

PPD = 1 / 0.03
"""The model's own pixels are 0.03° square."""

LUMINANCE_RANGE_CD_M2 = (0.034, 343.0)
"""The report's 0.01 to 100 foot-lamberts."""

SUM_SHARE = 1 / 3
"""Share of the sum in a blend of sum and maximum. Two equal parts then add as with the SSO's exponent."""

CROSS_MASKING = 0.2
"""How strongly all luma contrast masks a channel, relative to the channel's own contrast."""

RATING_FLOOR_JND = 0.25
"""Pixels below this stay out of a rating, which so does not depend on the empty field around a flaw."""


@dataclass(frozen=True)
class Constants:
    """Fitted by `python -m tests.benchmarks.vision.fit_sarnoff`. Gains go from fine to coarse."""

    luma_exponent: float = 0.487
    luma_dark_cd_m2: float = 4.22
    """Below this luminance Weber's law gives way."""
    luma_gains: tuple[float, ...] = (1180.0, 3130.0, 3550.0, 2700.0)
    surround_deg: float = 0.321
    """Standard deviation of the surround at the coarsest luma level."""
    early_s: float = 0.00953
    late_s: float = 0.0139
    """Time constants of each stage of the two temporal filters."""
    chroma_white_cd_m2: float = 1.12
    """The luminance at which L* is 100."""
    u_gains: tuple[float, ...] = (0.26, 0.569, 1.19, 2.07, 2.3, 2.51, 2.08)
    v_gains: tuple[float, ...] = (0.17, 0.3, 0.469, 0.798, 1.52, 1.99, 1.61)
    tint_gain: float = 0.185
    """JND for each CIELUV unit of a difference that is broader than the coarsest level."""
    masking_gain: float = 0.0715
    masking_exponent: float = 0.77


FITTED = Constants()
