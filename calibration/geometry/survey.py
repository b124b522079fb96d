"""Learning a product's geometry at calibration, and finding each later panel with what was learnt."""

from contextlib import suppress
from dataclasses import astuple, replace
from functools import partial
from typing import Literal

import numpy as np

from calibration.geometry.dots import find_blobs
from calibration.geometry.edge_registration import register_by_edges
from calibration.geometry.fitting import Form, fit_surface, usual_distance_mm
from calibration.geometry.pose import Distortion, Pose
from calibration.geometry.registration import (
    DotFit,
    Dots,
    Registration,
    fit_dots,
    fitter,
    locate,
    read_dots,
    register,
    registration_from,
    require_in_view,
)
from calibration.geometry.surface import KNOTS, Surface
from calibration.geometry.target import Target
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter
from drivers.errors import NotRecordedError, UntrustedError
from drivers.interfaces import Display, Panel, shows_full_fields_only

_FLAT_PX = 0.06
"""RMS, in panel pixels. Dots that fit a flat panel this well leave nothing for a surface to mend."""
_EVEN_PX = 0.015
"""The same for an even curve, and a freer surface. Rounding and aliasing leave about half of this."""
_FLAT_EDGE_PX = 0.02
"""As `_FLAT_PX`, for edges, whose bow a fitted lens takes up more of."""
_USUAL_CURVE_RAD = 0.15
"""At the edge of a curved monitor: where its fit starts."""
_BENT_GAIN, _NOISE_GAIN = 2.5, 1.2
"""A surface must fit this many times better than a flat panel. Following noise gains under the second."""
_MOVES = 8
"""Further patterns of dots. On a phone they are about 1 mm apart, so that several fall on a bent edge."""
_NEAR = 0.3
"""Of the dots' spacing: a blob further from its expected place is another dot."""
_LEAST_MOVED = 0.5
"""Of the moved dots. A bent edge or a notch hides far fewer, so with less the old pattern is still shown."""
_AXES: tuple[Literal[0, 1], ...] = (0, 1)


def survey(shutter: Shutter, display: Display, lens: Distortion | None) -> Registration:
    """Locate a panel of unknown shape. Without a `lens`, that is fitted too."""
    if shows_full_fields_only(display):
        return _survey_edges(shutter, display, lens)
    sensor, target = shutter.sensor, Target.on(display.panel)
    display.show(target.image())
    request, frame = shutter.expose(0.01)
    frame, as_flat = frame.kept(), fitter(target.panel, shutter.info, lens, None)
    dots = read_dots(frame, sensor, target, as_flat)
    flat = fit_dots(dots, as_flat, len(target.centres))
    bent = None
    # A recording that was made without the further dots is of a flat panel.
    with suppress(NotRecordedError):
        bent = _find_bend(shutter, display, request, lens, dots, flat)
    if bent:
        found = locate(frame, sensor, shutter.info, target, bent.distortion, surface=bent.surface)
    else:
        found = registration_from(dots, flat, sensor, frame.exposure_s)
    require_in_view(found.pose, sensor, shutter.info)
    return found


def register_again(
    shutter: Shutter,
    display: Display,
    known: Pose,
    guess_s: float = 0.01,
    dot_offset_px: tuple[float, float] = (0, 0),
    *,
    by_edges: bool = False,
    turned: bool = False,
) -> Registration:
    """Locate a panel through the lens of a known pose. `turned` says that it now lies upside down."""
    surface = surface_for(display.panel, known)
    if by_edges or shows_full_fields_only(display):
        lying = known.jacobian(known.centre) * (-1 if turned else 1)
        return register_by_edges(shutter, display, known.distortion, guess_s, surface, lying)
    return register(shutter, display, known.distortion, guess_s, dot_offset_px, surface)


def surface_for(panel: Panel, known: Pose) -> Surface | None:
    """A surface belongs to its product, and another one is taken to be flat."""
    same = (panel.width_px, panel.height_px) == (known.panel.width_px, known.panel.height_px)
    return known.surface if same else None


def _survey_edges(shutter: Shutter, display: Display, lens: Distortion | None) -> Registration:
    """Edges can tell one even curve along the rows: it bows the top and the bottom, and not the sides."""
    camera_mm = 0, 0, usual_distance_mm(display.panel)
    curve = Surface(axis=0, slopes_rad=tuple(_USUAL_CURVE_RAD * KNOTS), camera_mm=camera_mm)
    try:
        flat = register_by_edges(shutter, display, lens)
    except UntrustedError as error:
        if error.check != "geometry":
            raise
        return register_by_edges(shutter, display, lens, surface=curve)
    if flat.rms_px > _FLAT_EDGE_PX * flat.pose.sampling:
        with suppress(UntrustedError):
            bent = register_by_edges(shutter, display, lens, flat.exposure_s, curve)
            return bent if _BENT_GAIN * bent.rms_px < flat.rms_px else flat
    return flat


def _find_bend(
    shutter: Shutter, display: Display, request_s: float, lens: Distortion | None, dots: Dots, flat: DotFit
) -> Pose | None:
    """The pose with its surface, or None for a flat panel."""
    panel = flat.pose.panel
    # A narrow bend lies outside the usual dots, so some are put on the very edges.
    probes = [_moved_dots(shutter, display, request_s, flat.pose, axis, 0) for axis in _AXES]
    off_px = [_edge_misfit_px(probe, flat.pose, axis) for axis, probe in zip(_AXES, probes, strict=True)]
    if max(*off_px, flat.rms_px(dots)) < 2 * _FLAT_PX * flat.pose.sampling:
        return None
    # A lens that was fitted to a flat panel has taken up part of the bend.
    plain, dots = lens or Distortion.none((shutter.info.width, shutter.info.height)), _joined([dots, *probes])
    whole = dots.white > 0
    start = Pose.fit(panel, dots.shown[whole], dots.seen[whole], plain)

    def fit(start: Pose, axis: Literal[0, 1], shown: Array, seen: Array, form: Form = "free") -> Pose:
        return fit_surface(start, axis, shown, seen, plain, with_lens=lens is None, form=form)

    rough = [fit(start, axis, dots.shown[whole], dots.seen[whole], "edges") for axis in _AXES]
    axis = min(_AXES, key=lambda axis: np.abs(rough[axis].to_sensor(dots.shown) - dots.seen)[whole].mean())
    more = [_moved_dots(shutter, display, request_s, rough[axis], axis, n / _MOVES) for n in range(1, _MOVES)]
    dots = _joined([dots, *more])
    bent = fit_dots(dots, partial(fit, rough[axis], axis), len(dots.shown))
    # Free slopes follow the noise at the edges, where a table of angles would turn them into bands.
    even = fit(bent.pose, axis, dots.shown[bent.keep], bent.seen[bent.keep], "even")
    if replace(bent, pose=even).rms_px(dots) < max(_NOISE_GAIN * bent.rms_px(dots), _EVEN_PX * even.sampling):
        bent = replace(bent, pose=even)
    # The flat fit has left out the very dots that lie on a bent edge.
    as_flat_px = replace(bent, pose=flat.pose).rms_px(dots)
    if as_flat_px < max(_BENT_GAIN * bent.rms_px(dots), _FLAT_PX * bent.pose.sampling):
        return None
    return registration_from(dots, bent, shutter.sensor, request_s).pose


def _edge_misfit_px(dots: Dots, pose: Pose, axis: int) -> float:
    """How far, in sensor pixels, the outermost dots typically lie from their places."""
    along = dots.shown[:, axis]
    outermost = (along == along.min()) | (along == along.max())
    return float(np.median(np.linalg.norm(dots.seen - pose.to_sensor(dots.shown), axis=1)[outermost]))


def _joined(parts: list[Dots]) -> Dots:
    return Dots(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))


def _moved_dots(
    shutter: Shutter, display: Display, request_s: float, pose: Pose, axis: int, share: float
) -> Dots:
    target = Target.on(display.panel).moved(axis, share)
    display.show(target.image())
    frame = shutter.grab(request_s)
    expected = pose.to_sensor(target.centres)
    # With a point far away, there is a nearest one even if no blob was found.
    blobs = np.vstack([find_blobs(frame, shutter.sensor, target)[0], [1e9, 1e9]])
    distance = np.linalg.norm(expected[:, None] - blobs, axis=2)
    near = distance.min(axis=1) < _NEAR * target.spacing_px * pose.sampling
    if near.mean() < _LEAST_MOVED:
        raise UntrustedError("pattern", "the dots did not move as asked: check the display's settling time")
    return Dots.measure(
        frame, shutter.sensor, target, target.centres[near], blobs[distance.argmin(axis=1)[near]], pose
    )
