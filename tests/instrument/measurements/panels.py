"""Random panels with flaws of known kind, place and JND, drawn from closed forms."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from instrument import Viewing, analyze, compare
from instrument.vision.parameters import Parameters
from instrument.vision.sso.observer import observe

KINDS = ("spot", "line", "band", "cloud", "edge_leak", "grain")


class Canvas:
    """Degrees from the centre pixel, as a row `x` and a column `y`."""

    def __init__(self, rows=640, columns=960, ppd=40):
        self.shape, self.ppd, self.viewing = (rows, columns), ppd, Viewing(ppd)
        self.x = ((np.arange(columns) - columns // 2) / ppd)[None, :]
        self.y = ((np.arange(rows) - rows // 2) / ppd)[:, None]
        self.half = columns / ppd / 2, rows / ppd / 2

    def blob(self, sigma, x=0.0, y=0.0):
        return bell(self.x - x, sigma) * bell(self.y - y, sigma)

    def disc(self, radius, x=0.0, y=0.0):
        return np.clip((radius - np.hypot(self.x - x, self.y - y)) * self.ppd + 0.5, 0, 1)

    def turned(self, angle, x, y):
        dx, dy = self.x - x, self.y - y
        return dx * np.cos(angle) + dy * np.sin(angle), dy * np.cos(angle) - dx * np.sin(angle)

    def stroke(self, length, width, angle, x=0.0, y=0.0):
        along, across = self.turned(angle, x, y)
        return np.clip((width / 2 - abs(across)) * self.ppd + 0.5, 0, 1) * (abs(along) < length / 2)

    def falloff(self, loss=0.25, law="square", x=0.0, y=0.0):
        """Loses `loss` in the corners."""
        dx, dy = self.x - x, self.y - y
        if law == "square":
            return 1 - loss / 2 * ((dx / self.half[0]) ** 2 + (dy / self.half[1]) ** 2)
        return (1 + ((1 - loss) ** -0.5 - 1) * (dx**2 + dy**2) / np.hypot(*self.half) ** 2) ** -2  # cos⁴

    def jnd(self, contrast):
        """The standard JND of this contrast alone on a flat field."""
        image = (100 * (1 + contrast) + np.zeros(self.shape)).astype(np.float32)
        return observe(image, image, self.viewing, Parameters().for_capture()).jnd


def bell(distance, sigma):
    return np.exp(-np.minimum(0.5 * (distance / sigma) ** 2, 40))


@dataclass
class Flaw:
    kind: str
    contrast: np.ndarray
    jnd: float
    """Alone on a flat field; for a cloud, against that field."""

    def matches(self, defect):
        """Whether the defect's centre lies on this flaw, and it has the same sign."""
        if self.kind == "grain" or defect.kind == "grain":
            return self.kind == defect.kind
        y, x = round(defect.y_px), round(defect.x_px)
        around = self.contrast[max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4]
        sign = 1 if defect.polarity == "bright" else -1
        return (sign * around).max() >= 0.5 * abs(self.contrast).max()


def clean_panel(rng):
    """A canvas, and luminance with a fall-off of up to 25 % and noise of up to about 0.7 JND."""
    ppd = rng.choice([30, 36, 45, 60])
    width_deg = rng.uniform(14, 22)
    canvas = Canvas(int(width_deg * rng.uniform(0.56, 0.75) * ppd), int(width_deg * ppd), ppd)
    field = canvas.falloff(rng.uniform(0, 0.25), rng.choice(["square", "cos4"]), *rng.uniform(-1, 1, 2))
    noise = rng.uniform(0.05, 0.6) * ppd / 3300 * rng.standard_normal(canvas.shape)
    return canvas, rng.uniform(5, 300) * field * (1 + noise)


def flawed_panel(rng, index):
    """A clean panel with one to four flaws; some have two like spots close by, or a faint and a strong."""
    canvas, luminance = clean_panel(rng)
    places = [(sx * canvas.half[0] * 0.5, sy * canvas.half[1] * 0.45) for sx in (-1, 1) for sy in (-1, 1)]
    places = list(rng.permutation(places) + rng.uniform(-0.7, 0.7, (4, 2)))
    kinds = [KINDS[index % 6], *rng.choice(KINDS[:2], rng.integers(0, 2))]
    flaws = [_flaw(canvas, rng, kind, *places.pop()) for kind in kinds]
    if kinds[0] != "grain" and (company := index // 6 % 4) < 2:
        (x, y), angle = places.pop(), rng.uniform(0, 2 * np.pi)
        sigmas = rng.uniform(0.06, 0.3, 2)
        jnds = rng.uniform(2.5, 4, 2) if company else (rng.uniform(12, 20), rng.uniform(2, 3))
        gap = (2.2 if company else 3.2) * sigmas.sum() + 0.15
        for sigma, jnd, away in zip(sigmas, jnds, (-gap / 2, gap / 2), strict=True):
            shape = canvas.blob(sigma, x + away * np.cos(angle), y + away * np.sin(angle))
            flaws.append(flaw_of_jnd(canvas, "spot", shape * rng.choice([-1, 1]), jnd))
    for flaw in flaws:
        luminance = luminance * (1 + flaw.contrast)
    return canvas, luminance, flaws


def _flaw(canvas, rng, kind, x, y):
    sign, angle, upright = rng.choice([-1, 1]), rng.uniform(0, np.pi), rng.integers(2)
    if kind == "spot":
        size = np.exp(rng.uniform(np.log(0.04), np.log(0.5)))
        shape = canvas.blob(size, x, y) if rng.random() < 0.7 else canvas.disc(1.2 * size, x, y)
    elif kind == "line":
        width = rng.integers(1, 5) / canvas.ppd
        length, angle = (99, upright * np.pi / 2) if rng.random() < 0.5 else (rng.uniform(1.5, 5), angle)
        shape = canvas.stroke(length, width, angle, x, y)
    elif kind == "band":
        shape = bell(canvas.turned(upright * np.pi / 2, x, y)[1], rng.uniform(0.2, 0.9))
    elif kind == "cloud":
        (along, across), sigma = canvas.turned(angle, x, y), rng.uniform(0.85, 1.6)
        shape = bell(along, sigma * rng.uniform(1, 1.5)) * bell(across, sigma)
    elif kind == "edge_leak":
        along, across = (
            (canvas.y - y, canvas.x * np.sign(x)) if upright else (canvas.x - x, canvas.y * np.sign(y))
        )
        sign, shape = (
            1,
            bell(along, rng.uniform(0.8, 3)) * np.exp((across - across.max()) / rng.uniform(0.3, 1.2)),
        )
    else:
        shape = gaussian_filter(
            rng.standard_normal(canvas.shape), rng.uniform(0.01, 0.12) * canvas.ppd, mode="wrap"
        )
        shape /= abs(shape).max()
    return flaw_of_jnd(canvas, kind, sign * shape, np.exp(rng.uniform(np.log(2), np.log(8))))


def flaw_of_jnd(canvas, kind, shape, jnd):
    flat = np.ones(canvas.shape)

    def reading(contrast):
        return compare(1 + contrast, flat, canvas.viewing).jnd if kind == "cloud" else canvas.jnd(contrast)

    amount = 0.01
    for _ in range(2):  # a strong flaw does not read in proportion
        amount = min(amount * jnd / reading(amount * shape), 0.9 if shape.min() < 0 else 3)
    return Flaw(kind, amount * shape * flat, reading(amount * shape))


def score(flaws, defects):
    """Each flaw's own defect, or None, and the defects that are left over."""
    left, found = list(defects), [None] * len(flaws)
    for same_kind in (True, False):
        for index, flaw in enumerate(flaws):
            fits = [d for d in left if flaw.matches(d) and (d.kind == flaw.kind or not same_kind)]
            if found[index] is None and fits:
                found[index] = fits[0]
                left.remove(fits[0])
    return found, left


def trial(seeds):
    """Counts over one flawed and one clean panel for each seed, and each listed JND over the true one."""
    counts, ratios = Counter(), []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        canvas, luminance, flaws = flawed_panel(rng, seed)
        found, extra = score(flaws, analyze(luminance, canvas.viewing).defects)
        counts["extra"] += len(extra)
        for flaw, defect in zip(flaws, found, strict=True):
            counts["flaws"] += 1
            counts["found"] += defect is not None
            counts["right kind"] += defect is not None and defect.kind == flaw.kind
            counts["missed under grain"] += defect is None and flaw.kind != flaws[0].kind == "grain"
            ratios += [defect.jnd / flaw.jnd] if defect else []
        canvas, luminance = clean_panel(rng)
        counts["clean with a defect"] += bool(analyze(luminance, canvas.viewing).defects)
    return counts, np.array(ratios)
