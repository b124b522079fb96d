import re
import sys
import tomllib

import numpy as np
import pytest

from drivers import DeviceError, InputError, Panel, Setup, TooDarkError
from drivers.cameras.gentl import PATH_VARIABLE
from drivers.rigfile import open_rig
from drivers.rigfile.schema import RigFile, read_rig_file
from drivers.simulated import Bench, Spot
from tests.drivers.cameras.producers import EXPOSURE, described, viky
from tests.paths import FIXTURES

PROMPT = '[display]\ndevice = "prompt"\nwidth_px = 8\nheight_px = 6\npitch_mm = [0.1, 0.2]\n'
OWN_DEVICES = """
from pathlib import Path
import numpy as np
from drivers import CameraInfo, Frame, Reading, TooDarkError

class Camera:
    info = CameraInfo("Mine", "1", 4, 3, 255, (0.001, 1))
    def __init__(self, answer="Frame(self.buffer, exposure_s)"):
        self.answer, self.buffer = answer, np.zeros((3, 4), np.uint8)
    def grab(self, exposure_s):
        self.buffer += 1
        return eval(self.answer)
    def close(self):
        Path(__file__).with_name("closed").touch()

class Meter:
    name = "mine"
    def __init__(self, luminance):
        self.luminance = luminance
    def read(self):
        if not self.luminance:
            raise TooDarkError("dark")
        return Reading(self.luminance)

class Broken:
    def __init__(self):
        raise OSError("no frame grabber")
"""


@pytest.fixture
def rig_file(tmp_path):
    folder = tmp_path / "Prüfstand 1"
    folder.mkdir()
    (folder / "own.py").write_text(OWN_DEVICES)

    def write(text, encoding="utf-8"):
        (folder / "rig.toml").write_text(text, encoding)
        return folder / "rig.toml"

    return write


def grey_frame(rig):
    rig.display.show(np.full((200, 320, 3), 0.5))
    return rig.camera.grab(0.01).pixels


def test_simulated_rig_is_the_bench_with_its_seed_and_defects(rig_file):
    text = '[simulated]\nseed = 3\ndefects = [{ Type = "Spot", X = 9, y = 8, sigma = 2, contrast = -0.5 }]'
    bench = Bench(3)
    bench.load_panel([Spot(9, 8, 2, -0.5)])
    with open_rig(rig_file(text)) as rig:
        assert np.array_equal(grey_frame(rig), grey_frame(bench.rig))
        rig.operator.prepare(Setup.METER)
        assert rig.meter.read().luminance == pytest.approx(bench.true_luminance(128)[100, 160], rel=0.01)


@pytest.mark.parametrize("name", ["simulated-rig.toml", "blemished-rig.toml"])
def test_simulated_samples_open(name):
    with open_rig(FIXTURES / name) as rig:
        assert rig.display.panel == Panel(320, 200, 0.25)


def test_commented_example_is_valid_with_every_setting_switched_on():
    assert read_rig_file(FIXTURES / "rig.toml").meter.device == "ca410:COM3"
    text = re.sub(r"(?m)^# (\w+ = )", r"\1", (FIXTURES / "rig.toml").read_text())
    description = RigFile.model_validate(tomllib.loads(text))
    assert (description.flicker_hz, description.camera.pixel_format) == (240, "Mono12")


def test_real_drivers_with_relative_paths_and_no_meter_plugged_in(rig_file, tmp_path, monkeypatch):
    described(viky(), tmp_path, EXPOSURE)
    monkeypatch.setenv(PATH_VARIABLE, str(viky().parent))
    path = rig_file(
        f'Flicker_Hz = "240"\nmeter = "CA-410:{tmp_path.as_posix()}/port"\n'
        '[Camera]\ndevice = "genicam:viky.cti#1"\ndescription_file = "../description.xml"\n' + PROMPT,
        "utf-16",
    )
    with open_rig(path) as rig:
        assert (rig.camera.info.serial, rig.camera.grab(0.002).exposure_s) == ("1", pytest.approx(0.002))
        assert (rig.flicker_hz, rig.display.panel) == (240, Panel(8, 6, (0.1, 0.2)))
        rig.operator.prepare(Setup.PANEL)
        with pytest.raises(DeviceError, match=r"CA-410 on .*cannot open the port"):
            rig.meter.read()


def test_camera_without_exposure_is_no_use_in_a_rig(rig_file):
    for _ in range(2):  # the second time shows that it was closed
        with pytest.raises(DeviceError, match="cannot measure light"):
            open_rig(rig_file(f"camera = 'genicam:{viky()}'\n{PROMPT}"))


def test_own_classes_beside_the_rig_file(rig_file):
    path, search_path = rig_file(f'camera = "own:Camera"\nmeter = "own:Broken"\n{PROMPT}'), list(sys.path)
    with open_rig(path) as rig:
        frames = [rig.camera.grab(0.5) for _ in range(2)]
        with pytest.raises(DeviceError, match="meter own:Broken failed to open: OSError: no frame grabber"):
            rig.meter.read()
    assert [frame.pixels[0, 0] for frame in frames] == [1, 2]
    assert path.with_name("closed").exists() and sys.path == search_path


def test_installed_class(rig_file):
    with open_rig(rig_file('meter = "drivers.meters.manual:ManualMeter"\n[simulated]')) as rig:
        assert rig.meter.name == "meter, read by hand"


def test_open_devices_are_closed_when_a_later_one_fails(rig_file):
    path = rig_file('camera = "own:Camera"\ndisplay = "own:Broken"')
    with pytest.raises(DeviceError, match="the display own:Broken"):
        open_rig(path)
    assert path.with_name("closed").exists()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("__import__('sys').exit(1)", "SystemExit"),
        ("self.buffer", "not drivers.Frame"),
        ("Frame(self.buffer.T, 1)", r"info says \(3, 4\)"),
        ("Frame(self.buffer * np.nan, 1)", "finite"),
        ("Frame(self.buffer, 0)", "above zero"),
    ],
)
def test_own_camera_that_misbehaves(rig_file, answer, message):
    path = rig_file(f'[camera]\ndevice = "own:Camera"\noptions.answer = "{answer}"\n{PROMPT}')
    with open_rig(path) as rig, pytest.raises(DeviceError, match=f"own:Camera failed in grab: .*{message}"):
        rig.camera.grab(0.1)


@pytest.mark.parametrize(("luminance", "error"), [("0", TooDarkError), ("nan", DeviceError)])
def test_own_meter_that_has_no_number(rig_file, luminance, error):
    path = rig_file(f'[simulated]\n[meter]\ndevice = "own:Meter"\noptions.luminance = {luminance}')
    with open_rig(path) as rig, pytest.raises(error):
        rig.meter.read()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2\nlaser = true", "version 2.*upgrade"),
        ("version = 1", "names no camera"),
        ('camera = "own:Camera"', "names no display"),
        ('[camra]\ndevice = "opencv:0"', "did you mean 'camera'"),
        ('meter = "ca401:COM3"\n[simulated]', "did you mean 'ca410'"),
        ('meter = "ca410"\n[simulated]', "name the meter's port"),
        ('camera = "own:Camra"\n[simulated]', "did you mean 'Camera'"),
        ('display = "own:Camera"\n[simulated]', "has no panel and no show"),
        ('display = "window:0"\n[simulated]', "needs the panel's width_px"),
        ('display = "window:left"\n[simulated]', "by number"),
        ('[simulated]\n[meter]\ndevice = "k10a:COM1"\nchannel = 2', "meter.channel does not apply"),
        ('[simulated]\n[camera]\ndevice = "simulated"\ngain_db = 2', "camera.gain_db does not apply"),
        ('[simulated]\n[camera]\ndevice = "own:Camera"\ngain_db = 2', r"\[camera.options\]"),
        ("flicker_hz = true\n[simulated]", "flicker_hz: should be a number"),
        ('version = "2"', "version 2.*upgrade"),
        ("flicker_hz = 0\n[simulated]", "flicker_hz"),
        ("flicker_hz = nan\n[simulated]", "flicker_hz"),
        ('[[simulated.defects]]\ntype = "spt"', "did you mean 'spot'"),
        ('[[simulated.defects]]\ntype = "spot"\nsigm = 1', "did you mean 'sigma'"),
        ('[[simulated.defects]]\ntype = "grain"\nsigma = 1', r"defects\[1\].contrast"),
    ],
)
def test_mistakes_are_named(rig_file, text, message):
    with pytest.raises(InputError, match=message):
        open_rig(rig_file(text))
