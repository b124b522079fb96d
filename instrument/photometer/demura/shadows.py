"""A broad shadow in the camera, from what changed when the panel slid under it.

A slide that is shorter than a shadow shows only its slope, which is far less visible than the shadow that
was printed. So the slope is integrated. A streak that runs along the whole slide changes nothing, and is
not found.
"""

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from calibration.geometry.pose import Pose
from drivers.errors import UntrustedError
from instrument.vision.grid import Image

_CELLS = 64
"""Along the panel's longer side. What is finer than a cell shows in full in the plain difference."""
_LEAST_SLIDE = 0.01
"""Of the panel's width. The operator is asked for a few percent, and less leaves too little of a slope."""
_SMOOTHNESS = 0.05
"""The weight of the shadow's own slope, over that of the measured one. It loses about this share of a round
shadow, and keeps noise from growing into streaks."""
_ANCHOR = 1e-3
"""The weight that fixes the shadow's mean, which no slide shows."""


class Slide:
    """Two seats of one panel."""

    def __init__(self, first: Pose, second: Pose, known: Image) -> None:
        """`known` is True for the pixels that were measured in both."""
        self._known, (height, width) = known.astype(np.float32), known.shape
        cell_px = max(max(known.shape) / _CELLS, 1.0)
        self._size = max(round(width / cell_px), 2), max(round(height / cell_px), 2)
        axes = (
            (np.arange(n) + 0.5) * px / n - 0.5 for n, px in zip(self._size, (width, height), strict=True)
        )
        centres = np.dstack(np.meshgrid(*axes)).reshape(-1, 2)
        places = np.array([pose.to_sensor(centres) for pose in (first, second)]) / (cell_px * first.sampling)
        slide = float(np.linalg.norm(np.mean(places[1] - places[0], axis=0)))
        if (share := slide * cell_px / width) < _LEAST_SLIDE:
            raise UntrustedError(
                "verification",
                f"the panel slid by only {100 * share:.1f} % of its width, which cannot tell the camera's "
                "flaws from its own: run it again, and slide the panel by 3 % or more",
            )
        places -= places.min(axis=(0, 1))
        across, down = (int(n) + 2 for n in places.max(axis=(0, 1)))
        self._first, moved = (_interpolating(place, across, down) for place in places)
        # The last unknown is the change of the whole panel's light.
        self._change = sparse.hstack([moved - self._first, np.ones((len(centres), 1))]).tocsr()
        slopes = sparse.kronsum(_squared_slope(across), _squared_slope(down))
        prior = (_SMOOTHNESS * slide) ** 2 * (slopes + _ANCHOR**2 * sparse.identity(across * down))
        measured = self._change.T @ sparse.diags(self._cells(self._known)) @ self._change
        self._solver = splu((measured + sparse.block_diag([prior, [[0.0]]])).tocsc())

    def shadow(self, change: Image) -> Image:
        """The (H, W) ln(gain) of the camera in the first seat, from ln(second view / first view)."""
        gain = self._solver.solve(self._change.T @ self._cells(change * self._known))[:-1]
        cells = (self._first @ gain).reshape(self._size[::-1]).astype(np.float32)
        cells -= cells.mean()
        return np.asarray(cv2.resize(cells, self._known.shape[::-1], interpolation=cv2.INTER_CUBIC))

    def _cells(self, image: Image) -> Image:
        return np.asarray(cv2.resize(image, self._size, interpolation=cv2.INTER_AREA), float).ravel()


def _interpolating(places: Image, across: int, down: int) -> sparse.csr_matrix:
    """The matrix that reads a grid bilinearly at (N, 2) places."""
    (x, y), (right, below) = places.astype(int).T, (places % 1).T
    nodes = (y * across + x)[:, None] + [0, 1, across, across + 1]
    weights = np.column_stack([a * b for a in (1 - below, below) for b in (1 - right, right)])
    rows = np.repeat(np.arange(len(places)), 4)
    return sparse.csr_matrix((weights.ravel(), (rows, nodes.ravel())), (len(places), across * down))


def _squared_slope(count: int) -> sparse.csr_matrix:
    steps = sparse.csr_matrix(np.diff(np.eye(count), axis=0))
    return steps.T @ steps
