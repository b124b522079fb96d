"""A small bench with every imperfection off, so that a test can turn on just one."""

from dataclasses import replace

import numpy as np

from drivers.simulated import Bench, LensSpec, MeterSpec, PanelSpec, SensorSpec

PANEL = PanelSpec(width_px=48, height_px=32, white_cd_m2=500, black_cd_m2=0, falloff=0)
LENS = LensSpec(
    sampling=2,
    blur_px=1.5,
    rotation_deg=0,
    tilt_deg=(0, 0),
    offset_px=(0, 0),
    principal_offset_px=(0, 0),
    distortion=(0, 0),
    vignetting=0,
    dust_count=0,
)
# So many electrons that shot noise is under one count. White for 1 s is half of full scale.
SENSOR = SensorSpec(
    width=128,
    height=96,
    bits=16,
    sensitivity=1e8,
    full_well_e=1e11,
    well_fraction=1,
    offset_fraction=0,
    read_noise_e=0,
    prnu=0,
    dsnu_e=0,
    dark_current_e_s=0,
    hot_fraction=0,
    dead_fraction=0,
    nonlinearity=0,
    spectral_mismatch=(1, 1, 1),
    exposure_step_s=0,
)
METER = MeterSpec(noise=0, noise_cd_m2=0, noise_xy=0)
CENTRE = np.s_[32:64, 40:88]


def ideal(panel=None, lens=None, sensor=None, meter=None):
    changes = panel, lens, sensor, meter
    specs = (
        replace(spec, **(c or {})) for spec, c in zip((PANEL, LENS, SENSOR, METER), changes, strict=True)
    )
    return Bench(0, *specs)


def show(bench, drive):
    spec = bench.panel_spec
    bench.rig.display.show(np.broadcast_to(np.asarray(drive, float), (spec.height_px, spec.width_px, 3)))


def counts(bench, exposure_s=1.0):
    return bench.rig.camera.grab(exposure_s).pixels.astype(float)


def seen(bench, drive):
    """The ideal sensor's frame, with white as 1."""
    show(bench, drive)
    return counts(bench) / (65535 / 2)
