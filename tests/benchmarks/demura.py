"""Demura through a simulated camera, judged by the simulator's truth at levels that were not measured.

python -m tests.benchmarks.demura [oled] [lcd]
"""

import sys
import time

import numpy as np

from calibration import calibrate
from drivers.simulated import Bench, Cloud, LensSpec, PanelSpec, SensorSpec
from instrument import Photometer, Viewing
from tests.instrument.measurements.demura.panels import grey, jnd, mean_xy, truth
from tests.paths import SHARED_DATA

LEVELS = 16, 32, 64, 128, 192


def judge(bench, correction, distance_mm, levels):
    viewing = Viewing.from_pitch(bench.panel_spec.pitch_mm, distance_mm)
    print(correction, *correction.results, sep="\n  ")
    for level in levels:
        before, after = truth(bench, correction, level)
        old, new = (jnd(xyz[..., 1], viewing) for xyz in (before, after))
        change = 100 * (after[..., 1].mean(dtype=float) / before[..., 1].mean(dtype=float) - 1)
        print(
            f"  true at {level}: {old:.2f} to {new:.2f} JND ({new / old:.2f}), luminance {change:+.2f} %, "
            f"x and y within {np.abs(mean_xy(after) - mean_xy(before)).max():.4f}"
        )


def oled():
    """The real mura of wilsonxue96's 200 x 200 patch."""
    maps = {n: np.loadtxt(SHARED_DATA / "panels" / "oled" / f"{n}.csv", delimiter=",") for n in LEVELS}
    for pitch_mm, layout, blur_px in ((0.25, "mono", 0.9), (0.08, "rggb", 1.3)):
        panel = PanelSpec(200, 200, pitch_mm, black_cd_m2=0, falloff=0)
        bench = Bench(1, panel, LensSpec(2.2, blur_px), SensorSpec(560, 540, layout=layout))
        photometer = Photometer(bench.rig, calibrate(bench.rig))
        bench.load_panel(mura={level: light / light.mean() for level, light in maps.items()})
        print(f"OLED, {pitch_mm} mm pixels from 300 mm, {layout} camera")
        judge(bench, photometer.demura(LEVELS, 300, verify=True), 300, (24, 48, 96, 160, 224, 255))


def lcd():
    panel = PanelSpec(1920, 1080, 0.179)
    bench = Bench(1, panel, LensSpec(1.15, 0.7), SensorSpec(2448, 1400))
    photometer = Photometer(bench.rig, calibrate(bench.rig))
    uniform = np.random.default_rng(0).uniform
    bench.load_panel(
        Cloud(
            uniform(0, 344),
            uniform(0, 193),
            uniform(3, 15),
            uniform(-0.1, 0.1),
            uniform(1, 3),
            uniform(0, 180),
        )
        for _ in range(30)
    )
    print("Clouded 1080p LCD from 500 mm, blocks of 8 x 8")
    correction = photometer.demura((32, 128), 500, block_px=8, frames=4)
    judge(bench, correction, 500, (24, 64, 192))
    start = time.process_time()
    correction.apply(grey((1080, 1920), 64))
    print(f"  one picture takes {time.process_time() - start:.1f} s of processor time")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("oled", "lcd"):
        {"oled": oled, "lcd": lcd}[name]()
