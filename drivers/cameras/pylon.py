"""Basler cameras through pypylon, which brings its own drivers and needs no GenTL producer."""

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

_READY_MS = 1000


def _pypylon() -> tuple[Any, Any]:
    try:
        from pypylon import genicam, pylon
    except (ImportError, OSError):
        raise DeviceError('pylon cameras need pypylon: pip install "spatial-photometer[pylon]"') from None
    return pylon, genicam


def _identity(device: Any) -> Identity:
    return Identity(str(device.GetModelName()), str(device.GetSerialNumber()))


def cameras() -> list[Identity]:
    """Lists them without opening any."""
    with library_faults():
        return [_identity(device) for device in _pypylon()[0].TlFactory.GetInstance().EnumerateDevices()]


class _Node:
    def __init__(self, node: Any, genapi: Any) -> None:
        self._node, self._genapi = node, genapi
        self.kind = kind_of(
            node, enumeration=genapi.IEnumeration, floating=genapi.IFloat, integer=genapi.IInteger
        )

    def readable(self) -> bool:
        return bool(self._genapi.IsReadable(self._node))

    def writable(self) -> bool:
        return bool(self._genapi.IsWritable(self._node))

    def get(self) -> Any:
        if self.kind == "enumeration":
            return self._node.ToString(False, True)
        return self._node.GetValue(False, True)

    def set(self, value: Value) -> None:
        try:
            self._node.SetValue(value)
        except (self._genapi.GenericException, TypeError, OverflowError, AttributeError) as error:
            raise RefusedError(str(error).partition(" : ")[0].strip()) from None

    def choices(self) -> Sequence[str]:
        return tuple(self._node.GetSymbolics())

    def limits(self) -> tuple[float, float]:
        return self._node.GetMin(), self._node.GetMax()

    def step(self) -> int:
        return int(self._node.GetInc())

    def unit(self) -> str:
        return str(self._node.GetUnit())

    def execute(self) -> None:
        self._node.Execute()


class PylonStream:
    def __init__(self, serial: str | None) -> None:
        pylon, self._genapi = _pypylon()
        self._pylon = pylon
        self._format_names = {
            code: name.removeprefix("PixelType_").replace("packed", "Packed").replace("A8", "a8")
            for name, code in vars(pylon).items()
            if name.startswith("PixelType_")
        }
        factory = pylon.TlFactory.GetInstance()
        devices = factory.EnumerateDevices()
        self.available = [_identity(device) for device in devices]
        index = choose(self.available, serial, "and that Basler's pylon Viewer shows it")
        self.identity = self.available[index]
        self._camera = pylon.InstantCamera(factory.CreateDevice(devices[index]))
        try:
            self._camera.Open()
            self._names = {node.GetNode().GetName() for node in self._camera.GetNodeMap().GetNodes()}
        except BaseException:
            self.close()
            raise

    def node(self, name: str) -> _Node | None:
        # Releases differ on whether asking for a missing node raises.
        return _Node(self._camera.GetNodeMap().GetNode(name), self._genapi) if name in self._names else None

    def node_names(self) -> Iterable[str]:
        return self._names

    def start(self) -> None:
        if not self._camera.IsGrabbing():
            self._camera.StartGrabbing(self._pylon.GrabStrategy_OneByOne)
        # A trigger that comes before the camera is ready is lost.
        mode = self.node("TriggerMode")
        if mode and mode.readable() and mode.get() == "On" and self._camera.CanWaitForFrameTriggerReady():
            self._camera.WaitForFrameTriggerReady(_READY_MS, self._pylon.TimeoutHandling_Return)

    def stop(self) -> None:
        self._camera.StopGrabbing()

    def fetch(self, timeout_s: float) -> Picture | None:
        deadline = time.monotonic() + timeout_s
        while True:
            left_s = max(deadline - time.monotonic(), 0)
            wait_ms = round(1e3 * min(left_s, POLL_S))
            result = self._camera.RetrieveResult(wait_ms, self._pylon.TimeoutHandling_Return)
            if result.IsValid():
                try:
                    return self._decode(result)
                finally:
                    result.Release()
            if not left_s:
                return None

    def _decode(self, result: Any) -> Picture:
        if not result.GrabSucceeded():
            raise IncompleteFrameError
        if result.GetPayloadType() != self._pylon.PayloadType_Image:
            raise DeviceError(NOT_AN_IMAGE)
        code = result.GetPixelType()
        form = sent_format(code, self._format_names.get(code))
        size = result.GetWidth(), result.GetHeight()
        return decode(result.GetImageBuffer(), form, *size, padding_bytes=result.GetPaddingX()), form

    def close(self) -> None:
        for step in (self._camera.StopGrabbing, self._camera.Close, self._camera.DestroyDevice):
            with suppress(Exception):
                step()


class PylonCamera(StreamCamera):
    FAMILY = "pylon"

    def _open(self, serial: str | None) -> Stream:
        return PylonStream(serial)
