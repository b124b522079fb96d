"""From frames of a flat field to corrected signal on the panel's own pixel grid."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibration.geometry.cutouts import find_cutouts, still_unlit
from calibration.geometry.registration import Registration
from calibration.imaging.deconvolution import Deconvolver
from calibration.imaging.donors import find_donors
from calibration.imaging.flicker import temporal_noise
from calibration.imaging.moire import Beats, Moire, Visibility, most_visible, remove_moire
from calibration.imaging.resampling import LARGE_PIXELS, Resampler, block_means
from calibration.imaging.rim import Rim, grown
from calibration.sensor.correction import Sensor
from calibration.sensor.frame import WHOLE, Exposed
from calibration.sensor.mosaic import Array, Mosaic
from calibration.sensor.shutter import PEAK, Shutter, pulse_ripple, sample, saturation_error

FEWEST_FRAMES, MOST_FRAMES = 4, 64
_MOST_EXPOSURE_S = 30.0
"""Averaging stops adding frames beyond this much exposure."""
_SHARP_PX = 0.56
"""Blur in panel pixels, their own width included, that passes 1 % of their structure. Behind a sharper lens,
neighbours cannot mend a bad pixel."""
_SHARP_IN_LARGE_PX = 0.48
"""The same for a large frame, where donors are slow to find and a faint speck is too small to see."""
_SHARP_IN_COLOUR_PX = 0.65
"""The same for a colour camera. Each channel sees one stripe, which is sharper than the luminance."""


@dataclass(frozen=True, eq=False)
class Average:
    """The mean of a capture's shots, rectified but not yet cleaned."""

    planes: list[Array]
    exposures_s: tuple[float, ...]
    frames: int
    level: float
    """The typical pixel's share of the usable range."""
    noise: float
    """Contrast of the white noise per panel pixel that equals this capture's, calibration included."""
    mean_error: float
    """Relative standard error of the panel's mean."""
    surround: list[float]
    """Each plane's signal just outside the panel."""
    background: float | None = None
    """The typical signal that an off frame took away. None if there was no off frame."""
    frame_noise: float = 0.0
    """As `noise`, but of one frame, and without the calibration's part."""

    @cached_property
    def typical(self) -> list[float]:
        return [float(np.median(sample(plane[None], [WHOLE], 4000))) for plane in self.planes]


@dataclass(frozen=True, eq=False)
class PanelSignal:
    mosaic: Mosaic
    planes: list[Array]
    cutouts: Array
    lit: Array | None
    """False on the cut-outs and the pixels that touch them; None when there is no cut-out."""
    moire: Moire
    beats: list[Beats]
    """The moiré that was divided out of each plane."""

    @cached_property
    def channels(self) -> list[Array]:
        """Signal per second in each of the camera's colours."""
        channels = []
        for channel in range(self.mosaic.channel_count):
            alike = [
                plane for plane, c in zip(self.planes, self.mosaic.channels, strict=True) if c == channel
            ]
            channels.append(alike[0] if len(alike) == 1 else (alike[0] + alike[1]) / 2)
        return channels


class Imager:
    """Captures and develops flat fields of one registered panel."""

    def __init__(self, sensor: Sensor, registration: Registration) -> None:
        self.sensor, self.registration = sensor, registration
        self.resampler = Resampler(registration.pose, sensor, min(registration.blur_px))
        self.blur_px = float(np.hypot(max(registration.blur_px), self.resampler.blur_px))
        sharpest_px, softest_px = np.hypot(
            (min(registration.blur_px), registration.worst_blur_px), self.resampler.blur_px
        )
        self.rim = Rim.of(sharpest_px, softest_px, registration.pose.sampling / sensor.mosaic.step)
        mono_px = _SHARP_IN_LARGE_PX if sensor.gain.size > LARGE_PIXELS else _SHARP_PX
        sharp = min(registration.blur_px) < (
            _SHARP_IN_COLOUR_PX if sensor.mosaic.channel_count > 1 else mono_px
        )
        self._donors = find_donors(sensor, registration.pose) if sharp else None
        self._spares: list[Array] = []
        """Reduced planes that are done with. Fresh memory of that size costs more than filling it."""

    def capture(
        self,
        shutter: Shutter,
        guess_s: float,
        frames: int | None = None,
        wanted_noise: float = 0.0,
        merge: bool = True,
        at_guess: Exposed | None = None,
    ) -> Average:
        """Expose for what is on the panel; average `frames` shots, or enough to reach `wanted_noise`.

        `at_guess` is a frame that was just taken at `guess_s`.
        """
        request, frame = shutter.expose(guess_s, self.resampler.windows, at_guess)
        requests, first = [request], [frame]
        # A dark field with bright leaks needs longer exposures as well, merged where they do not clip.
        while (level := self._level(first[-1])) < 0.15 and merge:
            longer = shutter.allowed(requests[-1] * min(0.5 / max(level, 1e-3), 8))
            if longer < 1.5 * requests[-1]:
                break
            requests.append(longer)
            first[-1] = first[-1].kept()
            first.append(shutter.grab(longer))

        def enough(frame_noise: float) -> int:
            needed = (frame_noise / max(wanted_noise, 1e-9)) ** 2
            most = self.most_frames(sum(requests))
            # Past the usual budget, go on only as far as three times the wanted noise.
            # Long exposures get more time still, unless the field is too dark for that to help.
            utmost = min(9 * most, 3 * MOST_FRAMES)
            utmost = utmost if needed / 9 < 4 * utmost else 3 * most
            return int(np.ceil(max(min(needed, most), min(needed / 9, utmost), FEWEST_FRAMES)))

        def shots(count: int, *taken: Sequence[Exposed]) -> Iterator[Sequence[Exposed]]:
            yield from taken
            for _ in range(count - len(taken)):
                yield [
                    *(shutter.grab(request).kept() for request in requests[:-1]),
                    shutter.grab(requests[-1]),
                ]

        count = frames or enough(self._expected_noise(level))
        average = self.average(shots(count, first), shutter.flicker_hz)
        # Row noise, and pulses that the exposure steps do not fit, show only once there are frames.
        if (
            not frames
            and np.isfinite(average.frame_noise)
            and (more := enough(average.frame_noise)) > 2 * count
        ):
            return self.average(shots(more), shutter.flicker_hz)
        return average

    def around_highlight(
        self, shutter: Shutter, first: Exposed, request_s: float, frames: int, short_s: float
    ) -> Average | None:
        """Average frames like `first`, in which something small clips, with one short frame for that.

        It takes fewer frames than `capture`, but leaves the highlight noisy. None if it does not apply.
        """
        windows, saturation_dn = self.resampler.windows, self.sensor.saturation_dn
        if first.peak_dn(windows) < saturation_dn or self._level(first) > PEAK or short_s >= request_s:
            return None
        first.counts = first.counts.copy()  # The caller may need it after the next frame.
        short = shutter.grab(short_s).kept()
        if short.peak_dn(windows) >= saturation_dn:
            return None
        shots = ([short, shutter.grab(request_s) if done else first] for done in range(frames))
        return self.average(shots, shutter.flicker_hz)

    @staticmethod
    def most_frames(shot_s: float) -> float:
        """The usual budget, for shots of this much exposure."""
        return min(MOST_FRAMES, _MOST_EXPOSURE_S / shot_s)

    def average(self, shots: Iterable[Sequence[Exposed]], flicker_hz: float | None = None) -> Average:
        sensor, resampler = self.sensor, self.resampler
        sums: list[Array] = []
        blocks: list[Array] = []  # Of the running sums.
        block = max(2, round(5 * resampler.sampling))
        for shot in shots:
            if shot[0].peak_dn(resampler.windows) >= sensor.saturation_dn:
                when = f"at {shot[0].exposure_s:.3g} s: shorten the exposure, or let the light settle"
                raise saturation_error(shot[0], sensor, resampler.windows, when)
            if self._donors is not None:
                for frame in shot:
                    frame.mended = self._donors.mended(frame.counts)
            if sums:
                # A lone frame needs no blocks, so the first one's are made when the second comes.
                blocks = blocks or [self._blocks(sums, block)]
                sums = [resampler.reduce(shot, p, total=total) for p, total in enumerate(sums)]
                blocks.append(self._blocks(sums, block))
            else:
                sums = [resampler.reduce(shot, p, self._spare()) for p in range(len(sensor.gain))]

        frames, level = len(blocks) or 1, self._level(shot[-1])
        noise, spread, rows = self._expected_noise(level), 0.0, 0.0
        if frames > 1:
            inside = resampler.inside(blocks[0].shape, block)
            block_px = block / resampler.sampling
            ripple = pulse_ripple(shot[-1].exposure_s, flicker_hz)
            each = np.diff(blocks, axis=0, prepend=np.float32(0))
            measured = temporal_noise(each, inside, flicker_hz, self._row_noise(level, block_px), ripple)
            noise, spread = max(noise, measured.block * block_px), measured.whole
            # The dark maps were averaged from frames with the same row noise.
            rows = measured.rows * block_px * min(sensor.dark_noise / max(sensor.noise(0), 1e-12), 1)
        fixed = np.hypot(sensor.flat_noise, sensor.dark_noise / max(level, 1e-6)) / self.pixels_across
        spare = self._spares.pop() if self._spares else np.empty_like(sums[0])
        planes = [resampler.rectify(total, p, spare) for p, total in enumerate(sums)]
        surround = [resampler.surround(total, p) / frames for p, total in enumerate(sums)]
        self._spares += [spare, *sums] if frames > 1 else ()
        for plane in planes if frames > 1 else ():
            plane /= frames
        exposures = tuple(frame.exposure_s for frame in shot)
        return Average(
            planes,
            exposures,
            frames,
            level,
            float(np.linalg.norm([noise / frames**0.5, fixed, rows])),
            spread / frames**0.5,
            surround,
            frame_noise=noise,
        )

    def develop(
        self,
        average: Average,
        known_cutouts: Array | None,
        learn: bool = False,
        deconvolver: Deconvolver | None = None,
        visibility: Visibility = most_visible,
    ) -> PanelSignal:
        """Mask the outline, take out moiré and restore sharpness.

        Only `known_cutouts` are masked, unless `learn` vouches for every cut-out that this panel has.
        """
        mosaic, brightest = self.sensor.mosaic, average.planes[int(np.argmax(average.typical))]
        cutouts = find_cutouts(brightest, self.blur_px) if learn else still_unlit(known_cutouts, brightest)
        clear = self.rim.clear_of(cutouts)
        lit = None if clear is None else ~grown(cutouts, 1)
        moires, planes = [], []
        for p, plane in enumerate(average.planes):
            # The cut-outs get their own values back afterwards; without any, the average can be used up.
            plane = plane if lit is None else plane.copy()
            maps, rgb = self.resampler.maps(p), mosaic.layout == "rgb"
            # A colour that the pattern leaves dark holds only noise.
            shown = average.typical[p] > 0.02 * max(average.typical)
            moires.append(
                remove_moire(plane, maps, clear, self.rim.width_px, rgb, visibility) if shown else Moire()
            )
            noise = average.noise * max(average.typical) / max(average.typical[p], 1e-9)
            self.rim.mend(plane, cutouts, average.surround[p], noise, off_centre=p not in mosaic.greens)
            plane = deconvolver.apply(plane) if deconvolver else plane
            if lit is not None:
                np.copyto(plane, average.planes[p], where=~lit)
            planes.append(plane)
        leftover_jnd = float(np.dot(mosaic.shares, [moire.leftover_jnd for moire in moires]))
        total = Moire(max(moire.amplitude for moire in moires), leftover_jnd)
        return PanelSignal(mosaic, planes, cutouts, lit, total, [moire.beats for moire in moires])

    def _spare(self) -> Array | None:
        return self._spares.pop() if self._spares else None

    def _level(self, frame: Exposed) -> float:
        counts = np.median(sample(frame.counts, self.resampler.windows, 4000), axis=1).max()
        offset, per_s = (sample(m, [WHOLE], 500).mean() for m in (self.sensor.offset, self.sensor.dark_per_s))
        return float(self.sensor.response[int(counts)] - offset - per_s * frame.exposure_s)

    @property
    def pixels_across(self) -> float:
        """Square root of the number of luminance samples on one panel pixel."""
        mosaic = self.sensor.mosaic
        return float(self.registration.pose.sampling / mosaic.step * len(mosaic.greens) ** 0.5)

    def _expected_noise(self, level: float) -> float:
        return self.sensor.noise(level) / max(level, 1e-6) / self.pixels_across

    def _row_noise(self, level: float, block_px: float) -> float:
        """The most that row noise changes a row of blocks: it is within the read noise, or one count."""
        sensor = self.sensor
        rows = block_px * self.registration.pose.sampling / sensor.mosaic.step
        return max(sensor.noise(0), 1 / sensor.saturation_dn) / max(level, 1e-6) / math.sqrt(max(rows, 1))

    def _blocks(self, reduced: list[Array], side: int) -> Array:
        return np.asarray(np.mean([block_means(reduced[p], side) for p in self.sensor.mosaic.greens], axis=0))
