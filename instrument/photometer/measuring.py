"""The photometer: shows a flat field, captures it, checks the capture and analyses it."""

import copy
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from calibration.imaging.imager import Imager
from calibration.record import Calibration
from calibration.sensor.shutter import Shutter
from drivers.displays.patterns import Level
from drivers.errors import InputError
from drivers.interfaces import Rig, Setup, shows_full_fields_only
from instrument.measurements.acquisition import Capture
from instrument.measurements.demura.correction import Correction
from instrument.measurements.flicker.figures import Flicker
from instrument.measurements.flicker.samples import require_positive
from instrument.measurements.mura import analyze, check_options
from instrument.measurements.report import Report
from instrument.measurements.sticking import Sticking
from instrument.photometer.checkerboard import CheckerboardContrast, measure_checkerboard
from instrument.photometer.checks import check_panel
from instrument.photometer.demura.loop import demura
from instrument.photometer.panel.seated import Remembered, SeatedPanel
from instrument.photometer.preview import Preview, take_preview
from instrument.photometer.product.pacing import Pacing
from instrument.photometer.temporal.rolling_shutter import flicker_from_rows
from instrument.photometer.temporal.sticking import Clock, GhostWatch, Plan
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing

Result = TypeVar("Result")


class Photometer:
    """A rig and its calibration: it shows flat fields, and measures how visible their flaws are.

    Args:
        rig: The camera and the display.
        calibration: That camera's calibration.

    Examples:
        >>> from calibration import calibrate
        >>> from drivers.simulated import Bench
        >>> rig = Bench(1).rig
        >>> from instrument import Photometer
        >>> photometer = Photometer(rig, calibrate(rig))
        >>> photometer.measure(level=128, distance_mm=500, limit=2, frames=4).verdict
        'pass'
    """

    def __init__(self, rig: Rig, calibration: Calibration) -> None:
        self.rig, self.calibration = rig, calibration
        self._pacing, self._last = Pacing(), Remembered()

    def measure(
        self,
        level: int | Sequence[int] = 128,
        distance_mm: float = 500,
        *,
        limit: float | None = None,
        model: str = "sso",
        parameters: Parameters | None = None,
        frames: int | None = None,
        judge_all: bool = False,
    ) -> Report:
        """How visible this panel's flaws are at one level.

        Args:
            level: A grey from 0 to 255, or (r, g, b).
            distance_mm: The viewer's distance, not the camera's.
            limit: In JND. It gives the report a verdict.
            model: "sso", or "extended" to add that observer's JND.
            parameters: The observer's settings.
            frames: How many to average. By default, enough for a noise floor near 0.1 JND.
            judge_all: Apply the limit to every JND that was computed.

        Returns:
            The report, whose `luminance` is in cd/m² on the panel's own pixels.

        Raises:
            UntrustedError: A check failed, so there is no number. Its `check` names which.
            DeviceError: The camera or the display failed.
            InputError: An argument cannot be used.
        """
        (report,) = self.measure_levels(
            [level],
            distance_mm,
            limit=limit,
            model=model,
            parameters=parameters,
            frames=frames,
            judge_all=judge_all,
        )
        return report

    def measure_levels(
        self,
        levels: Iterable[int | Sequence[int]],
        distance_mm: float = 500,
        *,
        limit: float | None = None,
        model: str = "sso",
        parameters: Parameters | None = None,
        frames: int | None = None,
        judge_all: bool = False,
    ) -> Iterator[Report]:
        """Measure one panel at several levels.

        The next pattern is captured while the previous image is analysed.

        Args:
            levels: Each a grey from 0 to 255, or (r, g, b).
            distance_mm, limit, model, parameters, frames, judge_all: As for `measure`.

        Returns:
            The reports, one at a time and in the order of the levels.

        Raises:
            UntrustedError: A check failed, so there is no number. Its `check` names which.
            DeviceError: The camera or the display failed.
            InputError: An argument cannot be used.
        """
        viewing = self._viewing(distance_mm)
        check_options(model, limit, judge_all)
        caveat = ["the noise floor and uncertainty hold for the default parameters"] if parameters else []

        manifest, assumed = self.calibration.manifest, []
        if manifest.absolute and not manifest.meter_uncertainty_percent:
            assumed.append("the meter is exact: its own uncertainty was not given at calibration")

        def report_on(capture: Capture) -> Report:
            return analyze(
                capture.image,
                viewing,
                model=model,
                parameters=parameters,
                mask=capture.mask,
                limit=limit,
                judge_all=judge_all,
                acquisition=capture.acquisition,
                assumptions=assumed,
                warnings=(*capture.warnings, *caveat),
            )

        levels = list(levels)
        # A lone level has nothing to overlap with, and a new thread would only slow it.
        if len(levels) == 1:
            yield report_on(self.capture(levels[0], distance_mm, frames=frames))
            return
        # Devices stay on the caller's thread, as windows and some camera libraries demand.
        with ThreadPoolExecutor(1) as pool:
            captures = self.capture_levels(levels, distance_mm, frames=frames)
            pending: Future[Report] | None = None
            while True:
                try:
                    capture = next(captures, None)
                except Exception:
                    # A good capture is not lost because the next one failed.
                    if pending:
                        yield pending.result()
                    raise
                if pending:
                    yield pending.result()
                if capture is None:
                    return
                pending = pool.submit(report_on, capture)

    def capture(
        self, level: int | Sequence[int] = 128, distance_mm: float = 500, *, frames: int | None = None
    ) -> Capture:
        """Capture and check one level, without analysing it.

        Args:
            level: A grey from 0 to 255, or (r, g, b).
            distance_mm: The viewer's distance, not the camera's.
            frames: How many to average. By default, enough for a noise floor near 0.1 JND.

        Returns:
            The `image` in cd/m², with its `mask`, `acquisition`, `warnings` and `doubts`.

        Raises:
            UntrustedError: A check failed, so there is no number. Its `check` names which.
            DeviceError: The camera or the display failed.
            InputError: An argument cannot be used.
        """
        (capture,) = self.capture_levels([level], distance_mm, frames=frames)
        return capture

    def capture_levels(
        self, levels: Iterable[int | Sequence[int]], distance_mm: float = 500, *, frames: int | None = None
    ) -> Iterator[Capture]:
        """Register the panel once, then capture each level.

        Args:
            levels: Each a grey from 0 to 255, or (r, g, b).
            distance_mm: The viewer's distance, not the camera's.
            frames: How many to average. By default, enough for a noise floor near 0.1 JND.

        Returns:
            The captures, one at a time and in the order of the levels.

        Raises:
            UntrustedError: A check failed, so there is no number. Its `check` names which.
            DeviceError: The camera or the display failed.
            InputError: An argument cannot be used.
        """
        drives = [_drive(level) for level in levels]
        if frames is not None and not 1 <= frames <= 10_000:
            raise InputError(f"frames must be from 1 to 10000, got {frames}")

        def remaining(panel: SeatedPanel) -> Iterator[Capture]:
            while drives:
                capture = panel.take(drives[0], frames)()
                del drives[0]
                yield capture

        yield from self._on_panel(distance_mm, remaining)

    def _on_panel(
        self, distance_mm: float, work: Callable[[SeatedPanel], Iterator[Result]]
    ) -> Iterator[Result]:
        """Locate the panel and do `work`, which is begun again if the display's timing had to be learned."""
        viewing = self._viewing(distance_mm)
        self._prepare()
        yield from self._pacing.run(
            self.rig, self.calibration, lambda rig, shutter: work(self._seat(rig, shutter, viewing))
        )

    def _seat(self, rig: Rig, shutter: Shutter, viewing: Viewing) -> SeatedPanel:
        return SeatedPanel(rig, shutter, self.calibration, viewing, self._last)

    def _prepare(self) -> None:
        self.calibration.require_current()
        self.calibration.require_camera(self.rig.camera.info)
        if self.rig.operator:
            self.rig.operator.prepare(Setup.PANEL)

    def checkerboard(self, distance_mm: float = 500) -> CheckerboardContrast:
        """The contrast of a 4 x 4 checkerboard, without the lens's glare.

        Args:
            distance_mm: The viewer's distance, not the camera's.

        Returns:
            The `contrast_ratio`, with its `uncertainty` and its 95 % interval from `low` to `high`.

        Raises:
            UntrustedError: A check failed, so there is no number. Its `check` names which.
            DeviceError: The camera or the display failed.
            InputError: An argument cannot be used, or the display shows full fields only.
        """
        calibration, rig = self.calibration, self.rig
        self._viewing(distance_mm)
        if shows_full_fields_only(rig.display):
            raise InputError(
                "this display shows full fields only: a checkerboard needs one that shows pictures"
            )
        self._prepare()

        def contrast(rig: Rig, shutter: Shutter) -> Iterator[CheckerboardContrast]:
            found = calibration.register(shutter, rig.display)
            imager, doubts = Imager(calibration.sensor, found), check_panel(calibration, found)
            yield measure_checkerboard(rig, calibration, shutter, imager, distance_mm, doubts)

        (result,) = self._pacing.run(rig, calibration, contrast)
        return result

    def demura(
        self,
        levels: Iterable[int] = (16, 32, 64, 128, 192),
        distance_mm: float = 500,
        *,
        target_jnd: float | None = None,
        block_px: int | None = None,
        verify: bool = False,
        frames: int | None = None,
    ) -> Correction:
        """The correction that removes this panel's mura. It is shown, measured again and refined.

        Args:
            levels: The greys to measure, from 1 to 255. Other levels are interpolated.
            distance_mm: The viewer's distance, not the camera's.
            target_jnd: Choose the smallest table that meets this at every measured grey.
            block_px: Keep one value for each square of this side. By default, one for each pixel.
            verify: Ask the operator to move the panel, and measure the result there.
            frames: How many to average. By default, enough for a noise floor near 0.1 JND.

        Returns:
            The correction. Its `apply` corrects a picture, and its `results` give the JND before and after.

        Raises:
            UntrustedError: A check failed. Its `check` is "verification" for a flaw of the camera.
            DeviceError: The camera or the display failed.
            InputError: An argument cannot be used, or the display shows full fields only.
        """

        def capture(rig: Rig, greys: Sequence[int]) -> Iterator[Capture]:
            other = copy.copy(self)  # It shares what has been learned of the display's timing.
            other.rig = rig
            return other.capture_levels(greys, distance_mm, frames=frames)

        viewing = self._viewing(distance_mm)
        return demura(self.rig, self.calibration, capture, levels, viewing, target_jnd, block_px, verify)

    def flicker(
        self, level: int | Sequence[int] = 128, distance_mm: float = 500, *, row_time_s: float | None = None
    ) -> Flicker:
        """How the panel flickers, from the bands that a rolling shutter shows.

        Args:
            level: A grey from 0 to 255, or (r, g, b).
            distance_mm: The viewer's distance, not the camera's.
            row_time_s: The delay from one sensor row to the next. By default, it is found.

        Returns:
            The `frequency_hz`, `percent_flicker`, `flicker_index`, `jeita_db`, `vesa_db`, `svm`, `jnd` and
            `warnings`.

        Raises:
            UntrustedError: A check failed, so there is no number. Its `check` names which.
            DeviceError: The camera or the display failed.
            InputError: An argument cannot be used.
        """
        drive, calibration = _drive(level), self.calibration
        require_positive(distance_mm=distance_mm, row_time_s=row_time_s)
        self._prepare()

        def from_rows(rig: Rig, shutter: Shutter) -> Iterator[Flicker]:
            yield flicker_from_rows(rig, calibration, shutter, drive, distance_mm, row_time_s)

        (result,) = self._pacing.run(self.rig, calibration, from_rows)
        return result

    def sticking(
        self,
        level: int = 128,
        distance_mm: float = 500,
        *,
        warm_up_s: float = 60,
        stress_s: float = 600,
        watch_s: float = 1800,
        interval_s: float = 0.5,
        visible_jnd: float = 1,
        clock: Callable[[], float] | None = None,
        sleep: Callable[[float], None] | None = None,
    ) -> Sticking:
        """Show a checkerboard, return to grey, and follow its ghost until that is invisible.

        Args:
            level: The grey on which the ghost is seen, from 0 to 255.
            distance_mm: The viewer's distance, not the camera's.
            warm_up_s, stress_s: How long grey is shown first, and then the checkerboard.
            watch_s: The longest that the ghost is followed.
            interval_s: Between the first looks. It then grows to 15 % of the time so far.
            visible_jnd: Under this, the ghost counts as gone.
            clock, sleep: In place of `time.monotonic` and `time.sleep`. The simulated bench brings its own.

        Returns:
            The `contrast_percent`, `jnd`, `decay_s`, `invisible_after_s`, `samples` and `warnings`.

        Raises:
            UntrustedError: A check failed, so there is no number. Its `check` names which.
            DeviceError: The camera or the display failed.
            InputError: An argument cannot be used, or the display shows full fields only.
        """
        if len(set(drive := _drive(level))) > 1:
            raise InputError(f"a ghost is followed on a grey: give one level, not {level!r}")
        plan = Plan(drive[0], warm_up_s, stress_s, watch_s, interval_s, visible_jnd)
        viewing, timer = self._viewing(distance_mm), Clock.of(self.rig.display, clock, sleep)
        if shows_full_fields_only(self.rig.display):
            raise InputError(
                "this display shows full fields only: image sticking needs one that shows pictures"
            )
        self._prepare()

        def before_stress(rig: Rig, shutter: Shutter) -> Iterator[GhostWatch]:
            yield GhostWatch(rig, self.calibration, shutter, viewing, plan, timer)

        (watch,) = self._pacing.run(self.rig, self.calibration, before_stress)
        return watch.run()

    def preview(self) -> Preview:
        """One look at the registration dots, for setting up. A problem is described, not raised.

        Returns:
            A picture, with the exposure, blur, corners and any `problem`.

        Raises:
            DeviceError: The camera or the display failed.
        """
        rig, shutter = self._pacing.timing(self.calibration).pace(
            self.rig, self.calibration.shutter(self.rig)
        )
        return take_preview(shutter, rig.display, self.calibration)

    def _viewing(self, distance_mm: float) -> Viewing:
        return Viewing.from_pitch(self.rig.display.panel.pitch_xy_mm, distance_mm)


def _drive(level: Any) -> Level:
    try:
        parts = list(level) if isinstance(level, Iterable) else [level] * 3
        red, green, blue = (
            operator.index(int(n) if isinstance(n, float) and n.is_integer() else n) for n in parts
        )
        if min(red, green, blue) >= 0 and max(red, green, blue) <= 255:
            return red, green, blue
    except (TypeError, ValueError):
        pass
    raise InputError(f"a level is a whole number from 0 to 255, or three of them; got {level!r}")
