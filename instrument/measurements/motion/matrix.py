"""Motion blur of a run of traces: the grey-to-grey matrix, and what had to be left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.errors import InputError
from drivers.files.tables.traces import Trace
from instrument.measurements.motion.blur import MotionBlur, check_motion, motion_blur
from instrument.measurements.motion.clipping import (
    CEILING_WITHIN,
    ClippedPulsesError,
    peak_level,
    refuse_full_scale,
)
from instrument.vision.viewing import Viewing


@dataclass(frozen=True, eq=False)
class BlurRun:
    measured: tuple[tuple[Trace, MotionBlur], ...]
    left_out: tuple[tuple[Trace, str], ...]
    """Each with the reason."""
    viewing: Viewing | None
    strobe_duty: float
    dark: float
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def measure_run(
    traces: Sequence[Trace],
    refresh_hz: float,
    speed_px: float,
    viewing: Viewing | None = None,
    *,
    dark: float | None = None,
    strobe_duty: float = 1.0,
) -> BlurRun:
    """Measure every usable trace. `dark` is the sensor's reading without light.

    A run that has lost more than half of its traces is refused: the rest would flatter the display.
    """
    check_motion(refresh_hz, speed_px, strobe_duty)
    if dark is not None and not np.isfinite(dark):
        raise InputError(f"the dark level must be a finite number, got {dark}")
    assumptions = []
    if dark is None:
        # Traces start at rest, and a display's black is about a thousandth of its white.
        blacks = [
            np.median(t.values[: t.values.size // 20 + 1])
            for t in traces
            if t.offset and t.from_level == 0 and not t.problem
        ]
        dark = float(np.median(blacks)) if blacks else 0.0
        if viewing:
            basis = f"{dark:.4g}, its reading at level 0" if blacks else "zero"
            assumptions.append(f"in the dark the sensor reads {basis}; only the JND depends on this")
    measured, left_out, ceilings = [], [], []
    highest = max((float(t.values.max(initial=0)) for t in traces if not t.problem), default=0)
    for trace in traces:
        try:
            if trace.problem:
                raise InputError(trace.problem)
            blur = motion_blur(
                trace.time_s,
                trace.values,
                refresh_hz,
                speed_px,
                viewing,
                dark=dark,
                strobe_duty=strobe_duty,
                needs_lead_in=True,
            )
            refuse_full_scale(trace.values, highest)
            _check_direction(trace, blur)
            measured.append((trace, blur))
        except InputError as error:
            left_out.append((trace, str(error)))
            if isinstance(error, ClippedPulsesError):
                ceilings.append(error)
    # A fall from the ceiling looks like any other fall, so the other traces have to tell.
    for clipped in ceilings:
        reaching = [trace for trace, _ in measured if _reaches(trace, clipped.ceiling)]
        measured = [(trace, blur) for trace, blur in measured if trace not in reaching]
        left_out += [(trace, str(clipped)) for trace in reaching]
    if len(left_out) > len(measured) or not measured:
        raise InputError(_refusal(left_out, len(traces)))
    return BlurRun(tuple(measured), tuple(left_out), viewing, strobe_duty, dark, tuple(assumptions))


def _reaches(trace: Trace, ceiling: float) -> bool:
    return bool(abs(peak_level(trace.values) - ceiling) < CEILING_WITHIN * np.ptp(trace.values))


def _check_direction(trace: Trace, blur: MotionBlur) -> None:
    if trace.from_level is None or trace.to_level is None:
        return
    if (trace.to_level > trace.from_level) != (blur.end > blur.start):
        raise InputError(
            "the light changes the other way than its grey levels: check the labels and the sensor's sign"
        )


def _refusal(left_out: list[tuple[Trace, str]], count: int) -> str:
    if not left_out:
        return "there is no trace of a change between two levels"
    reason, times = Counter(reason for _, reason in left_out).most_common(1)[0]
    example = next(trace.name for trace, why in left_out if why == reason)
    if count == 1:
        return f"{example}: {reason}"
    return (
        f"the run is refused: {len(left_out)} of its {count} traces are unusable. "
        f"In {times}, such as {example}, {reason}"
    )
