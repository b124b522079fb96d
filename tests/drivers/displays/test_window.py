"""The pattern window on a real X server, judged by that server's own frame buffer."""

import os
import shutil
import signal
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib.util import find_spec

import numpy as np
import pytest

from drivers import DeviceError, Panel
from drivers.displays.window import WindowDisplay, monitor_sizes
from tests.paths import ROOT

PANEL = Panel(322, 201, 0.25)


class Desktop:
    def __init__(self, folder):
        self._folder = folder
        self.start()

    def start(self):
        screens = ["-screen", "0", "160x120x24", "-screen", "1", "322x201x24"]
        arguments = [*screens, "-fbdir", self._folder, "-nolisten", "tcp", "-noreset"]
        self._server = subprocess.Popen(["Xvfb", "-displayfd", "1", *arguments], stdout=subprocess.PIPE)
        self.name = f":{int(self._server.stdout.readline())}"

    def stop(self):
        self._server.terminate()
        self._server.communicate()

    def screenshot(self):
        """Xvfb keeps its screen in a file, in the XWD format."""
        data = (self._folder / "Xvfb_screen1").read_bytes()
        header = struct.unpack(">25I", data[:100])
        start, width, height = header[0] + 12 * header[19], header[4], header[5]
        return np.ndarray((height, width, 3), np.uint8, data, start, (header[12], 4, 1))[..., ::-1]


@pytest.fixture
def no_desktop(monkeypatch):
    if not find_spec("pygame"):
        pytest.skip("needs the display extra")
    if not shutil.which("Xvfb"):
        pytest.skip("needs Xvfb: run .ci/install-devices")
    monkeypatch.setenv("SDL_VIDEODRIVER", "x11")
    monkeypatch.delenv("DISPLAY", raising=False)


@pytest.fixture
def desktop(no_desktop, tmp_path, monkeypatch):
    desktop = Desktop(tmp_path)
    monkeypatch.setenv("DISPLAY", desktop.name)
    yield desktop
    desktop.stop()


def noise(seed):
    return np.random.default_rng(seed).integers(0, 256, (201, 322, 3))


def test_patterns_fill_the_screen_pixel_for_pixel_from_any_thread(desktop, monkeypatch):
    with closing(WindowDisplay(1, PANEL, settle_s=0.125)) as display, ThreadPoolExecutor(1) as pool:
        waits = []
        monkeypatch.setattr(time, "sleep", waits.append)
        for seed in range(3):
            pool.submit(display.show, (noise(seed) / 255).astype(np.float32)).result()
            assert np.array_equal(desktop.screenshot(), noise(seed))
        monkeypatch.undo()
        assert waits == [0.125] * 3


def test_monitor_that_is_not_the_panel_is_refused(desktop):
    assert monitor_sizes() == [(160, 120), (322, 201)]
    for monitor, panel in ((0, PANEL), (2, PANEL)):
        with pytest.raises(DeviceError, match="window:1 is 322 x 201"):
            WindowDisplay(monitor, panel)


def test_lost_desktop_and_frozen_window_are_errors_and_then_mended(desktop, monkeypatch):
    with closing(WindowDisplay(1, PANEL, settle_s=0)) as display:
        desktop.stop()
        with pytest.raises(DeviceError, match="the pattern window"):
            display.show(noise(0) / 255)
        desktop.start()
        monkeypatch.setenv("DISPLAY", desktop.name)
        display.show(noise(1) / 255)
        assert np.array_equal(desktop.screenshot(), noise(1))
        os.kill(display._process._process.pid, signal.SIGSTOP)
        display.timeout_s = 0.1
        with pytest.raises(DeviceError, match="did not answer"):
            display.show(noise(2) / 255)


CTRL_C = """
import os, signal, numpy
from drivers import Panel
from drivers.displays.window import WindowDisplay
signal.signal(signal.SIGINT, lambda *_: None)  # as a station does, to finish its panel
display = WindowDisplay(1, Panel(322, 201, 0.25), settle_s=0.05)
os.killpg(0, signal.SIGINT)
for _ in range(3):
    display.show(numpy.ones((201, 322, 3)))
display.close()
"""


def test_ctrl_c_at_the_terminal_leaves_the_window_open(desktop):
    subprocess.run([sys.executable, "-c", CTRL_C], cwd=ROOT, start_new_session=True, check=True)


def test_a_window_that_nobody_can_see_is_refused(no_desktop, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    with pytest.raises(DeviceError, match="no desktop"):
        WindowDisplay(0, PANEL)
