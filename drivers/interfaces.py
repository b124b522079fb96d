"""What a camera, a display, a meter and an operator look like. Any object of the right shape will do."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self

from drivers.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

Layout = Literal["mono", "rgb", "rggb", "bggr", "grbg", "gbrg"]


@dataclass(frozen=True)
class CameraInfo:
    """A camera as it is set up now.

    Args:
        model: The maker's name for it.
        serial: Its serial number, which a calibration must match.
        width: Of a frame, in pixels.
        height: The same.
        full_scale: The largest count.
        exposure_range_s: The shortest and the longest exposure.
        layout: "mono", "rgb", or a Bayer pattern such as "rggb".
        gain_db: The gain, if it can be set.
        settings: Names and values of whatever else a calibration depends on, such as the black level.

    Examples:
        >>> from drivers import CameraInfo
        >>> CameraInfo("Acme 12", "0042", 4096, 3000, 4095, (2e-5, 10)).layout
        'mono'
    """

    model: str
    serial: str
    width: int
    height: int
    full_scale: int
    """The largest count a pixel can give: 4095 for 12 bits."""
    exposure_range_s: tuple[float, float]
    layout: Layout = "mono"
    """Frames are (H, W, 3) for "rgb" and otherwise (H, W). A Bayer name reads the top left 2 x 2 by rows."""
    gain_db: float | None = None
    settings: tuple[tuple[str, bool | int | float | str], ...] = ()


@dataclass(frozen=True, eq=False)
class Frame:
    """Raw counts, and the exposure that the camera really used.

    Args:
        pixels: Counts as (H, W), or (H, W, 3) from an RGB camera.
        exposure_s: As used, which may differ from the one asked for.

    Examples:
        >>> import numpy as np
        >>> from drivers import Frame
        >>> Frame(np.zeros((480, 640), np.uint16), exposure_s=0.01).pixels.shape
        (480, 640)
    """

    pixels: NDArray[Any]
    exposure_s: float


@dataclass(frozen=True)
class Panel:
    """The display under test.

    Args:
        width_px: In pixels.
        height_px: The same.
        pitch_mm: A pixel's size: one number, or (x, y) for oblong pixels.

    Raises:
        InputError: A number is not above zero.

    Examples:
        >>> from drivers import Panel
        >>> Panel(1920, 1080, 0.179).pitch_xy_mm
        (0.179, 0.179)
    """

    width_px: int
    height_px: int
    pitch_mm: float | tuple[float, float]

    def __post_init__(self) -> None:
        if not all(math.isfinite(n) and n > 0 for n in (self.width_px, self.height_px, *self.pitch_xy_mm)):
            raise InputError(f"a panel's size and pitch must be above zero, got {self}")

    @property
    def pitch_xy_mm(self) -> tuple[float, float]:
        x, y = self.pitch_mm if isinstance(self.pitch_mm, tuple | list) else (self.pitch_mm, self.pitch_mm)
        return float(x), float(y)


@dataclass(frozen=True)
class Reading:
    """What a meter read.

    Args:
        luminance: In cd/m².
        xy: CIE 1931 chromaticity, if the meter has it.
        warnings: The meter's own cautions.

    Examples:
        >>> from drivers import Reading
        >>> Reading(120.5, (0.3127, 0.3290)).luminance
        120.5
    """

    luminance: float
    xy: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()


class Setup(Enum):
    """An arrangement of the bench. The value is the instruction for a person.

    Examples:
        >>> from drivers import Setup
        >>> Setup.DARK.value
        'Cover the lens.'
    """

    DARK = "Cover the lens."
    UNIFORM_SOURCE = "Fill the camera's view with the uniform source."
    METER = "Put the meter on the centre of the panel."
    PANEL = "Clear the view, so that the camera sees the whole panel."
    SHIFTED_PANEL = (
        "Slide the panel a few percent of its width in a new direction, keeping all of it in view."
    )
    TURNED_PANEL = "Turn the panel upside down in its own plane, keeping all of it in view."


class Camera(Protocol):
    @property
    def info(self) -> CameraInfo: ...

    def grab(self, exposure_s: float) -> Frame:
        """One frame, exposed after this call began."""


class Display(Protocol):
    """Two more members are optional. `can_switch` and `shows_full_fields_only` ask for them.

    `switch(on)` turns the panel's own light off or on, and returns once that is done. The pattern stays.
    `full_fields_only` is True for a generator that cannot show a picture.
    """

    @property
    def panel(self) -> Panel: ...

    def show(self, image: NDArray[Any]) -> None:
        """Show (H, W, 3) drive levels from 0 to 1, and return once the panel has settled.

        The image may be read-only.
        """


def can_switch(display: object) -> bool:
    """Whether the display has `switch(on)`."""
    return callable(getattr(display, "switch", None))


def shows_full_fields_only(display: object) -> bool:
    """Whether the display says that it cannot show a picture."""
    return bool(getattr(display, "full_fields_only", False))


class Lamp(Protocol):
    def switch(self, on: bool) -> None:
        """Return once the light is on, or off."""


class Meter(Protocol):
    @property
    def name(self) -> str: ...

    def read(self) -> Reading: ...


class Operator(Protocol):
    def prepare(self, setup: Setup) -> None:
        """Return once a person or a fixture has arranged the bench."""


@dataclass
class Rig:
    """The devices of one bench. Measuring needs the camera and display; calibrating, an operator too.

    Args:
        camera: Has `info` and `grab(exposure_s)`.
        display: Has `panel` and `show(image)`. It may have `switch(on)` and `full_fields_only`.
        meter: Has `name` and `read()`. Without one, a calibration's luminance is relative.
        operator: Has `prepare(setup)`.
        flicker_hz: The panel's flicker rate, if known.
        side_light: Has `switch(on)`. Its grazing light shows dirt on the glass.
        camera_distance_mm: From the lens to the panel's centre, if known.

    Raises:
        InputError: The distance is not above zero.

    Examples:
        >>> from drivers import Rig
        >>> from drivers.simulated import Bench
        >>> simulated = Bench().rig
        >>> Rig(simulated.camera, simulated.display, flicker_hz=240).meter is None
        True
    """

    camera: Camera
    display: Display
    meter: Meter | None = None
    operator: Operator | None = None
    flicker_hz: float | None = None
    """The panel's flicker rate, if known. Exposures are then whole multiples of its period."""
    side_light: Lamp | None = None
    camera_distance_mm: float | None = None

    def __post_init__(self) -> None:
        if self.camera_distance_mm is not None and not 0 < self.camera_distance_mm < math.inf:
            raise InputError(f"camera_distance_mm must be above zero, got {self.camera_distance_mm}")

    def close(self) -> None:
        """Close every device that can be closed, even if one of them fails."""
        devices = {id(d): d for d in (self.camera, self.display, self.meter, self.operator, self.side_light)}
        with ExitStack() as stack:
            for device in devices.values():
                if close := getattr(device, "close", None):
                    stack.callback(close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
