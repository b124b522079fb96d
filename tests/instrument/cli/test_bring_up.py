"""photometer devices, capture and read"""

import io
import sys
from datetime import datetime

import numpy as np
import pytest
from serial.tools.list_ports_common import ListPortInfo

from drivers.cameras.gentl import PATH_VARIABLE
from drivers.files.images.reading import read_image
from drivers.rigfile import discovery
from drivers.simulated import Bench
from tests.drivers.cameras.producers import tlsimu, viky
from tests.drivers.meters import emulators
from tests.drivers.meters.wire import Wire
from tests.paths import FIXTURES
from tests.wine import UNDER_WINE, lists_ports


@pytest.fixture(autouse=True)
def bare_machine(monkeypatch, tmp_path):
    monkeypatch.delenv(PATH_VARIABLE, raising=False)
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    if not UNDER_WINE:
        monkeypatch.setattr("serial.tools.list_ports.comports", list)
    monkeypatch.setattr(discovery, "_VIDEO_DEVICES", tmp_path)


@pytest.mark.parametrize(("producer", "serial", "size"), [(viky, "1", 400), (tlsimu, "SN_InterfaceB_0", 512)])
def test_capture_from_a_real_producer(cli, tmp_path, producer, serial, size):
    outcome = cli(
        "capture", "--camera", f"genicam:{producer()}#{serial}", "--out", tmp_path / "f.png", "--json"
    )
    saved = read_image(tmp_path / "f.png")
    assert (outcome.status, outcome.json["serial"], outcome.json["exposure_s"]) == (0, serial, None)
    assert saved.pixels.shape == (size, size) and np.ptp(saved.pixels) > 100
    assert "cannot be calibrated" in outcome.err


def test_capture_keeps_every_count_and_the_metadata(cli, tmp_path):
    outcome = cli("capture", "--camera", "simulated", "--out", tmp_path / "f.tif", "--exposure-s", 0.002)
    rig = Bench().rig
    rig.display.show(np.ones((200, 320, 3)))
    saved = read_image(tmp_path / "f.tif")
    assert (outcome.status, outcome.err) == (0, "")
    assert np.array_equal(saved.pixels, rig.camera.grab(0.002).pixels)
    metadata = dict(saved.metadata)
    assert datetime.fromisoformat(metadata.pop("time_utc")).utcoffset().seconds == 0
    assert metadata == {
        "exposure_s": pytest.approx(0.002),
        "model": "Simulated camera",
        "serial": "SIM-0001",
        "full_scale": 4095,
        "layout": "mono",
        "gain_db": rig.camera.info.gain_db,
    }


def test_capture_finds_an_exposure_and_warns_of_a_bad_one(cli, tmp_path):
    arguments = ("capture", "--rig", FIXTURES / "simulated-rig.toml", "--out", tmp_path / "f.tif")
    assert cli(*arguments).err == ""
    assert 0.4 < np.percentile(read_image(tmp_path / "f.tif").pixels, 99) / 4095 < 0.9
    assert "saturated" in cli(*arguments, "--exposure-s", 0.1).err
    assert "nearly black" in cli(*arguments, "--exposure-s", 0.0001).err


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("f.tif", (), "either --camera SPEC or --rig"),
        ("f.tif", ("--camera", "genicam:missing.cti"), "no GenTL producer at"),
        ("f.tif", ("--camera", "simulated", "--exposure-s", 0), "above zero"),
        ("f.tif", ("--camera", "simulated", "--exposure-s", 99), "99"),
        ("f.jpg", ("--camera", "simulated"), "lose nothing"),
    ],
)
def test_capture_that_fails_leaves_no_file(cli, tmp_path, name, arguments, message):
    outcome = cli("capture", "--out", tmp_path / name, *arguments)
    assert outcome.status == 2 and message in outcome.err
    assert not list(tmp_path.iterdir())


def test_read(cli, tmp_path):
    wire = Wire(emulators.CA410(), tmp_path / "port")
    outcome = cli("read", "--meter", f"ca410:{wire.port}", "--json")
    wire.emulator.light = (0, 0, 0)
    dark = cli("read", "--meter", f"ca410:{wire.port}", "--json")
    wire.unplug()
    assert (outcome.status, outcome.json["luminance"]) == (0, 100)
    assert outcome.json["xy"] == pytest.approx([0.3126, 0.3291], abs=1e-4)
    assert dark.status == 2 and "too dark" in dark.err and "luminance" not in dark.json


def test_read_by_hand(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("10 fL\n"))
    assert cli("read", "--meter", "manual").out == "34.263 cd/m² (meter, read by hand)\n"


@lists_ports
def test_devices_on_a_bare_machine_says_what_to_get(cli):
    outcome = cli("devices")
    assert outcome.status == 0
    for advice in (PATH_VARIABLE, "plug the meter in", "the pattern window", "[pylon]", "[aravis]"):
        assert advice in outcome.out


@lists_ports
def test_devices_gives_specs_and_opens_no_port(cli, monkeypatch, tmp_path):
    port = ListPortInfo(str(tmp_path / "ttyACM0"), skip_link_detection=True)
    port.vid, port.pid = 0x132B, 0x210D
    (tmp_path / "video2").mkdir()
    (tmp_path / "video2/name").write_text("Webcam\n")
    monkeypatch.setenv(PATH_VARIABLE, str(viky()))
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [port])
    monkeypatch.setattr(discovery, "monitor_sizes", lambda: [(1920, 1080)])
    monkeypatch.setattr("serial.Serial.open", lambda self: pytest.fail("opened a port"))
    specs = [found["spec"] for role in cli("devices", "--json").json.values() for found in role["found"]]
    cameras = [f"genicam:{viky().resolve()}#{serial}" for serial in "012"]
    assert specs == [*cameras, "opencv:2", f"ca410:{port.device}", "window:0"]


@lists_ports
def test_devices_names_two_opencv_packages_that_overwrite_each_other(cli, monkeypatch, tmp_path):
    assert "overwrite each other" not in cli("devices").out
    (folder := tmp_path / "opencv_python-4.10.0.84.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: opencv-python\nVersion: 4.10.0.84\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "--no-deps opencv-python==4.10.0.84" in cli("devices").out
