"""The smooth fall-off in each view: the lens's vignetting, and what changes with the angle of view."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from calibration.sensor.mosaic import Array
from instrument.offline.photos.placement import Placement, cell_centres

_CELLS = 600
_CELL_ERROR = 0.003
"""Of a cell's mean, in the logarithm. Dust is further out, and is given less weight."""
_VIGNETTING_PRIOR = (0.7, 0.4, 0.2)
"""How large the terms in r², r⁴ and r⁶ of its logarithm may be. A phone loses two stops in the corners."""
_VIEW_PRIOR = (10, 0.01, 0.01, 0.003, 0.003, 0.003)
"""The same for each view's own exposure, tilts and curvatures. A step aside tilts an LCD's light by 1 %."""


@dataclass(frozen=True, eq=False)
class Shading:
    logarithms: Array
    """(N, H, W): what each view is to be divided by."""
    error: Array
    """(H, W): the 95 % error of the vignetting, which the panel's own fall-off takes up."""


def fit_shading(views: Array, placements: Sequence[Placement]) -> Shading:
    """Only differences between views are fitted, so nothing that stays with the panel has a say."""
    count, height, width = views.shape
    step = max(1.0, np.sqrt(height * width / _CELLS))
    cells = (max(4, round(height / step)), max(4, round(width / step)))
    means = np.array([cv2.resize(view, cells[::-1], interpolation=cv2.INTER_AREA) for view in views])
    lit = (means > 0.1 * np.median(means, axis=(1, 2), keepdims=True)).all(axis=0).ravel()
    data = np.log(means.reshape(count, -1)[:, lit])
    radial, own = _terms(placements, cells)
    design = np.concatenate(
        [
            radial.reshape(count, -1, 3),
            np.einsum("kl,ct->kclt", np.eye(count), own.reshape(-1, 6)).reshape(count, -1, 6 * count),
        ],
        axis=2,
    )[:, lit]
    design, data = (
        (design - design.mean(axis=0)).reshape(-1, design.shape[2]),
        np.ravel(data - data.mean(axis=0)),
    )
    prior = np.diag(np.array([*_VIGNETTING_PRIOR, *_VIEW_PRIOR * count]) ** -2.0)
    weights = np.ones(len(data))
    for _ in range(6):
        # Neighbouring cells share their errors, so only about one in ten counts as a measurement.
        weighted = design.T * weights / (10 * _CELL_ERROR**2)
        covariance = np.linalg.inv(weighted @ design + prior)
        values = covariance @ weighted @ data
        weights = 1 / (1 + ((data - design @ values) / _CELL_ERROR) ** 2)
    radial, own = _terms(placements, (height, width))
    logarithms = radial @ values[:3] + np.moveaxis(own @ values[3:].reshape(count, 6).T, 2, 0)
    terms = radial.mean(axis=0)
    terms = (terms - terms.mean(axis=(0, 1))) @ np.linalg.cholesky(covariance[:3, :3])
    worst = np.linalg.svd(terms[::4, ::4].reshape(-1, 3), full_matrices=False)[2][0]
    return Shading(logarithms.astype(np.float32), (1.96 * terms @ worst).astype(np.float32))


def _terms(placements: Sequence[Placement], shape: tuple[int, int]) -> tuple[Array, Array]:
    points = cell_centres(shape)
    r2 = np.array([(placement.to_sensor(points) ** 2).sum(axis=-1) for placement in placements])
    x, y = np.moveaxis(2 * points - 1, 2, 0)
    return np.stack([r2, r2**2, r2**3], axis=-1), np.stack([x**0, x, y, x * x, x * y, y * y], axis=-1)
