"""Fitting a pose to points, with the lens and the surface where they are not known."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from calibration.geometry.pose import LENS_SPREAD, PRIOR_PX, Distortion, Pose, distort, project
from calibration.geometry.surface import KNOTS, Surface, flatten
from calibration.sensor.mosaic import Array
from drivers.interfaces import Panel

Form = Literal["even", "edges", "free"]
"""An even curve; that with two like bent edges; or any slope at each knot."""

_MOST_BEND_CHANGE = 0.15
"""Between panels of one product. Makers allow a radius about 10 % off; more is another product."""
_EDGE_START = 0.8
"""Of half the panel: where a phone's edge is first taken to bend."""
_SMOOTH_RAD = 0.1
"""The usual change of slope from one knot to the next, beyond that of an even curve."""
_SPREAD_BY_EDGES = np.array([0.03, 0.03, 1.0, 0.02, 1.0, 0.05])
"""Of each term of `fit_to_edges`. Edges tell a lens less well than dots, so it stays nearer to the usual."""


def usual_distance_mm(panel: Panel) -> float:
    """Of a camera whose focal length is a little longer than its sensor's diagonal."""
    return 1.5 * float(np.hypot(*np.multiply((panel.width_px, panel.height_px), panel.pitch_xy_mm)))


def refit(pose: Pose, shown: Array, seen: Array) -> Pose:
    """Another panel of the same product, through the same lens."""
    surface, panel = pose.surface, pose.panel
    if surface is None:
        return Pose.fit(panel, shown, seen, pose.distortion)
    ideal, reach_mm = pose.distortion.remove(seen), surface.camera_mm[2]
    moved = _mover(Pose.fit(panel, shown, seen, pose.distortion, surface).homography, ideal)

    def bent(v: Array) -> Surface:
        return surface.changed(1 + _MOST_BEND_CHANGE * np.tanh(v[8]), *(reach_mm * v[9:]))

    def misfit(v: Array) -> Array:
        error = project(moved(v), bent(v).flatten(panel, shown)) - ideal
        return np.append(error, PRIOR_PX * v[8:] / [0.5, 0.05, 0.05])

    best = _solve(misfit, np.zeros(11))
    return Pose(panel, moved(best), pose.distortion, bent(best))


def fit_surface(
    start: Pose,
    axis: Literal[0, 1],
    shown: Array,
    seen: Array,
    plain: Distortion,
    *,
    with_lens: bool,
    form: Form,
) -> Pose:
    """The pose and the surface together.

    `plain` is the lens, or a perfect one to stay near if the lens is fitted too.
    Lines along the unbent axis stay straight and evenly divided, which tells the lens from the surface.
    """
    panel, lens = start.panel, start.distortion
    usual_mm = usual_distance_mm(panel)
    edges = np.sign(KNOTS) * np.maximum(np.abs(KNOTS) - _EDGE_START, 0) / (1 - _EDGE_START)
    shapes = {
        "even": KNOTS[:, None],
        "edges": np.column_stack([KNOTS, edges]),
        "free": np.eye(len(KNOTS))[:, KNOTS != 0],
    }[form]
    moved, scale = _mover(start.homography, seen), np.array(lens.scale_px)
    guess = np.zeros(11 + shapes.shape[1] + len(LENS_SPREAD) * with_lens)
    own = slice(11, 11 + shapes.shape[1])
    if start.surface:
        x_mm, y_mm, distance_mm = start.surface.camera_mm
        guess[8:11] = x_mm / distance_mm, y_mm / distance_mm, np.log(distance_mm / usual_mm)
        guess[own] = np.linalg.lstsq(shapes, start.surface.slopes_rad)[0]
    else:
        # On a flat start, foreshortening would have no gradient.
        guess[own] = np.linalg.lstsq(shapes, 0.02 * KNOTS - 0.1 * edges)[0]

    def parts(v: Array) -> tuple[Array, Array, Array, Array]:
        camera_mm = usual_mm * np.exp(np.clip(v[10], -3, 5)) * np.append(v[8:10], 1)
        change = v[own.stop :] if with_lens else np.zeros(len(LENS_SPREAD))
        return shapes @ v[own], camera_mm, lens.centre_px + change[:2] * scale, lens.coefficients + change[2:]

    def misfit(v: Array) -> Array:
        slopes, camera_mm, centre, coefficients = parts(v)
        ideal = project(moved(v), flatten(panel, axis, slopes, camera_mm, shown))
        kinks = np.diff(np.diff(slopes) / np.diff(KNOTS)) * (KNOTS[2:] - KNOTS[:-2]) / 2
        priors = [v[8:11] / [0.1, 0.1, 1], kinks / _SMOOTH_RAD]
        if with_lens:
            priors.append(np.append((centre - plain.centre_px) / scale, coefficients) / LENS_SPREAD)
        error = distort(ideal, centre, scale, coefficients) - seen
        return np.append(error, PRIOR_PX * np.concatenate(priors))

    best = _solve(misfit, guess)
    slopes, camera_mm, centre, coefficients = parts(best)
    return Pose(
        panel,
        moved(best),
        Distortion(centre_px=tuple(centre), scale_px=lens.scale_px, coefficients=tuple(coefficients)),
        Surface(axis=axis, slopes_rad=tuple(slopes), camera_mm=tuple(camera_mm)),
    )


def fit_to_edges(
    start: Pose, shown: Array, seen: Array, normals: Array, terms: list[int], tolerance_px: float
) -> Pose:
    """An edge tells its place only along its normal. Points far beyond the tolerance count little.

    `terms` are those to fit, of the distortion's centre (0 and 1), k1, k2, the surface's bend
    (4) and the camera's place across that bend. Four edges give no more.
    """
    lens, moved = start.distortion, _mover(start.homography, seen)
    scale = np.array(lens.scale_px)

    def parts(v: Array) -> tuple[Array, Array, Surface | None]:
        change = np.eye(6)[:, terms] @ v[8:]
        if surface := start.surface:
            across_mm = np.eye(2)[1 - surface.axis] * change[5] * surface.camera_mm[2]
            surface = surface.changed(1 + change[4], *across_mm)
        return (
            lens.centre_px + change[:2] * scale,
            lens.coefficients + np.append(change[2:4], [0] * 3),
            surface,
        )

    def misfit(v: Array) -> Array:
        centre, coefficients, surface = parts(v)
        flat = surface.flatten(start.panel, shown) if surface else shown
        error = ((distort(project(moved(v), flat), centre, scale, coefficients) - seen) * normals).sum(axis=1)
        # Cauchy's loss, on the points alone.
        error = np.sign(error) * np.sqrt(np.log1p((error / tolerance_px) ** 2))
        return np.append(error, v[8:] / _SPREAD_BY_EDGES[terms])

    best = _solve(misfit, np.zeros(8 + len(terms)))
    centre, coefficients, surface = parts(best)
    lens = Distortion(centre_px=tuple(centre), scale_px=lens.scale_px, coefficients=tuple(coefficients))
    return Pose(start.panel, moved(best), lens, surface)


def _mover(homography: Array, seen: Array) -> Callable[[Array], Array]:
    """Homographies near this one, from eight numbers of like size."""
    (x, y), reach = seen.mean(axis=0), np.ptp(seen, axis=0).max() / 2
    to_sensor = np.array([[reach, 0, x], [0, reach, y], [0, 0, 1]])
    start = np.linalg.solve(to_sensor, homography)
    return lambda v: np.asarray(to_sensor @ (np.eye(3) + np.append(v[:8], 0).reshape(3, 3)) @ start)


def _solve(misfit: Callable[[Array], Array], guess: Array) -> Array:
    from scipy.optimize import least_squares

    return np.asarray(least_squares(misfit, guess, x_scale="jac", ftol=1e-3, max_nfev=40).x)
