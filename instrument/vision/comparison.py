"""How visible the difference between two images is, by any of the models."""

from dataclasses import replace
from typing import Any

import numpy as np

from drivers.errors import InputError, suggestion
from instrument.vision.grid import Image
from instrument.vision.inputs import (
    as_image,
    check_light,
    check_settings,
    luminance_of,
    scale_warnings,
    single_precision,
    size_text,
)
from instrument.vision.parameters import Parameters
from instrument.vision.result import Comparison
from instrument.vision.sso.observer import observe
from instrument.vision.sso.pooling import apply_threshold
from instrument.vision.sso.preparation import prepare, prepared_viewing
from instrument.vision.viewing import Viewing

_OBSERVERS = ("sso", "extended", "sarnoff")


def compare(
    test: Any,
    reference: Any,
    viewing: Viewing,
    model: str = "sso",
    parameters: Parameters | None = None,
    *,
    pooling: str | None = None,
    white_cd_m2: float | None = None,
    gamma: float | None = None,
) -> Comparison:
    """How visible the difference between two images is, in JND.

    Args:
        test: Luminance (H, W) or XYZ (H, W, 3), in cd/m².
        reference: What it should look like, of the same size.
        viewing: The scale: pixels per degree of the viewer's sight.
        model: "sso", "extended", "sarnoff", or a threshold model such as "chou-li".
        parameters: The settings of "sso" and "extended".
        pooling: For a threshold model: how errors are summed, such as "max" or "watson".
        white_cd_m2: For a threshold model, which works in grey levels: the display's white.
        gamma: The same display's gamma.

    Returns:
        The difference as `jnd` and `jnd_map`, with the model's `details` and any `warnings`.

    Raises:
        InputError: The images differ in size, or an image or option cannot be used.

    Examples:
        >>> import numpy as np
        >>> from instrument import Viewing, compare
        >>> grey = np.full((240, 240), 100.0)
        >>> lined = grey.copy()
        >>> lined[:, 120] = 105
        >>> round(compare(lined, grey, Viewing(ppd=40)).jnd, 1)
        1.2
    """
    p = check_settings(viewing, parameters).for_pair()
    given = {"pooling": pooling, "white_cd_m2": white_cd_m2, "gamma": gamma}
    options = {name: value for name, value in given.items() if value is not None}
    _check_model(model, parameters, options)
    test = _checked("the test image", test, may_be_black=True)
    reference = _checked("the reference image", reference, may_be_black=model not in _OBSERVERS)
    if test.shape[:2] != reference.shape[:2]:
        raise InputError(
            f"the images differ in size: the test is {size_text(test)} and the reference "
            f"{size_text(reference)}; crop or resample them to match"
        )
    if model == "sso":
        test, reference = luminance_of(test), luminance_of(reference)
    test, whole = prepare(test, viewing, p), reference
    if (reference := prepare(whole, viewing, p)) is not whole:
        check_light("the prepared reference image", reference)
    viewing = prepared_viewing(viewing, p)
    result = _run(model, test, reference, viewing, p, options)
    return replace(result, warnings=(*scale_warnings(test.shape, viewing), *result.warnings))


def _checked(name: str, image: Any, *, may_be_black: bool = False) -> Image:
    if np.ma.is_masked(image):
        raise InputError(f"{name} has masked pixels, which compare cannot leave out: fill or crop them")
    array = single_precision(as_image(name, image))
    check_light(name, array, may_be_black=may_be_black)
    return array


def _check_model(model: str, parameters: Parameters | None, options: dict[str, Any]) -> None:
    if model not in _OBSERVERS:
        from instrument.vision.thresholds import MODELS

        if model not in MODELS:
            raise InputError(f"unknown model {model!r}: {suggestion(str(model), (*_OBSERVERS, *MODELS))}")
    elif options:
        raise InputError(f"only the threshold models take {' and '.join(options)}: leave it out for {model}")
    if model not in ("sso", "extended") and parameters not in (None, Parameters()):
        raise InputError(f"parameters belong to the sso and extended models: leave them out for {model}")


def _run(
    model: str, test: Image, reference: Image, viewing: Viewing, p: Parameters, options: dict[str, Any]
) -> Comparison:
    if model == "sso":
        seen = observe(test, reference, viewing, p)
        return Comparison(seen.jnd, apply_threshold(seen.jnd_map, p))
    if model == "extended":
        from instrument.vision.extended.observer import compare_extended

        return compare_extended(test, reference, viewing, p)
    if model == "sarnoff":
        from instrument.vision.sarnoff import compare_sarnoff

        return compare_sarnoff(test, reference, viewing)
    from instrument.vision.thresholds import compare_thresholds

    return compare_thresholds(test, reference, viewing, model, **options)
