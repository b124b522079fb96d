"""What the GenICam logic asks of a camera library: GenTL through harvesters, pylon, or Aravis."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from numpy.typing import NDArray

from drivers.cameras.pixel_formats import PixelFormat, pixel_format
from drivers.errors import DeviceError

Value = bool | int | float | str
Kind = Literal["integer", "float", "enumeration", "other"]
Picture = tuple[NDArray[Any], PixelFormat]

POLL_S = 0.05
"""The longest wait inside a library, where Ctrl-C is not seen."""
NOT_AN_IMAGE = "it sends something other than plain images: turn off compression and multi-part"


@dataclass(frozen=True)
class Identity:
    model: str
    serial: str


class IncompleteFrameError(DeviceError):
    """Part of a frame was lost on its way."""


class RefusedError(DeviceError):
    """A feature did not take a value. The message is the library's reason."""


class Node(Protocol):
    """One feature. It is valid only while its camera is open, so it is never kept."""

    kind: Kind

    def readable(self) -> bool: ...

    def writable(self) -> bool: ...

    def get(self) -> Any:
        """From the camera itself, not from a cache of what was written."""

    def set(self, value: Value) -> None:
        """Raises RefusedError."""

    def choices(self) -> Sequence[str]: ...

    def limits(self) -> tuple[float, float]: ...

    def step(self) -> int: ...

    def unit(self) -> str: ...

    def execute(self) -> None: ...


class Stream(Protocol):
    """One open camera."""

    available: list[Identity]
    identity: Identity

    def node(self, name: str) -> Node | None: ...

    def node_names(self) -> Iterable[str]: ...

    def start(self) -> None:
        """Does nothing if it has started already."""

    def stop(self) -> None:
        """Also throws away the frames that are waiting."""

    def fetch(self, timeout_s: float) -> Picture | None:
        """The next frame, or None if none comes in time. Raises IncompleteFrameError."""

    def close(self) -> None:
        """Never raises, even after an unplugging."""


@contextmanager
def library_faults() -> Iterator[None]:
    """Each library has exception trees of its own, and raises built-in errors too."""
    try:
        yield
    except (DeviceError, MemoryError):
        raise
    except Exception as error:
        said = " ".join(str(error).split())[:300]
        raise DeviceError(
            f"{type(error).__name__} {said}: check the cable, and that no other program has the camera"
        ) from None


def kind_of(node: Any, *, enumeration: type, floating: type, integer: type) -> Kind:
    """From a library's own classes. In Aravis, an enumeration is an integer too."""
    if isinstance(node, enumeration):
        return "enumeration"
    if isinstance(node, floating):
        return "float"
    return "integer" if isinstance(node, integer) else "other"


def choose(available: Sequence[Identity], serial: str | None, if_none: str) -> int:
    """The index of the camera with this serial number, or of the first."""
    serials = [camera.serial for camera in available]
    if not serials:
        raise DeviceError(f"no camera was found: check its cable and power, {if_none}")
    if serial is not None and serial not in serials:
        raise DeviceError(
            f"no camera has this serial number: plug it in, or choose from {', '.join(serials)}"
        )
    return 0 if serial is None else serials.index(serial)


def sent_format(code: int, name: str | None) -> PixelFormat:
    """The format of a buffer, from its code and the library's name for that."""
    if not (form := pixel_format(name or "")):
        raise DeviceError(
            f"it sends {name or f'the format {code:#x}'}: set pixel_format to a Mono, Bayer or RGB format"
        )
    return form
