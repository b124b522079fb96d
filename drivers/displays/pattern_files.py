"""Patterns as PNG files, for displays that something else drives."""

from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from drivers.files.export import write_image


class PatternFiles:
    """Holds the latest pattern only. Each gets a new name, since viewers cache pictures by name."""

    def __init__(self) -> None:
        self._folder = TemporaryDirectory(prefix="photometer-", ignore_cleanup_errors=True)
        self._count = 0

    def write(self, levels: NDArray[np.uint8]) -> Path:
        for old in Path(self._folder.name).glob("pattern-*.png"):
            with suppress(OSError):  # Windows keeps a file that a viewer has open
                old.unlink()
        self._count += 1
        path = Path(self._folder.name, f"pattern-{self._count:04d}.png")
        write_image(path, levels)
        return path

    def close(self) -> None:
        self._folder.cleanup()
