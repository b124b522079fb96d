"""What the camera saw of a picture's rounding, so that refining does not take it for mura.

The rounding is known, but its image depends on the lens, the sub-pixels and the camera's spectrum. Being
unlike any mura, it serves as its own test pattern: a small filter is fitted from it to the capture.
"""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from instrument.measurements.demura.solving import Shares, filled
from instrument.vision.grid import Image

_SIDE_PX = 5
_MOST_SAMPLES = 30_000
_OUTLIER = 0.3
"""ln(light). A larger error in a corrected picture is a faulty pixel, which must not steer the fit."""
_RIDGE = 2e-3
"""Where the rounding says less than this share of its usual, the camera is taken to be perfect."""


def without_rounding(error: Image, rounding: Image, known: Image, shares: Shares) -> Image:
    """`error` is (H, W, planes) as measured, and `rounding` (H, W, 3) as sent. Both are ln(light)."""
    rounding = np.asarray(rounding - rounding[known].mean(axis=0, dtype=float), np.float32)
    places = np.argwhere(known & (np.abs(error).max(axis=2) < _OUTLIER))
    y, x = places[:: len(places) // _MOST_SAMPLES + 1].T
    padded = np.pad(rounding, ((_SIDE_PX // 2,) * 2,) * 2 + ((0, 0),), "symmetric")
    patches = sliding_window_view(padded, (_SIDE_PX, _SIDE_PX), (0, 1))[y, x]
    patches = patches.reshape(len(y), 3 * _SIDE_PX**2).astype(float)
    normal = patches.T @ patches
    normal += (_RIDGE * normal.diagonal().mean() + 1e-12) * np.eye(len(normal))
    perfect = np.zeros((3, _SIDE_PX, _SIDE_PX))
    perfect[:, _SIDE_PX // 2, _SIDE_PX // 2] = shares
    planes = []
    for plane in np.moveaxis(error, 2, 0):
        left = plane[y, x] - patches @ perfect.ravel()
        kernels = perfect + np.linalg.solve(normal, patches.T @ left).reshape(perfect.shape)
        for primary, kernel in enumerate(kernels):
            plane = plane - cv2.filter2D(rounding[..., primary], -1, kernel, borderType=cv2.BORDER_REFLECT)
        planes.append(filled(plane, known))
    return np.dstack(planes)
