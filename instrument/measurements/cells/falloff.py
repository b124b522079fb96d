"""The smooth fall-off of a flat field, fitted so that flaws, even broad ones, have no say in it.

It is a quadratic in luminance, in its logarithm, or under a lens's cos⁴ law, whichever fits best. Even terms
of the fourth order are added where they clearly help.
"""

import cv2
import numpy as np

from instrument.vision.grid import Image

_SAMPLES = 500
_LAWS = (1.0, 0.01, -0.5)
"""Powers of luminance that are quadratic for a parabola, a Gaussian (nearly) and a lens's cos⁴ law."""
_STARTS = (0.5, 0.15, 0.85)
"""Quantiles to start from. A field that is much covered by bright or dark flaws is found from one side."""
_POWERS_Y, _POWERS_X = zip(
    (0, 0), (0, 1), (1, 0), (0, 2), (2, 0), (1, 1), (2, 2), (0, 4), (4, 0), strict=True
)
_QUADRATIC = 6
_INVISIBLE = 3e-4
"""Contrast: a twentieth of a JND, at the peak of the eye's sensitivity."""


def fit_falloff(cells: Image, lit: Image) -> Image:
    """The logarithm of the fall-off, from the logarithm of luminance."""
    row, column, samples = _samples(cells, lit)
    level = float(np.median(samples if samples.size else cells[lit]))
    if samples.size < 16:
        return np.full(cells.shape, level, np.float32)
    down, across = (
        np.linspace(-1, 1, size)[:, None] ** np.array(powers)
        for size, powers in zip(cells.shape, (_POWERS_Y, _POWERS_X), strict=True)
    )
    terms = down[row] * across[column]
    laws, starts = (grid.reshape(-1, 1) for grid in np.meshgrid(_LAWS, _STARTS))
    values = np.expm1(laws * (samples - level)) / laws
    fits, misfits = _fit(terms[:, :_QUADRATIC], values, np.ones(values.shape), starts)
    misfits /= np.maximum(1 + laws * (values - misfits), 0.05)
    best = int(np.minimum((misfits / (3 * _spread(misfits).min())) ** 2, 1).sum(axis=1).argmin())
    coefficients, law, misfit = np.pad(fits[best], (0, 3)), float(laws[best, 0]), misfits[best : best + 1]
    if _spread(misfit, 0.9) > 3 * _INVISIBLE:
        # Fourth-order terms follow a steeper edge. They must earn their place, or they bend to a cloud.
        fits, misfits = _fit(terms, values[best : best + 1], _biweight(misfit), starts[:1])
        if any(_spread(misfits, share) < 0.4 * _spread(misfit, share) for share in (0.4, 0.9)):
            coefficients = fits[0]
    surface = np.einsum(
        "yk,kx->yx", (down * coefficients).astype(np.float32), across.T.astype(np.float32, order="C")
    )
    surface = cv2.log(np.maximum(1 + law * surface, 0.01)) / law + level
    # Where no sample holds it, the surface must not run away from what the panel gives.
    return np.asarray(np.clip(surface, float(samples.min()) - 0.1, float(samples.max()) + 0.1))


def _samples(cells: Image, lit: Image) -> tuple[Image, Image, Image]:
    """Rows, columns and local means of lit cells, evenly spread from edge to edge."""
    step = max(1, int((np.count_nonzero(lit) / _SAMPLES) ** 0.5))
    rows, columns = (
        np.linspace(0, n - 1, max(n // step, min(n, 8))).round().astype(int) for n in cells.shape
    )
    row, column = np.nonzero(lit[np.ix_(rows, columns)])
    row, column = rows[row], columns[column]
    y = np.clip(row + np.repeat([-1, 0, 1], 3)[:, None], 0, cells.shape[0] - 1)
    x = np.clip(column + np.tile([-1, 0, 1], 3)[:, None], 0, cells.shape[1] - 1)
    return row, column, (cells[y, x] * lit[y, x]).sum(axis=0, dtype=float) / lit[y, x].sum(axis=0)


def _fit(terms: Image, values: Image, weights: Image, quantiles: Image) -> tuple[Image, Image]:
    """Each row of `values`: quantile regression for a start, then Tukey's biweight, which drops flaws."""
    count = terms.shape[1]
    products = (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), -1)
    for iteration in range(14):
        normal = (weights @ products).reshape(-1, count, count) + 1e-9 * np.eye(count)
        fits = np.linalg.solve(normal, ((weights * values) @ terms)[..., None])[..., 0]
        misfits = values - fits @ terms.T
        if iteration < 7:
            weights = np.where(misfits > 0, quantiles, 1 - quantiles) / np.maximum(
                np.abs(misfits), _INVISIBLE
            )
        else:
            weights = _biweight(misfits)
    return fits, misfits


def _biweight(misfits: Image) -> Image:
    return np.asarray(np.maximum(1 - (misfits / (4 * _spread(misfits))) ** 2, 0) ** 2)


def _spread(misfits: Image, share: float = 0.4) -> Image:
    """The size that a share of each row's misfits stay under. At 0.4, flaws may cover most of the field."""
    rank = int(share * misfits.shape[1])
    return np.asarray(np.maximum(np.partition(np.abs(misfits), rank)[:, rank : rank + 1], _INVISIBLE))
