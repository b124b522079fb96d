"""Small results for the tests. Run as a module, it rewrites docs/report.schema.json."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from instrument import Viewing, analyze
from instrument.measurements.acquisition import Acquisition
from instrument.reports.documents import json_schema

ROOT = Path(__file__).parents[3]
SCHEMA = ROOT / "docs" / "report.schema.json"
VIEWING = Viewing.from_pitch(0.3, 500)
TAKEN = Acquisition(
    calibration_id="3f9c1b7a52e0",
    calibration_created_utc="2026-01-05T09:12:00Z",
    camera="Example camera 0001",
    meter="Example meter",
    time_utc="2026-01-06T14:30:00Z",
    level=(128, 128, 128),
    exposures_s=(0.05,),
    frames=4,
    sensor_px_per_panel_px=3.1,
    resolves_pixels=True,
    blur_px=0.6,
    registration_rms_px=0.05,
    moire_removed_percent=0.2,
    noise_floor_jnd=0.2,
    jnd_uncertainty_terms=(0.02, 0.02),
    luminance_uncertainty_percent=2.0,
    checks=("saturation", "signal", "focus"),
)


def blemished(shape=(180, 320), depth=0.12):
    """Relative luminance with a dark spot 70 % across and 30 % down."""
    y, x = np.mgrid[: shape[0], : shape[1]]
    return 1 - depth * np.exp(-((x - 0.7 * shape[1]) ** 2 + (y - 0.3 * shape[0]) ** 2) / 72)


def measured(level=128, **options):
    """A panel of 300 cd/m² and 1000 : 1 with that spot, one dead pixel and one lit green sub-pixel."""
    drive = np.full((180, 320), (level / 255) ** 2.2)
    drive[150, 40] = 0
    drive[20, 60] += 0.72 * (1 - drive[20, 60])
    image = gaussian_filter(300 * (0.001 + 0.999 * drive) * blemished(), 0.6)
    return analyze(image, VIEWING, acquisition=replace(TAKEN, level=(level,) * 3), **options)


if __name__ == "__main__":
    SCHEMA.write_text(json.dumps(json_schema(), indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
