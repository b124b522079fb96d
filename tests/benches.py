"""Small simulated benches, which calibrate in about a second."""

from drivers.simulated import Bench, LensSpec, MeterSpec, PanelSpec, SensorSpec


def small_bench(seed=3, panel=None, lens=None, sensor=None, meter=None):
    """A perfect 160 x 110 panel on a 360 x 260 camera. Each dict alters one spec."""
    return Bench(
        seed,
        PanelSpec(**{"width_px": 160, "height_px": 110, "falloff": 0.0, **(panel or {})}),
        LensSpec(**{"sampling": 1.8, "blur_px": 0.75, "principal_offset_px": (3, -2), **(lens or {})}),
        SensorSpec(**{"width": 360, "height": 260, **(sensor or {})}),
        MeterSpec(**(meter or {})),
    )
