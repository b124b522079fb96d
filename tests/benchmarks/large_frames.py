"""A large frame to a verdict, with the camera's own time left out.

The speed table uses this for its 24-megapixel row. For time and peak memory at several sizes:
python -m tests.benchmarks.large_frames
"""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibration import calibrate, load
from calibration.geometry.registration import register
from calibration.geometry.target import Target
from calibration.manifest import GeometryFacts
from calibration.sensor.shutter import Shutter
from drivers import Frame, Rig, Setup
from drivers.displays.patterns import flat_field
from drivers.simulated import Bench, LensSpec, PanelSpec, SensorSpec, Spot
from instrument import Photometer, Viewing, analyze

SIZES = [(3001, 2003), (6000, 4000), (9504, 6336)]
LEVEL, DISTANCE_MM = 128, 500


def calibrated_bench(width, height, panel=None, sensor=None):
    """A 1080p panel before a camera of this size, and its calibration. Each dict alters one spec."""
    panel, sensor = panel or {}, sensor or {}
    blur_px = max(0.9, width / 5000)
    bench = Bench(
        1,
        PanelSpec(1920, 1080, 0.145, **panel),
        LensSpec(blur_px=blur_px),
        SensorSpec(width, height, **sensor),
    )
    rig = bench.rig
    # Hundreds of simulated frames of this size take too long, so the maps come from the simulator's truth.
    small = calibrate(Bench(1, PanelSpec(**panel), sensor=SensorSpec(**sensor)).rig, frames=16)
    flat = bench.true_flat_field()[None]
    rig.operator.prepare(Setup.DARK)
    hot = rig.camera.grab(4.0).pixels > 200
    rig.operator.prepare(Setup.PANEL)
    sensor = replace(
        small.sensor,
        offset=np.full_like(flat, small.sensor.offset.mean()),
        dark_per_s=np.full_like(flat, small.sensor.dark_per_s.mean()),
        gain=1 / np.where(flat > 0, flat, 1),
        bad=np.flatnonzero((flat == 0) | hot),
    )
    sensor.repair(sensor.gain)  # As calibration does. A mended pixel would otherwise be a dark speck.
    found = register(Shutter(rig.camera, rig.camera.info, sensor), rig.display, None, 0.006)
    changes = {
        "camera": rig.camera.info,
        "panel": rig.display.panel,
        "geometry": GeometryFacts.of(found, (0, 0), []),
    }
    manifest = small.manifest.model_copy(update=changes)
    return bench, replace(small, manifest=manifest, sensor=sensor, cutouts=np.zeros((1080, 1920), bool))


def prepare(folder, width, height):
    """Save a calibration, and the two frames of one measurement of a 1080p panel. Returns the true JND."""
    bench, calibration = calibrated_bench(width, height)
    calibration.save(folder / "cal")
    rig, dots_s = bench.rig, calibration.manifest.geometry.dot_exposure_s
    bench.load_panel([Spot(100, 60, 1.5, 0.06)])
    patterns = Target.on(rig.display.panel).image(), flat_field(rig.display.panel, LEVEL)
    for name, pattern, factor in zip(("dots", "field"), patterns, (1, (255 / LEVEL) ** 2.2), strict=True):
        rig.display.show(pattern)
        frame = rig.camera.grab(dots_s * factor)
        np.savez(folder / name, pixels=frame.pixels, exposure_s=frame.exposure_s)
    return analyze(bench.true_luminance(LEVEL), Viewing.from_pitch(0.145, DISTANCE_MM)).jnd


class Instant:
    """A camera and display that take no time."""

    def __init__(self, folder, calibration):
        self.info, self.panel = calibration.camera, calibration.panel
        saved = [np.load(folder / f"{name}.npz") for name in ("dots", "field")]
        self._frames = [Frame(frame["pixels"], float(frame["exposure_s"])) for frame in saved]

    def show(self, image):
        self._shown = self._frames[int(image[0, 0, 0] > 0)]

    def grab(self, exposure_s):
        return self._shown


def job(folder):
    calibration = load(folder / "cal")
    devices = Instant(folder, calibration)
    photometer = Photometer(Rig(devices, devices), calibration)
    return lambda: photometer.measure(LEVEL, DISTANCE_MM, limit=1, frames=1)


def measure_alone(folder):
    """In a process of its own, so that the peak memory is this job's."""
    run, times = job(folder), []
    for _ in range(4):
        start = time.perf_counter()
        report = run()
        times.append(time.perf_counter() - start)
    peak_kb = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(f"{1e3 * min(times):.0f} | {int(peak_kb) * 1024 / 1e9:.2f} | {report.jnd:.2f}", end="")


def main():
    if len(sys.argv) > 1:
        return measure_alone(Path(sys.argv[1]))
    print("| Frame | ms | Peak GB of the process | JND | True JND |\n|---|---|---|---|---|")
    for width, height in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            true_jnd = prepare(Path(folder), width, height)
            cells = subprocess.check_output([sys.executable, "-m", __spec__.name, folder], text=True)
        print(f"| {width} x {height} | {cells} | {true_jnd:.2f} |", flush=True)
    return None


if __name__ == "__main__":
    main()
