"""Moiré between panel pixels and sensor pixels: found, and removed or refused.

Every panel pixel looks alike, so what the camera makes of one depends only on where its centre falls within
a sensor pixel. On the panel's grid, moiré is therefore a sum of known carriers cos 2π(m x + n y), with x and
y the sensor position. Mura rarely keeps step with a carrier across the whole panel; `mistaken_jnd` tells
how much of what was removed it could be.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import cv2
import numpy as np
from numpy.polynomial import legendre

from calibration.sensor.mosaic import Array
from drivers.errors import UntrustedError

Visibility = Callable[[float, float], float]
"""JND per unit contrast of a grating, from its cycles per panel pixel in x and y."""
Carrier = tuple[float, float]
Beats = dict[Carrier, Array]
"""Each carrier's envelopes of cosine and sine over the panel, as (2, degree in y, degree in x)."""
_CARRIERS: list[Carrier] = [(1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2)]
# These are weaker still, so they are sought only beside one of those.
_HIGHER_CARRIERS: list[Carrier] = [(2, 1), (2, -1), (1, 2), (1, -2), (2, 2), (2, -2), (3, 0), (0, 3)]
# A camera that sends RGB has usually interpolated it from a mosaic of twice the pitch.
_MOSAIC_CARRIERS: list[Carrier] = [(0.5, 0), (0, 0.5), (0.5, 0.5), (0.5, -0.5)]
_NEGLIGIBLE = 2e-4
"""Contrast. At the peak of the eye's sensitivity this is 0.04 JND."""
BROAD_TOLERATED = 1.5e-3
"""Contrast of moiré too broad to remove: 0.3 JND at the peak of the eye's sensitivity."""
_MOST_GROWTH = 2.5
"""Of moiré since calibration: what a lens that is a fifth sharper does to it."""
_POINTS_PER_BLOCK = 256
_FEWEST_BLOCKS = 20
"""Lit ones. An envelope has 15 terms, so fewer could not test its fit."""
_UNSEEN_JND = 0.03
"""Moiré that reads less is left in, since it adds nothing to the noise floor."""
_STRIP_PIXELS = 30_000
_DEGREE = 4
_ORDERS = np.array([(i, total - i) for total in range(_DEGREE + 1) for i in range(total + 1)]).T
_ADVICE = "turn the camera a few degrees, change its distance, or defocus it slightly and calibrate again"
_SELF_ALIASED = 0.05
"""A beat this near half a cycle a pixel has no phase that can be fitted, so none can be expected."""
_COUPLED, _JOINT_PASSES = 0.02, 5
"""Contrast. A beat's own fit errs by a few percent of the other beats, which shows once they are so deep."""
_FALL_OFF_PASSES = 4
_DEEPEST = 0.3
"""Dividing by a smaller share would more than triple the noise there."""


@dataclass(frozen=True)
class Moire:
    amplitude: float = 0.0
    """Contrast of the strongest beat that was removed."""
    leftover_jnd: float = 0.0
    """What the fit could not follow, or was too faint to remove."""
    beats: Beats = field(default_factory=dict)
    """What was divided out."""


def most_visible(fx: float, fy: float) -> float:
    """The `Visibility` for when no viewer is known: the peak of anyone's."""
    return 200.0


def remove_moire(
    image: Array,
    maps: tuple[Array, Array],
    valid: Array | None,
    edge_px: int,
    rgb: bool,
    visibility: Visibility,
) -> Moire:
    """Divide the moiré out of `image`, in place. `maps` give each pixel's position on the sensor."""
    if not (sampled := _sampled(image, maps, valid, edge_px)):
        return Moire()
    x, y, values, basis = sampled
    contrast = _local_contrast(values, basis)

    found: dict[Carrier, _Beat] = {}
    beats: dict[Carrier, _Beat] = {}
    # The first pass clears the strong beats out of the way of the weak ones.
    for more in (_CARRIERS + _MOSAIC_CARRIERS * rgb, _HIGHER_CARRIERS, []):
        beats |= {(m, n): _Beat(m * x + n * y, basis) for m, n in more}
        for carrier, beat in beats.items():
            contrast += beat.fitted
            if beat.fit(contrast):
                found[carrier] = beat
            else:
                found.pop(carrier, None)
            contrast -= beat.fitted
        faint = {c: beat.amplitude * visibility(*_frequency(c, maps)) for c, beat in found.items()}
        if all(found[c].amplitude < BROAD_TOLERATED and jnd < _UNSEEN_JND for c, jnd in faint.items()):
            return Moire(0.0, float(np.linalg.norm(list(faint.values()))))

    for beat in found.values():
        if not beat.separable and beat.amplitude > BROAD_TOLERATED:
            raise UntrustedError(
                "moire", f"moiré of {100 * beat.amplitude:.1f} % is too broad to tell from mura: {_ADVICE}"
            )
    removed = {carrier: beat for carrier, beat in found.items() if beat.separable}
    strongest = max((beat.amplitude for beat in removed.values()), default=0.0)
    if strongest > _COUPLED:
        contrast = _fit_together(list(removed.values()), values, basis)
    leftovers = [beat.leftover(contrast) * visibility(*_frequency(c, maps)) for c, beat in removed.items()]
    if removed and not _divide_out(image, maps, removed):
        raise too_strong(strongest)
    return Moire(strongest, float(np.linalg.norm(leftovers)), {c: b.grids() for c, b in removed.items()})


def remaining_jnd(
    image: Array,
    maps: tuple[Array, Array],
    valid: Array | None,
    edge_px: int,
    carriers: set[Carrier],
    visibility: Visibility,
) -> float:
    """How visible the moiré is that these carriers still have in an image."""
    if not (sampled := _sampled(image, maps, valid, edge_px)):
        return np.inf
    x, y, values, basis = sampled
    contrast = _fit_together([], values, basis)
    jnds = [
        _Beat(m * x + n * y, basis).leftover(contrast) * visibility(*_frequency((m, n), maps))
        for m, n in carriers
    ]
    return float(np.linalg.norm(jnds))


def _sampled(
    image: Array, maps: tuple[Array, Array], valid: Array | None, edge_px: int
) -> tuple[Array, Array, Array, Array] | None:
    """Sensor x and y, the image and smooth surfaces at the sample points. None if too few are lit."""
    rows, columns, basis = _sample_points(image.shape, edge_px)
    values = image[rows, columns]
    lit = (values.mean(axis=1) > 0) & (valid is None or valid[rows, columns].all(axis=1))
    if lit.sum() < _FEWEST_BLOCKS:
        return None
    if not lit.all():
        rows, columns, values, basis = rows[lit], columns[lit], values[lit], basis[:, lit]
    return maps[0][rows, columns], maps[1][rows, columns], values, basis


def mistaken_jnd(
    removed: Beats, expected: Beats | None, maps: tuple[Array, Array], visibility: Visibility
) -> float:
    """How visible the mura could be that was divided out as moiré.

    `expected` is the calibration panel's moiré, which every good panel shares. Mura follows the rows and
    columns, so when the sensor does too, all that differs from it may be mura. On a turned sensor the
    moiré may also have grown or shrunk with the focus, and is trusted if there is nothing to compare with.
    """
    fx, fy = _frequency((1, 0), maps)
    square = min(abs(fx) * maps[0].shape[1], abs(fy) * maps[0].shape[0]) < _DEGREE
    if expected is None and not square:
        return 0.0
    surfaces, nothing = _polynomials(9)[1:-1], np.zeros((2, _DEGREE + 1, _DEGREE + 1))
    jnds = []
    for carrier in {*removed, *(expected or ())}:
        now, then = (
            surfaces @ beats.get(carrier, nothing) @ surfaces.T for beats in (removed, expected or {})
        )
        frequency = _frequency(carrier, maps)
        if not square and then.any():
            then = then * np.clip((now * then).sum() / (then * then).sum(), 0, _MOST_GROWTH)
        halves = 2 * np.array(frequency)
        if np.rint(halves).any() and (np.abs(halves - np.rint(halves)) < _SELF_ALIASED).all():
            then = np.zeros_like(then)
        jnds.append(np.percentile(np.linalg.norm(now - then, axis=0), 90) * visibility(*frequency))
    return float(np.linalg.norm(jnds))


def beat_bands(maps: tuple[Array, Array], rgb: bool) -> list[tuple[Array, Array]]:
    """Where moiré can lie, in cycles per panel pixel: each beat's (fx, fy), and its spread over the panel."""
    rows, columns = np.meshgrid(*(np.linspace(0, n - 9, 3).astype(int) for n in maps[0].shape))
    slopes = np.array(
        [[m[rows, columns + 8] - m[rows, columns], m[rows + 8, columns] - m[rows, columns]] for m in maps]
    ).reshape(2, 2, -1)
    bands = []
    for carrier in _CARRIERS + _HIGHER_CARRIERS + _MOSAIC_CARRIERS * rgb:
        local = np.tensordot(carrier, slopes / 8, 1)
        bands.append(((local.max(axis=1) + local.min(axis=1)) / 2, np.ptp(local, axis=1) / 2))
    return bands


def _fit_together(beats: list["_Beat"], values: Array, basis: Array) -> Array:
    """Refit all the envelopes at once, as the factor that will be divided out. Returns the contrast left.

    A wide band can bend the fall-off, so the slopes that this leaves within blocks are fitted too.
    """
    level, shading = 1 + _local_contrast(values, basis), basis[1:6]
    terms = np.concatenate([*(beat.terms() for beat in beats), shading])
    fitted = np.concatenate([*(b.coefficients.ravel() for b in beats), np.zeros(len(shading), np.float32)])
    waves = len(terms) - len(shading)
    for done in range(_JOINT_PASSES + 1):
        pattern = np.maximum(1 + np.tensordot(fitted[:waves], terms[:waves], 1), _DEEPEST)
        ratio = level / pattern / np.exp(np.tensordot(fitted[waves:], shading, 1))
        contrast = ratio / ratio.mean(axis=1, keepdims=True) - 1
        if done == _JOINT_PASSES:
            break
        root = np.sqrt(_block_weights(contrast)).astype(np.float32)[:, None]
        slopes = np.concatenate([terms[:waves] / pattern, shading])
        slopes = ((slopes - slopes.mean(axis=2, keepdims=True)) * root).reshape(len(terms), -1)
        fitted += _damped_solve((slopes @ slopes.T).astype(float), slopes @ (contrast * root).ravel())
    for beat in beats:
        own, fitted = np.split(fitted, [beat.coefficients.size])
        beat.coefficients = own.reshape(2, -1)
    return np.asarray(contrast)


def _block_weights(contrast: Array) -> Array:
    """Blocks that hold a defect are busy, and count for less."""
    busy = (contrast * contrast).mean(axis=1, dtype=float) + 1e-10
    return np.asarray(1 / np.maximum(busy, np.sort(busy)[len(busy) // 2]))


def _damped_solve(normal: Array, target: Array) -> Array:
    damping = 1e-5 * np.trace(normal) / len(normal) * np.eye(len(normal))
    return np.asarray(np.linalg.solve(normal + damping, target), np.float32)


def _divide_out(image: Array, maps: tuple[Array, Array], beats: dict[Carrier, "_Beat"]) -> bool:
    """False if the beats are too deep to divide by. Works in strips, which stay in the processor's cache."""
    down, across = map(_polynomials, image.shape)
    envelopes = {carrier: beat.grids() @ across.T for carrier, beat in beats.items()}
    step = max(1, _STRIP_PIXELS // image.shape[1])
    for top in range(0, len(image), step):
        rows = slice(top, top + step)
        pattern = np.ones_like(image[rows])
        for (m, n), envelope in envelopes.items():
            angle = cv2.addWeighted(maps[0][rows], 2 * np.pi * m, maps[1][rows], 2 * np.pi * n, 0)
            cosine, sine = down[rows] @ envelope
            pattern += cosine * np.cos(angle) + sine * np.sin(angle)
        if pattern.min() < _DEEPEST:
            return False
        image[rows] /= pattern
    return True


def too_strong(amplitude: float) -> UntrustedError:
    return UntrustedError("moire", f"moiré of {100 * amplitude:.1f} % cannot be removed cleanly: {_ADVICE}")


class _Beat:
    """One carrier at the sample points, shaped (block, point), with an envelope that varies slowly."""

    def __init__(self, cycles: Array, basis: Array) -> None:
        angle = (cycles - np.floor(cycles)) * np.float32(2 * np.pi)
        self._waves = np.stack([np.cos(angle), np.sin(angle)], axis=1)
        self._varying = self._waves - self._waves.mean(axis=2, keepdims=True)
        self._gram = self._varying @ self._varying.transpose(0, 2, 1) / angle.shape[1]
        # 1 where the carrier turns many times within a block, 0 where it stands still.
        turning = np.trace(self._gram, axis1=1, axis2=2)
        self.separable = turning.mean() > 0.5
        degree = _DEGREE if np.sort(turning)[len(turning) // 10] > 0.8 else 2 if self.separable else 0
        self._basis = basis[: (degree + 1) * (degree + 2) // 2]
        # A carrier that hardly turns across the whole panel is only a gain.
        self._standing = np.ptp(cycles) < 0.5
        self.coefficients = np.zeros((2, len(self._basis)), np.float32)
        self.fitted: Array | float = 0.0
        self.amplitude = 0.0

    def fit(self, contrast: Array) -> bool:
        """Whether the carrier is present; if so, `fitted` becomes its share of the contrast."""
        before, self.fitted = self.fitted, 0.0
        if self._standing:
            return False
        weight = _block_weights(contrast)
        votes = weight[:, None] * self._project(contrast)
        strength = np.linalg.norm(votes.sum(axis=0))
        agreed = strength**2 >= max(12, len(votes) / 4) * (votes**2).sum() > 0
        if not agreed or strength < _NEGLIGIBLE / 4 * (weight @ np.trace(self._gram, axis1=1, axis2=2)):
            return False

        # The envelope is taken as constant within a block here; the next pass corrects for that.
        envelope = self._basis.mean(axis=2).T
        normal = np.einsum("bij,bk,bl->ikjl", weight[:, None, None] * self._gram, envelope, envelope)
        normal = normal.reshape(self.coefficients.size, -1)
        target = (weight[:, None] * self._project(contrast - before)).T @ envelope
        step = _damped_solve(normal, target.ravel()).reshape(2, -1)
        self.coefficients = step + self.coefficients if np.ndim(before) else step
        self.amplitude = float(np.sqrt(np.mean(((envelope @ self.coefficients.T) ** 2).sum(axis=1))))
        cosine, sine = np.tensordot(self.coefficients, self._basis, 1)
        fitted = cosine * self._waves[:, 0] + sine * self._waves[:, 1]
        fitted -= fitted.mean(axis=1, keepdims=True)
        # A slow carrier resembles any smooth shading a little, so it must account for a real share.
        if self.amplitude < _NEGLIGIBLE or (
            not self.separable
            and np.median((contrast - fitted).var(axis=1) / (contrast.var(axis=1) + 1e-10)) > 0.98
        ):
            return False
        self.fitted = fitted
        return True

    def leftover(self, contrast: Array) -> float:
        """Amplitude at this carrier that most blocks still have, beyond its noise."""
        power = ((2 * self._project(contrast)) ** 2).sum(axis=1)
        noise = 4 * contrast.var(axis=1) / contrast.shape[1]
        return float(np.sqrt(max(np.percentile(power - 2.5 * noise, 60), 0)))

    def terms(self) -> Array:
        """What each coefficient multiplies, as (term, block, point)."""
        return np.concatenate([self._waves[:, wave] * self._basis for wave in range(2)])

    def grids(self) -> Array:
        """The envelopes of cosine and sine, as (2, degree in y, degree in x)."""
        grids = np.zeros((2, _DEGREE + 1, _DEGREE + 1), np.float32)
        grids[:, *_ORDERS[::-1, : len(self._basis)]] = self.coefficients
        return grids

    def _project(self, contrast: Array) -> Array:
        return np.asarray((self._varying @ contrast[..., None])[..., 0] / contrast.shape[1])


@lru_cache(maxsize=4)
def _sample_points(shape: tuple[int, ...], edge_px: int) -> tuple[Array, Array, Array]:
    """Scattered pixels in blocks, and smooth surfaces at them: (term, block, point), lowest degree first.

    A regular grid would beat against the carriers itself.
    """
    inner = np.array(shape) - 2 * edge_px
    counts = np.minimum(np.rint(6 * inner / inner.min()), 16).astype(int)
    blocks = np.indices(counts).reshape(2, -1, 1)
    within = np.random.default_rng(0).random((2, blocks.shape[1], _POINTS_PER_BLOCK))
    rows, columns = (edge_px + (blocks + within) * (inner / counts)[:, None, None]).astype(int)
    down, across = _polynomials(shape[0]).T[:, rows], _polynomials(shape[1]).T[:, columns]
    return rows, columns, np.asarray(across[_ORDERS[0]] * down[_ORDERS[1]], order="C")


def _local_contrast(values: Array, basis: Array) -> Array:
    """Contrast about each block's mean, without the slope that fall-off gives the block."""
    quadratic = basis[:6]
    surfaces, means = quadratic.mean(axis=2).T, np.log(values.mean(axis=1))
    root = np.ones_like(means)
    # A cloud must not bend the surface, which would put a slope into every other block.
    for _ in range(_FALL_OFF_PASSES):
        smooth = np.linalg.lstsq(surfaces * root[:, None], means * root)[0]
        misfit = np.abs(means - surfaces @ smooth) + 1e-6
        root = 1 / np.maximum(misfit, np.sort(misfit)[len(misfit) // 2])
    ratio = values / np.exp(np.tensordot(smooth, quadratic, 1))
    return np.asarray(np.clip(ratio / ratio.mean(axis=1, keepdims=True) - 1, -1, 1))


def _polynomials(length: int) -> Array:
    return np.asarray(legendre.legvander(np.linspace(-1, 1, length), _DEGREE), np.float32)


def _frequency(carrier: Carrier, maps: tuple[Array, Array]) -> tuple[float, float]:
    """Of the beat at the panel's centre, in cycles per panel pixel."""
    y, x = (n // 2 for n in maps[0].shape)
    cycles = carrier[0] * maps[0][y : y + 2, x : x + 2] + carrier[1] * maps[1][y : y + 2, x : x + 2]
    fx, fy = (cycles[[0, 1], [1, 0]] - cycles[0, 0] + 0.5) % 1 - 0.5
    return float(fx), float(fy)
