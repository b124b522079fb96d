"""The speed table, side by side in one run: python -m tests.benchmarks.speed [--no-scaling]

The unit is one float32 round trip of a 1920 x 1080 image through scipy.fft, with two workers. Jobs take turns
with the unit, and each gets its best time, so that a passing load on the machine does not favour either.
"""

import argparse
import importlib.util
import itertools
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from instrument import Viewing, analyze, compare
from instrument.vision.colour import neutral_xyz
from tests.benchmarks import large_frames
from tests.instrument.vision.sso.literal_sso import literal_analyze, literal_compare

FULL_HD = (1080, 1920)
SIZES = [
    FULL_HD,
    (1087, 1931),
    (2160, 3840),
    (2161, 3847),
    (4000, 6000),
    (4001, 6007),
    (6336, 9504),
    (6337, 9631),
]
"""Every second size is a pair of primes."""
HELP_LIMIT_S = 0.3
MEMORY_LIMIT_GB = 2


@dataclass
class Job:
    name: str
    run: Callable[[], object]
    must: float | None = None
    aim: float | None = None
    repeats: int = 15


def panel(shape, ppd=60):
    """A noisy float32 flat field with a fall-off, two spots, a line and a cloud."""
    y, x = ((np.arange(size, dtype=np.float32) - size // 2) / ppd for size in shape)
    image = 100 + 0.3 * np.random.default_rng(0).standard_normal(shape, np.float32)
    image *= 1 - 0.08 * (y[:, None] / y[0]) ** 2
    image *= 1 - 0.08 * (x / x[0]) ** 2
    image[:, shape[1] // 3] *= 1.12
    for x0, y0, sigma, contrast in ((-2, 2, 0.2, 0.1), (6, -3, 0.4, -0.08), (-10, -4, 1.3, 0.05)):
        down, across = (np.exp(-np.minimum((axis / sigma) ** 2 / 2, 30)) for axis in (y - y0, x - x0))
        image *= 1 + contrast * down[:, None] * across
    return image


def picture_pair():
    """A textured reference, so that masking has its full work, and a noisy copy of it."""
    rng = np.random.default_rng(1)
    reference = rng.uniform(20, 180, FULL_HD).astype(np.float32)
    return reference + rng.standard_normal(FULL_HD, np.float32), reference


def observer_jobs():
    viewing, near = Viewing(60), Viewing.from_pitch(0.28, 500)
    image, monitor, pair = panel(FULL_HD), panel(FULL_HD, near.ppd[0]), picture_pair()
    report = analyze(image, viewing)
    assert len(report.defects) == 4, report.defects
    for name, fast, literal in (
        ("analyze", report.jnd, literal_analyze(image, viewing)[0]),
        ("compare", compare(*pair, viewing).jnd, literal_compare(*pair, viewing)[0]),
    ):
        print(f"{name} differs from the literal float64 version by {100 * (fast / literal - 1):+.3f} %")
        assert abs(fast / literal - 1) < 0.02
    return [
        Job("analyze 1080p, 60 px/deg, with its defect list", lambda: analyze(image, viewing), 4, 2),
        Job("analyze 1080p, 31 px/deg, with its defect list", lambda: analyze(monitor, near), 4, 2),
        Job("compare 1080p", lambda: compare(*pair, viewing), 5, 3),
        Job("the literal equations of analyze", lambda: literal_analyze(image, viewing), repeats=1),
    ]


def extended_jobs():
    """Each run is of a panel at another luminance, as on a line, so that no filter can be kept for one."""
    noise = 1 + 0.003 * np.random.default_rng(3).standard_normal((*FULL_HD, 3), np.float32)
    panels = itertools.cycle([neutral_xyz(panel(FULL_HD)) * noise * (1 + k / 20) for k in range(5)])
    viewing, good = Viewing(60), neutral_xyz(np.full(FULL_HD, 100, np.float32))
    return [
        Job("extended: analyze 1080p XYZ", lambda: analyze(next(panels), viewing, model="extended"), 15),
        Job(
            "extended: compare it with a flat field",
            lambda: compare(next(panels), good, viewing, "extended"),
            15,
        ),
    ]


def cvvdp_jobs():
    if importlib.util.find_spec("pycvvdp") is None:
        print("cvvdp is not installed, and is left out")
        return []
    import pycvvdp
    import torch

    metric = pycvvdp.cvvdp(display_name="standard_fhd", device=torch.device("cpu"), quiet=True)
    test, reference = (np.dstack([(image / 200) ** (1 / 2.2)] * 3) for image in picture_pair())
    return [
        Job("ColorVideoVDP, on the CPU", lambda: metric.predict(test, reference, dim_order="HWC"), repeats=2)
    ]


def camera_jobs():
    with tempfile.TemporaryDirectory() as folder:
        true_jnd = large_frames.prepare(Path(folder), 6000, 4000)
        run = large_frames.job(Path(folder))
    print(f"the 24-megapixel frame reads {run().jnd:.3f} JND, and the true luminance {true_jnd:.3f}")
    assert abs(run().jnd / true_jnd - 1) < 0.02
    return [Job("24-megapixel 12-bit frame to a verdict, with registration and checks", run, 10, 4)]


JOBS = [observer_jobs, extended_jobs, camera_jobs, cvvdp_jobs]
"""Each sets up its inputs and returns rows of the table."""


def seconds(run):
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def in_units(run, repeats):
    """The job's best time in seconds, and over the unit's best time."""
    image = np.random.default_rng(2).random(FULL_HD, np.float32)

    def unit():
        fft.irfft2(fft.rfft2(image, workers=2), FULL_HD, workers=2)

    turns = [(min(seconds(unit) for _ in range(max(2, 8 // repeats))), seconds(run)) for _ in range(repeats)]
    unit_s, job_s = np.min(turns, axis=0)
    return job_s, job_s / unit_s


def speed_table():
    jobs = [job for set_up in JOBS for job in set_up()]
    print("\n| Job | ms | Units | Must reach | Aim |\n|---|---|---|---|---|")
    met = True
    for job in jobs:
        job_s, units = in_units(job.run, job.repeats)
        print(f"| {job.name} | {1e3 * job_s:.0f} | {units:.1f} | {job.must or ''} | {job.aim or ''} |")
        met &= job.must is None or units <= job.must
    print(f"\nThe unit took {1e3 * job_s / units:.1f} ms.")
    command = [sys.executable, "-m", "instrument", "--help"]
    help_s = min(seconds(lambda: subprocess.run(command, check=True, capture_output=True)) for _ in range(5))
    print(f"photometer --help took {help_s:.2f} s (at most {HELP_LIMIT_S}).")
    return met and help_s <= HELP_LIMIT_S


def scaling_table():
    print("\n| analyze | Megapixels | Units a megapixel | Peak GB, input included | Bytes a pixel |")
    print("|---|---|---|---|---|")
    met = True
    for shape in SIZES:
        image = panel(shape)
        tracemalloc.start()
        analyze(image, Viewing(60))
        peak = tracemalloc.get_traced_memory()[1] + image.nbytes
        tracemalloc.stop()
        _, units = in_units(lambda image=image: analyze(image, Viewing(60)), 2 if image.size > 1e7 else 4)
        megapixels = image.size / 1e6
        cells = f"{megapixels:.1f} | {units / megapixels:.2f} | {peak / 1e9:.2f} | {peak / image.size:.0f}"
        print(f"| {shape[1]} x {shape[0]} | {cells} |")
        met &= peak < MEMORY_LIMIT_GB * 1e9
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-scaling", action="store_true", help="leave out the sizes up to 61 megapixels")
    arguments = parser.parse_args()
    met = [speed_table(), arguments.no_scaling or scaling_table()]
    print("\nEvery limit is met." if all(met) else "\nA limit is missed.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
