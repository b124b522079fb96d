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


@pytest.mark.skipif(os.name == "nt", reason="the stand-in is a shell script")
@pytest.mark.parametrize(
    ("script", "error", "cause"),
    [
        ("exec sleep 30", DeviceError, "no reading in 1 s"),
        ("echo 'Place cap on the instrument, and then hit any key'; read key", NotZeroedError, "calibration"),
        ("echo ' Result is XYZ: 0.0 0.0 0.0, Yxy: 0 0 0'", TooDarkError, "too dark"),
        ("echo ' Result is XYZ: nan nan nan, Yxy: 0 0 0'", DeviceError, "nan"),
        ("echo ' Result is XYZ: 1 1 1, Yxy: 1 .3 .3'; echo 'Error - lost'; exit 1", DeviceError, "lost"),
    ],
)
def test_faults_are_named(tmp_path, script, error, cause):
    program = tmp_path / "spotread"
    program.write_text(f"#!/bin/sh\n{script}\n")
    program.chmod(0o755)
    with pytest.raises(error, match=cause):
        Spotread(program=str(program), timeout_s=1).read()


def test_bad_settings_are_refused_before_anything_runs(tmp_path):
    with pytest.raises(DeviceError, match="install ArgyllCMS"):
        Spotread(program=str(tmp_path / "none"))
    for settings in ({"port": "COM3"}, {"display_type": "lcd"}, {"correction": tmp_path / "none.ccss"}):
        with pytest.raises(InputError):
            Spotread(program=sys.executable, **settings)


if __name__ == "__main__":
    with_private_dev(Path(sys.argv[1]))
