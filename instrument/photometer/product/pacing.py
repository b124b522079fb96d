"""Keeping in step with a display: its timing is the calibration's, until a capture shows that it is not."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from calibration.geometry.registration import Registration
from calibration.geometry.target import Target
from calibration.imaging.settling import Timing, learn_timing
from calibration.record import Calibration
from calibration.sensor.frame import Exposed
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter
from drivers.errors import InputError, UntrustedError
from drivers.interfaces import Rig, shows_full_fields_only

Result = TypeVar("Result")

_MAY_BE_TIMING = ("panel", "geometry", "pattern", "saturation", "stability", "flicker")
"""The checks that a late pattern or an unknown pulse rate can fail."""
_DOTS_LEFT, _LEAST_DOTS = 1.2, 0.01
"""The dots' places over those between them, and a share of the usable range that noise does not reach."""


class Pacing:
    def __init__(self) -> None:
        self._learned: tuple[str, Timing] | None = None
        """With the calibration that it corrects."""

    def timing(self, calibration: Calibration) -> Timing:
        learned = self._learned
        return learned[1] if learned and learned[0] == calibration.id else calibration.manifest.timing

    def run(
        self, rig: Rig, calibration: Calibration, work: Callable[[Rig, Shutter], Iterator[Result]]
    ) -> Iterator[Result]:
        """Do `work` on a rig whose display waits. If timing may have spoiled it, learn that and go on."""
        timing, shutter = self.timing(calibration), calibration.shutter(rig)
        try:
            yield from work(*timing.pace(rig, shutter))
            return
        except UntrustedError as error:
            if error.check not in _MAY_BE_TIMING:
                raise
            try:
                fresh = learn_timing(shutter, rig.display)
            except InputError:
                fresh = None  # The display cannot show the greys that it takes.
            if fresh is None or not fresh.explains_more_than(timing):
                raise
        # What was known is kept, in case this look missed it.
        settling = fresh.settling.or_longer(timing.settling)
        fresh = (fresh if fresh.flicker_hz else timing).model_copy(update={"settling": settling})
        for result in work(*fresh.pace(rig, shutter)):
            self._learned = calibration.id, fresh
            yield result


def require_prompt(rig: Rig, shutter: Shutter, found: Registration, first: Exposed) -> None:
    """Refuse if the `first` frame after the registration pattern still shows it.

    One grey looks much like the next, but this change cannot be missed, and it costs no frame.
    """
    sensor, target = shutter.sensor, Target.on(found.pose.panel)
    plane = sensor.mosaic.greens[0]
    h, w = first.counts[plane].shape

    # Several places in each dot, as a sharp lens shows the gaps between pixels.
    spread = np.mgrid[-1:1:6j, -1:1:6j].reshape(2, -1).T

    def light(centres: Array) -> float:
        places = found.pose.to_sensor((centres[:, None] + spread).reshape(-1, 2))
        x, y = np.clip(np.rint(sensor.mosaic.to_plane(places, plane)), 0, [w - 1, h - 1]).astype(int).T
        return float(
            np.median(sensor.response[first.counts[plane][y, x]].reshape(len(centres), -1).mean(axis=1))
        )

    inwards = np.where(target.centres < found.pose.centre, 1, -1) * round(target.spacing_px / 2)
    on_dots, between = light(target.centres), light(target.centres + inwards)
    still_white = shows_full_fields_only(rig.display) and between >= 1
    if still_white or on_dots > _DOTS_LEFT * between + _LEAST_DOTS:
        raise UntrustedError(
            "pattern",
            f"the registration {'pattern is' if still_white else 'dots are'} still on the screen: check the "
            "display's connection, and its settling time",
        )
