"""A panel that has been located and checked, and can show one flat field after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from calibration.imaging.background import OFF_FRAMES, Background
from calibration.imaging.dirt import require_clean
from calibration.imaging.imager import Average, Imager
from calibration.record import Calibration
from calibration.sensor.frame import Exposed
from calibration.sensor.shutter import Shutter
from drivers.displays.patterns import Level, flat_field
from drivers.interfaces import Rig, can_switch
from instrument.measurements.acquisition import Capture
from instrument.measurements.verdict import Doubt
from instrument.photometer.capability import find_capability
from instrument.photometer.checks import check_panel, check_pattern
from instrument.photometer.developing import develop
from instrument.photometer.fine_patterns import unnoticed_gain
from instrument.photometer.panel.light import Light, least_light
from instrument.photometer.product.pacing import require_prompt
from instrument.photometer.product.spectrum import allow_for_spectrum
from instrument.photometer.true_black import is_true_black
from instrument.vision.viewing import Viewing

FULL_FLOOR_JND = 0.11
"""Frames are averaged until noise reads this, which adds about 1 % to a defect of 1 JND."""
_MOST_PIXEL_NOISE = 0.012
"""Contrast. From 1.6 %, the search for faults at the edges would take its least step for noise."""
_SAME_EXPOSURE = 0.1
"""Automatic exposure never takes another frame for a smaller change."""
_BRIEF_FILL = 0.7
"""Of the exposure that fills the sensor, so that a bright flaw of 50 % needs no second try."""
_SHARED_OFF_S = 0.3
"""Patterns with exposures up to this share one off frame."""
# Flicker can only add bands to a frame, so it hides nothing.
_ONE_FRAME = Doubt("flicker", "one frame cannot show flicker or drift, so neither was checked", 0.0)

Undeveloped = Callable[[], Capture]
"""Finishes a capture whose frames are taken. It uses no device, so any thread may call it, once."""


@dataclass
class Remembered:
    """The exposures that suited the last panel. They are first guesses, and every frame is still checked."""

    dots_s: float | None = None
    patterns_s: dict[Level, float] = field(default_factory=dict)
    """Only those for which the first guess was too long."""


class SeatedPanel:
    def __init__(
        self, rig: Rig, shutter: Shutter, calibration: Calibration, viewing: Viewing, last: Remembered
    ) -> None:
        self._rig, self._shutter, self._calibration, self._last = rig, shutter, calibration, last
        self._found = found = calibration.register(shutter, rig.display, last.dots_s)
        self._doubts = check_panel(calibration, found)
        # A camera rounds each exposure, and following every such change would let it creep.
        guess_s = last.dots_s or calibration.manifest.geometry.dot_exposure_s
        if abs(found.exposure_s / guess_s - 1) > _SAME_EXPOSURE:
            last.dots_s = found.exposure_s
        self._imager = Imager(calibration.sensor, found)
        self._capability = find_capability(self._imager, viewing)
        self._background = Background(self._imager, shutter, rig.display)
        self._shows_dots = True
        if rig.side_light:
            rig.display.show(flat_field(rig.display.panel, 0))
            require_prompt(rig, shutter, found, shutter.grab(found.exposure_s))
            require_clean(self._imager, shutter, rig.side_light, calibration.cutouts)

    def light_for(self, drive: Level, floor_jnd: float, hidden_jnd: float, fewest: int) -> Light | None:
        """Enough for a noise floor, and for no fine pattern over `hidden_jnd` to go unnoticed in the noise.

        None stands for full precision.
        """
        imager, capability = self._imager, self._capability
        # The filter of a coarse camera and the pedestal of a true black are both chosen from the noise.
        if capability.coarse or is_true_black(self._calibration, drive):
            return None
        noise = min(floor_jnd / capability.noise_gain, hidden_jnd / self._unnoticed_gain, _MOST_PIXEL_NOISE)
        if noise * capability.noise_gain <= FULL_FLOOR_JND:
            return None
        signal = self._found.white * self._share(drive)
        full_s = min(_BRIEF_FILL * self._full_s(drive), self._last.patterns_s.get(drive, float("inf")))
        off_frames = OFF_FRAMES * can_switch(self._rig.display)
        return least_light(imager, self._shutter, signal, full_s, noise, fewest, off_frames)

    def expect(self, coming: Sequence[tuple[Level, Light]]) -> None:
        """Say what will be taken, so that the bright patterns can share their off frame."""
        if short := [(drive, light) for drive, light in coming if light.exposure_s <= _SHARED_OFF_S]:
            self._background.share(
                max(light.exposure_s for _, light in short),
                self._found.white * min(self._share(drive) for drive, _ in short),
            )

    def take(self, drive: Level, frames: int | None) -> Undeveloped:
        """A given number of frames that fill the sensor, or else full precision."""
        guess_s, wanted_noise = self._full_s(drive), FULL_FLOOR_JND / self._capability.noise_gain
        first = self._show(drive, guess_s)
        average = self._imager.capture(self._shutter, guess_s, frames, wanted_noise, at_guess=first)
        return self._finish(drive, average, brief=False)

    def take_briefly(self, drive: Level, light: Light) -> Undeveloped:
        """Its noise may be visible, so the caller must see that it decides nothing."""
        shutter, first = self._shutter.up_to(light.exposure_s), self._show(drive, light.exposure_s)
        # A pixel that is stuck on is no brighter than white, so white's exposure holds it.
        white_s = _BRIEF_FILL * self._found.exposure_s
        average = self._imager.around_highlight(shutter, first, light.exposure_s, light.frames, white_s)
        average = average or self._imager.capture(shutter, light.exposure_s, light.frames, at_guess=first)
        # One panel's bright flaw needs a short exposure beside the usual one, and that is not remembered.
        if (
            average.exposures_s[-1] < (1 - _SAME_EXPOSURE) * light.exposure_s
            and len(average.exposures_s) == 1
        ):
            self._last.patterns_s[drive] = average.exposures_s[-1]
        elif average.level < 0.5:
            self._last.patterns_s.pop(drive, None)
        return self._finish(drive, average, brief=True)

    @cached_property
    def _unnoticed_gain(self) -> float:
        return max(unnoticed_gain(self._imager, self._capability), 1e-9)

    def _share(self, drive: Level) -> float:
        photometry = self._calibration.manifest.photometry
        return max(photometry.expected_cd_m2((max(drive),) * 3) / photometry.tone.white_cd_m2, 1e-5)

    def _full_s(self, drive: Level) -> float:
        return self._found.exposure_s / self._share(drive)

    def _show(self, drive: Level, exposure_s: float) -> Exposed:
        """The pattern's first frame."""
        display = self._rig.display
        display.show(flat_field(display.panel, drive))
        first = self._shutter.grab(exposure_s)
        if self._shows_dots:
            require_prompt(self._rig, self._shutter, self._found, first)
            self._shows_dots = False
        return first

    def _finish(self, drive: Level, lit: Average, brief: bool) -> Undeveloped:
        rig, calibration, imager, found = self._rig, self._calibration, self._imager, self._found
        average = self._background.remove(lit)
        notes = [*self._doubts, *check_pattern(calibration, imager, average, drive)]
        checks: tuple[str, ...] = ("panel", "framing", "geometry", "focus", "pattern")
        checks += ("dirt",) if rig.side_light else ()
        if average.frames > 1:
            checks += ("stability", "flicker")
        else:
            notes.append(_ONE_FRAME)

        def finish() -> Capture:
            capture = develop(
                calibration,
                imager,
                average,
                drive,
                self._capability,
                checks,
                notes,
                rig.camera_distance_mm,
                brief,
            )
            return allow_for_spectrum(calibration, found, replace(capture, pose=found.pose))

        return finish
