"""The extended observer: the SSO's stages, run on luminance, red-green and blue-yellow contrast, with
sensitivity that follows the local luminance."""

from dataclasses import replace

import cv2
import numpy as np

from drivers.strips import share_out
from instrument.vision.colour import in_one_form
from instrument.vision.extended.csf import FITTED, FITTED_RANGE_CD_M2, Channel, Constants
from instrument.vision.extended.filtering import AdaptedFilter
from instrument.vision.extended.pooling import Windows
from instrument.vision.extended.scene import Planes, Scene, adaptation_scale_deg, planes_of
from instrument.vision.grid import Image, confined_gaussian
from instrument.vision.parameters import Parameters
from instrument.vision.result import Comparison
from instrument.vision.sso.border import apply_aperture, enlarge, node_aperture
from instrument.vision.sso.masking import mask_image, mask_is_smooth, smooth_mask_image
from instrument.vision.sso.observer import reference_scale_deg
from instrument.vision.sso.pooling import apply_threshold, expand_jnd, pool
from instrument.vision.viewing import Viewing

CHANNELS = ("luminance", "red_green", "blue_yellow")

_FLAT_CONTRAST = 1e-5
"""A reference with less contrast than this masks nothing."""
_FAINTEST_MASK = 1.0005
"""A smooth mask that stays under this is not worth its time."""


def compare_extended(
    test: Image, reference: Image, viewing: Viewing, parameters: Parameters, constants: Constants = FITTED
) -> Comparison:
    """The visibility of a difference between two images, as `compare` has checked and prepared them."""
    test, reference = in_one_form(test, reference)
    return _observe(planes_of(test), planes_of(reference), viewing, parameters.for_pair(), None, constants)


def analyze_extended(
    image: Image, viewing: Viewing, parameters: Parameters, mask: Image | None
) -> Comparison:
    """The visibility of the flaws of one capture. `mask` is False in its cut-outs, which are black."""
    planes = planes_of(image)
    return _observe(planes, planes, viewing, parameters.for_capture(), mask, FITTED)


def _observe(
    test: Planes, reference: Planes, viewing: Viewing, p: Parameters, valid: Image | None, c: Constants
) -> Comparison:
    inside, seen = (slice(None), slice(None)), valid
    if p.border == "enlarged":
        test, reference, inside = _enlarged(test, reference, viewing, p, valid)
        p, seen = replace(p, reference="given"), None
    finest_deg = min(p.window_scale_deg, adaptation_scale_deg(p), reference_scale_deg(p))
    windows = Windows(test[0].shape, viewing, finest_deg)
    scene = Scene(reference, windows.grid, p, seen, c)
    channels = [Channel(name, p, c) for name in CHANNELS[: len(test)]]
    nodes = _channel_jnds(test, scene, channels, windows, seen)

    def at_pixels(jnd: Image) -> Image:
        jnd_map = expand_jnd(jnd.astype(np.float32), windows.grid)[inside]
        if valid is not None:
            np.copyto(jnd_map, 0, where=~valid)
        return jnd_map

    details = {f"{name}_jnd": 0.0 for name in CHANNELS}
    for name, alone in zip(CHANNELS, nodes, strict=False):
        details[f"{name}_jnd"] = pool(at_pixels(alone), viewing, p)
    # Thresholds lie on an ellipsoid in colour space, so the channels add as squares.
    jnd_map = at_pixels(np.linalg.norm(nodes, axis=0))
    jnd, warnings = pool(jnd_map, viewing, p), _warnings(scene.mean_cd_m2)
    return Comparison(jnd, apply_threshold(jnd_map, p), "extended", details, warnings)


def _channel_jnds(
    test: Planes, scene: Scene, channels: list[Channel], windows: Windows, valid: Image | None
) -> list[Image]:
    """At the nodes of the windows' grid."""
    p, grid, viewing = channels[0].parameters, windows.grid, windows.grid.viewing
    adapted, smooth = AdaptedFilter(scene.local_cd_m2, viewing, valid), mask_is_smooth(grid, p)
    contrasts, maskers = scene.difference(test), scene.node_masker() if smooth else scene.masker()

    def filtered(contrast: Image, channel: Channel) -> Image:
        apply_aperture(contrast, viewing, p, valid)
        return adapted(contrast, channel)

    def mask_of(masker: Image, channel: Channel) -> Image | None:
        if not p.mask_gain or cv2.norm(masker, cv2.NORM_INF) < _FLAT_CONTRAST:
            return None
        if not smooth:
            return mask_image(filtered(masker, channel), viewing, p)
        on_nodes = AdaptedFilter(scene.node_cd_m2, grid.node_viewing)
        mask = smooth_mask_image(on_nodes(masker * node_aperture(grid, p, valid), channel), viewing, p)
        return np.maximum(grid.expand(mask), 1) if mask.max() > _FAINTEST_MASK else None

    def jnd(index: int) -> Image:
        channel = channels[index]
        difference = filtered(contrasts[index], channel)
        if (mask := mask_of(maskers[index], channel)) is not None:
            difference /= mask
        return windows.jnd(difference, channel)

    return share_out(grid.shape, jnd, range(len(channels)))


def _enlarged(
    test: Planes, reference: Planes, viewing: Viewing, p: Parameters, valid: Image | None
) -> tuple[Planes, Planes, tuple[slice, slice]]:
    """Both with a surround, and where the image lies. The reference is made first, as in the SSO."""
    if p.reference != "given":
        reference = [confined_gaussian(plane, reference_scale_deg(p), viewing, valid) for plane in reference]
    lit = True if valid is None else valid
    surrounds = [p.border_level * float(plane.mean(dtype=float, where=lit)) for plane in reference]
    tests, references = (
        [enlarge(*each, viewing, p, valid) for each in zip(planes, surrounds, strict=True)]
        for planes in (test, reference)
    )
    return [plane for plane, _ in tests], [plane for plane, _ in references], tests[0][1]


def _warnings(mean_cd_m2: float) -> tuple[str, ...]:
    low, high = FITTED_RANGE_CD_M2
    if low * 0.99 <= mean_cd_m2 <= high * 1.01:
        return ()
    return (
        f"the mean luminance of {mean_cd_m2:.3g} cd/m² is outside the range to which the extended observer "
        f"was fitted, {low:g} to {high:g} cd/m²: check that the values are in cd/m²",
    )
