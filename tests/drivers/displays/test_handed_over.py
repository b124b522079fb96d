"""Displays that hand each pattern to a command or to a person."""

import io
import re
import sys
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np
import pytest

from drivers import DeviceError, InputError, Panel
from drivers.displays import command, prompt
from drivers.displays.command import CommandDisplay
from drivers.displays.prompt import PromptDisplay

PANEL = Panel(6, 4, 0.25)
LEVELS = np.random.default_rng(0).integers(0, 256, (4, 6, 3))
PYTHON = f'"{sys.executable}" -I -S'


def rgb_in(path):
    return cv2.imread(str(path))[..., ::-1]


@pytest.fixture
def waits(monkeypatch):
    waited = []
    clock = type("Clock", (), {"sleep": waited.append})
    for module in (command, prompt):
        monkeypatch.setattr(module, "time", clock)
    return waited


@pytest.mark.parametrize("argument", ["", "--picture={file}"])
def test_command_gets_each_pattern_as_a_new_file(tmp_path, waits, argument):
    (tmp_path / "show it.py").write_text(
        "import shutil, sys\n"
        "path = sys.argv[1].removeprefix('--picture=')\n"
        "shutil.copy(path, 'shown.png'); print(path, file=open('names', 'a'))"
    )
    with closing(CommandDisplay(f'{PYTHON} "show it.py" {argument}', PANEL, tmp_path, settle_s=2)) as display:
        for levels in (255 - LEVELS, LEVELS):
            display.show(levels / 255)
            assert np.array_equal(rgb_in(tmp_path / "shown.png"), levels)
    names = set((tmp_path / "names").read_text().splitlines())
    assert len(names) == 2 and not any(Path(name).exists() for name in names)
    assert waits == [2, 2]


@pytest.mark.parametrize(
    ("line", "timeout_s", "message"),
    [
        (f"""{PYTHON} -c "raise SystemExit('no devices found')" """, 60, "status 1: no devices found"),
        (f'{PYTHON} -c "import time; time.sleep(60)"', 0.1, "did not end in 0.1 s"),
        ("./not-there {file}", 60, "cannot run"),
    ],
)
def test_command_that_fails(tmp_path, line, timeout_s, message):
    display = CommandDisplay(line, PANEL, tmp_path, timeout_s=timeout_s)
    with closing(display), pytest.raises(DeviceError, match=message):
        display.show(LEVELS / 255)


@pytest.mark.parametrize("line", ["", 'adb "push'])
def test_command_that_cannot_be_read(tmp_path, line):
    with pytest.raises(InputError, match="display command"):
        CommandDisplay(line, PANEL, tmp_path)


def test_person_is_told_what_to_show(monkeypatch, capsys, waits):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n\n"))
    with closing(PromptDisplay(PANEL, settle_s=2)) as display:
        display.show(np.full((4, 6, 3), (1, 128 / 255, 0)))
        assert "R, G, B = 255, 128, 0" in capsys.readouterr().err
        display.show(LEVELS / 255)
        assert np.array_equal(rgb_in(re.search("Show (.*) on the whole", capsys.readouterr().err)[1]), LEVELS)
        with pytest.raises(DeviceError, match="standard input is closed"):
            display.show(LEVELS / 255)
    assert waits == [2, 2]


@pytest.mark.parametrize("image", [np.zeros((6, 4, 3)), np.zeros((4, 6)), LEVELS, np.full((4, 6, 3), np.nan)])
def test_pattern_that_does_not_fit_is_never_scaled_or_clipped(image):
    with closing(PromptDisplay(PANEL)) as display, pytest.raises(InputError, match="a pattern"):
        display.show(image)
