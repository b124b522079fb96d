"""The extended observer: the SSO's stages, run on luminance, red-green and blue-yellow contrast, with
sensitivity that follows the local luminance."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np

from instrument.vision.colour import in_one_form, neutral_xyz, xyz_to_cones
from instrument.vision.extended.csf import FITTED, FITTED_RANGE_CD_M2, Constants, Sensitivity
from instrument.vision.grid import Image, confined_gaussian
from instrument.vision.parameters import Parameters
from instrument.vision.result import Comparison
from instrument.vision.sso.border import apply_aperture, enlarge
from instrument.vision.sso.csf import apply_filter
from instrument.vision.sso.masking import mask_image
from instrument.vision.sso.pooling import apply_threshold, boost, jnd_image, pool
from instrument.vision.viewing import Viewing

CHANNELS = ("luminance", "red_green", "blue_yellow")

_ADAPTATION_DEG = 2.0
_DARKEST_SHARE = 1e-3
"""Of the overall mean. Scatter in the eye keeps any part of the retina from being darker."""
_DARKEST_CD_M2 = 1e-3
"""About where the fovea's own noise takes over from that of the light."""
_LUMINANCE_STEP = 3.0
"""The greatest ratio between luminances at which an image is filtered; between them is interpolated."""
_FLAT_CONTRAST = 1e-5
"""A reference with less contrast than this masks nothing."""


def compare_extended(
    test: Image, reference: Image, viewing: Viewing, parameters: Parameters, constants: Constants = FITTED
) -> Comparison:
    """The visibility of a difference between two images, as `compare` has checked and prepared them."""
    test, reference = in_one_form(test, reference)
    return _observe(_planes(test), _planes(reference), viewing, parameters.for_pair(), None, constants)


def analyze_extended(
    image: Image, viewing: Viewing, parameters: Parameters, mask: Image | None
) -> Comparison:
    """The visibility of the flaws of one capture. `mask` is False in its cut-outs."""
    planes = _planes(image)
    return _observe(planes, planes, viewing, parameters.for_capture(), mask, FITTED)


def _planes(image: Image) -> list[Image]:
    """Luminance and, of a colour image, the excitation of the L and S cones."""
    if image.ndim == 2:
        return [image]
    cones = xyz_to_cones(image)
    return [np.ascontiguousarray(plane) for plane in (image[..., 1], cones[..., 0], cones[..., 2])]


def _observe(
    test: list[Image],
    reference: list[Image],
    viewing: Viewing,
    p: Parameters,
    valid: Image | None,
    c: Constants,
) -> Comparison:
    lit = True if valid is None else valid
    if p.reference != "given":
        scale_deg = p.reference_scale_deg if p.reference == "smoothed" else math.inf
        reference = [confined_gaussian(plane, scale_deg, viewing, valid) for plane in reference]
    means = [float(plane.mean(dtype=float, where=lit)) for plane in reference]
    inside, seen = (slice(None), slice(None)), valid
    if p.border == "enlarged":
        _, inside = enlarge(test[0], 0, viewing, p)
        test, reference = (
            [
                enlarge(plane, p.border_level * mean, viewing, p, valid)[0]
                for plane, mean in zip(planes, means, strict=True)
            ]
            for planes in (test, reference)
        )
        seen = None
    local = _adaptation(reference, means[0], viewing, p, seen)

    details = {f"{channel}_jnd": 0.0 for channel in CHANNELS}
    energy = np.zeros_like(local[0][inside])
    signals, maskers = _contrasts(test, reference, local, c), _contrasts(reference, local, local, c)
    for channel, signal, masker in zip(CHANNELS, signals, maskers, strict=False):
        csf = Sensitivity(channel, means[0], p, c)
        difference = _filtered(signal, local[0], csf, viewing, seen)
        if p.mask_gain and max(masker.max(), -masker.min()) > _FLAT_CONTRAST:
            difference /= mask_image(_filtered(masker, local[0], csf, viewing, seen), viewing, p)
        channel_map = jnd_image(difference, viewing, p)[inside] * lit
        details[f"{channel}_jnd"] = pool(channel_map, viewing, p)
        energy += boost(channel_map, p.beta)
    jnd_map = cv2.pow(energy * (energy > 1e-24), 1 / p.beta)
    return Comparison(
        pool(jnd_map, viewing, p), apply_threshold(jnd_map, p), "extended", details, _warnings(means[0])
    )


def _adaptation(
    reference: list[Image], mean_cd_m2: float, viewing: Viewing, p: Parameters, valid: Image | None
) -> list[Image]:
    """The local mean of each plane, made up with grey where it is darker than an eye can adapt to."""
    assert p.luminance_scale_deg is not None
    # The standard observer's default for a pair is the whole image's mean. This one always adapts locally.
    scale_deg = p.luminance_scale_deg if math.isfinite(p.luminance_scale_deg) else _ADAPTATION_DEG
    local = [confined_gaussian(plane, scale_deg, viewing, valid) for plane in reference]
    veil = np.maximum(max(_DARKEST_SHARE * mean_cd_m2, _DARKEST_CD_M2) - local[0], 0)
    for plane, grey in zip(local, _planes(neutral_xyz([[1]])), strict=False):
        plane += veil * grey.item()
    return local


def _contrasts(planes: list[Image], base: list[Image], local: list[Image], c: Constants) -> Iterator[Image]:
    """Each channel's contrast of `planes` against `base`, for an eye adapted to `local`.

    More or less light of the local colour is luminance contrast alone, whatever that colour is.
    """
    luminance = (planes[0] - base[0]) / local[0]
    yield luminance.copy()
    if len(planes) == 3:
        yield (planes[1] - base[1] - luminance * local[1]) / local[0]
        blue = np.maximum(local[2], 0) + c.blue_floor * local[0]
        yield (planes[2] - base[2] - luminance * local[2]) / blue


def _filtered(
    contrast: Image, local: Image, csf: Sensitivity, viewing: Viewing, valid: Image | None
) -> Image:
    """Fade the border, in place, then filter each pixel as its local luminance asks."""
    apply_aperture(contrast, viewing, csf.parameters, valid)
    low, high, _, _ = cv2.minMaxLoc(local, None if valid is None else valid.astype(np.uint8))
    if high < 1.01 * low:
        return apply_filter(contrast, viewing, replace(csf, luminance_cd_m2=(low + high) / 2))
    knots = np.geomspace(low, high, 1 + math.ceil(math.log(high / low, _LUMINANCE_STEP))).tolist()
    # Interpolating in the root of the luminance is exact under both the square-root law and Weber's.
    root = np.sqrt(local)
    below = apply_filter(contrast, viewing, replace(csf, luminance_cd_m2=low))
    result = below.copy()
    for darker, lighter in pairwise(knots):
        above = apply_filter(contrast, viewing, replace(csf, luminance_cd_m2=lighter))
        result += (above - below) * np.clip((root - darker**0.5) / (lighter**0.5 - darker**0.5), 0, 1)
        below = above
    return result


def _warnings(mean_cd_m2: float) -> tuple[str, ...]:
    low, high = FITTED_RANGE_CD_M2
    if low * 0.99 <= mean_cd_m2 <= high * 1.01:
        return ()
    return (
        f"the mean luminance of {mean_cd_m2:.3g} cd/m² is outside the range to which the extended observer "
        f"was fitted, {low:g} to {high:g} cd/m²: check that the values are in cd/m²",
    )
