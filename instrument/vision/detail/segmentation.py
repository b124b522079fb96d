"""Cutting a picture into features: regions with no visible edge inside."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from drivers.strips import each_strip
from instrument.vision.colour import Array, xyz_to_lab
from instrument.vision.detail.cmc import Colours

Labels = NDArray[np.int32]

EDGE_DELTA_E = 3.0


def segment(xyz: Array, mask: NDArray[np.bool_]) -> Labels:
    """Number the features from 1, in reading order of their first pixels; 0 is outside `mask`.

    Pixels that share a side are joined when their CMC difference is at most 3, whichever is the standard.
    Growing regions by that rule, from any seeds, gives the connected parts of the graph of such joins.
    """
    height, width = mask.shape
    # Pixels lie at even places, and the joins between them at the odd places in between.
    graph = np.zeros((2 * height - 1, 2 * width - 1), bool)
    graph[::2, ::2] = mask
    across, down = graph[::2, 1::2], graph[1::2, ::2]

    def join(rows: slice) -> None:
        colours = Colours.from_lab(xyz_to_lab(xyz[rows.start : rows.stop + 1]))
        count = rows.stop - rows.start
        across[rows] = _alike(colours.part(np.s_[:count, :-1]), colours.part(np.s_[:count, 1:]))
        down[rows] = _alike(colours.part(np.s_[:-1, :]), colours.part(np.s_[1:, :]))

    each_strip(mask.shape, join)
    across &= mask[:, :-1] & mask[:, 1:]
    down &= mask[:-1] & mask[1:]
    return np.ascontiguousarray(ndimage.label(graph)[0][::2, ::2], np.int32)


def _alike(one: Colours, other: Colours) -> NDArray[np.bool_]:
    return np.maximum(one.difference(other), other.difference(one)) <= EDGE_DELTA_E
