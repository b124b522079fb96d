"""Calibration and measurement on random benches that mix the effects of a real room.

python -m tests.benchmarks.real_bench [--benches 20 | --bench N] [--effect NAME ...] [--mode equipped|bare]

Each bench runs equipped (a switch, a side light, the camera's distance and a table of angles) and bare.
The truth is the panel as the viewer sees it. The exit status is 1 if a target is missed.
"""

import argparse
import re
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibration import calibrate, verify
from drivers import PhotometerError
from drivers.simulated import Cloud, Line, Spot
from instrument import Photometer, Viewing, analyze
from tests.benchmarks.accuracy import local
from tests.benchmarks.real_benches import EFFECTS, draw

LEVELS = (128, 32, 0)
DARKEST_CD_M2 = 0.05
"""An OLED's black has no light to take a share of, so its error is a share of this."""
WORST_ALLOWED = {
    "luminance_percent": 1,
    "dim_luminance_percent": 3,
    "spot_percent": 5,
    "flawless_jnd": 0.5,
    "checkerboard_percent": 25,
}
COVERAGE_PERCENT = {"equipped": (90, 99), "bare": (90, 100)}
MOST_REFUSED = 1 / 20


class Trial:
    """One bench in one mode. `found` holds (value, where) by the figure's name."""

    def __init__(self, drawn, mode):
        self.drawn, self.mode, self.equipped = drawn, mode, mode == "equipped"
        self.bench, self.rng = drawn.bench(self.equipped), np.random.default_rng(drawn.seed)
        self.viewing = Viewing.from_pitch(drawn.panel.pitch_mm, drawn.viewer_mm)
        self.found, self.refusals = defaultdict(list), []

    def note(self, name, value, where):
        self.found[name].append((float(value), f"bench {self.drawn.seed}, {where}"))

    def attempt(self, step, action):
        """The result, or None after a refusal. Nothing is wrong with these benches but their effects."""
        try:
            return action()
        except PhotometerError as error:
            said = f"[{getattr(error, 'check', type(error).__name__)}] {error}"
        present = [name for name in self.drawn.effects if name not in ("dirt", "dust", "spectrum")]
        named = [name for name in present if re.search(EFFECTS[name][1], said, re.IGNORECASE)]
        cause = f"names {', '.join(named)}" if named else "FALSE CAUSE"
        self.refusals.append(f"{step}: {said}\n      true cause among: {' '.join(present)} ({cause})")
        self.note("true_cause", bool(named), step)
        return None

    def run(self):
        if calibration := self.attempt("calibration", self.calibrate):
            self.photometer = Photometer(self.bench.rig, calibration)
            self.bench.warming_c = 15.0 * ("warm" in self.drawn.effects)
            for level in LEVELS:
                self.flawless(level)
                if self.bench.true_luminance(level).max() > DARKEST_CD_M2:
                    self.spot(level)
            if self.equipped:
                self.checkerboard()
                self.planted_faults(calibration)
        self.note("refused", bool(self.refusals), self.mode)
        return self

    def calibrate(self):
        if not self.equipped:
            return calibrate(self.bench.rig)
        with tempfile.TemporaryDirectory() as folder:
            table = Path(folder, "angles.csv")
            table.write_text(self.bench.true_angle_table())
            return calibrate(self.bench.rig, angles=table)

    def true_jnd(self, level, distance_mm):
        truth = self.bench.true_luminance(level, distance_mm)
        return analyze(truth, self.viewing, mask=self.bench.true_mask()).jnd

    def measure(self, level, what):
        """The measured and the true JND, once luminance and intervals are noted; None if refused."""
        where, viewer_mm = f"{what} at level {level}", self.drawn.viewer_mm
        if not (report := self.attempt(where, lambda: self.photometer.measure(level, viewer_mm))):
            return None
        mask = self.bench.true_mask() & (True if report.mask is None else report.mask)
        seen, true = local(report.luminance, mask), local(self.bench.true_luminance(level, viewer_mm), mask)
        error = 100 * (seen - true) / np.maximum(true, DARKEST_CD_M2)
        name = "luminance_percent" if np.median(true) >= 1 else "dim_luminance_percent"
        self.note(name, error[np.abs(error).argmax()], where)
        interval = np.abs(seen) * report.acquisition.luminance_uncertainty_percent / 100
        self.note("luminance_covered", np.mean(np.abs(seen - true) <= interval), where)
        true_jnd = self.true_jnd(level, viewer_mm)
        self.note("jnd_covered", abs(report.jnd - true_jnd) <= report.jnd_uncertainty, where)
        return report.jnd, true_jnd

    def flawless(self, level):
        self.bench.load_panel()
        if jnds := self.measure(level, "flawless"):
            self.note("flawless_jnd", jnds[0] - jnds[1], f"level {level}")

    def spot(self, level):
        width_mm, height_mm = self.drawn.panel.size_mm
        x, y, size = self.rng.uniform((0.2, 0.2, 0.008), (0.8, 0.8, 0.016)).tolist()
        spot = Spot(
            x * width_mm, y * height_mm, size * max(width_mm, height_mm), self.rng.choice([-0.1, 0.1])
        )
        self.bench.load_panel([spot])
        self.bench.load_panel(
            [replace(spot, contrast=max(spot.contrast * 3 / self.true_jnd(level, None), -0.9))]
        )
        if jnds := self.measure(level, "spot"):
            self.note("spot_percent", 100 * (jnds[0] / jnds[1] - 1), f"level {level}")

    def checkerboard(self):
        effects, panel = set(self.drawn.effects), self.drawn.panel
        if "glare" not in effects or effects & {"oled", "fields"}:
            return
        self.bench.load_panel()
        viewer_mm = self.drawn.viewer_mm
        if board := self.attempt("checkerboard", lambda: self.photometer.checkerboard(viewer_mm)):
            cells = np.ix_(*(np.arange(1, 8, 2) * count // 8 for count in (panel.height_px, panel.width_px)))
            white, black = (self.bench.true_luminance(n, viewer_mm)[cells].mean() for n in (255, 0))
            # Both kinds of cell share one backlight, which a black field would dim.
            true = white / black * (1 - panel.dynamic_contrast)
            self.note("checkerboard_percent", 100 * (board.contrast_ratio / true - 1), f"truly {true:.0f}:1")

    def planted_faults(self, calibration):
        """Here a refusal is right, if it names the fault."""
        bench, drawn = self.bench, self.drawn
        w, h = drawn.panel.size_mm
        if "dirt" in drawn.effects:
            lint = Line(0.3 * w, 0.3 * h, 0.33 * w, 0.32 * h, w / 400, -0.6)
            bench.load_panel(dirt=[lint, Cloud(0.7 * w, 0.6 * h, 0.02 * w, -0.04, 1.4, 30)])
            self.expect("dirt", lambda: self.photometer.measure(128, drawn.viewer_mm, limit=0.5).error)
        if "spectrum" in drawn.effects:
            other = drawn.bench(True, spectra="quantum_dot")
            self.expect("spectrum", lambda: failures(verify(other.rig, calibration)))
        if "dust" in drawn.effects:
            bench.load_panel()
            bench.add_dust(0.4 * drawn.sensor.width, 0.45 * drawn.sensor.height, drawn.sensor.width / 50)
            self.expect("dust", lambda: failures(verify(bench.rig, calibration)))

    def expect(self, fault, complaint):
        try:
            said = complaint() or "nothing"
        except PhotometerError as error:
            said = f"[{getattr(error, 'check', '')}] {error}"
        self.note(
            "fault_named", bool(re.search(EFFECTS[fault][1], said, re.IGNORECASE)), f"{fault}: {said[:300]}"
        )


def failures(verification):
    return "" if verification.passed else "; ".join(["failed", *verification.warnings])


def worst(values):
    return max(values, key=lambda item: abs(item[0]))


def share(values):
    return 100 * np.mean([value for value, _ in values])


def describe(trial):
    found = trial.found
    figures = [f"{name} {worst(found[name])[0]:+.2f}" for name in WORST_ALLOWED if found[name]]
    figures += [
        f"{name} {share(found[name]):.0f} %" for name in ("luminance_covered", "jnd_covered") if found[name]
    ]
    return "\n    refused at ".join([f"  {trial.mode}: {', '.join(figures)}", *trial.refusals])


def summary(mode, found):
    """Each figure as (met, sentence)."""
    for name, limit in WORST_ALLOWED.items() if mode == "equipped" else ():
        if values := found[name]:
            (value, where), within = worst(values), sum(abs(value) <= limit for value, _ in values)
            yield (
                within == len(values),
                f"{name}: {within} of {len(values)} within {limit}; worst {value:+.2f} ({where})",
            )
    low, high = COVERAGE_PERCENT[mode]
    for name in ("luminance_covered", "jnd_covered"):
        if values := found[name]:
            yield (
                low <= share(values) <= high,
                f"{name}: {share(values):.1f} % of {len(values)}; wanted {low} to {high}",
            )
    refused, benches = sum(value for value, _ in found["refused"]), len(found["refused"])
    yield (
        refused <= MOST_REFUSED * benches,
        f"benches refused: {refused:.0f} of {benches}; wanted at most 1 in 20",
    )
    for name, label in (
        ("true_cause", "refusals that name a true cause"),
        ("fault_named", "planted faults named"),
    ):
        if values := found[name]:
            missed = [f"\n         {where}" for value, where in values if not value]
            details = "".join(missed) if name == "fault_named" else ""
            yield not missed, f"{label}: {len(values) - len(missed)} of {len(values)}{details}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--benches", type=int, default=20)
    parser.add_argument("--bench", type=int, nargs="+", help="only these benches")
    parser.add_argument("--effect", nargs="*", choices=EFFECTS, help="only these effects, on every bench")
    parser.add_argument("--mode", choices=COVERAGE_PERCENT)
    parser.add_argument("--verbose", action="store_true", help="print every figure of every measurement")
    options = parser.parse_args()
    totals = {mode: defaultdict(list) for mode in ([options.mode] if options.mode else COVERAGE_PERCENT)}
    for seed in options.bench or range(options.benches):
        drawn = draw(seed, options.effect)
        print(f"bench {seed}: {drawn.product}, {drawn.sensor.layout}; {' '.join(drawn.effects)}")
        for mode, total in totals.items():
            trial = Trial(drawn, mode).run()
            print(describe(trial), flush=True)
            for name, values in trial.found.items():
                total[name] += values
                for value, where in values if options.verbose else ():
                    print(f"    {name} {value:.3g} ({where})")
    results = []
    for mode, total in totals.items():
        print(f"\n{mode}")
        for met, sentence in summary(mode, total):
            print(f"  {'met ' if met else 'MISS'} {sentence}")
            results.append(met)
    print(f"\n{time.process_time():.0f} CPU-seconds")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
