"""Finished steps of a calibration, kept on disk so that an interrupted run can go on."""

import time
import zipfile
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from drivers.files.atomic import atomic_file

Result = TypeVar("Result")
_LONGEST_PAUSE_S = 24 * 3600


class Checkpoints:
    """A step's result is a dataclass of arrays, numbers and text. Without a folder, they stay in memory."""

    def __init__(self, folder: Path | None, fingerprint: str) -> None:
        self._folder, self._fingerprint = folder, fingerprint
        self._held: dict[str, Any] = {}

    def get(self, step: str, kind: type[Result]) -> Result | None:
        """The result, unless it is missing, damaged, over a day old, or from another rig or release."""
        if step not in self._held and (path := self._path(step)):
            with (
                suppress(OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile),
                path.open("rb") as stream,
                np.load(stream, allow_pickle=False) as saved,
            ):
                fresh = time.time() - float(saved["_time"]) < _LONGEST_PAUSE_S
                if fresh and saved["_fingerprint"] == self._fingerprint:
                    self._held[step] = kind(**{k: _plain(saved[k]) for k in saved if not k.startswith("_")})
        return self._held.get(step)

    def put(self, step: str, result: Any) -> None:
        self._held[step] = result
        if path := self._path(step):
            values = {field.name: getattr(result, field.name) for field in fields(result)}
            values = {k: np.array(v, str) if isinstance(v, tuple) else v for k, v in values.items()}
            with atomic_file(path) as stream:
                np.savez(stream, _fingerprint=self._fingerprint, _time=time.time(), **values)

    def drop(self, step: str) -> None:
        self._held.pop(step, None)
        if path := self._path(step):
            path.unlink(missing_ok=True)

    def _path(self, step: str) -> Path | None:
        return self._folder / f"{step}.npz" if self._folder else None


def _plain(value: Any) -> Any:
    if value.ndim == 0:
        return value.item()
    return tuple(value.tolist()) if value.dtype.kind == "U" else value
