"""What every camera promises, tried on each driver as a rig file opens it."""

from contextlib import contextmanager
from dataclasses import dataclass, field

import cv2
import numpy as np
import pytest

from drivers import DeviceError, InputError
from drivers.rigfile.discovery import _cameras
from drivers.rigfile.opening import single_device
from tests.drivers.cameras.isolation import ISOLATED, run_isolated
from tests.drivers.cameras.producers import EXPOSURE, described, holding, refill_buffers, viky
from tests.drivers.cameras.test_opencv import Webcam
from tests.drivers.tools import installed

BROADCASTING = ["pylon", "aravis"] if ISOLATED else []


@dataclass
class StandIn:
    spec: str
    settings: list = field(default_factory=list)
    light: object = float
    """From counts to what is proportional to the exposure. None if its picture ignores the exposure."""


def simulated(folder, monkeypatch):
    return StandIn("simulated")


def opencv(folder, monkeypatch):
    monkeypatch.setattr(cv2, "VideoCapture", Webcam())
    return StandIn("opencv:0", ['backend = "dshow"'], lambda counts: counts**2.2)


def gentl(folder, monkeypatch):
    described(viky(), folder, EXPOSURE)

    def lit(acquirer, _):
        return holding(np.full((6, 8), min(acquirer.remote_device.node_map.ExposureTime.value / 4, 4095)))

    refill_buffers(monkeypatch, lit)
    settings = ['description_file = "description.xml"', "features = { AcquisitionFrameRate = 200 }"]
    return StandIn(f"genicam:{viky()}#1", settings)


def pylon(folder, monkeypatch):
    settings = ["width = 64", "height = 48", 'pixel_format = "Mono12"']
    return StandIn("pylon:0815-0001", [*settings, 'features = { TestImageSelector = "Testimage1" }'], None)


def aravis(folder, monkeypatch):
    import gi

    gi.require_version("Aravis", "0.8")
    from gi.repository import Aravis

    # It shares one port with any other, so it is made once.
    aravis.fake = getattr(aravis, "fake", None) or Aravis.GvFakeCamera.new("127.0.0.1", "GV01")
    settings = ["width = 256", "height = 48", 'pixel_format = "Mono16"']
    settings.append("features = { AcquisitionFrameRate = 200 }")
    # Its picture is a ramp over the whole range, times 1 + log10(exposure / 10 ms).
    return StandIn("aravis:GV01", settings, lambda counts: 10 ** (counts / (0.75 * 65535)))


@pytest.fixture
def stand_in(kind, tmp_path, monkeypatch):
    return globals()[kind](tmp_path, monkeypatch)


@pytest.fixture
def opened(stand_in, tmp_path):
    @contextmanager
    def open_camera(*settings, spec=stand_in.spec):
        lines = ["[camera]", f"device = '{spec}'", *(settings or stand_in.settings)]
        (tmp_path / "rig.toml").write_text("\n".join(lines))
        with single_device("camera", None, tmp_path / "rig.toml") as camera:
            yield camera

    return open_camera


every_camera = pytest.mark.parametrize("kind", ["simulated", "opencv", "gentl", *BROADCASTING])


@every_camera
def test_frames_are_as_described_and_follow_the_exposure(opened, stand_in):
    with opened() as camera:
        info = camera.info
        frames = [camera.grab(2**-9)]
        first = frames[0].pixels.copy()
        frames += [camera.grab(exposure_s) for exposure_s in (2**-8, 2**-7)]
    assert [frame.exposure_s for frame in frames] == pytest.approx([2**-9, 2**-8, 2**-7], rel=0.02)
    assert np.array_equal(frames[0].pixels, first)  # no later frame, and no closing, wrote over it
    for frame in frames:
        assert frame.pixels.shape == (info.height, info.width, *([3] if info.layout == "rgb" else []))
        assert frame.pixels.dtype.kind == "u" and 0 < frame.pixels.max() <= info.full_scale
    if stand_in.light:
        # By differences, in which a black level cancels.
        short, middle, long = (stand_in.light(np.percentile(frame.pixels, 75)) for frame in frames)
        assert (long - middle) / (middle - short) == pytest.approx(2, rel=0.1)


@every_camera
def test_an_exposure_out_of_range_is_refused_and_harms_nothing(opened):
    with opened() as camera:
        low_s, high_s = camera.info.exposure_range_s
        for exposure_s in (low_s / 2, 2 * high_s, float("nan")):
            with pytest.raises(DeviceError):
                camera.grab(exposure_s)
        assert camera.grab(2**-8).pixels.any()


@every_camera
def test_closing_frees_it_and_it_opens_again_as_the_same_camera(opened, kind):
    with opened() as camera:
        info = camera.info
    if kind != "simulated":
        camera.close()
        with pytest.raises(DeviceError, match="closed"):
            camera.grab(2**-8)
    with opened() as again:
        assert again.info == info and hash(again.info) == hash(info)


if BROADCASTING:

    @pytest.mark.parametrize("kind", BROADCASTING)
    def test_it_is_listed_and_says_what_it_cannot_do(opened, stand_in, kind):
        assert stand_in.spec in [found.spec for found in _cameras().found]
        for setting, message in (
            ("width = 60000", "refused Width = 60000"),
            ("features = { Widht = 64 }", "did you mean 'Width'"),
            ('features = { Width = "wide" }', "refused Width = wide"),
            ('pixel_format = "Mono3"', "choose from .*Mono8"),
            ('description_file = "a.xml"', "does not apply"),
        ):
            with pytest.raises((DeviceError, InputError), match=message), opened(setting):
                pass
        with pytest.raises(DeviceError, match="no camera has this serial"), opened(spec=f"{kind}:7"):
            pass

    @pytest.mark.parametrize("kind", BROADCASTING)
    def test_defaults_give_a_frame_for_each_trigger_and_record_the_settings(opened):
        with opened("width = 64", "height = 48", "features = { offsetx = 16 }") as camera:
            assert camera.grab(0.002).pixels.shape == (48, 64)
            assert camera._triggered and dict(camera.info.settings)["OffsetX"] == 16

    @pytest.mark.parametrize("kind", ["pylon"])
    def test_lost_frames_are_taken_again(opened):
        with opened() as camera:
            for lost in (2, 3):
                camera._features.put("ForceFailedBufferCount", lost)
                camera._stream.node("ForceFailedBuffer").execute()
                if lost == 2:
                    assert camera.grab(0.001).pixels.any()
            with pytest.raises(DeviceError, match="3 frames in a row were incomplete"):
                camera.grab(0.001)

else:

    @pytest.mark.parametrize("library", ["pylon", "aravis"])
    def test_the_same_with_a_library_that_broadcasts(library):
        outcome = run_isolated(installed(library), __file__, "-k", library)
        assert outcome.returncode == 0 and "skipped" not in outcome.stdout, outcome.stdout + outcome.stderr

    @pytest.mark.parametrize("library", ["pylon", "aravis"])
    def test_a_missing_library_gets_its_install_command(library, cli, tmp_path):
        outcome = cli("capture", "--camera", library, "--out", tmp_path / "frame.tif")
        assert f'pip install "spatial-photometer[{library}]"' in outcome.err
