"""Accuracy of calibration and measurement on random simulated benches.

python -m tests.benchmarks.accuracy [--benches 20] [--first 0] [--layout mono] [--flat source]
    [--subpixels stripes]
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import cv2
import numpy as np

from calibration import calibrate
from drivers import UntrustedError
from drivers.simulated import Band, Bench, Cloud, Line, Spot
from instrument import Photometer, Viewing, analyze

SPOT_PX = 10
MEASUREMENTS = 10


def perfect_bench(seed, layout="mono", subpixels="stripes"):
    bench = Bench.random(seed, layout)
    panel = replace(bench.panel_spec, falloff=0.0, subpixels=subpixels)
    return Bench(seed, panel, bench.lens_spec, bench.sensor_spec, bench.meter_spec)


def level_for(bench, cd_m2):
    centre = [bench.true_luminance(level)[90, 140] for level in range(256)]
    return int(np.searchsorted(centre, cd_m2))


def local(image, mask):
    """Means of every 10 x 10 pixels that are all lit, out to the very edge."""
    whole = np.ones(image.shape[:2], np.uint8) if mask is None else mask.astype(np.uint8)
    whole = cv2.erode(whole, np.ones((SPOT_PX, SPOT_PX), np.uint8), borderValue=0)
    return cv2.blur(image, (SPOT_PX, SPOT_PX))[whole > 0]


def random_defect(bench, rng, jnd, level, viewing):
    """A defect of random kind and place, scaled to about this JND."""
    w, h = bench.panel_spec.width_px, bench.panel_spec.height_px
    x, y = int(rng.uniform(0.2, 0.8) * w), int(rng.uniform(0.25, 0.75) * h)
    contrast = rng.choice([-0.05, 0.05])
    defect = [
        Spot(x, y, rng.uniform(1.5, 12), contrast, unit="px"),
        Line(x, -5, x, h + 5, 1, contrast, unit="px"),
        Line(x - 30, y - rng.uniform(-30, 30), x + 30, y, rng.uniform(1, 3), contrast, unit="px"),
        Band(y, rng.uniform(2, 10), contrast, vertical=False, unit="px"),
        Cloud(x, y, rng.uniform(15, 25), contrast, 1.5, rng.uniform(0, 180), unit="px"),
    ][rng.integers(5)]
    bench.load_panel([defect])
    unit = analyze(bench.true_luminance(level), viewing, mask=bench.true_mask()).jnd
    return replace(defect, contrast=max(contrast * jnd / unit, -0.9))


def geometry_errors(bench, calibration):
    """RMS position error in sensor pixels, and the worst error of local scale in percent."""
    rig = bench.rig
    pose = calibration.register(calibration.shutter(rig), rig.display).pose
    panel = rig.display.panel
    x, y = np.meshgrid(np.linspace(0, panel.width_px - 1, 17), np.linspace(0, panel.height_px - 1, 11))
    true, found = np.stack(bench.true_position(x, y), -1), pose.to_sensor(np.stack([x, y], -1))
    scale = [
        np.linalg.norm(np.diff(found, axis=a), axis=-1) / np.linalg.norm(np.diff(true, axis=a), axis=-1) - 1
        for a in (0, 1)
    ]
    return np.sqrt(np.mean(np.sum((found - true) ** 2, -1))), 100 * max(np.abs(s).max() for s in scale)


def try_bench(seed, layout="mono", flat="source", measurements=MEASUREMENTS, subpixels="stripes"):
    """Lists of errors against the simulator's truth, by name."""
    bench, rng, found = perfect_bench(seed, layout, subpixels), np.random.default_rng(seed), defaultdict(list)
    width_mm, height_mm = bench.panel_spec.size_mm
    # Calibrated on a panel with mura of its own, none of which may reach later panels.
    bench.load_panel([Spot(0.2 * width_mm, 0.3 * height_mm, 3, 0.08), Band(0.8 * width_mm, 1, -0.05)])
    calibration = calibrate(bench.rig, flat=flat)
    photometer = Photometer(bench.rig, calibration)

    bench.load_panel()
    position, scale = geometry_errors(bench, calibration)
    found["position_px"].append(position)
    found["scale_percent"].append(scale)
    levels = [level_for(bench, cd_m2) for cd_m2 in (1, 10, 100, 500)]
    for level, report in zip(levels, photometer.measure_levels(levels), strict=True):
        ratio = local(report.luminance, report.mask) / local(bench.true_luminance(level), report.mask)
        found["luminance_percent"].append(100 * np.abs(ratio - 1).max())
        found["perfect_jnd"].append(report.jnd)
        found["perfect_defects"].append(len(report.defects))
        if report.xyz is not None:
            seen, true = (local(xyz, report.mask) for xyz in (report.xyz, bench.true_xyz(level)))
            found["xy"].append(np.abs(seen / seen.sum(1)[:, None] - true / true.sum(1)[:, None])[:, :2].max())

    viewing = Viewing.from_pitch(bench.panel_spec.pitch_mm, 500)
    for jnd in np.geomspace(1, 10, measurements):
        level = int(rng.choice([48, 96, 128, 200]))
        bench.load_panel([random_defect(bench, rng, jnd, level, viewing)])
        report, truth = photometer.measure(level), bench.true_luminance(level)
        true_jnd = analyze(truth, viewing, mask=bench.true_mask()).jnd
        found["jnd_percent"].append(100 * (report.jnd / true_jnd - 1))
        found["jnd_covered"].append(abs(report.jnd - true_jnd) <= report.jnd_uncertainty)
        error = rng.choice(local(report.luminance, report.mask) / local(truth, report.mask) - 1)
        found["luminance_covered"].append(
            100 * abs(error) <= report.acquisition.luminance_uncertainty_percent
        )
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--layout", default="mono")
    parser.add_argument("--flat", default="source")
    parser.add_argument("--subpixels", default="stripes")
    options = parser.parse_args()
    totals = defaultdict(list)
    for seed in range(options.first, options.first + options.benches):
        try:
            found = try_bench(seed, options.layout, options.flat, subpixels=options.subpixels)
        except UntrustedError as error:
            print(f"bench {seed} refused: {error}", flush=True)
            totals["refused"].append(1)
            continue
        print(f"bench {seed}:", "  ".join(describe(*item) for item in found.items()), flush=True)
        for name, values in found.items():
            totals[name] += values
    print("\nworst of all benches")
    for name, values in totals.items():
        print(f"  {describe(name, values)} (n = {len(values)})")


def describe(name, values):
    if name.endswith("covered"):
        return f"{name} {100 * np.mean(values):.1f} %"
    return f"{name} {max(values, key=abs):.3g}"


if __name__ == "__main__":
    main()
