"""The two uses of a threshold model: a map of what a picture can hide, and a score for a given error."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.errors import InputError
from instrument.vision.result import Comparison
from instrument.vision.thresholds.blocks import Floats, spread, transform
from instrument.vision.thresholds.display import WHITE, Display
from instrument.vision.thresholds.models import model_named
from instrument.vision.thresholds.pooling import FREQUENCY, minkowski, pooling_named
from instrument.vision.viewing import Viewing

# About six picture heights from 300 lines, where these models were tuned.
USUAL_VIEWING = Viewing(ppd=32)


def threshold_map(
    grey: ArrayLike,
    model: str = "chou-li",
    *,
    viewing: Viewing = USUAL_VIEWING,
    white_cd_m2: float = 100.0,
    gamma: float = 2.2,
    per: Literal["pixel", "coefficient"] = "pixel",
) -> Floats:
    """The largest error that each pixel of `grey` (H, W; levels 0 to 255) can hide, in grey levels.

    For a DCT model that is the RMS of white noise that brings the pixel's block to threshold. With
    per="coefficient" it is instead the threshold of each coefficient of the orthonormal block DCT, as
    (block row, block column, vertical frequency, horizontal frequency). The pixel models, "chou-li" and
    "yang", take no account of the viewing or the display.

    Args:
        grey: (H, W), in levels from 0 to 255.
        model: Such as "chou-li", "yang", "watson" or "zhang".
        viewing: The scale: pixels per degree of the viewer's sight.
        white_cd_m2: The display's white.
        gamma: The display's gamma.
        per: "pixel" or "coefficient".

    Returns:
        The thresholds, in grey levels.

    Raises:
        InputError: The picture or the model's name cannot be used.

    Examples:
        >>> import numpy as np
        >>> from instrument import threshold_map
        >>> round(float(threshold_map(np.full((32, 32), 127.0)).mean()))
        3
    """
    chosen, levels = model_named(model), grey_levels(grey)
    if per not in ("pixel", "coefficient"):
        raise InputError(f"per must be 'pixel' or 'coefficient', got {per!r}")
    if per == "coefficient" and chosen.size == 1:
        raise InputError(f"{model} is a model of pixels and has no coefficients: use one such as 'watson'")
    if not isinstance(viewing, Viewing):
        raise InputError(f"viewing must be a Viewing, such as Viewing(ppd=60), got {viewing!r}")
    thresholds = chosen.thresholds(levels, viewing, Display(white_cd_m2, gamma))
    if per == "coefficient":
        return thresholds
    if chosen.size > 1:
        # White noise has the same RMS in every coefficient of an orthonormal transform.
        thresholds = np.minimum(1 / minkowski(1 / thresholds, 4, FREQUENCY), WHITE)
    return spread(thresholds[..., 0, 0], chosen.size, levels.shape)


def compare_thresholds(
    test: NDArray[Any],
    reference: NDArray[Any],
    viewing: Viewing,
    model: str,
    pooling: str | None = None,
    *,
    white_cd_m2: float | None = None,
    gamma: float = 2.2,
) -> Comparison:
    """The difference of two checked pictures (cd/m², or XYZ) in units of the reference's thresholds."""
    chosen = model_named(model)
    # The foveal rule's score does not grow with the size of the picture, as the plain sums do.
    rule_name = "foveal" if pooling is None else pooling
    rule = pooling_named(rule_name)
    test, reference = (
        np.maximum(image[..., 1] if image.ndim == 3 else image, 0) for image in (test, reference)
    )
    brightest = float(reference.max())
    warnings = []
    if white_cd_m2 is None:
        white_cd_m2 = max(Display.white_cd_m2, brightest)
        warnings.append(
            f"{model} works in grey levels, and the display's white was not given: "
            f"took {white_cd_m2:.4g} cd/m² for level 255"
        )
    display = Display(white_cd_m2, gamma)
    if brightest > 1.01 * white_cd_m2:
        raise InputError(
            f"the reference reaches {brightest:.4g} cd/m², above the display's white of "
            f"{white_cd_m2:.4g} cd/m²: give the luminance of level 255"
        )
    grey = display.grey(reference)
    thresholds = chosen.thresholds(np.minimum(grey, WHITE), viewing, display)
    errors = np.abs(transform(display.grey(test) - grey, chosen.size)) / thresholds
    return Comparison(
        jnd=rule.score(errors, viewing),
        jnd_map=spread(rule.per_block(errors)[..., 0, 0], chosen.size, grey.shape),
        model=model,
        details={
            "pooling": rule_name,
            "fraction_over_threshold": float(np.mean(errors > 1)),
            "white_cd_m2": float(white_cd_m2),
            "gamma": float(gamma),
        },
        warnings=tuple(warnings),
    )


def grey_levels(grey: ArrayLike) -> Floats:
    """`grey` as a float picture, or an error that says what is wrong with it."""
    try:
        levels = np.asarray(grey)
    except ValueError as error:
        raise InputError("the picture's rows differ in length: give an array of (rows, columns)") from error
    if levels.dtype.kind not in "uif":
        raise InputError(f"the picture must hold grey levels from 0 to 255, but its type is {levels.dtype}")
    if levels.ndim != 2 or levels.size == 0:
        raise InputError(
            f"the picture must be one channel of (rows, columns), got the shape {levels.shape}: "
            "give its luma, or each colour channel in turn"
        )
    low, high = float(levels.min()), float(levels.max())
    if not np.isfinite(low + high):
        raise InputError("the picture has values that are not finite: fill them in or crop them off")
    # The margin lets through the rounding of a conversion to grey.
    if low < -0.01 or high > WHITE + 0.01:
        raise InputError(
            f"the picture runs from {low:g} to {high:g}, but grey levels run from 0 to 255: "
            "scale it so that white is 255 (fractions of a level are kept)"
        )
    return np.ascontiguousarray(np.clip(levels.astype(np.float32), 0, WHITE))
