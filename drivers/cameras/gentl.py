"""GenTL producers through harvesters: finding them, connecting to one camera, and fetching its buffers."""

import ctypes
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from drivers.cameras.harvesters_repairs import repaired
from drivers.cameras.pixel_formats import decode
from drivers.cameras.stream import (
    NOT_AN_IMAGE,
    POLL_S,
    Identity,
    IncompleteFrameError,
    Picture,
    RefusedError,
    Value,
    choose,
    kind_of,
    library_faults,
    sent_format,
)
from drivers.errors import DeviceError

PATH_VARIABLE = "GENICAM_GENTL64_PATH"
GET_A_PRODUCER = (
    f"install the camera maker's GenTL producer (a .cti file, part of its SDK), then list its folder in "
    f"{PATH_VARIABLE} or name it as genicam:PRODUCER.cti"
)
_IMAGE_PAYLOADS = (0, 1, 4)  # unknown, as Daheng marks its images; an image; an image followed by chunks
_BIG_ENDIAN = 2
_OWN_FOLDER_THEN_PATH = 0x8  # Windows' LOAD_WITH_ALTERED_SEARCH_PATH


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


def _load(producer: Path) -> None:
    """Raises OSError with the reason, which harvesters would only log."""
    try:
        ctypes.CDLL(str(producer))
    except OSError:
        # On Windows, Python does not look along PATH, where makers' installers put their libraries.
        ctypes.CDLL(str(producer), winmode=_OWN_FOLDER_THEN_PATH)


def _harvester(producers: Sequence[Path]) -> Any:
    """A new one each time: after a reset it is of no more use, and an update would close its cameras."""
    harvester = _harvesters().Harvester()
    problems = []
    for producer in producers:
        try:
            _load(producer)
            harvester.add_file(str(producer))
        except OSError as error:
            problems.append(f"{producer} ({error})")
    if len(problems) == len(producers):
        raise DeviceError(
            f"cannot load {', '.join(problems)}: a producer must be built for {sys.platform}, 64-bit, and "
            "stay in the folder of its own libraries"
        )
    try:
        with repaired(_harvesters()):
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


class _Node:
    def __init__(self, node: Any) -> None:
        from genicam import genapi

        self._node, self._genapi = node, genapi
        self.kind = kind_of(
            node, enumeration=genapi.IEnumeration, floating=genapi.IFloat, integer=genapi.IInteger
        )

    def readable(self) -> bool:
        return bool(self._genapi.is_readable(self._node))

    def writable(self) -> bool:
        return bool(self._genapi.is_writable(self._node))

    def get(self) -> Any:
        return self._node.get_value(False, True)

    def set(self, value: Value) -> None:
        try:
            self._node.value = value
        except (self._genapi.GenericException, TypeError, OverflowError, AttributeError) as error:
            raise RefusedError(str(error).partition(" : ")[0].strip()) from None

    def choices(self) -> Sequence[str]:
        return tuple(self._node.symbolics)

    def limits(self) -> tuple[float, float]:
        return self._node.min, self._node.max

    def step(self) -> int:
        return int(self._node.inc)

    def unit(self) -> str:
        return str(self._node.unit)

    def execute(self) -> None:
        self._node.execute()


class GenTLStream:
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
            index = choose(
                self.available,
                serial,
                "that the producer is its maker's, and that this program does not have the producer open "
                "already",
            )
            self.identity = self.available[index]
            with _ctrl_c_kept(), repaired(core):
                self._acquirer = self._harvester.create(index, config=core.ParameterSet(settings))
            self._acquirer.add_callback(core.ImageAcquirer.Events.INCOMPLETE_BUFFER, OnIncomplete())
        except BaseException:
            self.close()
            raise

    @property
    def node_map(self) -> Any:
        if self._acquirer is None:
            raise DeviceError("the camera has been closed")
        return self._acquirer.remote_device.node_map

    def node(self, name: str) -> _Node | None:
        return _Node(getattr(self.node_map, name)) if self.node_map.has_node(name) else None

    def node_names(self) -> Iterable[str]:
        return [node.node.name for node in self.node_map.nodes]

    def start(self) -> None:
        if not self._acquirer.is_acquiring():
            self._acquirer.start()

    def stop(self) -> None:
        self._acquirer.stop()

    def fetch(self, timeout_s: float) -> Picture | None:
        self._incomplete.clear()
        deadline = time.monotonic() + timeout_s
        while True:
            # harvesters waits for ever on a timeout of zero, and times the others by the wall clock.
            left_s = deadline - time.monotonic()
            buffer = self._acquirer.try_fetch(timeout=min(max(left_s, 1e-3), POLL_S), is_raw=True)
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

    def _decode(self, buffer: Any) -> Picture:
        from genicam.gentl import GenericException
        from harvesters.util.pfnc import dict_by_ints

        def reported(field: str, otherwise: int = 0) -> int:
            try:
                return int(getattr(buffer, field))
            except GenericException:  # a producer may leave any of these out
                return otherwise

        if reported("payload_type", 1) not in _IMAGE_PAYLOADS:
            raise DeviceError(NOT_AN_IMAGE)
        nodes = self.node_map
        # The buffer is believed before the nodes: cameras accept formats that they do not send.
        code = reported("pixel_format") or nodes.PixelFormat.get_int_value()
        form = sent_format(code, dict_by_ints.get(code))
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
