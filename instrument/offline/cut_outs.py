"""The parts of a panel that the user declares to be unlit by design: corners, notches and holes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError

_FORMS = {"corners": "=RADIUS", "notch": "=WxH", "hole": "=X,Y,DIAMETER", "box": "=X,Y,W,H", "empty": ""}


@dataclass(frozen=True)
class CutOut:
    kind: str
    numbers_mm: tuple[float, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "CutOut":
        """From the value of `--cut-out`, such as "notch=30x6"."""
        kind, _, rest = "".join(text.lower().split()).partition("=")
        parts = re.split("[,x×]", rest) if rest else []
        if (
            kind not in _FORMS
            or len(parts) != len(re.findall("[A-Z]+", _FORMS[kind]))
            or not all(re.fullmatch(r"[0-9]{1,6}(\.[0-9]*)?|\.[0-9]+", part) for part in parts)
        ):
            forms = ", ".join(name + form for name, form in _FORMS.items())
            raise InputError(f"--cut-out takes one of {forms}, in mm with a decimal point; got {text!r}")
        return cls(kind, tuple(map(float, parts)))


def declared_area(
    cut_outs: Sequence[CutOut], size_px: tuple[int, int], pitch_mm: tuple[float, float], blur_px: int
) -> NDArray[Any]:
    """(H, W), True in the cut-outs and within `blur_px` of them, for a panel of this width and height."""
    width, height = size_px[0] * pitch_mm[0], size_px[1] * pitch_mm[1]
    x = (np.arange(size_px[0], dtype=np.float32) + 0.5) * pitch_mm[0]
    y = (np.arange(size_px[1], dtype=np.float32)[:, None] + 0.5) * pitch_mm[1]
    blur = blur_px * max(pitch_mm)
    area = np.zeros(size_px[::-1], bool)
    for cut_out in cut_outs:
        match cut_out.kind, cut_out.numbers_mm:
            case "corners", (radius,) if 2 * radius <= min(width, height) + blur:
                beyond_x, beyond_y = abs(x - width / 2) - width / 2, abs(y - height / 2) - height / 2
                dx, dy = beyond_x + radius, beyond_y + radius
                area |= (dx > 0) & (dy > 0) & (np.hypot(dx, dy) > radius - blur)
            case "notch", (wide, deep) if wide < width and deep < height:
                area |= (abs(x - width / 2) < wide / 2 + blur) & (y < deep + blur)
            case "hole", (at_x, at_y, diameter) if at_x <= width and at_y <= height and diameter < height:
                area |= np.hypot(x - at_x, y - at_y) < diameter / 2 + blur
            case "box", (left, top, wide, high) if left < width and top < height:
                area |= (abs(x - left - wide / 2) < wide / 2 + blur) & (
                    abs(y - top - high / 2) < high / 2 + blur
                )
            case _:
                raise InputError(
                    f"--cut-out {cut_out.kind} does not fit a panel of {width:.4g} x {height:.4g} mm: "
                    "give it in millimetres from the top left corner"
                )
    return area
