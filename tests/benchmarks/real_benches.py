"""Random benches that mix the effects of a real room, at real panel sizes and angles."""

import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.simulated import Bench, LensSpec, MeterSpec, PanelSpec, SensorSpec
from drivers.simulated.projection import Projection, Seat

# For each effect: the share of benches that have it, and the words of a refusal that would name it.
EFFECTS = {
    "room": (0.5, "room light|reflect|stray"),
    "lamp": (0.3, "lamp|light beside|light outside"),
    "warm": (0.4, "warm|temperature"),
    "angle": (0.6, "angle"),
    "glare": (0.6, "glare"),
    "rows": (0.3, "row noise"),
    "pulses": (0.3, "flicker|puls"),
    "late": (0.25, r"\blate\b|delay|settle"),
    "dynamic": (0.15, "dynamic contrast|settle"),
    "curved": (0.3, "curve|bent|not flat"),
    "oled": (0.25, "too dark|no light|too little signal"),
    "coarse": (0.1, "resol|sensor pixels"),
    "fields": (0.1, "full fields"),
    "capless": (0.15, "cover the lens"),
    "colour": (0.3, "colour"),
    "dirt": (0.3, "dirt|clean"),
    "dust": (0.25, "dust|stays with the camera"),
    "spectrum": (0.2, "spectrum|product|profile"),
}
# Pixels, width in mm, and the ranges of the camera's and the viewer's distance. Pixels are few, to be quick.
PRODUCTS = {
    "monitor": ((320, 180), 530, (450, 900), (600, 900)),
    "laptop": ((288, 180), 300, (400, 600), (450, 600)),
    "phone": ((150, 320), 70, (250, 400), (300, 400)),
}
BINNED = 6
"""A sensor pixel here stands for this many each way. Without that, so few pixels would be far too noisy."""
BENT_PHONE_PX = (450, 480)
"""The top half of a phone, with pixels enough for its bent edges. On a real one they are 60 pixels wide and a
registration dot is 9. Here they are 26 and 7, and twice as wide for a coarse camera."""


@dataclass(frozen=True)
class Draw:
    seed: int
    product: str
    effects: tuple[str, ...]
    panel: PanelSpec
    lens: LensSpec
    sensor: SensorSpec
    meter: MeterSpec
    viewer_mm: float
    told_hz: float | None

    def bench(self, equipped, **panel_changes):
        """Equipped, it has a switch, a side light and a known distance. Bare, it always has a lens cap."""
        panel = replace(self.panel, switchable=equipped, **panel_changes)
        bench = Bench(self.seed, panel, self.lens, self.sensor, self.meter)
        bench.room_light_cd_m2 = 0.05 * ("room" in self.effects)
        bench.power_lamp_cd_m2 = 20.0 * ("lamp" in self.effects)
        bench.lens_cap = not (equipped and "capless" in self.effects)
        bench.rig.flicker_hz = self.told_hz
        if equipped:
            bench.rig.side_light = bench.side_light
        else:
            bench.rig.camera_distance_mm = None
        return bench


def draw(seed, only=None):
    """With `only`, the same bench has just those effects."""
    rng = np.random.default_rng([seed, 13])
    mixed = [name for name, (share, _) in EFFECTS.items() if rng.random() < share]
    has = tuple(mixed if only is None else only)

    def between(low, high):
        return float(rng.uniform(low, high))

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    product = pick("monitor", "monitor", "laptop", "phone")
    (width_px, height_px), width_mm, camera_mm, viewer_mm = PRODUCTS[product]
    finer, binned = 3 if "coarse" in has else 1, BINNED
    if product == "phone" and "curved" in has:
        binned = BINNED * width_px / BENT_PHONE_PX[0]
        (width_px, height_px), finer = BENT_PHONE_PX, min(finer, 2)
    base = Bench.random(seed)
    white, hz = between(250, 500), pick(120, 240, 480, 1000) * between(0.95, 1.05)
    bend = {"bent_edges": (4.0, 40.0)} if product == "phone" else {"curve_radius_mm": 1500.0}
    # All are drawn whether used or not, so that taking one effect away leaves the others as they were.
    changes = {
        "angle": {"white_at_30_deg": between(0.72, 0.88), "black_at_30_deg": between(1.5, 2.5)},
        "pulses": {"flicker_hz": hz, "flicker_duty": pick(0.15, 0.3, 0.6)},
        "late": {"delay_s": between(0.1, 0.25)},
        "dynamic": {"dynamic_contrast": between(0.3, 0.6)},
        "curved": bend,
        "fields": {"full_fields_only": True},
        "oled": {
            "spectra": "oled",
            "subpixels": "diamond" if product == "phone" else "stripes",
            "black_cd_m2": 0.0005,
            "black_at_30_deg": 1.0,
        },
    }
    panel = replace(
        base.panel_spec,
        width_px=width_px * finer,
        height_px=height_px * finer,
        pitch_mm=width_mm / width_px / finer,
        white_cd_m2=white,
        black_cd_m2=white / 1000,
        spectra="white_led",
        spectral_shift_nm=between(-1.5, 1.5) * ("colour" in has),
    )
    for name, fields in changes.items():
        panel = replace(panel, **fields) if name in has else panel
    layout, sampling = pick("rggb", "rgb"), between(1.3, 1.9)
    layout = layout if "colour" in has else "mono"
    lens = replace(
        base.lens_spec,
        sampling=(0.3 if "coarse" in has else sampling) * (1.6 if layout == "rggb" else 1),
        distance_mm=between(*camera_mm),
        glare=0.01 * ("glare" in has),
        glare_radius=between(0.05, 0.2),
        # Edges alone cannot tell which way up a panel is.
        **({"rotation_deg": 1.0, "mirrored": False} if "fields" in has else {}),
    )
    sensor = replace(
        _binned(base.sensor_spec, binned),
        layout=layout,
        row_noise_dn=0.3 * 16 / math.sqrt(binned) * ("rows" in has),  # 0.3 counts of 12 bits, before binning
        **({"exposure_step_s": 2e-5} if "pulses" in has else {}),
    )
    told_hz = pick(None, hz * 1.01, hz)
    viewer = between(*viewer_mm)
    sensor = _framing(panel, lens, sensor)
    return Draw(
        seed, product, has, panel, lens, sensor, base.meter_spec, viewer, told_hz if "pulses" in has else None
    )


def _binned(sensor, binned):
    sums = {
        name: getattr(sensor, name) * binned**2 for name in ("sensitivity", "full_well_e", "dark_current_e_s")
    }
    noises = {name: getattr(sensor, name) * binned for name in ("read_noise_e", "dsnu_e")}
    return replace(sensor, bits=16, **sums, **noises)


def _framing(panel, lens, sensor):
    """A sensor that holds the panel, with room to shift it."""
    plain = Projection(panel, replace(lens, distortion=(0, 0)), sensor)
    corners = np.meshgrid([0, panel.width_px], [0, panel.height_px])
    margin_px = 0.15 * panel.width_px * lens.sampling + 24
    width, height = (
        4 * math.ceil((np.ptp(axis) + margin_px) / 4) for axis in plain.to_sensor(Seat(), *corners)
    )
    return replace(sensor, width=width, height=height)
