"""The block DCT, and neighbourhoods of blocks.

Coefficients are laid out as (block row, block column, vertical frequency, horizontal frequency). A picture
of pixels is the case of blocks of one.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from instrument.vision.viewing import Viewing

Floats = NDArray[np.floating[Any]]

FOVEA_DEG = 2.0


def split(image: Floats, size: int) -> Floats:
    """Cut into blocks. The last row and column are repeated to fill the last blocks, as JPEG coders do."""
    filled = np.pad(image, [(0, -length % size) for length in image.shape], mode="edge")
    return filled.reshape(filled.shape[0] // size, size, -1, size).swapaxes(1, 2)


def transform(image: Floats, size: int) -> Floats:
    """The orthonormal DCT-II of each block: the DC coefficient is `size` times the block's mean."""
    blocks = split(image, size)
    return blocks if size == 1 else np.asarray(fft.dctn(blocks, axes=(2, 3), norm="ortho"))


def spread(per_block: Floats, size: int, shape: tuple[int, ...]) -> Floats:
    """Give each pixel its block's value."""
    return np.ascontiguousarray(per_block.repeat(size, axis=0).repeat(size, axis=1)[: shape[0], : shape[1]])


def foveal_sum(values: Floats, size: int, viewing: Viewing) -> Floats:
    """The sum over the blocks that the fovea covers (Eq. 2.13), with nothing beyond the picture."""
    columns, rows = (max(1, int(FOVEA_DEG * ppd / size)) for ppd in viewing.ppd)
    # A window of twice the picture already holds all of it, wherever it is centred.
    rows, columns = min(rows, 2 * values.shape[0]), min(columns, 2 * values.shape[1])
    mean = ndimage.uniform_filter(values, (rows, columns), mode="constant", axes=(0, 1))
    # The filter keeps a running sum, whose rounding can dip below zero.
    return np.asarray(np.maximum(mean, 0) * (rows * columns))


def foveal_mean(values: Floats, size: int, viewing: Viewing) -> Floats:
    """The mean over those of the fovea's blocks that lie in the picture."""
    inside = np.ones((*values.shape[:2], 1, 1), np.float32)
    return foveal_sum(values, size, viewing) / foveal_sum(inside, size, viewing)
