"""A person puts each pattern on the panel."""

import time
from typing import Any

from numpy.typing import NDArray

from drivers.displays.pattern_files import PatternFiles
from drivers.displays.patterns import SETTLE_S, drive_levels
from drivers.interfaces import Panel
from drivers.operators import ask


class PromptDisplay:
    def __init__(self, panel: Panel, *, settle_s: float = SETTLE_S) -> None:
        self.panel = panel
        self._settle_s = settle_s
        self._files = PatternFiles()

    def show(self, image: NDArray[Any]) -> None:
        levels = drive_levels(image, self.panel)
        path = self._files.write(levels)
        if (levels == levels[0, 0]).all():
            request = f"Fill the panel with R, G, B = {', '.join(map(str, levels[0, 0]))} ({path})."
        else:
            request = f"Show {path} on the whole panel, pixel for pixel."
        ask(f"{request} Then press Enter.")
        time.sleep(self._settle_s)

    def close(self) -> None:
        self._files.close()
