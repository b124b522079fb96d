"""`photometer photos` against the truth of simulated raw photos.

python -m tests.benchmarks.photos [SETUPS]   a 3 JND spot and a flawless screen, in random set-ups
python -m tests.benchmarks.photos speed      five photos of 24 megapixels
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from instrument import Viewing, analyze
from instrument.offline.options import Options
from instrument.offline.photos.reporting import analyze_photos
from tests.instrument.offline.photos.scene import Scene, random_scene, spot, true_luminance, write_photos

OPTIONS = Options(panel_mm=(344, 194), distance_mm=500, limit=2)
LARGE = Scene(size_px=(6000, 4000), blur_px=1.5, electrons=20000)


def true_jnd(scene):
    image, pitch_mm = true_luminance(scene)
    return analyze(image, Viewing.from_pitch(pitch_mm, 500)).jnd


def with_spot(scene, seed):
    """A spot of about 3 JND, of a random sign, size and place."""
    random = np.random.default_rng([seed, 4])
    shape = random.uniform(40, 304), random.uniform(30, 164), random.uniform(2, 6)
    contrast = random.choice([-0.05, 0.05])
    contrast *= 3 / true_jnd(replace(scene, flaw=spot(contrast, *shape)))
    return replace(scene, flaw=spot(contrast, *shape))


def accuracy(seeds):
    errors, flawless, covered = [], [], 0
    for seed in seeds:
        clean = random_scene(seed, size_px=(1500, 1000))
        flawed, reports = with_spot(clean, seed), []
        for scene in (flawed, clean):
            with tempfile.TemporaryDirectory() as folder:
                write_photos(Path(folder), scene, seed=seed)
                reports.append(analyze_photos(Path(folder), OPTIONS))
        truth, (found, plain) = true_jnd(flawed), reports
        errors.append(100 * (found.jnd / truth - 1))
        flawless.append(plain.jnd)
        covered += (abs(found.jnd - truth) <= found.jnd_uncertainty) + (plain.jnd <= plain.jnd_uncertainty)
        print(
            f"{seed:2}  spot {errors[-1]:+5.1f} % {found.verdict}  flawless {plain.jnd:.2f} "
            f"(floor {plain.noise_floor_jnd:.2f}) {plain.verdict}  {plain.error or ''}",
            flush=True,
        )
    print(f"spot: {min(errors):+.1f} to {max(errors):+.1f} %; flawless: at most {max(flawless):.2f} JND")
    print(f"the interval holds the truth in {covered} of {2 * len(errors)}")
    return max(map(abs, errors)) <= 10 and max(flawless) < 0.7


def speed():
    scene = with_spot(LARGE, 0)
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, or the command would inherit the peak of memory that this takes.
        subprocess.run([sys.executable, "-m", __spec__.name, "write", folder], check=True)
        command = [sys.executable, "-m", "instrument", "photos", folder, "--json"]
        start = time.perf_counter()
        child = subprocess.Popen(
            [*command, "--panel-mm", "344x194", "--distance-mm", "500"], stdout=subprocess.PIPE
        )
        result = json.loads(child.stdout.read())
        usage, wall_s = os.wait4(child.pid, 0)[2], time.perf_counter() - start
    cpu_s, peak_gb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9
    print(
        f"{wall_s:.1f} s, {cpu_s:.1f} s of CPU, {peak_gb:.2f} GB; "
        f"{result['jnd']:.2f} for {true_jnd(scene):.2f} JND"
    )
    return min(wall_s, cpu_s) < 30 and peak_gb < 2


if __name__ == "__main__":
    task = sys.argv[1] if sys.argv[1:] else "20"
    if task == "write":
        write_photos(Path(sys.argv[2]), with_spot(LARGE, 0))
    else:
        sys.exit(not (speed() if task == "speed" else accuracy(range(int(task)))))
