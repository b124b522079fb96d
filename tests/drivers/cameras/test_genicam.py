"""The GenICam driver on real producers."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest

from drivers import DeviceError
from drivers.cameras.features import Features
from drivers.cameras.genicam import GenICamCamera
from drivers.cameras.gentl import PATH_VARIABLE, GenTLStream
from tests.benchmarks.camera_memory import growth_mb
from tests.drivers.cameras.producers import (
    COLOUR,
    EXPOSURE,
    MONO,
    bit_stream,
    choice,
    described,
    holding,
    number,
    refill_buffers,
    tlsimu,
    viky,
)
from tests.paths import ROOT

SMALL = {"Width": 100, "Height": 100, "AcquisitionFrameRate": 200}
COUNTS = np.random.default_rng(0).integers(0, 4096, (6, 8))


@pytest.fixture(autouse=True)
def no_other_producers(monkeypatch):
    monkeypatch.delenv(PATH_VARIABLE, raising=False)


@pytest.fixture
def opened(tmp_path):
    with ExitStack() as stack:

        def open_camera(*nodes, producer=None, serial=None, **settings):
            if producer is None:
                producer, settings = viky(), {"features": SMALL, **settings}
            description = described(producer, tmp_path, *nodes) if nodes else None
            camera = GenICamCamera(producer, serial, description_file=description, **settings)
            stack.callback(camera.close)
            return camera

        yield open_camera


def test_triggered_producer_gives_one_new_frame_for_each_grab_in_flat_memory(opened):
    camera = opened(producer=tlsimu(), serial=MONO, width=640, height=480)
    # It is set to a 12-bit Bayer format, agrees, and sends Mono8.
    assert (camera.info.full_scale, camera.info.layout, camera.info.serial) == (255, "mono", MONO)
    first = camera.grab(0).pixels
    kept = first.copy()
    time.sleep(0.05)
    # Its picture is a ramp that moves on by one with every frame that it makes.
    assert [int((camera.grab(0).pixels - first)[0, 0]) for _ in range(8)] == list(range(1, 9))
    assert first.shape == (480, 640) and np.array_equal(first, kept)
    assert growth_mb(camera, 300) < 20  # keeping the frames would take 92


def test_colour_camera_which_is_left_free_running(opened, monkeypatch):
    camera = opened(producer=tlsimu(), serial=COLOUR, width=64, height=48)
    assert (camera.info.layout, camera.grab(0).pixels.shape) == ("rgb", (48, 64, 3))
    modes, close = [camera._features.get("TriggerMode")], GenTLStream.close
    monkeypatch.setattr(
        GenTLStream, "close", lambda s: (modes.append(s.node_map.TriggerMode.value), close(s))
    )
    camera.close()
    assert modes == ["On", "Off"]


def test_format_that_is_accepted_but_not_sent_is_refused(opened):
    with pytest.raises(DeviceError, match="sends Mono8 when set to mono12"):
        opened(producer=tlsimu(), pixel_format="mono12")


def test_free_running_camera_gives_no_queued_frames(opened, monkeypatch):
    from harvesters.core import ImageAcquirer

    camera, events, start = opened(), [], ImageAcquirer.start
    monkeypatch.setattr(ImageAcquirer, "start", lambda self: (events.append("start"), start(self)))
    refill_buffers(monkeypatch, lambda _, buffer: events.append(buffer.frame_id) or {})
    for _ in range(3):
        time.sleep(0.03)
        camera.grab(0)
    assert events == ["start", 1] * 3


def test_camera_that_ignores_its_trigger_is_restarted_for_each_frame(opened, monkeypatch):
    monkeypatch.setattr(Features, "use_software_trigger", lambda self: True)
    monkeypatch.setattr(Features, "trigger", lambda self: None)
    camera, ids = opened(choice("TriggerMode", "On", "Off")), []
    refill_buffers(monkeypatch, lambda _, buffer: ids.append(buffer.frame_id) or {})
    for _ in range(2):
        time.sleep(0.2)
        camera.grab(0)
        assert ids[-1] == 1


def test_state_left_by_another_program_is_undone(opened):
    camera = opened(
        EXPOSURE,
        number("Gain", 12, -3, 24),
        number("Gamma", 0.45, 0.1, 4),
        *(choice(name, "Continuous", "Off") for name in ("ExposureAuto", "GainAuto", "BalanceWhiteAuto")),
        choice("TriggerMode", "On", "Off"),
    )
    names = ("ExposureAuto", "GainAuto", "BalanceWhiteAuto", "TriggerMode", "Gamma", "Gain")
    assert list(camera._features.snapshot(names).values()) == ["Off"] * 4 + [1, 0]
    assert camera.info.gain_db == 0


def test_automatic_exposure_that_cannot_be_turned_off(opened):
    stuck = choice("ExposureAuto", "Continuous", "Off", more="<ImposedAccessMode>RO</ImposedAccessMode>")
    with pytest.raises(DeviceError, match="refused ExposureAuto = Off"):
        opened(EXPOSURE, stuck)


@pytest.mark.parametrize(
    ("node", "settings", "actual_s"),
    [
        (EXPOSURE, {}, 0.001234),
        (number("ExposureTimeAbs", 5, 0.02, 1e4, more="<Unit>ms</Unit>"), {}, 0.001234),
        (number("ExposureTime", 20, 20, 10_000_000, "Integer", "<Inc>50</Inc>"), {}, 0.00122),
        (number("ExposureTimeRaw", 1, 1, 500_000, "Integer"), {"raw_exposure_unit_s": 2e-5}, 0.00124),
    ],
    ids=["standard", "milliseconds", "stepped", "raw"],
)
def test_exposure_is_set_and_read_back(opened, node, settings, actual_s):
    camera = opened(node, **settings)
    assert camera.info.exposure_range_s == pytest.approx((2e-5, 10))
    assert camera.grab(np.float32(0.001234)).exposure_s == pytest.approx(actual_s)
    for end_s in camera.info.exposure_range_s:
        assert camera.grab(end_s).exposure_s == pytest.approx(end_s, rel=1e-5)
    for outside_s in (1e-5, 11, float("nan")):
        with pytest.raises(DeviceError, match="choose from 2e-05 to 10 s"):
            camera.grab(outside_s)


def test_raw_exposure_of_unknown_unit_is_not_guessed(opened):
    with pytest.raises(DeviceError, match="no exposure time"):
        opened(number("ExposureTimeRaw", 1, 1, 5000, "Integer")).grab(0.001)


def test_exposure_write_with_no_effect(opened, monkeypatch):
    camera = opened(EXPOSURE)
    monkeypatch.setattr(Features, "put", lambda *_: None)
    with pytest.raises(DeviceError, match=r"keeps its exposure at 0.001 s, not 0.02 s"):
        camera.grab(0.02)


def test_gain_and_features_as_asked(opened):
    camera = opened(
        number("Gain", 0, 0, 24), gain_db=6, features={**SMALL, "height": 120}, pixel_format="RGBa8"
    )
    assert (camera.info.gain_db, camera.grab(0).pixels.shape) == (6, (120, 100, 3))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gain_db": 30}, "refused Gain = 30"),
        ({"width": 5000, "features": {}}, "refused Width = 5000"),
        ({"features": {"Width": "wide"}}, "refused Width = wide"),
        ({"features": {"Widht": 200}}, "did you mean 'Width'"),
        ({"pixel_format": "Mono12"}, "choose from RGBa8, Mono8"),
        ({"full_scale": 4095}, "cannot reach"),
        ({"serial": "7"}, "choose from 0, 1, 2"),
    ],
)
def test_settings_that_the_camera_cannot_take_leave_it_free(opened, settings, message):
    with pytest.raises(DeviceError, match=message):
        opened(number("Gain", 0, 0, 24), **settings)
    GenICamCamera(viky(), features=SMALL).close()


def test_packed_padded_buffer_with_a_header(opened, monkeypatch):
    data = b"head" + b"".join(bit_stream(row, 12) + b"\xff" * 8 for row in COUNTS)
    refill_buffers(monkeypatch, lambda *_: holding(COUNTS, "Mono12p", data, padding_x=8, image_offset=4))
    camera = opened()
    assert camera.info.full_scale == 4095
    assert np.array_equal(camera.grab(0).pixels, COUNTS)


def unplugged(*_):
    from genicam import gentl

    raise gentl.IoException("the device is gone")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda *_: None, "no frame came in"),
        (unplugged, "IoException"),
        (lambda *_: holding(COUNTS, "BayerRG12"), "BayerRG12 in place of 8 x 6 Mono12"),
        (lambda *_: holding(COUNTS[:3]), "sent 8 x 3"),
        (lambda *_: holding(COUNTS << 4), "above the full scale"),
        (lambda *_: holding(COUNTS, size_filled=50), "cannot hold"),
        (lambda *_: holding(COUNTS, size_filled=0), "incomplete"),
        (lambda *_: holding(COUNTS, pixel_format=0x0210001F), "set pixel_format"),
        (lambda *_: holding(COUNTS, pixel_format=0x81234567), "0x81234567"),
        (lambda *_: holding(COUNTS, payload_type=5), "plain images"),
    ],
)
def test_fault_gives_no_frame_and_the_next_grab_reconnects(opened, monkeypatch, fault, message):
    refill_buffers(monkeypatch, lambda *_: holding(COUNTS))
    camera = opened(timeout_s=20)
    refill_buffers(monkeypatch, fault)
    camera.timeout_s = 0.1 if "no frame" in message else 20
    with pytest.raises(DeviceError, match=message):
        camera.grab(0)
    refill_buffers(monkeypatch, lambda *_: holding(COUNTS))
    camera.timeout_s = 20
    assert np.array_equal(camera.grab(0).pixels, COUNTS)


def test_incomplete_buffers_are_retried_a_few_times(opened, monkeypatch):
    from genicam import gentl

    camera = opened(producer=tlsimu(), width=64, height=48)
    verdicts = [False, False, True, False, False, False]
    monkeypatch.setattr(gentl.Buffer, "is_complete", lambda self: verdicts.pop(0))
    assert camera.grab(0).pixels.shape == (48, 64)
    with pytest.raises(DeviceError, match=r"3 frames in a row were incomplete.*packet size"):
        camera.grab(0)


def test_reconnects_although_stopping_failed_and_restores_the_region(opened, monkeypatch):
    from harvesters.core import ImageAcquirer

    camera = opened(number("BlackLevel", 4, 0, 99), features={"AcquisitionFrameRate": 200})
    description = camera._description_file
    with monkeypatch.context() as patch, pytest.raises(DeviceError):
        stop = ImageAcquirer.stop
        patch.setattr(ImageAcquirer, "stop", lambda self: (stop(self), unplugged()))
        camera.grab(0)
    description.write_text(description.read_text().replace('"BlackLevel"><Value>4', '"BlackLevel"><Value>9'))
    assert camera.grab(0).pixels.shape == (camera.info.height, camera.info.width)
    assert camera._features.get("BlackLevel") == 4


def test_camera_that_comes_back_different_is_refused(opened, monkeypatch):
    camera = opened()
    refill_buffers(monkeypatch, lambda *_: holding(COUNTS))
    for message in ("in place of", "other settings", "other settings"):
        with pytest.raises(DeviceError, match=message):
            camera.grab(0)


def test_second_user_of_a_producer_is_refused_and_harms_nothing(opened):
    camera = opened()
    with pytest.raises(DeviceError, match="open already"):
        opened()
    assert camera.grab(0).pixels.shape == (100, 100)


def test_producers_are_found_on_the_path_past_broken_ones(tmp_path, monkeypatch):
    (tmp_path / "broken.cti").write_text("not a library")
    with pytest.raises(DeviceError, match=PATH_VARIABLE):
        GenICamCamera()
    with pytest.raises(DeviceError, match=r"cannot load .*broken.cti"):
        GenICamCamera(tmp_path)
    monkeypatch.setenv(
        PATH_VARIABLE, os.pathsep.join(map(str, ("", tmp_path / "gone", tmp_path, viky().parent)))
    )
    camera = GenICamCamera(serial="2", features=SMALL)
    camera.close()
    assert (camera.info.model, camera.info.serial, camera.warnings) == ("Viky", "2", [])


CHILD = """
import sys, warnings, numpy
from pathlib import Path
from drivers import DeviceError
from drivers.cameras.genicam import Features, GenICamCamera
camera = GenICamCamera(Path(sys.argv[1]), width=64, height=48, timeout_s=100)
assert not any(action == "once" for action, *_ in warnings.filters)
frame = camera.grab(0)
trigger, Features.trigger = Features.trigger, lambda self: print("waiting", flush=True)
try:
    camera.grab(0)
except KeyboardInterrupt as error:
    kept = error
Features.trigger = trigger
camera.grab(0)
camera.close(), camera.close()
try:
    camera.grab(0)
except DeviceError as error:
    print(repr(kept), error, frame.pixels.shape)
left_open = GenICamCamera(Path(sys.argv[1]))
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_then_use_after_closing_then_exit_with_a_camera_open():
    # In a child, since getting any of these wrong ends the process.
    program = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + CHILD
    child = subprocess.Popen(
        [sys.executable, "-c", program, tlsimu()], stdout=subprocess.PIPE, text=True, cwd=ROOT
    )
    assert child.stdout.readline() == "waiting\n"
    child.send_signal(signal.SIGINT)
    said = child.communicate(timeout=60)[0]
    assert child.returncode == 0
    assert "KeyboardInterrupt" in said and "has been closed" in said and "(48, 64)" in said
