"""The bench's own clock, and what the panel shows as it runs. Nothing here waits or reads the real time."""

import hashlib
import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drivers.simulated.specs import PanelSpec

FRAME_GAP_S, READING_S, SETUP_S = 0.02, 0.5, 5.0
"""What a frame takes beyond its exposure and readout, and what a meter and an operator take."""

_SETTLED = 1e-6


@dataclass(frozen=True, eq=False)
class Pattern:
    codes: NDArray[np.uint8]
    key: bytes
    backlight: float
    """The factor on all light that dynamic contrast settles to."""
    ghost: NDArray[np.float32] | None = None
    """The factor on each pixel's light that earlier patterns leave."""


def settled_backlight(spec: PanelSpec, codes: NDArray[np.uint8]) -> float:
    if not spec.dynamic_contrast:
        return 1.0
    return 1 - spec.dynamic_contrast * (1 - float(codes.max(axis=0).mean()) / 255)


class Timeline:
    def __init__(self, spec: PanelSpec) -> None:
        self._spec = spec
        self.now_s = 0.0
        self._coming: deque[tuple[float, Pattern]] = deque()
        self._shown = self._pattern(np.zeros((3, 1, 1), np.uint8))
        self._backlight = self._shown.backlight
        self._remembered = np.zeros((1, 1), np.float32)

    def _pattern(self, codes: NDArray[np.uint8]) -> Pattern:
        return Pattern(codes, hashlib.blake2b(codes.tobytes()).digest(), settled_backlight(self._spec, codes))

    def send(self, codes: NDArray[np.uint8]) -> None:
        due_s = self.now_s + self._spec.delay_s
        if self._coming and self._coming[-1][0] == due_s:
            self._coming.pop()
        self._coming.append((due_s, self._pattern(codes)))

    def run(self, duration_s: float) -> list[tuple[Pattern, float]]:
        """Let time pass. Returns each pattern seen, and its weight in the mean light of that time."""
        seen, left_s = [], duration_s
        while left_s > 0:
            while self._coming and self._coming[0][0] <= self.now_s + 1e-9:
                self._shown = self._coming.popleft()[1]
            span_s = min(left_s, self._coming[0][0] - self.now_s) if self._coming else left_s
            seen.append((self._with_ghost(span_s), span_s / duration_s * self._mean_backlight(span_s)))
            self.now_s, left_s = self.now_s + span_s, left_s - span_s
        return seen

    def _with_ghost(self, span_s: float) -> Pattern:
        """Each pixel remembers its drive, and its light errs by how far that memory lags."""
        shown, spans = self._shown, span_s / self._spec.sticking_s
        if not self._spec.sticking:
            return shown
        drive = shown.codes.mean(axis=0, dtype=np.float32) / np.float32(255)
        lag = self._remembered - drive
        self._remembered = drive + lag * np.float32(math.exp(-spans))
        ghost = 1 + lag * np.float32(self._spec.sticking * -math.expm1(-spans) / spans)
        return replace(shown, key=shown.key + self.now_s.hex().encode(), ghost=ghost)

    def _mean_backlight(self, span_s: float) -> float:
        target, spans = self._shown.backlight, span_s / self._spec.dynamic_contrast_s
        if abs(gap := self._backlight - target) < _SETTLED:
            return target
        self._backlight = target + gap * math.exp(-spans)
        return target - gap * math.expm1(-spans) / spans
