"""From trigger to verdict at default settings: python -m tests.benchmarks.station.pace

Five patterns with a limit of 3 JND, on a 1080p panel of 250 cd/m² before a 12-megapixel camera. Each frame is
simulated once and then replayed: at once for the software's share, and after its exposure for the whole.
"""

import sys
import time
from collections import Counter

from drivers import Rig
from drivers.simulated import Spot
from instrument import Photometer
from instrument.inspection.inspecting import inspect
from tests.benchmarks.large_frames import calibrated_bench
from tests.benchmarks.speed import in_units, seconds
from tests.instrument.inspection.line import PANEL, SENSOR, line_recipe

MOST_FRAMES, MOST_EXPOSURE_S, MOST_UNITS = 20, 8, 50
PANELS = {"pass": [], "fail": [Spot(100, 60, 1.5, 0.25)]}


class Replay:
    """A camera and a display that simulate only what they have not been asked for before."""

    def __init__(self, rig):
        self.info, self.panel, self._rig = rig.camera.info, rig.display.panel, rig
        self.waits, self.exposures_s, self.frames = False, [], {}

    def show(self, image):
        self._image, self._asked = image, Counter()

    def grab(self, exposure_s):
        self._asked[exposure_s] += 1
        key = (
            float(self._image[::7, ::7, 0].max()),
            float(self._image[0, 0, 0]),
            exposure_s,
            self._asked[exposure_s],
        )
        if key not in self.frames:
            self._rig.display.show(self._image)
            self.frames[key] = self._rig.camera.grab(exposure_s)
        frame = self.frames[key]
        self.exposures_s.append(frame.exposure_s)
        if self.waits:
            time.sleep(frame.exposure_s)
        return frame


def main():
    bench, calibration = calibrated_bench(4000, 3000, PANEL, SENSOR)
    met, recipe = True, line_recipe()
    print("| Verdict | Frames | Exposure, s | Software, s | Units | Processor, s | Trigger to verdict, s |")
    print("|---|---|---|---|---|---|---|")
    for expected, flaws in PANELS.items():
        bench.load_panel(flaws)
        devices = Replay(bench.rig)

        def run(devices=devices):
            return inspect(Photometer(Rig(devices, devices), calibration), recipe).verdict

        verdict = run()
        frames, exposure_s = len(devices.exposures_s), sum(devices.exposures_s)
        start_s = time.process_time()
        run()
        processor_s = time.process_time() - start_s
        software_s, units = in_units(run, 5)
        devices.waits = True
        cells = f"{exposure_s:.1f} | {software_s:.2f} | {units:.0f} | {processor_s:.2f} | {seconds(run):.1f}"
        print(f"| {verdict} | {frames} | {cells} |", flush=True)
        met &= verdict == expected and frames <= MOST_FRAMES and exposure_s <= MOST_EXPOSURE_S
        met &= units <= MOST_UNITS
    print(
        f"\nAt most {MOST_FRAMES} frames, {MOST_EXPOSURE_S} s and {MOST_UNITS} units:",
        "met" if met else "missed",
    )
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
