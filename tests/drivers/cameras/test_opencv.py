"""The OpenCV driver on an emulated webcam that has each backend's habits."""

import sys
from collections import deque

import cv2
import numpy as np
import pytest

from drivers import DeviceError, InputError
from drivers.cameras.opencv import OpenCVCamera

Y16, GREY, YUYV, YUY2, MJPG = (
    cv2.VideoWriter.fourcc(*code) for code in ("Y16 ", "GREY", "YUYV", "YUY2", "MJPG")
)
RGB24 = 20  # as Media Foundation numbers it
BACKENDS = ["v4l2", "dshow", "msmf"]


class Webcam:
    """Starts on automatic exposure and MJPEG. `light` fills the sensor in 1 / light seconds.

    The habits are those of OpenCV's cap_v4l.cpp, cap_dshow.cpp and cap_msmf.cpp.
    """

    def __init__(self):
        self.light, self.gamma, self.formats = 40.0, 2.2, {MJPG, YUYV}
        self.plugged, self.obeys, self.has_exposure, self.flat_rows, self.released = (
            True,
            True,
            True,
            False,
            0,
        )

    def __call__(self, source, api):
        self.api, self.automatic, self.setting = api, True, 156 if api == cv2.CAP_V4L2 else -6
        self.values = {cv2.CAP_PROP_FOURCC: MJPG, cv2.CAP_PROP_FPS: 30, cv2.CAP_PROP_CONVERT_RGB: 1}
        self.values |= {cv2.CAP_PROP_FRAME_WIDTH: 32, cv2.CAP_PROP_FRAME_HEIGHT: 24}
        self.on_the_way = deque([self.exposure_s()] * 2)  # a new exposure takes two frames to apply
        # DirectShow has no queue, but holds the first frame after each read. One more is being exposed.
        waiting = {cv2.CAP_V4L2: 4, cv2.CAP_DSHOW: 1, cv2.CAP_MSMF: 3}[api]
        self.queue = deque(self.expose() for _ in range(waiting + 1))
        if api == cv2.CAP_MSMF:
            self.values[cv2.CAP_PROP_FOURCC] = RGB24
        return self

    def isOpened(self):
        return self.plugged

    def release(self):
        self.released += 1

    def set(self, name, value):
        if name == cv2.CAP_PROP_AUTO_EXPOSURE:
            self.automatic = value != (1 if self.api == cv2.CAP_V4L2 else 0)
            self.setting = value if self.api == cv2.CAP_MSMF else self.setting
        elif name == cv2.CAP_PROP_EXPOSURE:
            if not self.has_exposure or (self.api != cv2.CAP_V4L2 and not -13 <= value <= 1):
                return False
            self.setting = min(max(value, 3), 2047) if self.api == cv2.CAP_V4L2 else value
        elif name == cv2.CAP_PROP_FOURCC and self.api == cv2.CAP_MSMF:
            # It names what OpenCV converts to, whatever the camera has.
            if value not in (GREY, YUYV):
                return False
            self.values[name] = YUY2
        elif name == cv2.CAP_PROP_FOURCC:
            on_windows = {YUY2 if code == YUYV else code for code in self.formats}
            if value in (on_windows if self.api == cv2.CAP_DSHOW else self.formats):
                self.values[name] = value
        elif name == cv2.CAP_PROP_CONVERT_RGB:
            self.values[name] = value
        return True

    def get(self, name):
        if name == cv2.CAP_PROP_EXPOSURE:
            return -1 if not self.has_exposure else -6 if self.api == cv2.CAP_MSMF else self.setting
        return self.values.get(name, -1)

    def exposure_s(self):
        if self.automatic or not self.obeys:
            return 0.3 / max(self.light, 10)
        return min(self.setting / 1e4, 1 / 30) if self.api == cv2.CAP_V4L2 else 2.0**self.setting

    def expose(self):
        self.on_the_way.append(self.exposure_s())
        return self.light * self.on_the_way.popleft()

    def take(self):
        self.queue.append(self.expose())
        self.signal = self.queue.popleft()

    def grab(self):
        if self.api != cv2.CAP_DSHOW:  # which only checks for unplugging
            self.take()
        return self.plugged

    def read(self):
        if not self.grab():
            return False, None
        if self.api == cv2.CAP_DSHOW:
            if self.exposure_s() >= 1:  # it waits no longer
                return False, None
            self.take()
        if self.api == cv2.CAP_MSMF and self.values[cv2.CAP_PROP_FOURCC] == YUY2:
            return True, np.full((24, 32, 2), 128, np.uint8)
        if self.values[cv2.CAP_PROP_FOURCC] == Y16 and not self.values[cv2.CAP_PROP_CONVERT_RGB]:
            pixels = np.full((24, 32), round(min(self.signal, 1) * 65535), "<u2")
            return True, pixels.view(np.uint8).reshape(1, -1) if self.flat_rows else pixels
        blue_green_red = np.minimum(self.signal * np.array([0.5, 0.8, 1]), 1) ** (1 / self.gamma)
        return True, np.full((24, 32, 3), np.rint(255 * blue_green_red), np.uint8)


@pytest.fixture
def webcam(monkeypatch):
    monkeypatch.setattr(cv2, "VideoCapture", webcam := Webcam())
    return webcam


def red_signal(frame):
    return (frame.pixels[0, 0, 0] / 255) ** 2.2


@pytest.mark.parametrize("backend", BACKENDS)
def test_counts_follow_the_exposure_that_is_reported(webcam, backend):
    camera = OpenCVCamera(0, backend=backend)
    assert (camera.info.layout, camera.info.full_scale, webcam.values[cv2.CAP_PROP_FOURCC]) == (
        "rgb",
        255,
        {"v4l2": YUYV, "dshow": YUY2, "msmf": RGB24}[backend],
    )
    for asked_s, on_windows_s in ((0.004, 2**-8), (0.016, 2**-6), (0.0021, 2**-9)):
        frame = camera.grab(asked_s)
        assert frame.exposure_s == pytest.approx(asked_s if backend == "v4l2" else on_windows_s)
        assert red_signal(frame) == pytest.approx(40 * frame.exposure_s, rel=0.02)


@pytest.mark.parametrize("backend", BACKENDS)
def test_frames_from_before_the_call_are_dropped(webcam, backend):
    camera = OpenCVCamera(0, backend=backend)
    before = [camera.grab(2**-7) for _ in range(2)][-1]
    webcam.light *= 2
    assert red_signal(camera.grab(2**-7)) == pytest.approx(2 * red_signal(before), rel=0.02)


@pytest.mark.parametrize(("backend", "range_s"), [("v4l2", (3e-4, 0.0333)), ("dshow", (2**-13, 0.5))])
def test_range_is_what_the_camera_really_does(webcam, backend, range_s):
    camera = OpenCVCamera(0, backend=backend)
    assert camera.info.exposure_range_s == pytest.approx(range_s)
    with pytest.raises(DeviceError, match="cannot expose"):
        camera.grab(1.5 * range_s[1])


@pytest.mark.parametrize("flat_rows", [False, True])
def test_sixteen_bits_are_kept(webcam, flat_rows):
    webcam.formats, webcam.flat_rows = {Y16, YUYV}, flat_rows
    camera = OpenCVCamera(0, backend="v4l2")
    assert (camera.info.full_scale, camera.info.layout) == (65535, "mono")
    assert np.array_equal(camera.grab(0.01).pixels, np.full((24, 32), round(0.4 * 65535)))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("exposure_s", [0.0004, 0.01])
def test_camera_that_only_pretends_is_refused_as_soon_as_there_is_light(webcam, backend, exposure_s):
    webcam.obeys, webcam.light = False, 0
    camera = OpenCVCamera(0, backend=backend)
    assert not camera.grab(exposure_s).pixels.any()
    webcam.light = 40
    for _ in range(2):
        with pytest.raises(DeviceError, match=r"ignores its exposure.*turn off automatic"):
            camera.grab(exposure_s)


def test_saturation_is_not_taken_for_pretence(webcam):
    webcam.light = 1000
    assert OpenCVCamera(0, backend="dshow").grab(0.25).pixels.min() == 255
    webcam.light = 1e6
    with pytest.raises(DeviceError, match="saturated at its shortest"):
        OpenCVCamera(0, backend="dshow").grab(0.25)


@pytest.mark.parametrize("backend", BACKENDS)
def test_camera_without_exposure_is_refused_and_released(webcam, backend):
    webcam.has_exposure = False
    with pytest.raises(DeviceError, match="exposure cannot be set"):
        OpenCVCamera(0, backend=backend)
    assert webcam.released == 1


def test_unplugged_and_plugged_in_again(webcam):
    camera = OpenCVCamera(0, backend="v4l2")
    before = camera.grab(0.01)
    webcam.plugged = False
    for message in ("gave no frame", "cannot be opened"):
        with pytest.raises(DeviceError, match=message):
            camera.grab(0.01)
    webcam.plugged = True
    assert np.array_equal(camera.grab(0.01).pixels, before.pixels)


def test_size_that_it_does_not_have(webcam):
    with pytest.raises(DeviceError, match="gives 32 x 24"):
        OpenCVCamera(0, backend="v4l2", width=4000)


def test_backends_that_cannot_work(webcam, monkeypatch):
    with pytest.raises(InputError, match="did you mean 'dshow'"):
        OpenCVCamera(0, backend="dshw")
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(DeviceError, match="cannot set an exposure on this system"):
        OpenCVCamera(0)


def test_real_opencv_source_without_exposure_is_refused(tmp_path, monkeypatch):
    cv2.imwrite(str(tmp_path / "s_000.png"), np.full((8, 8), 40000, np.uint16))
    real = cv2.VideoCapture
    monkeypatch.setattr(cv2, "VideoCapture", lambda source, _: real(source, cv2.CAP_IMAGES))
    with pytest.raises(DeviceError, match="exposure cannot be set"):
        OpenCVCamera(str(tmp_path / "s_%03d.png"), backend="dshow")
