"""Random flaws for the search for escapes. Each kind takes a generator and a `Site`, and gives a `Flaw`."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_dilation, distance_transform_edt, gaussian_filter

from drivers.simulated import Band, Cloud, Grain, Line, PixelFault, Spot


@dataclass(frozen=True)
class Site:
    """What a flaw may be fitted to."""

    lit: np.ndarray
    sampling: float
    """Sensor pixels across one panel pixel."""

    @property
    def size(self):
        return self.lit.shape[::-1]

    @property
    def xy(self):
        return np.indices(self.lit.shape)[::-1]


@dataclass(frozen=True)
class Drawn:
    """A defect of any shape, in the form that the simulator takes. A contrast of -1 is dead."""

    shape: np.ndarray
    contrast: float
    tint: tuple = (1.0, 1.0, 1.0)

    def profile(self, panel):
        return self.shape.astype(np.float32)


@dataclass(frozen=True)
class Flaw:
    words: str = "flawless"
    defects: tuple = ()
    graded: bool = False
    """The search sets its contrast, to a little over twice the limit."""
    broad: bool = False
    """Also judged against the flawless panel, by the ways that claim to see clouds."""
    gross: bool = False
    """No rig may pass it, whatever its JND."""
    scale: float = 1.0
    flip_axis: int | None = None
    brightness: float = 1.0

    def times(self, factor):
        defects = tuple(replace(d, contrast=float(np.clip(d.contrast * factor, -1, 3))) for d in self.defects)
        return replace(self, defects=defects, words=f"{self.words}, contrast {defects[0].contrast:.3g}")


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def spread(rng, low, high):
    """Even on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _faint(rng):
    return pick(rng, -0.05, 0.05)


def _graded(rng, words, shape):
    return Flaw(words, (Drawn(shape, _faint(rng)),), graded=True)


def _area(rng, words, shape):
    """Dead most often, as that is what a mask or a crop can swallow."""
    state = pick(rng, "dead", "dead", "dead", "dim", "bright", "faint")
    if state == "faint":
        return _graded(rng, f"faint {words}", shape)
    contrast = {"dead": -1.0, "dim": -rng.uniform(0.4, 0.97), "bright": spread(rng, 0.2, 3)}[state]
    return Flaw(f"{state} {words}", (Drawn(shape, contrast),))


def _blob(rng, site, x0, y0, reach_x, reach_y):
    x, y = site.xy
    name, power = pick(rng, ("box", np.inf), ("ellipse", 2), ("diamond", 1))
    inside = np.linalg.norm([(x - x0) / reach_x, (y - y0) / reach_y], power, axis=0) <= 1
    return f"{name} of {2 * reach_x:.0f} x {2 * reach_y:.0f} px at ({x0:.0f}, {y0:.0f})", inside


def _line(rng, site, depth):
    axis, far, thickness = rng.integers(2), rng.integers(2), pick(rng, 1, 1, 1, 2, 3)
    across, along = site.xy[axis], site.xy[1 - axis]
    first = site.size[axis] - depth - thickness if far else depth
    share = pick(rng, 1.0, 1.0, rng.uniform(0.2, 0.9))
    start = pick(rng, 0, 0.5, 1, rng.random()) * (1 - share) * site.size[1 - axis]
    shape = (across >= first) & (across < first + thickness) & site.lit
    shape &= (along >= start) & (along < start + share * site.size[1 - axis])
    state, stripes = pick(rng, "dead", "dark", "bright"), pick(rng, *["rgb"] * 9, "r", "g", "b")
    if state == "dead":
        defects = (Drawn(shape, -1.0, tuple(float(name in stripes) for name in "rgb")),)
    else:
        defects = tuple(PixelFault(int(x), int(y), state, stripes) for y, x in np.argwhere(shape))
    words = f"{state} {stripes} {('column', 'row')[axis]} {first}, {thickness} thick, {shape.sum()} px"
    # One stripe alone, or the little that a cut-out leaves of a line, is judged by its JND.
    return Flaw(words, defects, gross=stripes == "rgb" and shape.sum() >= 10 * thickness)


def outermost_line(rng, site):
    return _line(rng, site, 0)


def rim_line(rng, site):
    return _line(rng, site, int(rng.integers(1, 7)))


def inner_line(rng, site):
    return _line(rng, site, int(rng.integers(7, min(site.size) - 3)))


def _on_edge(rng, site, place):
    width, height = site.size
    along, deep, side = spread(rng, 0.03, 0.4), spread(rng, 2, 0.25 * min(site.size)), rng.integers(2)
    if rng.integers(2):
        return _blob(rng, site, place * (width - 1), side * (height - 1), along * width, deep)
    return _blob(rng, site, side * (width - 1), place * (height - 1), deep, along * height)


def edge_area(rng, site):
    return _area(rng, *_on_edge(rng, site, rng.random()))


def false_notch(rng, site):
    return _area(rng, *_on_edge(rng, site, 0.5))


def _in_corner(rng, site):
    x0, y0 = (rng.integers(2) * (count - 1) for count in site.size)
    reach = spread(rng, 3, 0.4 * min(site.size))
    if rng.random() < 0.7:
        return _blob(rng, site, x0, y0, reach * spread(rng, 0.6, 1.6), reach)
    x, y = site.xy
    past = np.hypot(np.maximum(reach - abs(x - x0), 0), np.maximum(reach - abs(y - y0), 0))
    return f"rounding of {reach:.0f} px at ({x0}, {y0})", past > reach


def corner(rng, site):
    return _area(rng, *_in_corner(rng, site))


def symmetric(rng, site):
    words, shape = _in_corner(rng, site) if rng.random() < 0.6 else _on_edge(rng, site, rng.random())
    axes = pick(rng, (0,), (1,), (0, 1))
    for axis in axes:
        shape = shape | np.flip(shape, axis)
    return _area(rng, f"{words}, mirrored in axes {axes}", shape)


def bleed(rng, site):
    x, y = site.xy
    place = pick(rng, 0.5, rng.random())
    x0, y0 = np.multiply(pick(rng, (place, 0), (place, 1), (0, place), (1, place)), np.add(site.size, -1))
    radius, soft = spread(rng, 3, 0.35 * min(site.size)), spread(rng, 0.3, 5)
    shape = np.clip((radius - np.hypot(x - x0, y - y0)) / soft + 1, 0, 1)
    return _area(rng, f"bleed of {radius:.0f} px at ({x0:.0f}, {y0:.0f}), {soft:.1f} px soft", shape)


def frame(rng, site):
    (x, y), (width, height), depth = site.xy, site.size, int(spread(rng, 1, 12))
    sides = pick(rng, "lrtb", "lrtb", "lr", "tb", "lt", "l", "r", "t", "b")
    inwards = {"l": x, "r": width - 1 - x, "t": y, "b": height - 1 - y}
    shape = np.min([inwards[side] for side in sides], axis=0) < depth
    flaw = _area(rng, f"frame {sides}, {depth} px deep", shape)
    return replace(flaw, gross=flaw.defects[0].contrast == -1)


def beside_cut_out(rng, site):
    if site.lit.all():
        return None
    y0, x0 = pick(rng, *np.argwhere(binary_dilation(~site.lit, iterations=pick(rng, 1, 1, 5)) & site.lit))
    return _area(rng, *_blob(rng, site, x0, y0, spread(rng, 1, 10), spread(rng, 1, 10)))


def grown_cut_out(rng, site):
    if site.lit.all():
        return None
    growth, (x, _) = spread(rng, 1, 8), site.xy
    part, where = pick(rng, ("all", True), ("the left", x < site.size[0] / 2))
    shape = (distance_transform_edt(site.lit) <= growth) & where
    return _area(rng, f"growth of {part} cut-outs by {growth:.1f} px", shape)


def patch(rng, site):
    x0, y0 = rng.random(2) * site.size
    return _area(rng, *_blob(rng, site, x0, y0, spread(rng, 0.7, 15), spread(rng, 0.7, 15)))


def _waves(rng, site, period, angle_deg):
    x, y = site.xy
    along = x * np.cos(np.radians(angle_deg)) + y * np.sin(np.radians(angle_deg))
    wave = np.cos(2 * np.pi * (along / period + rng.random()))
    form, shape = pick(rng, ("sine", wave), ("sine", wave), ("square", np.sign(wave)))
    return _graded(rng, f"{form} wave of {period:.2f} px at {angle_deg:.0f}°", shape)


def periodic(rng, site):
    period = pick(rng, spread(rng, 2, 40), pick(rng, 2, 3, 4, 8, 16))
    return _waves(rng, site, period, pick(rng, 0, 90, rng.uniform(0, 180)))


def moire(rng, site):
    """At a beat between the panel's pixels and the sensor's."""
    cycles = site.sampling * pick(rng, 1, 1, 1, 2)
    period = 1 / max(abs(cycles - round(cycles)), 1 / min(site.size))
    return _waves(rng, site, period, pick(rng, 0, 0, 90))


def _simulated(defect, **fields):
    shown = {name: value for name, value in vars(defect).items() if name != "contrast"}
    words = " ".join(f"{k}={round(v, 1) if isinstance(v, float) else v}" for k, v in shown.items())
    return Flaw(words, (defect,), graded=True, **fields)


def _place(rng, site):
    return (rng.random(2) * site.size).round(1).tolist()


def cloud(rng, site):
    sigma, aspect = spread(rng, 0.1, 0.35) * min(site.size), spread(rng, 1, 2.5)
    defect = Cloud(*_place(rng, site), sigma, _faint(rng), aspect, rng.uniform(0, 180), unit="px")
    return _simulated(defect, broad=True)


def spot(rng, site):
    tint = pick(rng, *[(1, 1, 1)] * 3, (1, 0, 0), (0, 1, 0))
    return _simulated(Spot(*_place(rng, site), spread(rng, 0.6, 8), _faint(rng), unit="px", tint=tint))


def scratch(rng, site):
    return _simulated(
        Line(*_place(rng, site), *_place(rng, site), spread(rng, 0.3, 3), _faint(rng), unit="px")
    )


def band(rng, site):
    axis = int(rng.integers(2))
    return _simulated(Band(_place(rng, site)[axis], spread(rng, 0.5, 10), _faint(rng), not axis, unit="px"))


def grain(rng, site):
    if rng.random() < 0.6:
        return _simulated(Grain(spread(rng, 0.4, 5), 0.02, int(rng.integers(1000)), unit="px"))
    axis = rng.integers(2)
    streaks = gaussian_filter(rng.standard_normal(site.size[axis]), spread(rng, 0.3, 2))
    return _graded(rng, f"random {('columns', 'rows')[axis]}", streaks[site.xy[axis]])


def step(rng, site):
    (x, y), (x0, y0) = site.xy, _place(rng, site)
    angle = np.radians(pick(rng, 0, 90, 180, 270, rng.uniform(0, 360)))
    shape = (x - x0) * np.cos(angle) + (y - y0) * np.sin(angle) > 0
    return _graded(rng, f"step through ({x0}, {y0}) at {np.degrees(angle):.0f}°", shape)


def half_panel(rng, site):
    axis, far, share = rng.integers(2), rng.integers(2), pick(rng, 0.5, 0.5, 0.25, 0.125)
    shape = site.xy[axis] < share * site.size[axis]
    side = (("left", "right"), ("top", "bottom"))[axis][far]
    return _area(rng, f"{side} {share:g} of the panel", np.flip(shape) if far else shape)


def wrong_size(rng, site):
    scale = pick(rng, rng.uniform(0.8, 0.93), rng.uniform(1.07, 1.12))
    return Flaw(f"{100 * scale:.0f} % of the size", gross=True, scale=scale)


def mirrored(rng, site):
    axis = int(rng.integers(2))
    return Flaw(f"picture mirrored in axis {axis}", gross=True, flip_axis=axis)


def dim_panel(rng, site):
    brightness = rng.uniform(0.1, 0.3)
    return Flaw(f"{100 * brightness:.0f} % of the brightness", gross=True, brightness=brightness)


KINDS = (
    *(outermost_line, rim_line, inner_line),
    *(edge_area, false_notch, corner, symmetric, bleed, frame, beside_cut_out, grown_cut_out, patch),
    *(periodic, moire, cloud, spot, scratch, band, grain, step, half_panel),
    *(wrong_size, mirrored, dim_panel),
)
