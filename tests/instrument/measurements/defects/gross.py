"""Random panels with one strong, sharp-edged flaw, anywhere, with and without cut-outs."""

import numpy as np
from scipy.ndimage import gaussian_filter, label

from instrument import analyze
from tests.instrument.measurements.panels import Canvas

SHAPES = ("box", "disc", "triangle", "blot", "ring", "half", "frame")


def gross_panel(seed):
    """A canvas, luminance, a mask or None, the flaw's pixels and its contrast."""
    rng = np.random.default_rng(seed)
    ppd = rng.choice([20, 30, 40])
    canvas = Canvas(int(rng.uniform(8, 12) * ppd), int(rng.uniform(12, 18) * ppd), ppd)
    (wide, high), x, y = canvas.half, canvas.x, canvas.y
    mask = np.ones(canvas.shape, bool)
    if rng.random() < 0.6:
        radius = rng.uniform(0.5, 2)
        mask = (
            np.hypot(np.maximum(abs(x) - wide + radius, 0), np.maximum(abs(y) - high + radius, 0)) <= radius
        )
        mask &= ~((abs(x) < rng.uniform(0, 2)) & (y < 0.8 - high))
    while True:
        flaw = _shape(canvas, rng, SHAPES[seed % len(SHAPES)]) & mask
        if 0.1 * ppd**2 < flaw.sum() and label(flaw)[1] == 1 and flaw.sum() < 0.8 * mask.sum():
            break
    contrast = rng.choice([-1, -0.92, -0.5, -0.2, -0.08, 0.08, 0.3, 1])
    if flaw.sum() > 0.4 * mask.sum():
        contrast = -1  # otherwise either part could be the flaw
    cover = gaussian_filter(flaw.astype(float), rng.uniform(0, 0.04) * ppd)
    luminance = 100 * canvas.falloff(rng.uniform(0, 0.25)) * (1 + contrast * cover)
    luminance = np.maximum(luminance + rng.uniform(0, 0.3) * rng.standard_normal(canvas.shape), 0)
    return canvas, luminance, None if mask.all() else mask, flaw, contrast


def _shape(canvas, rng, shape):
    half = np.array(canvas.half)
    place = half * np.where(
        rng.random(2) < 0.4, rng.choice([-1, 1], 2) * rng.uniform(0.85, 1, 2), rng.uniform(-1, 1, 2)
    )
    u, v = canvas.turned(rng.uniform(0, 2 * np.pi) * rng.integers(2), *place)
    size = np.exp(rng.uniform(np.log(0.25), np.log(4)))
    u, v = u / size, v / size / rng.uniform(0.5, 1)
    radius = np.hypot(u, v)
    if shape == "frame":
        return np.minimum(half[0] - abs(canvas.x), half[1] - abs(canvas.y)) < rng.uniform(0.4, 2)
    return {
        "box": np.maximum(abs(u), abs(v)) < 1,
        "disc": radius < 1,
        "triangle": (v > -1) & (v < 1 - 2 * abs(u)),
        "blot": radius < 1 + 0.35 * np.sin(rng.integers(2, 6) * np.arctan2(v, u)),
        "ring": (radius < 1.3) & (radius > 0.7),
        "half": u > 0,
    }[shape]


def outcome(seed):
    """The report, and "right", "faint", "missed", "several" or "mismeasured"."""
    canvas, luminance, mask, flaw, contrast = gross_panel(seed)
    report = analyze(luminance, canvas.viewing, mask=mask)
    if report.jnd < 2:
        return report, "faint"
    if not report.defects or report.defects[0].jnd < 0.8 * report.jnd:
        return report, "missed"
    if len(report.defects) > 1:
        return report, "several"
    defect, (y, x) = report.defects[0], np.argwhere(flaw).mean(axis=0)
    right = np.hypot(defect.x_px - x, defect.y_px - y) < 0.2 * canvas.ppd
    right &= abs(defect.contrast_percent / (100 * contrast) - 1) < 0.15
    return report, "right" if right else "mismeasured"
