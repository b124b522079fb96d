"""Motion blur without a measurement: a modelled step response, and any picture as it looks in motion."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import fftconvolve, lfilter

from drivers.errors import InputError
from instrument.measurements.motion.blur import MotionBlur, check_motion
from instrument.measurements.motion.edge import Array, cell_means

_FRAME = 1000


def step_response(
    start: float,
    end: float,
    time_constant_s: float,
    refresh_hz: float = 60,
    *,
    overdrive: float = 0.0,
    black_insertion: float = 0.0,
    strobe_duty: float = 1.0,
) -> tuple[Array, Array]:
    """Time and luminance of a pixel that follows its drive exponentially, for `motion_blur`.

    Args:
        start: The luminance before the step, in any unit.
        end: The luminance after it.
        time_constant_s: Of the pixel's exponential response.
        refresh_hz: The display's frame rate.
        overdrive: The first frame aims past `end` by this share of the step, though not below black.
        black_insertion: The last share of each frame that is driven black.
        strobe_duty: The last share of each frame for which the backlight is lit.

    Returns:
        The times in seconds, and the luminance at each.

    Raises:
        InputError: A number is out of its range.

    Examples:
        >>> from instrument import motion_blur
        >>> from instrument.measurements.motion_model import step_response
        >>> blur = motion_blur(*step_response(10, 100, time_constant_s=1e-5), refresh_hz=60)
        >>> round(blur.start), round(blur.end)
        (10, 100)
    """
    check_motion(refresh_hz, 1, strobe_duty)
    lag = time_constant_s * refresh_hz
    if not (0 <= lag <= 20 and 0 <= black_insertion < 1 and 0 <= overdrive < math.inf):
        raise InputError(
            "time_constant_s must be 0 to 20 frames, black_insertion from 0 to under 1, "
            "and overdrive 0 or more"
        )
    settling = math.ceil(12 * lag)
    frames = (np.arange(-(settling + 3) * _FRAME, (settling + 4) * _FRAME) + 0.5) / _FRAME
    aim = max(end + overdrive * (end - start), 0)
    drive = np.select([frames < 0, frames < 1], [start, aim], end) * (frames % 1 < 1 - black_insertion)
    kept = math.exp(-1 / (lag * _FRAME)) if lag else 0.0
    light = lfilter([1 - kept], [1, -kept], drive - start) + start
    light *= frames % 1 > 1 - strobe_duty
    return frames[settling * _FRAME :] / refresh_hz, light[settling * _FRAME :]


def in_motion(picture: ArrayLike, rising: MotionBlur, falling: MotionBlur | None = None) -> Array:
    """Linear light, (H, W) or (H, W, 3), as seen when it scrolls: to the right at a positive speed.

    Each step between neighbouring pixels is replaced by the apparent edge of its direction. That is
    exact for edges that lie apart, and for all pictures when rising and falling are alike.

    Args:
        picture: Linear light, (H, W) or (H, W, 3).
        rising: The blur of a rising edge, whose speed is used.
        falling: That of a falling edge. By default, the same.

    Returns:
        The picture as an eye that follows it sees it, in the same unit.

    Raises:
        InputError: The picture or the blurs cannot be used.

    Examples:
        >>> import numpy as np
        >>> from instrument import motion_blur
        >>> from instrument.measurements.motion_model import step_response
        >>> blur = motion_blur(*step_response(10, 100, time_constant_s=1e-5), refresh_hz=60)
        >>> from instrument.measurements.motion_model import in_motion
        >>> in_motion(np.tile(np.repeat([10.0, 100.0], 40), (8, 1)), blur).shape
        (8, 80)
    """
    light = np.asarray(picture, np.float32)
    if light.ndim not in (2, 3) or not light.size or not np.isfinite(light).all():
        raise InputError(f"a picture must be finite and (H, W) or (H, W, 3), got {light.shape}")
    falling = falling or rising
    if (falling.speed_px, falling.refresh_hz) != (rising.speed_px, rising.refresh_hz):
        raise InputError("the rising and the falling edge must have one speed and one refresh rate")
    # Each pixel of the screen meets the picture's leading side first.
    order = slice(None, None, -1 if rising.speed_px > 0 else 1)
    light = light[:, order]
    steps = np.diff(light, axis=1, prepend=light[:, :1])
    offsets = np.arange(1 - light.shape[1], light.shape[1] + 1)
    seen = light.copy()
    for blur, part in ((rising, np.maximum(steps, 0)), (falling, np.minimum(steps, 0))):
        edge = cell_means(blur.time_s * blur.refresh_hz * abs(blur.speed_px), blur.edge, offsets)
        smear = (edge - (offsets[:-1] >= 0)).astype(np.float32).reshape(1, -1, *[1] * (light.ndim - 2))
        seen += fftconvolve(part, smear, "same", axes=1)
    return np.maximum(seen[:, order], 0)
