"""Habits of real GenICam cameras and producers, from their descriptions and from harvesters' issues."""

import ctypes
import re
import tomllib
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from packaging.requirements import Requirement

from calibration import Calibration, load
from drivers import DeviceError, UntrustedError
from drivers.cameras.features import Features
from drivers.cameras.genicam import GenICamCamera
from drivers.cameras.gentl import cameras_of
from drivers.cameras.snapshot import save_snapshot
from tests.benches import small_bench
from tests.drivers.cameras.producers import (
    EXPOSURE,
    choice,
    described,
    holding,
    number,
    refill_buffers,
    tlsimu,
    viky,
)
from tests.drivers.cameras.test_genicam import COUNTS, SMALL, no_other_producers, opened  # noqa: F401
from tests.paths import FIXTURES, ROOT

# ruff: noqa: F811


def switched_on(name):
    return f'<Boolean Name="{name}"><Value>1</Value></Boolean>'


def undecodable(_):
    return "相机".encode("gbk").decode()


def test_makers_own_features_are_turned_off_with_a_word_about_calibrations(opened):
    flags = ("GammaEnabled", "SharpnessEnabled", "AcquisitionFrameRateEnabled")
    shift = number("DigitalShift", 2, 0, 4, "Integer")
    camera = opened(choice("TestImageSelector", "Testimage1", "Off"), shift, *map(switched_on, flags))
    now = camera._features.snapshot(("TestImageSelector", "DigitalShift", *flags))
    assert list(now.values()) == ["Off", 0, False, False, False]
    assert any("DigitalShift was 2, and is now 0" in warning for warning in camera.warnings)


@pytest.mark.parametrize("change", [{"GainRaw": 200}, {"BlackLevel": 8}, {"OffsetX": 4}, {"ReverseX": False}])
def test_a_calibration_fits_only_the_settings_that_it_recorded(opened, small_calibration, tmp_path, change):
    def info(features):
        integers = (number(name, 100, 0, 500, "Integer") for name in ("GainRaw", "OffsetX"))
        nodes = (*integers, number("BlackLevel", 4, 0, 99), switched_on("ReverseX"))
        camera = opened(*nodes, features=SMALL | features)
        camera.close()
        return replace(small_calibration.camera, settings=camera.info.settings)

    manifest = small_calibration.manifest.model_copy(update={"camera": info({})})
    Calibration(manifest, small_calibration.sensor, small_calibration.cutouts).save(tmp_path / "new.cal")
    calibration = load(tmp_path / "new.cal")
    calibration.require_camera(info({}))
    with pytest.raises(UntrustedError, match=f"its {next(iter(change))} is"):
        calibration.require_camera(info(change))


def test_a_saved_frame_carries_the_settings_to_the_calibration(small_calibration, tmp_path, cli):
    camera = small_bench().rig.camera
    manifest = small_calibration.manifest.model_copy(
        update={"camera": replace(camera.info, settings=(("GainRaw", 100),))}
    )
    Calibration(manifest, small_calibration.sensor, small_calibration.cutouts).save(tmp_path / "new.cal")
    camera.info = replace(camera.info, settings=(("GainRaw", 200),))
    save_snapshot(camera, tmp_path / "raw.tif", 0.01)
    outcome = cli(
        "analyze", tmp_path / "raw.tif", "--calibration", tmp_path / "new.cal", "--distance-mm", 500
    )
    assert "its GainRaw is 200, not 100" in outcome.err


def test_a_released_calibration_still_fits_its_camera():
    released = sorted(FIXTURES.rglob("*.cal"))
    assert released
    for calibration in map(load, released):
        calibration.require_camera(replace(calibration.camera, settings=(("GainRaw", 192), ("OffsetX", 8))))


@pytest.mark.parametrize(
    ("settings", "offset"),
    [({"Width": 800}, 0), ({"Width": 800 - 8, "OffsetX": 8}, 8), ({"Width": 300}, 400)],
)
def test_an_offset_left_in_the_camera_gives_way_only_if_it_must(opened, tmp_path, settings, offset):
    camera = opened(
        number("OffsetX", 400, 0, 800, "Integer"),
        '<IntSwissKnife Name="Room"><pVariable Name="X">OffsetX</pVariable>'
        "<Formula>800-X</Formula></IntSwissKnife>",
    )
    camera.close()
    description = camera._description_file
    limited, count = re.subn(
        r'(<Integer Name="Width".*?)<(p?Max)>.*?</\2>',
        r"\1<pMax>Room</pMax>",
        description.read_text(),
        count=1,
        flags=re.DOTALL,
    )
    description.write_text(limited)
    camera = GenICamCamera(viky(), description_file=description, features=settings)
    camera.close()
    assert (count, camera.info.width, dict(camera.info.settings)["OffsetX"]) == (1, settings["Width"], offset)


@pytest.mark.parametrize("fault", [undecodable, lambda _: []], ids=["undecodable", "none"])
def test_only_the_cameras_own_description_is_needed(opened, monkeypatch, tmp_path, fault):
    producer = tlsimu()
    own = described(producer, tmp_path)
    from genicam import gentl

    for port in (gentl.SystemPort, gentl.InterfacePort, gentl.DataStreamPort):
        monkeypatch.setattr(port, "url_info_list", property(fault), raising=False)
    camera = opened(producer=producer, width=64, height=48)
    assert camera.grab(0).pixels.shape == (48, 64)
    camera.close()
    monkeypatch.setattr(gentl.DevicePort, "url_info_list", property(fault), raising=False)
    with pytest.raises(DeviceError, match=r"its description cannot be read.*description_file"):
        opened(producer=producer)
    with closing(GenICamCamera(producer, description_file=own)) as camera:
        assert camera.grab(0).pixels.any()


def test_a_name_in_gbk_hides_no_camera(opened, monkeypatch):
    producer = viky()
    from genicam import gentl

    monkeypatch.setattr(gentl.DeviceInfo, "user_defined_name", property(undecodable))
    assert [camera.serial for camera in cameras_of(producer)] == ["0", "1", "2"]
    assert opened(serial="1").info.serial == "1"


def test_an_image_of_unknown_payload_type(opened, monkeypatch):
    refill_buffers(monkeypatch, lambda *_: holding(COUNTS, payload_type=0))
    assert np.array_equal(opened().grab(0).pixels, COUNTS)


def test_one_ignored_trigger_is_repeated(opened, monkeypatch):
    camera = opened(producer=tlsimu(), width=64, height=48)
    trigger, ignored = Features.trigger, [True]
    monkeypatch.setattr(Features, "trigger", lambda self: ignored.pop() if ignored else trigger(self))
    camera.timeout_s = 1
    assert camera.grab(0).pixels.shape == (48, 64) and not ignored


def test_an_exposure_that_takes_effect_one_frame_late(opened, monkeypatch):
    exposures_us = [0]

    def late(acquirer, _):
        exposures_us.append(acquirer.remote_device.node_map.ExposureTime.value)
        return holding(np.full((6, 8), round(exposures_us[-2])))

    refill_buffers(monkeypatch, late)
    camera = opened(EXPOSURE)
    assert [camera.grab(us / 1e6).pixels[0, 0] for us in (2000, 500, 4000)] == [2000, 500, 4000]
    frames = len(exposures_us)
    camera.grab(0.004)
    assert len(exposures_us) == frames + 1  # none is thrown away while the exposure stays


def test_a_producer_whose_libraries_are_on_windows_path(monkeypatch):
    producer = viky()
    from harvesters import core

    def as_on_windows(name, winmode=None):
        if winmode not in (0, 8):  # only these search PATH
            raise FileNotFoundError(f"Could not find module '{name}' (or one of its dependencies)")

    monkeypatch.setattr(ctypes, "CDLL", as_on_windows)
    monkeypatch.setattr(core, "CDLL", as_on_windows)
    assert len(cameras_of(producer)) == 3


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("win32", "ARM64", False),
    ],
)
def test_harvesters_is_installed_wherever_genicam_has_a_wheel(system, machine, has_wheel):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    (marker,) = (need.marker for need in map(Requirement, needs) if need.name == "harvesters")
    assert marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_wheel
