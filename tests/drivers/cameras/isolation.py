"""pylon and Aravis look for cameras by broadcast, so tests use them only where loopback is all there is."""

import os
import shutil
import socket
import subprocess
import sys

import pytest

from tests.paths import ROOT

_VARIABLE = "PHOTOMETER_TEST_ISOLATED"
ISOLATED = bool(os.environ.get(_VARIABLE)) and [name for _, name in socket.if_nameindex()] == ["lo"]


def hide_camera_libraries():
    if not ISOLATED:
        sys.modules.update(pypylon=None, gi=None)


def run_isolated(library, *arguments):
    """Runs pytest in a network namespace, with `library` on its path."""
    if not (shutil.which("unshare") and shutil.which("ip")):
        pytest.skip("needs Linux, with unshare and ip")
    unshare = ["unshare", "-n" if os.geteuid() == 0 else "-rn", "sh", "-c"]
    if subprocess.run([*unshare, "ip link set lo up"], capture_output=True).returncode:
        pytest.skip("this system allows no network namespace")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-x", *arguments]
    return subprocess.run(
        [*unshare, 'ip link set lo up && exec "$@"', "sh", *command],
        env=os.environ | {_VARIABLE: "1", "PYTHONPATH": str(library), "PYLON_CAMEMU": "2"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
