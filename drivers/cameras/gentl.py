"""GenTL producers through harvesters: finding them, connecting to one camera, and fetching its buffers."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from drivers.cameras.pixel_formats import PixelFormat, decode, pixel_format
from drivers.errors import DeviceError

PATH_VARIABLE = "GENICAM_GENTL64_PATH"
GET_A_PRODUCER = (
    f"install the camera maker's GenTL producer (a .cti file, part of its SDK), then list its folder in "
    f"{PATH_VARIABLE} or name it as genicam:PRODUCER.cti"
)
_POLL_S = 0.05
_IMAGE_PAYLOADS = (1, 4)  # an image, and an image followed by chunks
_BIG_ENDIAN = 2


@dataclass(frozen=True)
class Identity:
    model: str
    serial: str


class IncompleteFrameError(DeviceError):
    """Part of a frame was lost on its way."""


def _harvesters() -> Any:
    try:
        with warnings.catch_warnings():  # the import changes the warning filters of the whole process
            from harvesters import core
    except (ImportError, OSError) as error:
        raise DeviceError(
            f"GenICam cameras need the harvesters package ({error}): pip install harvesters, on a platform "
            "that has a genicam wheel"
        ) from None
    return core


@contextmanager
def library_faults() -> Iterator[None]:
    """GenApi and GenTL have unrelated exception trees, and harvesters adds built-in errors to them."""
    try:
        yield
    except (DeviceError, MemoryError):
        raise
    except Exception as error:
        said = " ".join(str(error).split())[:300]
        raise DeviceError(
            f"{type(error).__name__} {said}: check the cable, and that no other program has the camera"
        ) from None


def producers_on_path() -> list[Path]:
    """harvesters does not read the variable itself."""
    found: list[Path] = []
    for entry in filter(None, os.environ.get(PATH_VARIABLE, "").split(os.pathsep)):
        found += producers_at(Path(entry.strip('" ')))
    return list(dict.fromkeys(found))


def producers_at(place: Path) -> list[Path]:
    """A producer, or those in a folder."""
    with suppress(OSError):
        if place.is_file():
            return [place.resolve()]
        return sorted(path.resolve() for path in place.iterdir() if path.suffix.lower() == ".cti")
    return []


@contextmanager
def _ctrl_c_kept() -> Iterator[None]:
    # harvesters installs a handler that destroys the camera and raises nothing.
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)


def _harvester(producers: Sequence[Path]) -> Any:
    """A new one each time: after a reset it is of no more use, and an update would close its cameras."""
    harvester = _harvesters().Harvester()
    problems = []
    for producer in producers:
        try:
            harvester.add_file(str(producer), check_existence=True, check_validity=True)
        except OSError as error:
            problems.append(f"{producer} ({error})")
    if len(problems) == len(producers):
        raise DeviceError(
            f"cannot load {', '.join(problems)}: a producer must be built for {sys.platform}, 64-bit, and "
            "stay in the folder of its own libraries"
        )
    try:
        harvester.update()
    except BaseException:
        with suppress(Exception):
            harvester.reset()
        raise
    return harvester


def _identities(harvester: Any) -> list[Identity]:
    found = [device.property_dict for device in harvester.device_info_list]
    return [Identity(str(d["model"] or "camera"), str(d["serial_number"] or d["id_"])) for d in found]


def cameras_of(producer: Path) -> list[Identity]:
    """Lists them without opening any."""
    with library_faults(), _harvester([producer]) as harvester:
        return _identities(harvester)


class Stream:
    """One open camera. Using a node or a buffer after its release crashes the process, so none is kept."""

    def __init__(self, producers: Sequence[Path], serial: str | None, description_file: Path | None) -> None:
        core = _harvesters()
        self._acquirer: Any = None
        self._harvester = _harvester(producers)
        self._incomplete = incomplete = threading.Event()

        class OnIncomplete(core.Callback):  # type: ignore[name-defined, misc]
            def emit(self, context: object = None) -> None:
                incomplete.set()

        settings: dict[Any, Any] = {core.ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False}
        if description_file:
            settings[core.ParameterKey.REMOTE_DEVICE_SOURCE_XML_FILE_PATH] = str(description_file)
        try:
            self.available = _identities(self._harvester)
            index = self._choose(serial)
            self.identity = self.available[index]
            with _ctrl_c_kept():
                self._acquirer = self._harvester.create(index, config=core.ParameterSet(settings))
            self._acquirer.add_callback(core.ImageAcquirer.Events.INCOMPLETE_BUFFER, OnIncomplete())
        except BaseException:
            self.close()
            raise

    def _choose(self, serial: str | None) -> int:
        serials = [camera.serial for camera in self.available]
        if not serials:
            raise DeviceError(
                "no camera was found: check its cable and power, that the producer is its maker's, and that "
                "this program does not have the producer open already"
            )
        if serial is not None and serial not in serials:
            raise DeviceError(
                f"no camera has this serial number: plug it in, or choose from {', '.join(serials)}"
            )
        return 0 if serial is None else serials.index(serial)

    @property
    def node_map(self) -> Any:
        if self._acquirer is None:
            raise DeviceError("the camera has been closed")
        return self._acquirer.remote_device.node_map

    def start(self) -> None:
        if not self._acquirer.is_acquiring():
            self._acquirer.start()

    def stop(self) -> None:
        """Also throws away the frames that are waiting."""
        self._acquirer.stop()

    def fetch(self, timeout_s: float) -> tuple[NDArray[Any], PixelFormat] | None:
        """The next frame, or None if none comes in time."""
        self._incomplete.clear()
        deadline = time.monotonic() + timeout_s
        while True:
            # harvesters waits for ever on a timeout of zero, and times the others by the wall clock.
            left_s = deadline - time.monotonic()
            buffer = self._acquirer.try_fetch(timeout=min(max(left_s, 1e-3), _POLL_S), is_raw=True)
            if isinstance(buffer, list):
                raise DeviceError("it sends several streams at once: set it to send one")
            if buffer:
                try:
                    return self._decode(buffer)
                finally:
                    buffer.parent.queue_buffer(buffer)
            if self._incomplete.is_set():
                raise IncompleteFrameError
            if left_s <= 0:
                return None

    def _decode(self, buffer: Any) -> tuple[NDArray[Any], PixelFormat]:
        from genicam.gentl import GenericException
        from harvesters.util.pfnc import dict_by_ints

        def reported(field: str, otherwise: int = 0) -> int:
            try:
                return int(getattr(buffer, field))
            except GenericException:  # a producer may leave any of these out
                return otherwise

        if reported("payload_type", 1) not in _IMAGE_PAYLOADS:
            raise DeviceError(
                "it sends something other than plain images: turn off compression and multi-part"
            )
        nodes = self.node_map
        # The buffer is believed before the nodes: cameras accept formats that they do not send.
        code = reported("pixel_format") or nodes.PixelFormat.get_int_value()
        name = dict_by_ints.get(code, f"the format {code:#x}")
        if not (form := pixel_format(name)):
            raise DeviceError(f"it sends {name}: set pixel_format to a Mono, Bayer or RGB format")
        width, height = reported("width") or nodes.Width.value, reported("height") or nodes.Height.value
        if 0 < reported("delivered_image_height") < height:
            raise IncompleteFrameError
        data = memoryview(buffer.raw_buffer)
        filled = reported("size_filled", len(data))
        if not filled:
            raise IncompleteFrameError
        pixels = decode(
            data[reported("image_offset") : filled],
            form,
            width,
            height,
            padding_bytes=reported("padding_x"),
            big_endian=reported("pixel_endianness") == _BIG_ENDIAN,
        )
        return pixels, form

    def close(self) -> None:
        acquirer, harvester, self._acquirer, self._harvester = self._acquirer, self._harvester, None, None
        # One by one: after an unplugging any step can fail, and the rest must still free the producer.
        if acquirer:
            for step in (acquirer.stop, acquirer.destroy, acquirer.device.module.close):
                with suppress(Exception):
                    if acquirer.is_valid():
                        step()
        if harvester:
            harvester.image_acquirers.clear()  # or reset() would stop at the same failure
            with suppress(Exception):
                harvester.reset()
