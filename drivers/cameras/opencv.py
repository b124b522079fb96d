"""Webcams and other UVC cameras through OpenCV, whose word on a setting is never taken without proof."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from drivers.cameras.exposure_range import checked_exposure
from drivers.cameras.opencv_backends import GREY, Y16, choose_backend
from drivers.errors import DeviceError
from drivers.interfaces import CameraInfo, Frame, Layout

_SETTLING_FRAMES = 3
_LIT = 0.12  # of full scale: above any black offset
_LIT_SHARE = 0.005  # of the pixels: more than the hot ones
_PROOF_STEP = 4
_PROOF_RATIO = 1.3  # four times the light gives 1.9 times the counts at a gamma of 2.2, less with an offset
_ADVICE = "turn off automatic exposure, gain and low-light modes in its own settings, or use another camera"
_UNSATURATED = 0.8
"""Of full scale. Below it, a webcam's tone curve cannot hide a change of exposure."""


class OpenCVCamera:
    """Connects at once, and again on the first grab after a fault.

    The first frame with light in it is taken at a second exposure too, to prove that exposure has an effect.
    """

    def __init__(
        self,
        source: int | str,
        *,
        backend: str | None = None,
        width: int | None = None,
        height: int | None = None,
        full_scale: int | None = None,
    ) -> None:
        self._source = source
        self._backend = choose_backend(backend)
        self._size = {cv2.CAP_PROP_FRAME_WIDTH: width, cv2.CAP_PROP_FRAME_HEIGHT: height}
        self._full_scale = full_scale
        self._capture: Any = None
        self._setting: int | None = None
        self._actual_s = 0.0
        self._proven = False
        self._closed = False
        self._lock = threading.RLock()
        with self._faults_handled():
            self.info = self._connect()

    def grab(self, exposure_s: float) -> Frame:
        with self._lock, self._faults_handled():
            if self._closed:
                raise DeviceError("it has been closed: open the rig again")
            exposure_s = checked_exposure(exposure_s, self.info.exposure_range_s)
            if self._capture is None and self._connect() != self.info:
                raise DeviceError("it came back with other settings: start again, and check the calibration")
            frame = self._expose(exposure_s)
            if not self._proven:
                self._prove_exposure(frame)
            return frame

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._disconnect()

    def _disconnect(self) -> None:
        capture, self._capture = self._capture, None
        if capture is not None:
            with suppress(cv2.error):
                capture.release()

    @contextmanager
    def _faults_handled(self) -> Iterator[None]:
        try:
            yield
        except (DeviceError, cv2.error) as error:
            self._disconnect()
            raise DeviceError(f"the camera opencv:{self._source}: {str(error).strip()}") from None

    def _connect(self) -> CameraInfo:
        capture = self._capture = cv2.VideoCapture(self._source, self._backend.api)
        self._setting, self._proven = None, False
        if not capture.isOpened():
            raise DeviceError("it cannot be opened: check the cable, and that no other program has it")
        self._choose_format()
        # The flag comes first: on MSMF, setting it also overwrites the exposure.
        capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, self._backend.manual_flag)
        for automatic in (cv2.CAP_PROP_AUTO_WB, cv2.CAP_PROP_AUTOFOCUS):
            capture.set(automatic, 0)
        range_s = self._exposure_range_s()
        pixels = self._read()
        height, width = pixels.shape[:2]
        if any(
            wanted not in (None, got)
            for wanted, got in zip(self._size.values(), (width, height), strict=True)
        ):
            raise DeviceError(
                f"it gives {width} x {height} pixels: set width and height to a size that it has"
            )
        full_scale = self._full_scale or int(np.iinfo(pixels.dtype).max)
        if full_scale > np.iinfo(pixels.dtype).max:
            raise DeviceError(f"its {pixels.dtype} frames cannot reach full_scale = {full_scale}: remove it")
        layout: Layout = "rgb" if pixels.ndim == 3 else "mono"
        return CameraInfo(*_identity(self._source), width, height, full_scale, range_s, layout)

    def _choose_format(self) -> None:
        capture = self._capture
        for size, value in self._size.items():
            if value:
                capture.set(size, value)
        # Left alone, OpenCV prefers compressed formats, and keeps only the high byte of 16 bits.
        for code in self._backend.formats:
            if capture.set(cv2.CAP_PROP_FOURCC, code) and capture.get(cv2.CAP_PROP_FOURCC) == code:
                break
        self._fourcc = capture.get(cv2.CAP_PROP_FOURCC)
        if self._fourcc == Y16:
            capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)

    def _exposure_range_s(self) -> tuple[float, float]:
        """OpenCV cannot ask for it, so find which settings the camera keeps."""
        backend, capture = self._backend, self._capture
        kept = set()
        for setting in range(-16, 5) if backend.powers_of_two else (1, 100, 1_000_000):
            if capture.set(cv2.CAP_PROP_EXPOSURE, setting):
                value = capture.get(cv2.CAP_PROP_EXPOSURE) if backend.reads_back else setting
                # V4L2 clamps to its limits. On Windows, -1 is both a setting and "not supported".
                if value == setting if backend.powers_of_two else value > 0:
                    kept.add(backend.seconds(value))
        if len(kept) < 2:
            raise DeviceError(f"its exposure cannot be set, so it cannot measure light: {_ADVICE}")
        longest_s, rate_hz = min(max(kept), backend.longest_s), capture.get(cv2.CAP_PROP_FPS)
        if not backend.powers_of_two and rate_hz > 0:
            # V4L2 cuts an exposure off at the frame interval, and still reads back what was set.
            longest_s = min(longest_s, backend.seconds(math.floor(1e4 / rate_hz)))
        capture.set(cv2.CAP_PROP_EXPOSURE, backend.setting(min(kept)))
        return min(kept), longest_s

    def _read(self) -> NDArray[Any]:
        ok, pixels = self._capture.read()
        if not ok or pixels is None or not pixels.size:
            raise DeviceError("it gave no frame: check the cable")
        if self._fourcc == Y16:
            width, height = (int(self._capture.get(size)) for size in self._size)
            if pixels.dtype == np.uint8 and pixels.size == 2 * width * height:  # bytes, as one flat row
                pixels = pixels.reshape(height, -1).view("<u2")
            if pixels.dtype != np.uint16 or pixels.ndim != 2:
                raise DeviceError("OpenCV cuts its 16 bits to 8: choose the backend v4l2 or dshow")
        elif pixels.dtype != np.uint8 or pixels.shape[2:] not in ((), (3,)):
            raise DeviceError(f"it gave {pixels.dtype} of shape {pixels.shape}: use another camera")
        elif pixels.ndim == 3:
            pixels = pixels[..., 0] if self._fourcc == GREY else pixels[..., ::-1]
        return np.array(pixels, order="C")

    def _set_exposure(self, setting: int) -> float:
        backend, capture = self._backend, self._capture
        accepted = capture.set(cv2.CAP_PROP_EXPOSURE, setting)
        value = capture.get(cv2.CAP_PROP_EXPOSURE) if backend.reads_back else setting
        slack = 0 if backend.powers_of_two else 0.1 * setting  # a V4L2 driver may have steps of its own
        if not accepted or abs(value - setting) > slack:
            raise DeviceError(f"it does not keep an exposure of {backend.seconds(setting):g} s: {_ADVICE}")
        return backend.seconds(value)

    def _expose(self, exposure_s: float) -> Frame:
        stale = self._backend.queued_frames + 1  # and the one being exposed now
        if (setting := self._backend.setting(exposure_s)) != self._setting:
            self._setting = None
            self._actual_s = self._set_exposure(setting)
            stale += _SETTLING_FRAMES
        for _ in range(stale):
            # Not grab(), which takes no frame from DirectShow.
            if not self._capture.read()[0]:
                raise DeviceError("it gave no frame: check the cable")
        self._setting = setting
        pixels, info = self._read(), self.info
        if pixels.shape[:2] != (info.height, info.width) or (pixels.ndim == 3) != (info.layout == "rgb"):
            raise DeviceError("its frames have changed size: check that no other program controls it")
        if (peak := int(pixels.max())) > info.full_scale:
            raise DeviceError(
                f"it gave a count of {peak}, above full_scale = {info.full_scale}: correct that"
            )
        return Frame(pixels, self._actual_s)

    def _prove_exposure(self, frame: Frame) -> None:
        full_scale, (shortest_s, longest_s) = self.info.full_scale, self.info.exposure_range_s
        lit = frame.pixels > _LIT * full_scale
        if lit.mean() < _LIT_SHARE:
            return  # a dark frame can prove nothing
        if frame.exposure_s < _PROOF_STEP * shortest_s:
            frame = self._expose(min(_PROOF_STEP * shortest_s, longest_s))
        while True:
            shorter = self._expose(max(frame.exposure_s / _PROOF_STEP, shortest_s))
            # There and back, as an automatic exposure that is still settling also darkens the picture.
            again = self._expose(frame.exposure_s)
            first, after, last = (float(f.pixels[lit].mean()) / full_scale for f in (frame, shorter, again))
            before = min(first, last)
            if before >= _PROOF_RATIO * after:
                self._proven = True
                return
            if before < _UNSATURATED:
                raise DeviceError(
                    f"it ignores its exposure: {frame.exposure_s:g} s gave {before:.0%} of full scale and "
                    f"{shorter.exposure_s:g} s gave {after:.0%}; {_ADVICE}"
                )
            if shorter.exposure_s <= shortest_s * 1.1:
                raise DeviceError(
                    "it is saturated at its shortest exposure, or ignores the setting: dim the panel or add "
                    f"a filter; otherwise {_ADVICE}"
                )
            frame = shorter  # both were saturated


def _identity(source: int | str) -> tuple[str, str]:
    """Model and serial number. OpenCV gives neither, but Linux does."""
    node = f"video{source}" if isinstance(source, int) else Path(source).resolve().name
    found = []
    for entry, otherwise in (("name", "OpenCV camera"), ("device/../serial", f"opencv:{source}")):
        try:
            found.append(Path("/sys/class/video4linux", node, entry).read_text(errors="replace").strip())
        except OSError:
            found.append(otherwise)
    return found[0], found[1]
