"""Processor time of perceived detail on 1080p pictures: the function, and the command with all its files."""

import io
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
from scipy import fft

from drivers.files.export import write_image
from drivers.files.images.reading import read_image
from instrument.cli.app import run
from instrument.vision.detail import perceived_detail
from tests.paths import SHARED_DATA

SHAPE = (1080, 1920, 3)


def pictures():
    yield "flat", np.full(SHAPE, 128, np.uint8)
    if (photograph := SHARED_DATA / "live_jpeg" / "ref_bikes.png").exists():
        yield "photograph, tiled", np.tile(read_image(photograph).pixels, (3, 3, 1))[: SHAPE[0], : SHAPE[1]]
    rng = np.random.default_rng(0)
    yield "faint noise", rng.normal(128, 2.5, SHAPE).astype(np.uint8)
    yield "full noise", rng.integers(0, 256, SHAPE, dtype=np.uint8)


def timed(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return result, time.process_time() - start


def main():
    image = np.ones(SHAPE[:2], np.float32)
    unit_s = min(timed(lambda: fft.irfft2(fft.rfft2(image, workers=2), workers=2))[1] for _ in range(9))
    print(f"one FFT round trip: {1000 * unit_s:.1f} ms")
    for name, picture in pictures():
        detail, function_s = timed(perceived_detail, picture)
        with tempfile.TemporaryDirectory() as folder:
            write_image(path := Path(folder) / "picture.png", picture)
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                status, command_s = timed(run, ["detail", str(path), "--ppd", "90", "--out", folder])
        assert status == 0
        print(
            f"{name:18}{len(detail.run_px):>10,} features   function {function_s:.2f} s "
            f"({function_s / unit_s:.0f} units)   command {command_s:.2f} s ({command_s / unit_s:.0f} units)"
        )


if __name__ == "__main__":
    main()
