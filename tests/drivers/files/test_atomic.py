"""Replacing a file that somebody is reading, which Windows refuses."""

import sys
import time
from pathlib import Path

import pytest

from drivers import InputError
from drivers.files import atomic


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """Holds report.txt open. Other systems are given Windows' rule."""
    (tmp_path / "report.txt").write_text("old")
    with (tmp_path / "report.txt").open() as stream:
        replace = Path.replace

        def as_on_windows(draft, target):
            if stream.closed:
                return replace(draft, target)
            error = PermissionError(13, "Access is denied")
            error.winerror = 5
            raise error

        if sys.platform != "win32":
            monkeypatch.setattr(Path, "replace", as_on_windows)
        yield stream


def test_a_reader_that_lets_go_is_waited_for(reader, tmp_path, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: reader.close())
    atomic.write_atomic(reader.name, "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_a_reader_that_stays_is_named_and_loses_nothing(reader, tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_HELD_OPEN_S", 0.05)
    with pytest.raises(InputError, match="open in another program"):
        atomic.write_atomic(reader.name, "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
