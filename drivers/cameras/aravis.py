"""GigE Vision and USB3 Vision cameras of any maker through Aravis, which needs no SDK."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from drivers.cameras.genicam import StreamCamera
from drivers.cameras.pixel_formats import decode
from drivers.cameras.stream import (
    NOT_AN_IMAGE,
    POLL_S,
    Identity,
    IncompleteFrameError,
    Picture,
    RefusedError,
    Stream,
    Value,
    choose,
    kind_of,
    library_faults,
    sent_format,
)
from drivers.errors import DeviceError

_BUFFERS = 3


def _aravis() -> Any:
    with suppress(ImportError, ValueError):
        import gi

        gi.require_version("Aravis", "0.8")
        from gi.repository import Aravis

        if hasattr(Aravis.Buffer, "get_image_padding"):
            return Aravis
    raise DeviceError(
        "Aravis cameras need Aravis 0.8.26 or a later 0.8, and PyGObject: install gir1.2-aravis-0.8 (its "
        'name on Debian), then pip install "spatial-photometer[aravis]"'
    )


def _devices(aravis: Any) -> dict[str, Identity]:
    """By the name that opens each."""
    aravis.update_device_list()
    found = {}
    for index in range(aravis.get_n_devices()):
        with suppress(UnicodeError):  # another camera's name must not hide the chosen one
            name = aravis.get_device_id(index)
            model, serial = aravis.get_device_model(index), aravis.get_device_serial_nbr(index)
            found[name] = Identity(model or "camera", serial or name)
    return found


def cameras() -> list[Identity]:
    """Lists them without taking control of any."""
    with library_faults():
        return list(_devices(_aravis()).values())


class _Node:
    def __init__(self, node: Any, aravis: Any) -> None:
        self._node, self._aravis = node, aravis
        self.kind = kind_of(
            node, enumeration=aravis.GcEnumeration, floating=aravis.GcFloat, integer=aravis.GcInteger
        )
        # Called through the interface, because every node also has the get_value of an XML element.
        typed = () if self.kind == "enumeration" else (aravis.GcFloat, aravis.GcInteger, aravis.GcBoolean)
        self._interface = next((base for base in typed if isinstance(node, base)), aravis.GcString)

    def _allows(self, mode: Any) -> bool:
        node, both = self._node, self._aravis.GcAccessMode.RW
        return bool(
            node.is_implemented() and node.is_available() and node.get_actual_access_mode() in (mode, both)
        )

    def readable(self) -> bool:
        return isinstance(self._node, self._interface) and self._allows(self._aravis.GcAccessMode.RO)

    def writable(self) -> bool:
        return self._allows(self._aravis.GcAccessMode.WO) and not self._node.is_locked()

    def get(self) -> Any:
        return self._interface.get_value(self._node)

    def set(self, value: Value) -> None:
        from gi.repository import GLib

        if self._interface is self._aravis.GcBoolean and isinstance(value, str):
            raise RefusedError("it takes true or false")  # PyGObject would take any text for true
        try:
            self._interface.set_value(self._node, value)
        except (GLib.Error, TypeError, OverflowError) as error:
            raise RefusedError(getattr(error, "message", str(error))) from None

    def choices(self) -> Sequence[str]:
        return tuple(self._node.dup_available_string_values())

    def limits(self) -> tuple[float, float]:
        return self._interface.get_min(self._node), self._interface.get_max(self._node)

    def step(self) -> int:
        return int(self._interface.get_inc(self._node))

    def unit(self) -> str:
        return self._interface.get_unit(self._node) or ""

    def execute(self) -> None:
        self._node.execute()


class AravisStream:
    """Aravis frees a camera or a stream when the last reference to it goes."""

    def __init__(self, serial: str | None) -> None:
        aravis = self._aravis = _aravis()
        devices = _devices(aravis)
        self.available = list(devices.values())
        index = choose(self.available, serial, "and that arv-tool-0.8 shows it")
        self.identity = self.available[index]
        self._stream: Any = None
        self._camera = aravis.Camera.new(list(devices)[index])
        # Left alone, Aravis writes a value that is out of range.
        self._camera.set_range_check_policy(aravis.RangeCheckPolicy.ENABLE)
        self._camera.set_register_cache_policy(aravis.RegisterCachePolicy.DISABLE)

    def node(self, name: str) -> _Node | None:
        node = self._camera.get_device().get_feature(name)
        return _Node(node, self._aravis) if isinstance(node, self._aravis.GcFeatureNode) else None

    def node_names(self) -> Iterable[str]:
        # The description's own text is not terminated, so reading it from Python runs past its end.
        names, waiting = [], [self._camera.get_device().get_genicam().get_document_element()]
        while waiting:
            child = waiting.pop().get_first_child()
            while child is not None:
                if isinstance(child, self._aravis.GcGroupNode):
                    waiting.append(child)
                elif isinstance(child, self._aravis.GcFeatureNode) and child.get_name():
                    names.append(child.get_name())
                child = child.get_next_sibling()
        return names

    def start(self) -> None:
        if self._stream is not None:
            return
        formats = self._camera.dup_available_pixel_formats()
        names = self._camera.dup_available_pixel_formats_as_strings()
        self._format_names = dict(zip(formats, names, strict=True))
        # A new stream each time, so that no frame of the last acquisition can reach it.
        self._stream = self._camera.create_stream(None, None)
        for _ in range(_BUFFERS):
            self._stream.push_buffer(self._aravis.Buffer.new_allocate(self._camera.get_payload()))
        self._camera.start_acquisition()

    def stop(self) -> None:
        if self._stream is not None:
            try:
                self._camera.stop_acquisition()
            finally:
                self._stream = None

    def fetch(self, timeout_s: float) -> Picture | None:
        deadline = time.monotonic() + timeout_s
        while True:
            left_s = max(deadline - time.monotonic(), 0)
            if (buffer := self._stream.timeout_pop_buffer(round(1e6 * min(left_s, POLL_S)))) is not None:
                try:
                    return self._decode(buffer)
                finally:
                    self._stream.push_buffer(buffer)
            if not left_s:
                return None

    def _decode(self, buffer: Any) -> Picture:
        payloads = self._aravis.BufferPayloadType
        if buffer.get_status() != self._aravis.BufferStatus.SUCCESS:
            raise IncompleteFrameError
        if buffer.get_payload_type() not in (payloads.IMAGE, payloads.EXTENDED_CHUNK_DATA):
            raise DeviceError(NOT_AN_IMAGE)
        code = buffer.get_image_pixel_format()
        form = sent_format(code, self._format_names.get(code))
        size = buffer.get_image_width(), buffer.get_image_height()
        return decode(buffer.get_data(), form, *size, padding_bytes=buffer.get_image_padding()[0]), form

    def close(self) -> None:
        with suppress(Exception):
            self.stop()
        self._camera = None


class AravisCamera(StreamCamera):
    FAMILY = "Aravis"

    def _open(self, serial: str | None) -> Stream:
        return AravisStream(serial)
