"""How small kept captures are, and how well they grade again: python -m tests.benchmarks.station.captures

The images are made here, 1080p XYZ with white noise, which packs worse than a camera's smoother noise.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from instrument import Viewing, analyze
from instrument.inspection.capture_file import read_captures, write_captures
from instrument.measurements.acquisition import Capture
from tests.paths import FIXTURES


def panel(rng, shape, noise, contrast):
    y, x = np.indices(shape)
    spot = contrast * np.exp(-((x - 0.4 * shape[1]) ** 2 + (y - 0.6 * shape[0]) ** 2) / 72)
    light = 120 * (1 - 0.05 * (2 * x / shape[1] - 1) ** 2 + spot)[..., None] * [0.95, 1, 1.09]
    return (light * rng.normal(1, noise, light.shape)).astype(np.float32)


def round_trip(path, image, mask=None):
    """The capture as it is read back, and how many times smaller than floats its file is."""
    header, [old] = read_captures(next((FIXTURES / "station-v1" / "captures").iterdir()))
    with path.open("wb") as stream:
        write_captures(
            stream, header.model_copy(update={"version": 2}), (Capture(image, mask, old.acquisition),), b""
        )
    return read_captures(path)[1][0], image.nbytes / path.stat().st_size


def figures(path, shape, noise, contrast):
    image = panel(np.random.default_rng(1), shape, noise, contrast)
    again, smaller = round_trip(path, image)
    before, after = (analyze(each, Viewing.from_pitch(0.25, 500)).jnd for each in (image, again.image))
    return smaller, before, 100 * abs(after / before - 1)


if __name__ == "__main__":
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        for noise, contrast in ((0, -0.03), (0.001, 0), (0.005, 0), (0.005, -0.06), (0.05, -0.06)):
            smaller, jnd, change = figures(Path(scratch) / "c.npz", (1080, 1920), noise, contrast)
            print(f"noise {noise:.1%}: {smaller:.1f} times smaller; {jnd:.2f} JND changes by {change:.2f} %")
            missed |= smaller < 5 or change > 1
    sys.exit(missed)
