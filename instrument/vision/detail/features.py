"""A picture's features, their fundamental frequencies, and which of them an eye resolves."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.errors import InputError
from instrument.vision.colour import Array, rgb_to_xyz
from instrument.vision.detail.runs import longest_runs
from instrument.vision.detail.segmentation import Labels, segment
from instrument.vision.inputs import check_settings
from instrument.vision.viewing import Viewing

ACUITY_CPD = 30.0
"""Normal (6/6) acuity: bars one minute of arc wide."""
MAX_ORIENTATIONS = 180
MAX_FREQUENCIES = 100_000_000


@dataclass(frozen=True, eq=False)
class Detail:
    """The features of a picture. Each table has a row for a feature and a column for an orientation."""

    run_px: Array
    """The number of pixels in the feature's longest straight run."""
    labels: Labels | None = None
    """(H, W): each pixel's feature, which is its row in the tables plus 1; 0 where masked."""

    @property
    def angles_deg(self) -> Array:
        """The orientations of the runs, anticlockwise from horizontal."""
        return _angles_deg(self.run_px.shape[1])

    @property
    def cycles_per_px(self) -> Array:
        """The fundamental frequency: a feature is half a cycle."""
        return self.cycles_per_deg(Viewing(ppd=1))

    def cycles_per_deg(self, viewing: Viewing) -> Array:
        """The fundamental frequency as seen."""
        check_settings(viewing, None)
        across, up = np.abs(np.cos(angles := np.radians(self.angles_deg))), np.abs(np.sin(angles))
        # A run advances by a whole pixel along its nearer axis, so a slanting one is longer.
        step_deg = np.hypot(across / viewing.ppd[0], up / viewing.ppd[1]) / np.maximum(across, up)
        return np.asarray(0.5 / step_deg / self.run_px)

    def resolved(self, viewing: Viewing, acuity_cpd: float = ACUITY_CPD) -> NDArray[np.bool_]:
        """Whether the frequency is within the eye's acuity."""
        if not isinstance(acuity_cpd, Real) or not 0 < acuity_cpd < math.inf:
            raise InputError(f"acuity_cpd must be a finite number above zero, got {acuity_cpd!r}")
        # Rounding must not decide a frequency that is exactly at the limit.
        return self.cycles_per_deg(viewing) <= acuity_cpd * (1 + 1e-9)


def perceived_detail(
    picture: ArrayLike, *, gamma: float = 2.2, orientations: int = 4, mask: ArrayLike | None = None
) -> Detail:
    """Find a picture's features, and the spatial frequencies of each.

    Args:
        picture: Grey (H, W) or RGB (H, W, 3): uint8, uint16, or floats from 0 to 1.
        gamma: Light is the value to this power.
        orientations: How many, in equal steps over 180°.
        mask: False on pixels to leave out, such as a background.

    Returns:
        Each feature's longest runs and its frequencies, and the features' `labels`.

    Raises:
        InputError: The picture, the mask or an option cannot be used.

    Examples:
        >>> import numpy as np
        >>> from instrument import perceived_detail
        >>> picture = np.zeros((20, 20), np.uint8)
        >>> picture[5:10, 5:15] = 255
        >>> int(perceived_detail(picture, mask=picture > 0).run_px[0, 0])
        10
    """
    if not isinstance(gamma, Real) or not 0 < gamma < math.inf:
        raise InputError(f"gamma must be a finite number above zero, got {gamma!r}")
    try:
        values = np.asarray(picture)
    except ValueError as error:
        raise InputError("the picture's rows differ in length: give an array") from error
    if values.ndim < 2 or values.shape[2:] not in ((), (3,)) or not values.size:
        raise InputError(f"the picture has the shape {values.shape}: give grey as (H, W) or RGB as (H, W, 3)")
    valid = np.ones(values.shape[:2], bool) if mask is None else np.asarray(mask, bool)
    if valid.shape != values.shape[:2]:
        raise InputError(
            f"the mask has the shape {valid.shape}: give that of the picture, {values.shape[:2]}"
        )
    light = _fractions(np.atleast_3d(values), valid) ** np.float32(float(gamma))
    return features_of(rgb_to_xyz(np.broadcast_to(light, (*valid.shape, 3))), valid, orientations)


def features_of(xyz: Array, mask: NDArray[np.bool_], orientations: int) -> Detail:
    """The same, from XYZ with white at Y = 1."""
    if not isinstance(orientations, Integral) or not 1 <= orientations <= MAX_ORIENTATIONS:
        raise InputError(
            f"orientations must be a whole number from 1 to {MAX_ORIENTATIONS}, got {orientations!r}"
        )
    if not mask.any():
        raise InputError("every pixel is masked or background, so there is no feature: leave some in")
    labels = segment(xyz, mask)
    count = int(labels.max())
    if count * orientations > MAX_FREQUENCIES:
        raise InputError(
            f"{count:,} features at {orientations} orientations pass the limit of {MAX_FREQUENCIES:,} "
            "frequencies: use fewer orientations, or remove the picture's noise"
        )
    runs = [longest_runs(labels, count, angle) for angle in _angles_deg(orientations)]
    return Detail(np.stack(runs, axis=1), labels)


def _angles_deg(orientations: int) -> Array:
    return np.arange(orientations) * 180 / orientations


def _fractions(values: Array, valid: NDArray[np.bool_]) -> Array:
    if values.dtype in (np.uint8, np.uint16):
        return np.asarray(values / np.float32(np.iinfo(values.dtype).max))
    if values.dtype.kind not in "fb":
        raise InputError(
            f"the picture's type, {values.dtype}, does not say what white is: give uint8, uint16 or floats"
        )
    values = np.where(valid[..., None], values, 0)
    low, high = float(values.min()), float(values.max())
    # The margin lets through rounding.
    if not -1e-4 <= low <= high <= 1 + 1e-4:
        raise InputError(
            f"the picture runs from {low:g} to {high:g}: give finite values from 0 to 1, or uint8"
        )
    return np.clip(values, 0, 1).astype(np.float32)
