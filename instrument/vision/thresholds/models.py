"""Each model as a product of shared parts: base threshold, luminance adaptation, masking (Eq. 2.15).

    Model                 Base and luminance adaptation        Masking
    chou-li               2.19                                 gradient (2.33); the larger effect counts
    yang                  2.19                                 gradient, a third as strong at edges
    ahumada-peterson      2.8 to 2.14, at each block's level   none
    watson                the base at mid-grey, times 2.16     within a band (2.24)
    hontsch-karam         at each block's level                within (2.25) and between bands (2.22)
    hontsch-karam-foveal  at the mean over 2° (2.12)           by the mean magnitude over 2° (2.26)
    zhang                 mid-grey, times 2.17                 blocks classed by spectrum (2.27 to 2.29)
    wei-ngan              mid-grey, times 2.18                 blocks classed by edges (2.30 to 2.32)
    safranek-johnston     at each block's level                texture energy (2.22)
    cortex                at each block's level                within each cortex filter (2.1 to 2.7)

The two pixel models were measured at six picture heights.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drivers.errors import InputError, suggestion
from instrument.vision.thresholds import adaptation, masking, pixels
from instrument.vision.thresholds.blocks import Floats, foveal_mean, transform
from instrument.vision.thresholds.display import MID_GREY, WHITE, Display
from instrument.vision.thresholds.sensitivity import base_threshold
from instrument.vision.viewing import Viewing


@dataclass(frozen=True, eq=False)
class Scene:
    """A picture cut into blocks of `size`, and how it is seen."""

    grey: Floats
    size: int
    viewing: Viewing
    display: Display

    @cached_property
    def coefficients(self) -> Floats:
        return transform(self.grey, self.size)

    @property
    def block_grey(self) -> Floats:
        return self.coefficients[..., :1, :1] / self.size

    def base(self, adapted_to: Floats) -> Floats:
        return base_threshold(adapted_to, self.size, self.viewing, self.display)

    def adapted(self, elevation: Callable[[Floats], Floats]) -> Floats:
        """One base threshold for the whole picture, at mid-grey, times each block's adaptation."""
        return self.base(np.full((1, 1, 1, 1), MID_GREY, np.float32)) * elevation(self.block_grey)

    def foveal(self, values: Floats) -> Floats:
        return foveal_mean(values, self.size, self.viewing)


def _watson(scene: Scene) -> Floats:
    threshold = scene.adapted(adaptation.watson)
    return threshold * masking.within_band(scene.coefficients, threshold, 0.7)


def _hontsch_karam(scene: Scene) -> Floats:
    threshold = scene.base(scene.block_grey)
    within = masking.within_band(scene.coefficients, threshold, 0.36)
    return threshold * within * masking.texture_energy(scene.coefficients, threshold, 0.035)


def _hontsch_karam_foveal(scene: Scene) -> Floats:
    threshold = scene.base(scene.foveal(scene.block_grey))
    return threshold * masking.within_band(scene.foveal(np.abs(scene.coefficients)), threshold, 0.6)


def _zhang(scene: Scene) -> Floats:
    threshold = scene.adapted(adaptation.zhang)
    return threshold * masking.zhang(scene.coefficients, threshold)


def _wei_ngan(scene: Scene) -> Floats:
    threshold = scene.adapted(adaptation.wei_ngan)
    return threshold * masking.wei_ngan(scene.coefficients, threshold, scene.grey)


def _safranek_johnston(scene: Scene) -> Floats:
    threshold = scene.base(scene.block_grey)
    return threshold * masking.texture_energy(scene.coefficients, threshold, 0.15)


def _cortex(scene: Scene) -> Floats:
    threshold = scene.base(scene.block_grey)
    return threshold * masking.within_cortex_band(scene.coefficients, threshold)


@dataclass(frozen=True)
class Model:
    formula: Callable[[Scene], Floats]
    size: int = 8
    """The side of a block; 1 for a model of pixels."""

    def thresholds(self, grey: Floats, viewing: Viewing, display: Display) -> Floats:
        """As (block row, block column, size, size). None exceeds what a coefficient can hold."""
        return np.minimum(self.formula(Scene(grey, self.size, viewing, display)), WHITE * self.size)


_MODELS = {
    "chou-li": Model(lambda scene: pixels.chou_li(scene.grey)[..., None, None], size=1),
    "yang": Model(lambda scene: pixels.yang(scene.grey)[..., None, None], size=1),
    "ahumada-peterson": Model(lambda scene: scene.base(scene.block_grey)),
    "watson": Model(_watson),
    "hontsch-karam": Model(_hontsch_karam),
    "hontsch-karam-foveal": Model(_hontsch_karam_foveal),
    "zhang": Model(_zhang),
    "wei-ngan": Model(_wei_ngan),
    "safranek-johnston": Model(_safranek_johnston, size=4),
    "cortex": Model(_cortex),
}
MODELS = tuple(_MODELS)


def model_named(name: str) -> Model:
    if name not in MODELS:
        raise InputError(f"there is no threshold model {name!r}: {suggestion(str(name), MODELS)}")
    return _MODELS[name]
