"""The smallest table that meets a target JND."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from drivers.errors import InputError
from instrument.measurements.demura.rounding import round_unseen
from instrument.measurements.demura.solving import Shares, as_luminance, jnd_map_of
from instrument.measurements.demura.table import FULL_BITS, Table, blocks_across
from instrument.vision.grid import Image
from instrument.vision.viewing import Viewing

MOST_BLOCK_PX = 64
_BLOCKS_PX, _BITS = (1, 2, 4, 8, 16, 32), (4, 6, 8)
_MARGIN = 0.9
"""Of the target. A prediction and the measurement that follows it differ by up to a tenth."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The drive that flattens each measured level, before any of it is given up for a smaller table."""

    levels: Sequence[int]
    log_gains: Sequence[Image]
    gammas: Sequence[Image]
    shares: Shares
    lit: Image | None
    viewing: Viewing
    floors_jnd: Sequence[float]
    """What each level would read with no loss from the table or from rounding."""

    def table(self, target_jnd: float | None = None, block_px: int | None = None) -> Table:
        """The smallest that is predicted to meet the target. With no target, or none that does, the best."""
        best = Table.of(self.levels, self.log_gains, block_px or 1, FULL_BITS if not block_px else 8)
        if target_jnd is None:
            return best
        order = list(range(len(self.levels)))

        def meets(table: Table, rounded: bool) -> bool:
            for index in order:
                jnd = math.hypot(self.jnd_map(table, index, rounded).max(), self.floors_jnd[index])
                if jnd > _MARGIN * target_jnd:
                    # The level that failed is likely to fail the next table too.
                    order.insert(0, order.pop(order.index(index)))
                    return False
            return True

        def could_meet(block: int) -> bool:
            return meets(Table.of(self.levels, self.log_gains, block), False)

        blocks = list(itertools.takewhile(could_meet, (block_px,) if block_px else _BLOCKS_PX))
        if not blocks or not meets(best, True):
            return best
        forms = itertools.product(blocks, _BITS, range(1, len(self.levels) + 1))
        for block, bits, count in sorted(
            forms, key=lambda form: math.prod((*blocks_across(best.shape, form[0]), *form[1:]))
        ):
            last = len(self.levels) - 1
            kept = np.rint(np.linspace(0, last, count) if count > 1 else [last / 2]).astype(int)
            table = Table.of([self.levels[i] for i in kept], [self.log_gains[i] for i in kept], block, bits)
            # Rounding is slow, and only adds to the JND.
            if meets(table, False) and meets(table, True):
                return table
        return best

    def error(self, table: Table, index: int, rounded: bool = True) -> Image:
        """The (H, W) ln(luminance / its target) that is predicted for a measured level."""
        drive = table.drive(self.levels[index])
        return as_luminance(
            self.excess(round_unseen(drive, self.shares) if rounded else drive, index), self.shares
        )

    def excess(self, drive: Image, index: int) -> Image:
        """(H, W, 3) ln(light / its target) for these drives, from 0 to 255."""
        log_gain = np.log(np.maximum(drive, 0.5) / np.float32(self.levels[index]))
        return np.asarray((log_gain - self.log_gains[index]) * self.gammas[index])

    def jnd_map(self, table: Table, index: int, rounded: bool) -> Image:
        return jnd_map_of(self.error(table, index, rounded), self.lit, self.viewing)


def check_size_options(target_jnd: float | None, block_px: int | None) -> None:
    if target_jnd is not None and not (isinstance(target_jnd, Real) and 0 < target_jnd < math.inf):
        raise InputError(f"the target must be a finite number of JND above zero, got {target_jnd!r}")
    if block_px is not None and not (isinstance(block_px, Integral) and 1 <= block_px <= MOST_BLOCK_PX):
        raise InputError(f"a block is a whole number of pixels from 1 to {MOST_BLOCK_PX}, got {block_px!r}")
