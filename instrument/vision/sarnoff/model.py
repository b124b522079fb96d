"""The Sarnoff model from end to end, for two stills or two streams of frames."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import cv2
import numpy as np

from drivers.errors import InputError
from instrument.vision.colour import Array, in_one_form
from instrument.vision.inputs import check_settings
from instrument.vision.result import Comparison
from instrument.vision.sarnoff.channels import blend, jnd_map
from instrument.vision.sarnoff.chroma import Chroma
from instrument.vision.sarnoff.constants import FITTED, Constants
from instrument.vision.sarnoff.fields import FieldPair, Fields, checked_frames
from instrument.vision.sarnoff.front_end import VideoDisplay, fields_per_frame
from instrument.vision.sarnoff.luma import Luma
from instrument.vision.sarnoff.rating import rate_map, rate_sequence
from instrument.vision.viewing import Viewing

FRAME_RATE_RANGE_HZ = (1, 1000)

_SLOWEST_FIELD_RATE_HZ = 47
"""Slower fields are repeated, as a display does, or the response to each change would pass unsampled."""
_OPENING_S = 0.1
"""The observer starts adapted to the mean of this much, so that a flicker's first phase is not a still."""


def compare_sarnoff(
    test: Array, reference: Array, viewing: Viewing, constants: Constants = FITTED
) -> Comparison:
    """The rating of two stills, luminance or XYZ in cd/m², as `compare` has checked them."""
    fields = Fields(viewing)
    (seen,) = _observe(fields.of([in_one_form(test, reference)]), None, constants)
    return seen.comparison(fields)


def compare_sequences(
    test: Iterable[Any],
    reference: Iterable[Any],
    viewing: Viewing,
    *,
    frame_rate_hz: float,
    scan: str = "progressive",
    display: VideoDisplay | None = None,
) -> Comparison:
    """The Sarnoff model's rating, in JND, of the difference between two sequences. Memory stays constant.

    Args:
        test: Frames of luminance (H, W) or XYZ (H, W, 3) in cd/m², or of code values when `display` is given.
        reference: As many frames, as they should look.
        viewing: The scale: pixels per degree of the viewer's sight.
        frame_rate_hz: Frames a second.
        scan: "progressive", or "top-first" or "bottom-first" when each frame holds two fields.
        display: What turns code values into light.

    Returns:
        The rating as `jnd`, the worst field's `jnd_map`, and each field's rating in `details["field_jnd"]`.

    Raises:
        InputError: The sequences differ in size or length, or a frame cannot be used.

    Examples:
        >>> import numpy as np
        >>> from instrument import Viewing, compare_sequences
        >>> frames = [np.full((64, 64), 50.0)] * 3
        >>> compare_sequences(frames, frames, Viewing(ppd=33), frame_rate_hz=60).jnd
        0.0
    """
    check_settings(viewing, None)
    slowest, fastest = FRAME_RATE_RANGE_HZ
    if not (isinstance(frame_rate_hz, int | float | np.number) and slowest <= frame_rate_hz <= fastest):
        raise InputError(f"frame_rate_hz must be from {slowest} to {fastest}, got {frame_rate_hz!r}")
    return rate_frames(checked_frames(test, reference, display), viewing, float(frame_rate_hz), scan, FITTED)


def rate_frames(
    frames: Iterable[FieldPair], viewing: Viewing, frame_rate_hz: float, scan: str, constants: Constants
) -> Comparison:
    """`compare_sequences` of checked float32 light."""
    field_rate_hz = frame_rate_hz * fields_per_frame(scan)
    repeats = math.ceil(_SLOWEST_FIELD_RATE_HZ / field_rate_hz)
    fields = Fields(viewing, scan)
    shown = (pair for pair in fields.of(frames) for _ in range(repeats))
    stream = _observe(shown, 1 / (field_rate_hz * repeats), constants)
    ratings, peak_jnd, worst = [], 0.0, None
    while seen := max(islice(stream, repeats), key=lambda look: look.jnd, default=None):
        ratings.append((seen.jnd, seen.luma_jnd, seen.chroma_jnd))
        peak_jnd = max(peak_jnd, float(seen.jnd_map.max()))
        worst = seen if worst is None or seen.jnd > worst.jnd else worst
    assert worst is not None
    both, luma, chroma = (list(column) for column in zip(*ratings, strict=True))
    details = {
        "luma_jnd": rate_sequence(luma),
        "chroma_jnd": rate_sequence(chroma),
        "peak_jnd": peak_jnd,
        "field_rate_hz": field_rate_hz,
        "fields": len(both),
        "worst_field": both.index(worst.jnd),
        "field_jnd": both,
        "field_luma_jnd": luma,
        "field_chroma_jnd": chroma,
    }
    return worst.comparison(fields, rate_sequence(both), details)


@dataclass(frozen=True, eq=False)
class _Seen:
    """The maps and ratings of one field."""

    luma_map: Array
    chroma_map: Array
    luma_jnd: float
    chroma_jnd: float

    @property
    def jnd(self) -> float:
        return float(blend(self.luma_jnd, self.chroma_jnd))

    @property
    def jnd_map(self) -> Array:
        return blend(self.luma_map, self.chroma_map)

    def comparison(
        self, fields: Fields, jnd: float | None = None, sequence: dict[str, Any] | None = None
    ) -> Comparison:
        luma_map, chroma_map = (cv2.resize(m, fields.shape[::-1]) for m in (self.luma_map, self.chroma_map))
        whole_map = blend(luma_map, chroma_map)
        jnd = self.jnd if jnd is None else jnd
        details: dict[str, Any] = {
            "luma_jnd": self.luma_jnd,
            "chroma_jnd": self.chroma_jnd,
            "peak_jnd": float(whole_map.max()),
            "luma_map": luma_map,
            "chroma_map": chroma_map,
            **(sequence or {}),
        }
        warnings = fields.warnings()
        if jnd < 1 and details["peak_jnd"] > 2:
            warnings.append(
                f"the rating is a 90 % value and passes over a small or brief difference of "
                f"{details['peak_jnd']:.3g} JND: look at the map"
            )
        return Comparison(jnd, whole_map, "sarnoff", details, tuple(warnings))


def _observe(pairs: Iterator[FieldPair], field_s: float | None, constants: Constants) -> Iterator[_Seen]:
    """Figure 2 of the report, a field at a time. A still has no `field_s`: its filters have settled."""
    opening = list(islice(pairs, 1 if field_s is None else round(_OPENING_S / field_s)))
    sides = list(zip(*opening, strict=True))
    lumas = [Luma(side, field_s, constants) for side in sides]
    chromas = [Chroma(side, field_s, constants) for side in sides if len(side[0]) == 3]
    pairs = chain(iter(opening), pairs)
    del opening, sides
    for pair in pairs:
        responses, activity = zip(
            *(luma(light) for luma, light in zip(lumas, pair, strict=True)), strict=True
        )
        luma_map = jnd_map(*responses)
        chroma_map = np.zeros_like(luma_map)
        if chromas:
            chroma_map = jnd_map(chromas[0](pair[0], activity[0]), chromas[1](pair[1], activity[1]))
        yield _Seen(luma_map, chroma_map, rate_map(luma_map), rate_map(chroma_map))
