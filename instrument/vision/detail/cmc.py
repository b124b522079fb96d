"""The CMC(1:1) colour difference."""

from typing import NamedTuple, Self

import numpy as np

from instrument.vision.colour import Array


class Colours(NamedTuple):
    """CIELAB colours with the axes of their tolerance ellipsoids, worked out once for all neighbours."""

    lightness: Array
    a: Array
    b: Array
    chroma: Array
    lightness_axis: Array
    chroma_axis: Array
    hue_axis: Array

    @classmethod
    def from_lab(cls, lab: Array) -> Self:
        lightness, a, b = np.moveaxis(lab, -1, 0).copy()
        chroma, hue = np.hypot(a, b), np.degrees(np.arctan2(b, a)) % 360
        lightness_axis = np.where(lightness < 16, 0.511, 0.040975 * lightness / (1 + 0.01765 * lightness))
        chroma_axis = 0.0638 * chroma / (1 + 0.0131 * chroma) + 0.638
        fourth = np.square(chroma**2)
        f = np.sqrt(fourth / (fourth + 1900))
        t = np.where(
            (hue >= 164) & (hue <= 345),
            0.56 + np.abs(0.2 * np.cos(np.radians(hue + 168))),
            0.36 + np.abs(0.4 * np.cos(np.radians(hue + 35))),
        )
        return cls(lightness, a, b, chroma, lightness_axis, chroma_axis, (f * t + 1 - f) * chroma_axis)

    def part(self, where: tuple[slice, slice]) -> "Colours":
        return Colours(*(plane[where] for plane in self))

    def difference(self, sample: "Colours") -> Array:
        """ΔE of `sample`, with these colours as the standard. Swapping the two changes it a little."""
        chroma = (self.chroma - sample.chroma) ** 2
        hue = np.maximum((self.a - sample.a) ** 2 + (self.b - sample.b) ** 2 - chroma, 0)
        lightness = ((self.lightness - sample.lightness) / self.lightness_axis) ** 2
        return np.asarray(np.sqrt(lightness + chroma / self.chroma_axis**2 + hue / self.hue_axis**2))
