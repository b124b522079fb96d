"""The settings of the Spatial Standard Observer. Equation numbers are those of US 8,139,892."""

import math
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, Literal, Self

from drivers.errors import InputError, suggestion

_CHOICES = {"reference": ("given", "uniform", "smoothed"), "border": ("none", "aperture", "enlarged")}
_MAY_BE_ZERO = {"loss", "oblique_corner_cpd", "mask_gain", "border_gain", "border_level", "map_threshold_jnd"}
_MAY_BE_INFINITE = {"luminance_scale_deg", "oblique_corner_cpd", "pooling_exponent"}
_RANGES = {
    "loss": (0, 1),
    "border_gain": (0, 1),
    "beta": (1, 8),
    "mask_power": (0.5, 6),
    "mask_root": (0.5, 6),
}


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Every setting of the observer. The defaults give the standard JND.

    `reference`, `luminance_scale_deg` and `border` differ between `compare` and `analyze`. Left at None,
    each takes the default of the function it is passed to. A "scale" s is that of exp(-π r²/s²).

    Args:
        gamma, white_level, white_cd_m2: With `gamma`, the arrays hold grey levels and not luminance.
        prefilter_scale_deg, crop_px, downsample: A blur, a crop and a subsampling before anything else.
        reference, reference_scale_deg, luminance_scale_deg: What the image is compared with, and the reach of
            the local mean.
        gain, loss, f0_cpd, f1_cpd, csf_exponent, oblique_corner_cpd, oblique_slope_cpd: The contrast
            sensitivity function.
        mask_gain, mask_scale_deg, mask_power, mask_root: Masking by the reference.
        border, border_gain, border_scale_deg, border_level: The treatment of the image's edge.
        beta, window_scale_deg, map_threshold_jnd, pooling_exponent, output_exponent: Pooling into the map and
            into one number.

    Raises:
        InputError: A setting is out of its range.

    Examples:
        >>> from instrument import Parameters
        >>> Parameters(border="none").for_capture().reference
        'smoothed'
    """

    gamma: float | None = None
    """Eq. 4. When set, the arrays hold grey levels, not luminance."""
    white_level: float = 255.0
    """With `gamma`: the grey level of white."""
    white_cd_m2: float = 100.0
    """With `gamma`: the luminance of white."""
    prefilter_scale_deg: float | None = None
    """Eq. 2.2. Blur before anything else; the patent suggests 0.125, which hides thin lines."""
    crop_px: tuple[int, int, int, int] | None = None
    """Eq. 2.5. (left, top, width, height) to keep, in pixels of the input."""
    downsample: tuple[int, int] = (1, 1)
    """Eq. 2.3. Keep every so many (columns, rows)."""

    reference: Literal["given", "uniform", "smoothed"] | None = None
    """The second image as given (`compare`), its mean, or a blurred copy (`analyze`, of the capture)."""
    reference_scale_deg: float = 2.0
    """Eq. 2.6. Blur of the smoothed reference."""
    luminance_scale_deg: float | None = None
    """Eq. 6. Reach of the local mean luminance: infinite in `compare`, 2 in `analyze`."""

    gain: float = 373.1
    """Eq. 11. Overall contrast sensitivity."""
    loss: float = 0.8493
    """Eq. 11. Share of the sensitivity lost at low frequencies."""
    f0_cpd: float = 4.173
    """Eq. 11. Scale of the fall at high frequencies."""
    f1_cpd: float = 1.362
    """Eq. 11. Scale of the loss at low frequencies."""
    csf_exponent: float = 0.7786
    """Eq. 11, p."""
    oblique_corner_cpd: float = 3.481
    """Eq. 12. Diagonals are harder to see above this frequency; infinite turns the effect off."""
    oblique_slope_cpd: float = 13.57149
    """Eq. 12."""

    mask_gain: float = 0.2
    """Eq. 16. Strength of masking by the reference; 0 turns it off."""
    mask_scale_deg: float = 0.1
    """Eq. 16. Reach of masking."""
    mask_power: float = 2.0
    """Eq. 14, a."""
    mask_root: float = 2.0
    """Eq. 14, b."""

    border: Literal["none", "aperture", "enlarged"] | None = None
    """Nothing (`compare`), contrast faded towards the edge (Eq. 23, `analyze`), or a surround (Eq. 24)."""
    border_gain: float = 1.0
    """Eq. 23. Share of the contrast lost at the very edge."""
    border_scale_deg: float = 0.5
    """Eq. 23. Width of the fade."""
    border_level: float = 0.0
    """Eq. 24. Luminance of the surround, as a fraction of the reference's mean."""

    beta: float = 2.408
    """Eq. 18. Exponent of summation inside the window."""
    window_scale_deg: float = 1.013
    """Eq. 19. Size of the window."""
    map_threshold_jnd: float = 0.0
    """The JND image is set to zero below this. The pooled JND is not affected."""
    pooling_exponent: float = math.inf
    """Eq. 20, ψ. Infinite takes the maximum."""
    output_exponent: float = 1.0
    """The pooled JND is raised to this power."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, _checked(field.name, value))

    def for_pair(self) -> Self:
        """With the defaults of `compare` filled in."""
        return self._filled(reference="given", luminance_scale_deg=math.inf, border="none")

    def for_capture(self) -> Self:
        """With the defaults of `analyze` filled in."""
        if self.reference == "given":
            raise InputError('one capture has no given reference: use compare, or reference="smoothed"')
        return self._filled(reference="smoothed", luminance_scale_deg=2.0, border="aperture")

    def _filled(self, **defaults: Any) -> Self:
        missing = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return replace(self, **missing) if missing else self


def _checked(name: str, value: Any) -> Any:
    if name in _CHOICES:
        if value not in _CHOICES[name]:
            raise InputError(f"unknown {name} {value!r}: {suggestion(str(value), _CHOICES[name])}")
        return value
    if name == "downsample":
        pair = (value, value) if isinstance(value, Integral) else value
        return _whole_numbers(name, pair, (1, 1), "(columns, rows), each 1 or more")
    if name == "crop_px":
        return _whole_numbers(name, value, (0, 0, 1, 1), "(left, top, width, height)")
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (number >= 0 if name in _MAY_BE_ZERO else number > 0):
        least = "of zero or more" if name in _MAY_BE_ZERO else "above zero"
        raise InputError(f"{name} must be a number {least}, got {value!r}")
    if math.isinf(number) and name not in _MAY_BE_INFINITE:
        raise InputError(f"{name} must be finite, got {value!r}")
    low, high = _RANGES.get(name, (0, math.inf))
    if not low <= number <= high:
        raise InputError(f"{name} must be from {low} to {high}, got {value!r}")
    return number


def _whole_numbers(name: str, value: Any, least: tuple[int, ...], form: str) -> tuple[int, ...]:
    if not (
        isinstance(value, tuple | list)
        and len(value) == len(least)
        and all(isinstance(n, Integral) and int(n) >= low for n, low in zip(value, least, strict=True))
    ):
        raise InputError(f"{name} must be whole numbers {form}, got {value!r}")
    return tuple(int(n) for n in value)
