"""A shift of simulated panels through the TCP port: are the verdicts right, and does memory stay flat?

python -m tests.benchmarks.station.shift [PANELS]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from calibration import calibrate
from drivers.simulated import Bench
from instrument import Viewing, analyze
from instrument.station.demo import random_flaw
from instrument.station.storage.captures import Retention
from tests.instrument.station.harness import RECIPE, Client, running

LIMIT = 2.0


def run_shift(folder, calibration, panels):
    rng, viewing = np.random.default_rng(7), Viewing.from_pitch(0.25, 500)
    figures, memory_mb, process = Counter(), [], psutil.Process()
    recipe = RECIPE.replace("frames = 2", "").replace("max = 2", f"max = {LIMIT}")
    recipe += "marginal = { remeasure = 1 }"
    with (
        running(folder, calibration, [recipe], retention=Retention(gb=0.02)) as line,
        Client(line.ports["tcp"]) as client,
    ):
        for n in range(panels):
            # Most are near the limit, where a verdict can go wrong.
            flaws = [random_flaw(rng, LIMIT * rng.uniform(0.4, 1.7))] if n % 8 else []
            line.defects = {f"SN-{n}": flaws}
            verdict = client.ask(f"MEASURE SN-{n}")["verdict"]
            truth = analyze(line.bench.true_luminance(128), viewing).jnd / LIMIT
            figures[verdict] += 1
            figures["clearly bad"] += truth > 1.25
            figures["clearly good"] += truth < 0.75
            figures["escapes"] += truth > 1.25 and verdict == "pass"
            figures["false rejects"] += truth < 0.75 and verdict == "fail"
            figures["on the wrong side of the limit"] += verdict == ("pass" if truth > 1 else "fail")
            if n % 10 == 0:  # as an open operator page would
                line.http.get("/api/overview").raise_for_status()
            memory_mb.append(process.memory_info().rss / 1e6)
    figures["memory by tenths, MB"] = [
        round(np.median(part)) for part in np.array_split(memory_mb, min(10, panels))
    ]
    return figures


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "camera.cal"
        calibrate(Bench(1).rig).save(path)
        found = run_shift(Path(scratch), path, int(sys.argv[1]) if sys.argv[1:] else 1000)
    for name, figure in found.items():
        print(f"{name}: {figure}")
    tenths = found["memory by tenths, MB"]
    sys.exit(
        bool(found["escapes"] or found["false rejects"] or found["error"] or tenths[-1] > 1.05 * tenths[2])
    )
