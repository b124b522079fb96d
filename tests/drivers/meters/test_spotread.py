"""ArgyllCMS's own spotread on the K-10A emulator, and a stand-in for what that meter never says."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from drivers import DeviceError, InputError, NotZeroedError, TooDarkError
from drivers.meters.spotread import Spotread
from drivers.rigfile.opening import single_device
from tests.drivers.meters.emulators import K10
from tests.drivers.meters.wire import Wire
from tests.paths import ROOT

# spotread looks only for real port names. With no USB device at all, it reads from every device in /dev.
PRIVATE_DEV = """set -e
touch "$0/null"; mount --bind /dev/null "$0/null"; mount -t tmpfs tmpfs /dev
mkdir -p /dev/pts /dev/bus/usb/001; touch /dev/null; mount --bind "$0/null" /dev/null
ln -s /dev/null /dev/bus/usb/001/001
mount -t devpts -o newinstance,ptmxmode=666 devpts /dev/pts; ln -s pts/ptmx /dev/ptmx
exec "$@"
"""
CCMX = """CCMX
DESCRIPTOR "test"
INSTRUMENT "Klein K-10"
DISPLAY "test"
DISPLAY_TYPE_BASE_ID "1"
DISPLAY_TYPE_REFRESH "NO"
COLOR_REP "XYZ"
NUMBER_OF_FIELDS 3
BEGIN_DATA_FORMAT
XYZ_X XYZ_Y XYZ_Z
END_DATA_FORMAT
NUMBER_OF_SETS 3
BEGIN_DATA
1.1 0.0 0.0
0.0 1.1 0.0
0.0 0.0 1.1
END_DATA
"""


def with_private_dev(folder):
    """Runs in the namespace, and prints what each rig file's meter gave."""

    def attempt(settings):
        rig = folder / "rig.toml"
        rig.write_text(f"[meter]\ndevice = 'spotread'\ntimeout_s = 20\n{settings}", "utf-8")
        try:
            with single_device("meter", None, rig) as meter:
                reading = meter.read()
                return [reading.luminance, *reading.xy, meter.name]
        except DeviceError as error:
            return str(error)

    results = {"unplugged": attempt("")}
    emulator = K10()
    emulator.overrides = {";D024": b"D4<0>", "P2": b"P2V01.09fh<0>"}
    Wire(emulator, "/dev/ttyUSB0")
    (folder / "größe.ccmx").write_text(CCMX)
    (folder / "bad.ccss").write_text("no")
    results["plain"] = attempt("")
    results["matrix"] = attempt("correction = 'größe.ccmx'")
    results["bad file"] = attempt("correction = 'bad.ccss'")
    results["bad type"] = attempt("display_type = 'Z'")
    print(json.dumps(results))


def test_the_real_spotread_reads_the_emulator(tmp_path):
    if not (shutil.which("spotread") and shutil.which("unshare")):
        pytest.skip("needs ArgyllCMS on Linux: run .ci/install-devices")
    private = ["unshare", "-mn" if os.getuid() == 0 else "-rmn", "sh", "-c", PRIVATE_DEV, tmp_path]
    if subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("this system allows no private /dev")
    command = [*private, sys.executable, "-m", __name__, tmp_path]
    found = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)
    white = [95 / 303.875, 100 / 303.875]
    assert found["plain"][:3] == pytest.approx([100, *white], 1e-3) and "U005700" in found["plain"][3]
    assert found["matrix"][:3] == pytest.approx([110, *white], 1e-3) and "größe.ccmx" in found["matrix"][3]
    assert "finds no such meter" in found["unplugged"]
    assert "bad.ccss suit" in found["bad file"] and "display type Z suit" in found["bad type"]


@pytest.fixture
def stand_in(monkeypatch):
    """A meter whose spotread is a line of Python, and the options that it was started with."""

    def meter(script, timeout_s=60):
        popen, options = subprocess.Popen, {}

        def start(command, **given):
            options.update(given)
            return popen([command[0], "-S", "-u", "-c", script], **given)

        monkeypatch.setattr(subprocess, "Popen", start)
        return Spotread(program=sys.executable, timeout_s=timeout_s), options

    return meter


@pytest.mark.parametrize(
    ("script", "error", "cause"),
    [
        ("input('Place cap on the instrument, and then hit any key')", NotZeroedError, "calibration"),
        ("print(' Result is XYZ: 0.0 0.0 0.0, Yxy: 0 0 0')", TooDarkError, "too dark"),
        ("print(' Result is XYZ: nan nan nan, Yxy: 0 0 0')", DeviceError, "nan"),
        (
            "print(' Result is XYZ: 1 1 1, Yxy: 1 .3 .3'); raise SystemExit('Error - lost')",
            DeviceError,
            "lost",
        ),
    ],
)
def test_faults_are_named(stand_in, script, error, cause):
    meter, _ = stand_in(script)
    with pytest.raises(error, match=cause):
        meter.read()


def test_a_silent_spotread_is_stopped(stand_in):
    meter, _ = stand_in("import time; time.sleep(30)", timeout_s=1)
    with pytest.raises(DeviceError, match="no reading in 1 s"):
        meter.read()


def test_spotread_is_started_out_of_reach_of_ctrl_c(stand_in):
    meter, options = stand_in("print(' Result is XYZ: 1 1 1, Yxy: 1 .3 .3')")
    meter.read()
    if os.name == "nt":
        assert options["creationflags"] & subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        assert options["start_new_session"]


def test_bad_settings_are_refused_before_anything_runs(tmp_path):
    with pytest.raises(DeviceError, match="install ArgyllCMS"):
        Spotread(program=str(tmp_path / "none"))
    for settings in ({"port": "COM3"}, {"display_type": "lcd"}, {"correction": tmp_path / "none.ccss"}):
        with pytest.raises(InputError):
            Spotread(program=sys.executable, **settings)


if __name__ == "__main__":
    with_private_dev(Path(sys.argv[1]))
