"""Industrial cameras (GigE Vision, USB3 Vision, CoaXPress) through GenICam features, whatever the library."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

from numpy.typing import NDArray

from drivers.cameras import pixel_formats
from drivers.cameras.exposure_range import checked_exposure
from drivers.cameras.features import BLACK_LEVELS, GEOMETRY, Features
from drivers.cameras.gentl import GET_A_PRODUCER, GenTLStream, producers_at, producers_on_path
from drivers.cameras.pixel_formats import PixelFormat, best_format
from drivers.cameras.stream import IncompleteFrameError, Picture, Stream, Value, library_faults
from drivers.errors import DeviceError
from drivers.interfaces import CameraInfo, Frame

_TRIES = 3
_TRIGGERS = 2  # a camera that is not quite ready ignores one
_UNASKED_FRAME_WAIT_S = 0.1
# A camera that lost power comes back with its defaults, and the calibration holds only for what it had.
_KEPT_ON_RECONNECTION = (*GEOMETRY, *BLACK_LEVELS)


def _find_producers(producer: Path | None) -> list[Path]:
    if producer is None:
        found = producers_on_path()
    else:
        found = producers_at(producer) or [p for p in producers_on_path() if p.name == producer.name]
    if not found:
        raise DeviceError(
            f"there is no GenTL producer{f' at {producer}' if producer else ''}: {GET_A_PRODUCER}"
        )
    return found


class StreamCamera(ABC):
    """Connects at once, and again on the first grab after a fault.

    A camera with no exposure time has the range (0, 0): `grab(0)` gives a frame to look at, not to measure.
    """

    FAMILY: ClassVar[str]

    def __init__(
        self,
        serial: str | None = None,
        *,
        width: int | None = None,
        height: int | None = None,
        pixel_format: str | None = None,
        full_scale: int | None = None,
        gain_db: float | None = None,
        features: Mapping[str, Value] | None = None,
        raw_exposure_unit_s: float | None = None,
        timeout_s: float = 5.0,
    ) -> None:
        self.timeout_s = timeout_s
        """How long a frame may take to arrive once its exposure is over."""
        self.warnings: list[str] = []
        self._serial = serial
        self._pixel_format = pixel_format
        self._full_scale = full_scale
        self._gain_db = gain_db
        size = {name: value for name, value in (("Width", width), ("Height", height)) if value}
        self._settings = {**size, **(features or {})}
        self._raw_exposure_unit_s = raw_exposure_unit_s
        self._kept: Mapping[str, Value] = {}
        self._stream: Stream | None = None
        self._triggered = False
        self._closed = False
        self._lock = threading.RLock()
        with self._faults_handled():
            self.info, self._format = self._connect()

    @abstractmethod
    def _open(self, serial: str | None) -> Stream: ...

    def grab(self, exposure_s: float) -> Frame:
        with self._lock:
            if self._closed:
                raise DeviceError(f"{self._label} has been closed: open the rig again")
            try:
                exposure_s = self._checked(exposure_s)
            except DeviceError as error:
                raise DeviceError(f"{self._label}: {error}") from None
            with self._faults_handled():
                if not self._stream and self._connect() != (self.info, self._format):
                    raise DeviceError(
                        "it came back with other settings: start again, and check the calibration"
                    )
                actual_s = self._set_exposure(exposure_s)
                pixels, form = self._fresh_frame(actual_s)
                self._check(pixels, form)
                return Frame(pixels, actual_s)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._stream and self._triggered:
                with suppress(DeviceError), library_faults():
                    self._give_up_trigger()  # or the next program would wait in vain for a picture
            self._disconnect()

    @property
    def _label(self) -> str:
        return f"the {self.FAMILY} camera{f' {self._serial}' if self._serial else ''}"

    def _checked(self, exposure_s: float) -> float:
        if exposure_s and not self.info.exposure_range_s[1]:
            raise DeviceError("it has no exposure time that can be set: ask for none, or use another camera")
        return checked_exposure(exposure_s, self.info.exposure_range_s)

    def _disconnect(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()

    @contextmanager
    def _faults_handled(self) -> Iterator[None]:
        # Also after Ctrl-C: the frame that is still on its way must not be taken for the next one.
        try:
            with library_faults():
                yield
        except BaseException as error:
            self._disconnect()
            if isinstance(error, DeviceError):
                raise DeviceError(f"{self._label}: {error}") from None
            raise

    def _connect(self) -> tuple[CameraInfo, PixelFormat]:
        stream = self._stream = self._open(self._serial)
        if self._serial is None and len(serials := sorted({c.serial for c in stream.available})) > 1:
            self.warnings.append(
                f"took the camera {stream.identity.serial} out of {', '.join(serials)}: name one in the spec"
            )
        self._serial = stream.identity.serial
        features = self._features = Features(stream, self._raw_exposure_unit_s)
        self._configure(features)
        gain_db, range_s = features.gain_db(), features.exposure_range_s()
        # Only a frame shows what the camera really sends, and whether it waits for its trigger.
        pixels, form = self._fresh_frame(self._set_exposure(min(max(1e-3, range_s[0]), range_s[1])))
        if self._triggered and self._sends_unasked(_UNASKED_FRAME_WAIT_S):
            self._give_up_trigger()
        if self._pixel_format and form != pixel_formats.pixel_format(features.get("PixelFormat")):
            raise DeviceError(f"it sends {form.name} when set to {self._pixel_format}: choose {form.name}")
        height, width = pixels.shape[:2]
        full_scale = self._full_scale or (1 << form.bits) - 1
        if full_scale >= 1 << form.bits:
            raise DeviceError(f"{form.name} cannot reach full_scale = {full_scale}: remove it")
        facts = width, height, full_scale, range_s, form.layout, gain_db, features.recorded()
        return CameraInfo(stream.identity.model, self._serial, *facts), form

    def _configure(self, features: Features) -> None:
        found = features.makers_own()
        features.make_linear()
        name = self._pixel_format or best_format(features.choices("PixelFormat"))
        if name and (self._pixel_format or features.has("PixelFormat", writable=True)):
            features.put("PixelFormat", name)
        features.set_gain(self._gain_db)
        features.put_all(self._settings)
        features.put_all(self._kept)
        self.warnings += [
            f"{name} was {found[name]}, and is now {value}: repeat any calibration that was made with it on"
            for name, value in features.makers_own().items()
            if found.get(name, value) != value
        ]
        self._kept = features.snapshot(_KEPT_ON_RECONNECTION)
        self._triggered = features.use_software_trigger()

    def _sends_unasked(self, wait_s: float) -> bool:
        assert self._stream
        try:
            return self._stream.fetch(wait_s) is not None
        except IncompleteFrameError:
            return True

    def _give_up_trigger(self) -> None:
        assert self._stream
        self._stream.stop()
        self._features.put("TriggerMode", "Off")
        self._triggered = False

    def _set_exposure(self, exposure_s: float) -> float:
        before_s = self._features.exposure_s()
        actual_s = self._features.set_exposure(exposure_s)
        if actual_s != before_s:
            # Some sensors take a new exposure one frame late, and nothing in that frame tells.
            self._fresh_frame(max(before_s, actual_s))
        return actual_s

    def _fresh_frame(self, exposure_s: float) -> Picture:
        """One frame for one trigger or, failing that, the first of an acquisition started for it."""
        assert self._stream
        if self._triggered:
            self._stream.start()
            if self._sends_unasked(0):
                self._give_up_trigger()
        incomplete = unanswered = 0
        while incomplete < _TRIES:
            self._stream.start()
            if self._triggered:
                self._features.trigger()
            # A free-running sensor may first finish an exposure of its own, which it does not send.
            wait_s = (1 if self._triggered else 2) * exposure_s + self.timeout_s
            try:
                frame = self._stream.fetch(wait_s)
            except IncompleteFrameError:
                incomplete += 1
                continue
            if frame is None:
                unanswered += 1
                if self._triggered and unanswered < _TRIGGERS:
                    self._stream.stop()  # or a frame that is only late would answer the next trigger
                    continue
                raise DeviceError(f"no frame came in {wait_s:.3g} s: check its cable and power")
            if not self._triggered:
                self._stream.stop()
            return frame
        raise DeviceError(
            f"{_TRIES} frames in a row were incomplete: lower its packet size (GevSCPSPacketSize) or "
            "bandwidth (DeviceLinkThroughputLimit), or give it a port of its own"
        )

    def _check(self, pixels: NDArray[Any], form: PixelFormat) -> None:
        info = self.info
        if form != self._format or pixels.shape[:2] != (info.height, info.width):
            raise DeviceError(
                f"it sent {pixels.shape[1]} x {pixels.shape[0]} {form.name} in place of {info.width} x "
                f"{info.height} {self._format.name}: check that no other program controls it"
            )
        if (peak := int(pixels.max())) > info.full_scale:
            raise DeviceError(
                f"it sent a count of {peak}, above the full scale of {info.full_scale}: check pixel_format "
                "and full_scale"
            )


class GenICamCamera(StreamCamera):
    """Through its maker's GenTL producer."""

    FAMILY = "GenICam"

    def __init__(
        self,
        producer: Path | None = None,
        serial: str | None = None,
        *,
        description_file: Path | None = None,
        **settings: Any,
    ) -> None:
        self._producers = _find_producers(producer)
        self._description_file = description_file
        super().__init__(serial, **settings)

    def _open(self, serial: str | None) -> Stream:
        return GenTLStream(self._producers, serial, self._description_file)
