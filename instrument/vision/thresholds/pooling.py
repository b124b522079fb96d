"""From errors in units of their thresholds, as (block row, block column, size, size), to one score."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.errors import InputError, suggestion
from instrument.vision.thresholds.blocks import Floats, foveal_sum
from instrument.vision.viewing import Viewing

SPACE, FREQUENCY = (0, 1), (2, 3)


def minkowski(values: Floats, exponent: float, axes: tuple[int, int]) -> Floats:
    """The norm of values that are not negative. The summed axes are kept, with length one."""
    peak: Floats = values.max(axis=axes, keepdims=True)
    if math.isinf(exponent):
        return peak
    # Scaled by the peak, no power overflows.
    powers = (values / np.where(peak > 0, peak, 1)) ** exponent
    total = powers.sum(axis=axes, keepdims=True, dtype=np.float64)
    return np.asarray(peak * total ** (1 / exponent), np.float32)


@dataclass(frozen=True)
class Pooling:
    frequency: float
    space: float
    order: Literal["frequency first", "space first", "foveal", "zhang"] = "frequency first"

    def per_block(self, errors: Floats) -> Floats:
        """Eq. 2.36."""
        return minkowski(errors, self.frequency, FREQUENCY)

    def score(self, errors: Floats, viewing: Viewing) -> float:
        if self.order == "frequency first":  # Eq. 2.37
            return minkowski(self.per_block(errors), self.space, SPACE).item()
        if self.order == "foveal":  # Eq. 2.38 and 2.39
            peak = float(errors.max()) or 1.0
            sums = foveal_sum((errors / peak) ** self.space, errors.shape[-1], viewing)
            per_band = peak * sums.max(axis=SPACE, keepdims=True) ** (1 / self.space)
        else:
            per_band = minkowski(errors, self.space, SPACE)
        if self.order == "zhang":  # Eq. 2.41
            for lowest in (np.s_[..., :1, :2], np.s_[..., :2, :1]):
                per_band[lowest] = minkowski(errors[lowest], 2.3, SPACE)
        return self.per_block(per_band).item()  # Eq. 2.40 and 2.42


_RULES = {
    "watson": Pooling(4, 4),
    "lubin": Pooling(4, 2.4),
    "teo-heeger": Pooling(4, 2),
    "probability": Pooling(3.5, 4),
    "peterson": Pooling(2.4, 4),
    "zhang": Pooling(4, 4, "zhang"),
    "foveal": Pooling(math.inf, 4, "foveal"),
    "max": Pooling(math.inf, math.inf),
}
RULES = tuple(_RULES)


def pooling_named(rule: str) -> Pooling:
    """One of RULES, or two exponents in the order of summing, such as "space=4,frequency=2.4"."""
    text = str(rule).lower().replace(" ", "")
    if text in _RULES:
        return _RULES[text]
    if "=" not in text:
        raise InputError(f"there is no pooling rule {rule!r}: {suggestion(text, RULES)}")
    term = r"(frequency|space)=(inf|\d+(?:\.\d+)?)"
    found = re.fullmatch(f"{term},{term}", text)
    if not found or found[1] == found[3] or min(float(found[2]), float(found[4])) < 1:
        raise InputError(
            f"cannot use the pooling {rule!r}: give two exponents of 1 or more, as in frequency=2.4,space=4"
        )
    if found[1] == "space":
        return Pooling(float(found[4]), float(found[2]), "space first")
    return Pooling(float(found[2]), float(found[4]))
