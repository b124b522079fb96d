"""What the simulated bench costs, in processor time and against drawing a frame's noise alone."""

import time

import numpy as np

from drivers.simulated import Bench, PanelSpec, SensorSpec, Spot


def best_s(job, repeats):
    times = []
    for index in range(repeats):
        start = time.process_time()
        job(index)
        times.append(time.process_time() - start)
    return min(times)


def report(panel, sensor, repeats):
    bench, rng = Bench(panel=panel, sensor=sensor), np.random.default_rng(0)

    def frame(_):
        bench.rig.camera.grab(0.02)

    def pattern(index):
        bench.rig.display.show(np.full((panel.height_px, panel.width_px, 3), (100 + index) / 255))
        frame(index)

    def new_panel(index):
        bench.load_panel([Spot(20, 20, 2, 0.05)])
        pattern(index)

    unit_s = best_s(lambda _: rng.standard_normal((sensor.height, sensor.width), np.float32), repeats)
    print(f"{panel.width_px} x {panel.height_px} panel, {sensor.width} x {sensor.height} camera")
    for label, job in (("new panel", new_panel), ("new pattern", pattern), ("repeated frame", frame)):
        seconds = best_s(job, repeats)
        print(f"  {label:<16}{1000 * seconds:8.1f} ms {seconds / unit_s:6.1f} x the noise alone")


if __name__ == "__main__":
    report(PanelSpec(), SensorSpec(), 20)
    report(PanelSpec(1920, 1080), SensorSpec(6000, 4000), 2)
