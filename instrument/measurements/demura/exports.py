"""A table in the forms that other programs read."""

from pathlib import Path

import numpy as np

from drivers.displays.patterns import as_png
from drivers.files.atomic import write_atomic
from drivers.files.export import write_image
from instrument.measurements.demura.table import Table

_GAMESCOPE_ZERO, _GAMESCOPE_PER_STEP = 127, 16
"""At a scale of 1, gamescope adds (value - 127) / 16 steps of 8 bits."""
_TAIL = 0.001
"""The share of pixels at each end that may be cut off, so that a faulty one does not use up the range."""


def export(table: Table, folder: Path, level: int) -> dict[Path, str]:
    """Each file that was written, with how to use it. The forms that hold one map get that of `level`."""
    notes = {}
    for own in table.levels:
        gain = np.exp(table.log_gain(own))
        write_image(path := folder / f"gain-{own:03}.tif", gain if gain.shape[2] == 3 else gain[..., 0])
        notes[path] = f"multiply the drive (not the luminance) by this at level {own}"

    gain = np.broadcast_to(np.exp(table.log_gain(level)), (*table.shape, 3))
    added = level * (gain - 1) * _GAMESCOPE_PER_STEP
    scale = max(1.0, round(float(np.quantile(np.abs(added), 1 - _TAIL)) / _GAMESCOPE_ZERO, 2))
    for plane, name in enumerate(("red", "green")):
        values = np.clip(np.rint(added[..., plane] / scale + _GAMESCOPE_ZERO), 0, 255).astype(np.uint8)
        write_atomic(path := folder / f"gamescope_{name}.png", as_png(values))
        notes[path] = (
            f"for a scale of {scale:g}. It is right at level {level} only, lifts black, and omits blue"
        )

    # The shader can only raise a drive, so the brightest pixel is the one that stays.
    least, most = np.quantile(gain, (_TAIL, 1 - _TAIL))
    strength = max(round(float(most / least - 1), 3), 0.001)
    shade = np.clip(1 - (gain / least - 1) / strength, 0, 1)
    write_atomic(path := folder / "reshade.png", as_png(np.rint(255 * shade).astype(np.uint8)))
    notes[path] = (
        f"for the DH uniformity shader at a strength of {strength:g}. It is right at level {level}, and "
        f"raises the mean drive by {100 * (1 / least - 1):.1f} %"
    )
    return notes
