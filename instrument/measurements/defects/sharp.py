"""Patches with sharp edges, of any size and shape: dead areas, stuck blocks, half a panel.

Medians cut their corners off and a large one bends the fitted fall-off, so they are taken out first.
"""

import heapq
from dataclasses import replace

import cv2
import numpy as np

from instrument.measurements.cells.falloff import fit_falloff
from instrument.measurements.cells.flat_field import (
    FlatField,
    bounds,
    distance_from,
    halve,
    nearest,
    residual_of,
    stretch,
)
from instrument.measurements.defects.scales import typical
from instrument.measurements.defects.search import Candidate
from instrument.vision.grid import Image

_LEAST_STEP = 0.03
"""In the logarithm of luminance. A patch with a lower edge is near 2 JND, and is left to the search."""
_ABOVE_TEXTURE = 3.0
"""An edge's range over 3 x 3 cells, in multiples of the usual range. Gaussian noise stays under 2.5."""
_SHARP = 0.5
"""The range over 3 cells as a share of that over 7: 1 for a step, and 1/3 for a slope."""
_FLAT = 0.1
"""The range in a patch's evenest quarter, as a share of its step. A sharp Gaussian spot has over 0.15."""
_DRIFT = 0.75
"""A slope's rise in one cell is half its range over three. It may steepen by half towards the border."""
_DEAD = np.log(0.2)
"""An area this far under the rest is unlit: it is not the background, and nothing is sought inside it."""
_LEAST_BACKGROUND = 0.1
"""The share of the panel that must be lit for the larger, unlit part to be the flaw."""
_WIDEST_STRIP_CELLS = 16
"""The search separates narrower bands that run from edge to edge, also where they cross."""
_SKIRT_CELLS = 3
_MOST_AREAS = 200
"""More even areas than this make a texture or a picture, not a panel with patches."""


def split_patches(field: FlatField) -> tuple[list[Candidate], FlatField, FlatField, Image]:
    """The patches, the field to measure them in, the field without them, and where that is painted over."""
    nothing: tuple[list[Candidate], FlatField, FlatField, Image] = [], field, field, np.zeros_like(field.lit)
    if (found := _even_areas(field)) is None:
        return nothing
    cells, cores, owner, steps = found
    step = steps[owner]
    behind = (cores > 0) & (step == 0)
    if not behind.any():
        return nothing
    surface = fit_falloff(cells, behind)
    background = surface + _fill(cells - surface, behind)
    contrast = np.expm1(cells - background)
    patches = _patches(contrast, np.where(cores > 0, step, 0), field.lit)
    if not patches:
        return nothing
    plain = replace(field, surface=surface, residual=residual_of(cells - surface))
    under = residual_of(background - surface)
    covered = np.logical_or.reduce([region for region, _ in patches])
    candidates = [patch_candidate(plain, region, height, under, covered) for region, height in patches]
    # Inside a lit patch the step is only divided out, so that a spot on it is still found.
    step = np.where(_without_small_holes(covered), step, 0).astype(np.float32)
    painted = _grown(covered & ((step <= _DEAD) | (step == 0)), _SKIRT_CELLS)
    painted |= _range(step, 2 * _SKIRT_CELLS + 1) > 0
    known = field.lit & ~painted
    rest = cells - surface - step
    rest = np.where(known, rest, _fill(rest, known)) if known.any() else np.zeros_like(rest)
    return candidates, plain, replace(field, surface=surface + step, residual=residual_of(rest)), painted


def patch_candidate(field: FlatField, region: Image, height: float, under: Image, others: Image) -> Candidate:
    """A region of cells of contrast `height` on the residual `under`, kept apart from the `others`."""
    box = bounds(region, _SKIRT_CELLS + 1)
    support = region[box]
    weight = np.clip(_SKIRT_CELLS - distance_from(support), 0, 1) * (support | ~others[box])
    return Candidate(
        1 if height > 0 else -1, abs(height), 0, None, box, support, weight,
        float(distance_from(~np.pad(support, 1)).max()),
        field.residual[box], np.zeros_like(support), under[box], sharp=True,
    )  # fmt: skip


def _even_areas(field: FlatField) -> tuple[Image, Image, Image, Image] | None:
    """Log luminance, the labels of areas that edges enclose, each cell's nearest area, and their steps."""
    cells = field.cells
    near = _range(cells, 3)
    if near.max() < _LEAST_STEP:
        return None
    # Noise is large in the logarithm of an unlit area, so all that is unlit gets one level.
    unlit, floored = -np.inf, cells
    if np.ptp(cells) > -_DEAD:
        unlit = float(np.quantile(cells[::2, ::2], 1 - _LEAST_BACKGROUND / 2) + _DEAD)
        floored = np.maximum(cells, unlit - 0.3)
        near = _range(floored, 3)
    texture = typical(near[::2, ::2][(field.lit & (cells > unlit))[::2, ::2]])
    edges = (near > max(0.6 * _LEAST_STEP, _ABOVE_TEXTURE * texture)) & (near > _SHARP * _range(floored, 7))
    count, cores = cv2.connectedComponents((field.lit & ~edges).view(np.uint8), connectivity=4)
    if not 2 < count <= _MOST_AREAS:
        return None
    # Areas meet only at edges and cut-outs, so the rest of the field need not be searched.
    box = bounds(cores == 0, _SKIRT_CELLS)
    owner, labels = cores.copy(), cores[box]
    owner[box] = labels.take(nearest(labels > 0))
    sizes = np.bincount(owner[field.lit], minlength=count)
    # The cells beside a blurred edge are still on its slope, so levels are read a little further in.
    inner = (labels > 0) & ~_grown(edges[box], 1)
    if (thin := np.bincount(labels[inner], minlength=count) == 0)[1:].any():
        inner |= (labels > 0) & thin[labels]
    source = nearest(inner)
    drift = np.maximum(near[box].take(source) - texture, 0) * distance_from(inner) * _DRIFT
    steps = _steps(owner[box], floored[box].take(source), drift, field.lit[box], sizes)
    lit_areas = steps > -_DEAD
    if sizes[lit_areas].sum() >= _LEAST_BACKGROUND * sizes.sum():
        steps -= steps[np.argmax(sizes * lit_areas)]
    steps[np.abs(steps) < max(_LEAST_STEP, _ABOVE_TEXTURE * texture)] = 0
    for label in np.flatnonzero(steps).tolist():
        if typical(near[cores == label], 0.25) > _FLAT * abs(steps[label]) + 1.5 * texture:
            cores[cores == label] = steps[label] = 0
    if not steps.any():
        return None
    for label in _strips(steps[owner.astype(int)] != 0, cores, steps, field.lit):
        cores[cores == label] = steps[label] = 0
    return (cells, cores, owner, steps) if steps.any() else None


def _steps(owner: Image, level: Image, drift: Image, lit: Image, sizes: Image) -> Image:
    """Each area's level over that of the largest, added up across the longest borders between them.

    A rise that the `drift` of the two sides explains is a slope that a line happens to cross, and no step.
    """
    pairs, rises, drifts = [], [], []
    for a, b in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        border = (owner[a] != owner[b]) & lit[a] & lit[b]
        first, second, rise = owner[a][border], owner[b][border], level[b][border] - level[a][border]
        pairs += [first * sizes.size + second, second * sizes.size + first]
        rises += [rise, -rise]
        drifts += [drift[a][border] + drift[b][border]] * 2
    pair, rise, slope = (np.concatenate(parts) for parts in (pairs, rises, drifts))
    keys, lengths = np.unique(pair, return_counts=True)
    steps, reached = np.zeros(sizes.size, np.float32), np.zeros(sizes.size, bool)
    queue = [(0, int(sizes.argmax()), 0)]
    while queue:
        _, area, before = heapq.heappop(queue)
        if reached[area]:
            continue
        reached[area] = True
        if before:
            shared = pair == before * sizes.size + area
            step = np.median(rise[shared])
            steps[area] = steps[before] + step * (abs(step) > np.median(slope[shared]))
        for index in np.flatnonzero(keys // sizes.size == area):
            heapq.heappush(queue, (-int(lengths[index]), int(keys[index] % sizes.size), area))
    return steps


def _strips(flawed: Image, cores: Image, steps: Image, lit: Image) -> list[int]:
    """The areas that are parts of narrow bands from edge to edge, other than those along an edge."""
    strips = np.zeros(flawed.shape, bool)
    for along in (0, 1):
        full = (flawed & lit).sum(along, keepdims=True) > 0.8 * lit.sum(along, keepdims=True)
        count, runs = cv2.connectedComponents(full.view(np.uint8))
        narrow = np.bincount(runs.ravel(), minlength=count) <= _WIDEST_STRIP_CELLS
        narrow[[0, runs.flat[0], runs.flat[-1]]] = False
        strips |= narrow[runs]
    return [int(label) for label in np.flatnonzero(steps) if strips[cores == label].mean() > 0.9]


def _patches(contrast: Image, core_steps: Image, lit: Image) -> list[tuple[Image, float]]:
    """The cells that reach half of each patch's contrast. Patches of one sign that touch are one."""
    patches: list[tuple[Image, float]] = []
    taken = np.zeros(lit.shape, bool)
    for step in sorted(np.unique(core_steps[core_steps != 0]).tolist(), key=abs):
        core = (core_steps == step) & ~taken
        if not core.any() or (height := float(np.median(contrast[core]))) * step <= 0:
            continue
        if abs(height) < _LEAST_STEP / 2:
            continue
        _, labels = cv2.connectedComponents((lit & ~taken & (contrast / height > 0.5)).view(np.uint8))
        for label in np.unique(labels[core & (labels > 0)]):
            patches.append((labels == label, height))
            taken |= patches[-1][0]
    return patches


def _without_small_holes(region: Image) -> Image:
    """A hole under a fiftieth of the region, away from the edges, is a flaw of its own."""
    _, labels = cv2.connectedComponents(np.pad(~region, 1, constant_values=True).view(np.uint8))
    small = np.bincount(labels.ravel()) < np.count_nonzero(region) / 50
    return np.asarray(region | small[labels[1:-1, 1:-1].astype(int)])


def _fill(values: Image, known: Image) -> Image:
    """The known values, carried smoothly over the rest."""

    def spread(total: Image, weight: Image) -> Image:
        if total.size <= 4:
            return np.full_like(total, total.sum() / max(float(weight.sum()), 1e-20))
        total, weight = (cv2.blur(a, (3, 3)) for a in (total, weight))
        coarse = stretch(spread(halve(total), halve(weight)), total.shape)
        return np.asarray((total + 0.05 * coarse) / (weight + 0.05))

    return spread((values * known).astype(np.float32), known.astype(np.float32))


def _range(image: Image, size: int) -> Image:
    return cv2.morphologyEx(image, cv2.MORPH_GRADIENT, np.ones((size, size), np.uint8))


def _grown(region: Image, cells: int) -> Image:
    return cv2.dilate(region.view(np.uint8), np.ones((2 * cells + 1, 2 * cells + 1), np.uint8)).view(bool)
