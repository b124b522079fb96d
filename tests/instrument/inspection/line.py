"""A line's recipe and bench, and a camera that counts what it is asked for."""

from dataclasses import replace

from instrument.inspection.recipe import Recipe

LEVELS = (255, 128, 64, 32, 0)
PANEL = {"white_cd_m2": 250.0, "black_cd_m2": 0.25}
SENSOR = {"sensitivity": 20_000 / (250 * 0.015)}
"""White fills the sensor in 15 ms."""


def line_recipe(levels=LEVELS, **changes):
    settings = {
        "name": "line",
        "distance_mm": 500,
        "patterns": [{"name": str(level), "level": level} for level in levels],
        "limits": [{"measurement": "jnd", "max": 3}],
    }
    return Recipe(**settings | changes)


class CountingCamera:
    def __init__(self, camera):
        self.info, self._camera, self.exposures_s = camera.info, camera, []

    def grab(self, exposure_s):
        frame = self._camera.grab(exposure_s)
        self.exposures_s.append(frame.exposure_s)
        return frame


def counted(rig):
    return replace(rig, camera=CountingCamera(rig.camera))
