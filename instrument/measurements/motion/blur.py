"""Motion blur from a display's step response, after A. B. Watson, SID Digest 2006, paper 31.1."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize_scalar

from drivers.errors import InputError
from instrument.measurements.motion.edge import Array, Edge, apparent_edge, cell_means, crossings
from instrument.vision.inputs import check_settings
from instrument.vision.parameters import Parameters
from instrument.vision.sso.csf import apply_csf
from instrument.vision.sso.pooling import jnd_image, pool
from instrument.vision.viewing import Viewing

_SAMPLES_PER_DEG = 240
_WIDEST_DEG = 30
_MOST_NEGATIVE = 0.1
"""Of the bright level. A photodiode's offset may put black this far below zero."""
_MOST_RESPONSE_NOISE = 0.1
"""Of the step. More would itself cross the 10 and 90 % levels, at which times are read."""


@dataclass(frozen=True, eq=False, repr=False)
class MotionBlur:
    """One moving edge, as an eye that follows it sees it."""

    bet_ms: float
    """Blur edge time: from 10 to 90 % of the apparent edge."""
    jnd: float | None
    """Visible Motion Blur; None without a viewing."""
    overshoot_percent: float
    """How far the apparent edge passes its final level, as a share of the step."""
    response_ms: float | None
    """From 10 to 90 % of the step response itself; None, like the next, if it is pulsed or noisy."""
    response_overshoot_percent: float | None
    start: float
    end: float
    """The settled levels, in the trace's unit, above `dark`."""
    time_s: Array
    """Zero where the light starts to change."""
    step: Array
    edge: Array
    """The step response and the apparent edge at `time_s`, from 0 at `start` to 1 at `end`."""
    refresh_hz: float
    speed_px: float
    """Pixels per frame."""
    warnings: tuple[str, ...] = ()

    @property
    def ebet_ms(self) -> float:
        """Extended blur edge time: from 0 to 100 %, along the line through the 10 and 90 % points."""
        return self.bet_ms / 0.8

    @property
    def width_px(self) -> float:
        """The blur edge time as a distance on the screen."""
        return self.bet_ms / 1000 * self.refresh_hz * abs(self.speed_px)

    def __repr__(self) -> str:
        return f"<MotionBlur BET {self.bet_ms:.2f} ms{'' if self.jnd is None else f', {self.jnd:.2f} JND'}>"


def motion_blur(
    time_s: ArrayLike,
    luminance: ArrayLike,
    refresh_hz: float = 60,
    speed_px: float = 8,
    viewing: Viewing | None = None,
    *,
    dark: float = 0.0,
    strobe_duty: float = 1.0,
    parameters: Parameters | None = None,
    needs_lead_in: bool | None = None,
) -> MotionBlur:
    """The blur of a moving edge, from one rising or falling step.

    Overdrive, black insertion and strobing in the trace need no setting.

    Args:
        time_s: The time of each sample.
        luminance: The light at those times, in any unit.
        refresh_hz: The display's frame rate.
        speed_px: How far the edge moves in a frame.
        viewing: The scale. With it, the result has a JND.
        dark: What the sensor reads without light.
        strobe_duty: Under 1, asks what a backlight that is lit for this share of each frame would do.
        parameters: The observer's settings.
        needs_lead_in: Whether the trace must show the level before the change. By default it must, unless its
            time starts at zero.

    Returns:
        The blur edge time `bet_ms`, the `jnd`, the overshoot and the curves.

    Raises:
        InputError: The trace holds no single clean step, or is clipped or cut off.

    Examples:
        >>> from instrument import motion_blur
        >>> from instrument.measurements.motion_model import step_response
        >>> blur = motion_blur(*step_response(10, 100, time_constant_s=1e-5), refresh_hz=60)
        >>> round(blur.bet_ms, 1)  # 0.8 of a frame
        13.3
    """
    check_motion(refresh_hz, speed_px, strobe_duty)
    if needs_lead_in is None:
        needs_lead_in = not np.array_equal(np.ravel(time_s)[:1], [0])
    edge = apparent_edge(time_s, luminance, 1 / refresh_hz, strobe_duty, needs_lead_in=needs_lead_in)
    edge = replace(edge, start=edge.start - dark, end=edge.end - dark)
    jnd = None
    if viewing is not None:
        p = check_settings(viewing, parameters)
        jnd = _visibility(edge, abs(speed_px) * refresh_hz / viewing.ppd[0], p)
    sample_s = float(edge.time_s[1] - edge.time_s[0])
    frame = round(1 / refresh_hz / sample_s)
    low, high = crossings(edge.apparent)
    response_ms, response_overshoot = _response(edge, frame, sample_s)
    return MotionBlur(
        bet_ms=1000 * sample_s * (high - low),
        jnd=jnd,
        overshoot_percent=_overshoot(edge.apparent, high, frame),
        response_ms=response_ms,
        response_overshoot_percent=response_overshoot,
        start=edge.start,
        end=edge.end,
        time_s=edge.time_s,
        step=edge.step,
        edge=edge.apparent,
        refresh_hz=refresh_hz,
        speed_px=speed_px,
        warnings=edge.warnings,
    )


def check_motion(refresh_hz: float, speed_px: float, strobe_duty: float) -> None:
    if not 0 < refresh_hz < math.inf:
        raise InputError(f"refresh_hz must be above zero, got {refresh_hz}")
    if not 0 < abs(speed_px) <= 1000:
        raise InputError(
            f"speed_px must be up to 1000 pixels a frame either way, and not zero; got {speed_px}"
        )
    if not 0.01 <= strobe_duty <= 1:
        raise InputError(f"strobe_duty must be a share of the frame from 0.01 to 1, got {strobe_duty}")


def _response(edge: Edge, frame: int, sample_s: float) -> tuple[float, float] | tuple[None, None]:
    """The step response's own time in ms, and its overshoot."""
    if edge.tail is None:
        return None, None
    # Smoothing over a small part of the step's own duration leaves its shape alone.
    low, high = crossings(uniform_filter1d(edge.step, frame // 32))
    length = max(1, int((high - low) / 12))
    step, noise = uniform_filter1d(edge.step, length), uniform_filter1d(edge.tail, length) - 1
    if np.abs(noise).max() > _MOST_RESPONSE_NOISE:
        return None, None
    low, high = crossings(step)
    return 1000 * sample_s * (high - low), max(_overshoot(step, high, frame) - 100 * float(noise.max()), 0.0)


def _overshoot(curve: Array, arrival: float, frame: int) -> float:
    return max(100 * float(curve[int(arrival) : int(arrival) + 4 * frame].max() - 1), 0.0)


def _visibility(edge: Edge, speed_deg_s: float, p: Parameters) -> float:
    """The JND between the apparent edge and the ideal one that is least unlike it."""
    if not min(edge.start, edge.end) >= -_MOST_NEGATIVE * max(edge.start, edge.end, 0):
        raise InputError(
            f"the light goes from {edge.start:.4g} to {edge.end:.4g}, and cannot be negative: "
            "correct the dark level, or the sensor's sign"
        )
    places = edge.time_s * speed_deg_s
    low, high = np.interp(crossings(edge.apparent), np.arange(places.size), places)
    if high - low > _WIDEST_DEG:
        raise InputError(f"the blur would be {high - low:.0f}° wide: check the speed and the scale")
    reach = math.ceil(2 + 4 * (high - low)) * _SAMPLES_PER_DEG
    borders = (low + high) / 2 + np.arange(-reach, reach + 1) / _SAMPLES_PER_DEG
    seen = cell_means(places, edge.apparent, borders)
    contrast = (edge.end - edge.start) / ((edge.end + edge.start) / 2)
    # The window's integral along an endless edge is its scale, so one row of that height stands for all.
    row = Viewing((_SAMPLES_PER_DEG, 1 / p.window_scale_deg))

    def jnd(place: float) -> float:
        ideal = np.clip((borders[1:] - place) * _SAMPLES_PER_DEG, 0, 1)
        return pool(jnd_image(apply_csf(contrast * (seen - ideal)[None], row, p), row, p), row, p)

    # A strobed edge is a staircase, with a minimum at each stair.
    trials = np.linspace(low, high, 9)
    best, gap = min(trials, key=jnd), trials[1] - trials[0]
    return float(minimize_scalar(jnd, bounds=(best - gap, best + gap), options={"xatol": gap / 50}).fun)
