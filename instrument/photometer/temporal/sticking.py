"""Image sticking: grey, a checkerboard for a set time, and grey again. Only the clock triggers it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from calibration.imaging.background import Background
from calibration.imaging.glare import CELLS, checkerboard
from calibration.imaging.imager import FEWEST_FRAMES, Average, Imager
from calibration.record import Calibration
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter
from drivers.displays.patterns import flat_field
from drivers.errors import InputError, UntrustedError
from drivers.interfaces import Display, Rig
from instrument.measurements.flicker.samples import require_positive
from instrument.measurements.mura import analyze
from instrument.measurements.sticking import SIGNIFICANT, GhostSample, Sticking, cell_contrast, fit_decay
from instrument.measurements.verdict import Doubt
from instrument.photometer.capability import find_capability
from instrument.photometer.checks import check_panel, check_pattern, check_sharpness
from instrument.photometer.fine_flaws import check_fine_flaws
from instrument.vision.viewing import Viewing

_HEADROOM = 0.75
"""Of the exposure that suits grey, so that a strong ghost does not saturate."""
_REFERENCE_LOOKS, _FEWEST_SAMPLES = 3, 8
_INTERVAL_SHARE = 0.15
"""Of the time so far. The interval grows, so that an hour takes about 50 samples."""
_LIT_SHARE = 0.5
"""Of the typical pixel. Darker ones are cut-outs or dead, and their ratio is noise."""
_SHOWN_PERCENT = 100.0
"""Cell contrast of white at three times black. The checkerboard gives more, and any ghost far less."""
_MOST_FLOOR = 0.7
"""Of the JND that counts as visible. More noise would keep a ghost from ever reading as gone."""
_WANTED_FLOOR = 0.35
"""Of a ghost's JND, or of the visible one. This much noise adds up to a tenth to it."""
_MOST_FADING = 0.2
"""Of the contrast. A look ends before the ghost has changed by this much, so that it belongs to one time."""
_LONGEST_S = 30 * 86400.0


@dataclass(frozen=True)
class Clock:
    now_s: Callable[[], float]
    sleep: Callable[[float], None]

    @classmethod
    def of(
        cls, display: Display, now_s: Callable[[], float] | None, sleep: Callable[[float], None] | None
    ) -> "Clock":
        """The one given, else a simulated display's own, else the computer's."""
        if now_s and sleep:
            return cls(now_s, sleep)
        if now_s or sleep:
            raise InputError("clock and sleep must keep the same time: give both, or neither")
        return cls(*getattr(display, "simulated_time", (time.monotonic, time.sleep)))

    def wait_until(self, due_s: float) -> None:
        if (left_s := due_s - self.now_s()) > 0:
            self.sleep(left_s)


@dataclass(frozen=True)
class Plan:
    level: int
    warm_up_s: float
    stress_s: float
    watch_s: float
    interval_s: float
    visible_jnd: float

    def __post_init__(self) -> None:
        times = {"stress_s": self.stress_s, "watch_s": self.watch_s, "interval_s": self.interval_s}
        require_positive(visible_jnd=self.visible_jnd, **times)
        for name, seconds in (times | {"warm_up_s": self.warm_up_s}).items():
            if not 0 <= seconds <= _LONGEST_S:
                raise InputError(f"{name} must be from 0 to {_LONGEST_S:.0f} seconds, got {seconds}")


class GhostWatch:
    """A registered panel, and its grey before the stress. Nothing is stressed yet, so this may be retried."""

    def __init__(
        self, rig: Rig, calibration: Calibration, shutter: Shutter, viewing: Viewing, plan: Plan, clock: Clock
    ) -> None:
        self._display, self._calibration, self._shutter = rig.display, calibration, shutter
        self._viewing, self._plan, self._clock = viewing, plan, clock
        found = calibration.register(shutter, rig.display)
        self._imager = imager = Imager(calibration.sensor, found)
        self._grey = flat_field(rig.display.panel, plan.level)
        rig.display.show(self._grey)
        first = imager.capture(shutter, found.exposure_s, FEWEST_FRAMES, merge=False)
        self._exposure_s, with_room = _HEADROOM * first.exposures_s[0], self._green(first)
        first = Background(imager, shutter, rig.display).remove(first)
        self._room = with_room - self._green(first)
        self._doubts = check_panel(calibration, found) + check_pattern(
            calibration, imager, first, (plan.level,) * 3
        )
        self._capability = find_capability(imager, viewing, first.noise)
        self._doubts += check_sharpness(self._capability)
        rig.display.show(self._grey)
        clock.wait_until(clock.now_s() + plan.warm_up_s)
        self._take_reference(1)
        most = max(int(imager.most_frames(self._exposure_s) / FEWEST_FRAMES), 1)
        if _WANTED_FLOOR < (share := self._floor_jnd / plan.visible_jnd) < _MOST_FLOOR * math.sqrt(most):
            self._take_reference(min(math.ceil((share / _WANTED_FLOOR) ** 2), most))
        if not self._floor_jnd < _MOST_FLOOR * plan.visible_jnd:
            raise UntrustedError(
                "signal",
                f"two images of the same grey differ by {self._floor_jnd:.2g} JND, which would hide a ghost "
                f"of {plan.visible_jnd:g}: choose a brighter level, or a longer warm-up",
            )

    def run(self) -> Sticking:
        plan, clock = self._plan, self._clock
        began_s = clock.now_s()
        try:
            self._display.show(checkerboard(self._display.panel))
            self._require_checkerboard(shown=True)
            clock.wait_until(began_s + plan.stress_s)
        finally:
            # Also after Ctrl-C: a checkerboard that is left on the panel can burn in.
            ended_s = clock.now_s()
            self._display.show(self._grey)
        self._require_checkerboard(shown=False)
        samples: list[GhostSample] = []
        noisy_jnd = 0.0
        while True:
            start_s = clock.now_s()
            sample, ratio, noise_jnd = self._look(ended_s)
            time_s = sample.time_s
            if time_s <= (samples[-1].time_s if samples else -math.inf):
                raise InputError("the clock does not advance: sleep must move the time that clock reads")
            if not samples:
                ghost = ratio
            samples.append(sample)
            if noise_jnd > _MOST_FLOOR * max(sample.jnd, plan.visible_jnd):
                noisy_jnd = max(noisy_jnd, noise_jnd)
            if time_s >= plan.watch_s or self._is_over(samples):
                break
            clock.wait_until(
                min(start_s + max(plan.interval_s, _INTERVAL_SHARE * time_s), ended_s + plan.watch_s)
            )
        decay_s, uncertainty_s, doubts = fit_decay(samples, self._error)
        doubts = [*check_fine_flaws(self._restored(ghost), None, self._capability).doubts, *doubts]
        if noisy_jnd:
            message = (
                f"the ghost faded too fast to average away noise of {noisy_jnd:.2g} JND, so its JND and the "
                "time until it is invisible may read high: choose a brighter level, or focus the lens"
            )
            doubts.append(Doubt("noise", message, 0.0))
        if samples[-1].jnd >= plan.visible_jnd:
            message = f"the ghost is still visible after {time_s:.0f} s: watch for longer"
            doubts.append(Doubt("duration", message))
        return Sticking(
            samples=tuple(samples),
            decay_s=decay_s,
            decay_uncertainty_s=uncertainty_s,
            level=plan.level,
            stress_s=ended_s - began_s,
            distance_mm=self._viewing.distance_mm or 0.0,
            visible_jnd=plan.visible_jnd,
            noise_floor_jnd=self._floor_jnd,
            ghost=ghost,
            calibration_id=self._calibration.id,
            assumptions=(
                "time runs from when grey is sent, so it includes the display's delay",
                "the panel and the camera do not move, and the ghost is one of luminance",
            ),
            doubts=(*self._doubts, *doubts),
        )

    def _is_over(self, samples: list[GhostSample]) -> bool:
        """The ghost is invisible, and has faded far enough to tell its decay time."""
        first, last = (abs(samples[i].contrast_percent) for i in (0, -1))
        faded = last < max(first / math.e, SIGNIFICANT * self._error)
        return len(samples) >= _FEWEST_SAMPLES and faded and samples[-1].jnd < self._plan.visible_jnd

    def _require_checkerboard(self, shown: bool) -> None:
        """A display that ignores the pattern would leave no ghost, and look perfect."""
        imager = self._imager
        frame = self._shutter.grab(imager.registration.exposure_s)
        plane = imager.sensor.mosaic.greens[0]
        image = imager.resampler.rectify(imager.resampler.reduce([frame], plane), plane)
        if (cell_contrast(image, self._lit, CELLS)[0] > _SHOWN_PERCENT) != shown:
            raise UntrustedError(
                "pattern",
                f"the checkerboard is {'not' if shown else 'still'} on the screen: check the display's "
                "connection and its settling time",
            )

    def _green(self, average: Average) -> Array:
        return np.asarray(np.mean([average.planes[p] for p in self._imager.sensor.mosaic.greens], axis=0))

    def _take_reference(self, bursts: int) -> None:
        """The grey before the stress, and what a look of so many bursts reads without a ghost."""
        self._most_bursts, self._floor_jnd = bursts, math.inf
        self._before = self._mean_light(_REFERENCE_LOOKS * bursts)
        self._lit = self._before > _LIT_SHARE * max(float(np.median(self._before)), 0)
        if self._lit.mean() > 0.5:
            ratio = self._ratio(self._mean_light(bursts))
            self._floor_jnd = self._jnd(ratio)
            # Neighbouring pixels share their noise after resampling, which about doubles the error of a mean.
            self._error = 2 * cell_contrast(ratio, self._lit, CELLS)[1] * self._noise_factor(1)

    def _noise_factor(self, bursts: int) -> float:
        """The noise of a shorter look, over that of the longest."""
        return math.sqrt((_REFERENCE_LOOKS * self._most_bursts / bursts + 1) / (_REFERENCE_LOOKS + 1))

    def _look(self, ended_s: float) -> tuple[GhostSample, Array, float]:
        """A sample, its image, and the JND of its noise. It lasts no longer than this ghost needs."""
        total = np.zeros_like(self._room)
        times_s: list[float] = []
        contrasts: list[float] = []
        while True:
            light, time_s = self._burst()
            contrast = cell_contrast(self._ratio(light), self._lit, CELLS)[0]
            first = contrasts[0] if contrasts else contrast
            faded = abs(contrast - first) > max(_MOST_FADING * abs(first), SIGNIFICANT * self._error)
            if not faded:
                total += light
                times_s.append(time_s - ended_s)
                contrasts.append(contrast)
            bursts = len(times_s)
            if (last := faded or bursts == self._most_bursts) or bursts.bit_count() == 1:
                ratio, noise_jnd = self._ratio(total / bursts), self._floor_jnd * self._noise_factor(bursts)
                jnd = self._jnd(ratio)
                if last or noise_jnd <= _WANTED_FLOOR * max(jnd, self._plan.visible_jnd):
                    return GhostSample(fmean(times_s), fmean(contrasts), jnd), ratio, noise_jnd

    def _burst(self) -> tuple[Array, float]:
        """The mean light of a few frames, and their time."""
        total, start_s = np.zeros_like(self._room), self._clock.now_s()
        # Each frame is taken alone, as a fading ghost would be refused as unsteady light.
        shots = [self._shutter.grab(self._exposure_s).kept() for _ in range(FEWEST_FRAMES)]
        time_s = (start_s + self._clock.now_s()) / 2
        glare = self._calibration.manifest.glare
        for frame in shots:
            average = self._imager.average([[frame]])
            total += self._green(glare.remove(average, self._imager) if glare else average)
        return np.asarray(total / len(shots) - self._room), time_s

    def _mean_light(self, bursts: int) -> Array:
        return np.asarray(sum(self._burst()[0] for _ in range(bursts)) / bursts)

    def _ratio(self, light: Array) -> Array:
        """Over the grey before the stress, which divides out mura, moiré and the lens's shading."""
        ratio = np.divide(light, self._before, out=np.ones_like(light), where=self._lit)
        return np.asarray(np.where(self._lit, np.maximum(ratio, 0), np.median(ratio[self._lit])))

    def _restored(self, ratio: Array) -> Array:
        """Without the lens's blur. Most of a ghost's JND is in the edges of its cells."""
        return np.asarray(np.maximum(self._capability.deconvolver.apply(ratio), 0))

    def _jnd(self, ratio: Array) -> float:
        return analyze(self._restored(ratio), self._viewing, absolute=False).jnd
