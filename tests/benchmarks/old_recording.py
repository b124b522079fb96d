"""A calibration and three measurements, recorded by an earlier release and replayed by this one.

python -m tests.benchmarks.old_recording RELEASE [--flat panel] [--layout rggb] [--seed 1]

RELEASE is a folder that holds the earlier release's source, as `git worktree add` makes it.
The exit status is 1 if a replay fails, or is off by more than 1 % in luminance or 0.15 JND.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from calibration import calibrate, load, verify
from drivers import PhotometerError, open_rig
from instrument import Photometer

RECORD = """
import json, sys
from pathlib import Path
from calibration import calibrate, verify
from drivers.recording.record import recorded
from drivers.simulated import Bench, Spot
from instrument import Photometer

folder, flat, layout, seed = Path(sys.argv[1]), *sys.argv[2:]
bench = Bench.random(int(seed), layout)

def three_panels(rig):
    for contrast, level in ((-0.1, 128), (0, 128), (0.3, 32)):
        bench.load_panel([Spot(30, 20, 2, contrast)])
        report = Photometer(rig, calibration).measure(level)
        yield level, report.jnd, float(report.luminance.mean())

with recorded(bench.rig, folder / "whole") as rig:
    calibration = calibrate(rig, flat=flat)
    results = {"whole": list(three_panels(rig))}
with recorded(bench.rig, folder / "measuring") as rig:
    results["measuring"] = list(three_panels(rig))
with recorded(bench.rig, folder / "verifying") as rig:
    results["verifying"] = verify(rig, calibration).worst_percent
calibration.save(folder / "old.cal")
print(json.dumps(results))
"""


def replays_alike(folder, name, then, flat):
    with open_rig(folder / name) as rig:
        calibration = calibrate(rig, flat=flat) if name == "whole" else load(folder / "old.cal")
        if name == "verifying":
            now = verify(rig, calibration).worst_percent
            print(f"{name}: worst {now:+.2f} %, recorded {then:+.2f} %")
            return abs(now - then) <= 1
        alike = True
        for level, jnd, cd_m2 in then:
            report = Photometer(rig, calibration).measure(level)
            percent = 100 * (report.luminance.mean() / cd_m2 - 1)
            print(
                f"{name}, level {level}: {report.jnd:.3f} JND, recorded {jnd:.3f}; luminance {percent:+.3f} %"
            )
            alike &= abs(report.jnd - jnd) <= 0.15 and abs(percent) <= 1
        return alike


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("release", type=Path)
    parser.add_argument("--flat", default="source")
    parser.add_argument("--layout", default="mono")
    parser.add_argument("--seed", default="1")
    options, status = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as folder:
        # With -c, Python imports from the working folder first.
        command = [sys.executable, "-B", "-c", RECORD, folder, options.flat, options.layout, options.seed]
        results = json.loads(subprocess.check_output(command, cwd=options.release))
        for name, then in results.items():
            try:
                status |= not replays_alike(Path(folder), name, then, options.flat)
            except PhotometerError as error:
                print(f"{name}: FAILED: {error}")
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
