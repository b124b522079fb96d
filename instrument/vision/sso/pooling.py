"""From a masked difference to the JND image, and on to one number (Eq. 18 to 21)."""

import math

import cv2
import numpy as np

from drivers.strips import each_strip
from instrument.vision.grid import Grid, Image, expand_rows
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing


def jnd_image(masked_difference: Image, viewing: Viewing, p: Parameters) -> Image:
    """Eq. 18: the JND for a gaze at each pixel."""
    grid = Grid.for_scale(masked_difference.shape, viewing, p.window_scale_deg)
    return expand_jnd(window(gather_energy(masked_difference, grid, p), grid, p), grid)


def gather_energy(difference: Image, grid: Grid, p: Parameters) -> Image:
    """|difference|^β, summed onto the grid's nodes."""
    return grid.gather(difference, lambda strip: boost(strip, p.beta))


def boost(difference: Image, beta: float) -> Image:
    """|difference|^β. OpenCV's logarithm and exponential take an eighth of the time of numpy's power."""
    energy: Image = np.abs(difference, dtype=np.float32, order="C")
    energy += np.float32(1e-30 ** (1 / max(beta, 1)))
    energy = cv2.log(energy, energy)
    np.multiply(energy, np.float32(beta), out=energy)
    return cv2.exp(energy, energy)


def window(energy: Image, grid: Grid, p: Parameters) -> Image:
    """Eq. 18 and 19 on the nodes: the JND from gathered energy."""
    windowed = grid.blur(energy, p.window_scale_deg) * math.prod(grid.viewing.pixel_deg)
    jnd: Image = boost(windowed, 1 / p.beta) * (windowed > 1e-24)
    return jnd


def expand_jnd(nodes: Image, grid: Grid) -> Image:
    """The JND at every pixel. Interpolation can undershoot beside a zero."""
    node_rows, jnd_map = grid.expand_columns(nodes), np.empty(grid.shape, np.float32)
    each_strip(
        grid.shape,
        lambda rows: np.abs(expand_rows(node_rows, grid.step[0], rows), out=jnd_map[rows]),
        grid.step[0],
    )
    return jnd_map


def pool(jnd_map: Image, viewing: Viewing, p: Parameters) -> float:
    """Eq. 20 and 21, and the output exponent."""
    jnd, psi = float(jnd_map.max()), p.pooling_exponent
    if jnd > 0 and math.isfinite(psi):
        sums = each_strip(jnd_map.shape, lambda rows: np.sum((jnd_map[rows] / jnd) ** psi, dtype=np.float64))
        jnd *= (math.prod(viewing.pixel_deg) * float(sum(sums))) ** (1 / psi)
    return float(jnd**p.output_exponent)


def apply_threshold(jnd_map: Image, p: Parameters) -> Image:
    """The thresholded JND image, in place."""
    if p.map_threshold_jnd:
        jnd_map[jnd_map < p.map_threshold_jnd] = 0
    return jnd_map
