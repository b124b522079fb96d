"""From sensor pixels to the panel's own grid, without aliasing.

The frame is low-passed until the panel's pixel structure is gone, then sampled at each panel pixel's centre.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.geometry.pose import Pose, corners_of
from calibration.sensor.correction import Sensor
from calibration.sensor.frame import Exposed, Window
from calibration.sensor.mosaic import Array
from drivers.strips import share_out

_LOW_PASS_PX, _AFTER_SOFT_LENS_PX = 0.55, 0.42
"""Sigma in panel pixels. The first leaves 0.3 % of the pixel structure; a soft lens needs less help."""
LARGE_PIXELS = 4_000_000
_STRIP_ROWS = 128
_COARSE_REMAP = cv2.getVersionMajor() < 5
"""OpenCV 4 rounds each position to 1/32 pixel, which leaves a ripple of 3 % along a sharp line."""
_DOUBLED_FROM, _DOUBLED_TO = 1.0, 1.6
"""A plane's pixels for each panel pixel, between which linear interpolation would misread a line by 5 %."""
_SOFT_BELOW = 0.6
"""The same, under which the blur reaches well past `_SURROUND_PX`."""
_DOUBLING = np.array([1, 4, 6, 4, 1]) / 8
"""The kernel of `cv2.pyrUp`."""
_SPREAD = 1 / 8
"""In a plane's pixels. Linear interpolation leaves a ripple with the period of a mosaic's pixels. It cancels
between two readings that lie half a period apart."""
_ALIASED_BELOW = 1.3
"""A plane's pixels for each panel pixel. With more, a one-pixel line is read within 2 % wherever it falls."""
_LEAST_LIT = 0.1
"""Of the brightest plane. A pattern that leaves one darker is a colour, whose planes cannot be compared."""
_BROAD_PX = 2.0
"""Sigma, in a plane's pixels, of detail that is too broad to be aliasing."""
_SURROUND_PX, _SURROUND_SIGMAS = 3, 2.8
"""From the edge, in panel pixels and in sigmas: clear of most of the blur."""


class Resampler:
    """The resampling for one pose of one panel."""

    def __init__(self, pose: Pose, sensor: Sensor, optical_px: float) -> None:
        self.pose, self.sensor = pose, sensor
        mosaic = sensor.mosaic
        sampling = pose.sampling / mosaic.step
        self._outline = mosaic.to_plane(pose.outline(), 0)
        size = np.array(sensor.gain.shape[:0:-1])
        margin = 3 * sampling + 6
        blur_px = np.hypot(optical_px, _LOW_PASS_PX / sampling) if sampling < _SOFT_BELOW else 0
        self._surround_px = max(_SURROUND_PX, min(_SURROUND_SIGMAS * blur_px, margin / sampling))
        self._low = np.clip(self._outline.min(axis=0) - margin, 0, size).astype(int)
        self._high = np.clip(self._outline.max(axis=0) + margin, 0, size).astype(int)

        # Halving is the cheap way to low-pass. Small frames can afford to keep more samples.
        enough = 2.6 if np.prod(self._high - self._low) > LARGE_PIXELS else 4.0
        self._halvings = max(0, int(np.floor(np.log2(sampling / enough))) + 1)
        self._shrink = 2**self._halvings
        self.sampling = sampling / self._shrink
        """Pixels of a reduced plane per panel pixel."""
        self._maps = pose.maps(self._low * mosaic.step, mosaic.step * self._shrink)
        # Where panel pixels fall between samples. That is anywhere, unless the two grids are in step.
        stride = min(self._maps[0].shape) // 80 * 2 + 1
        places = (
            np.concatenate([m[::stride, ::stride].ravel() for p in mosaic.greens for m in self.maps(p)]) % 1
        )
        self._places = np.quantile(places, [1 / 8, 3 / 8, 5 / 8, 7 / 8])
        # Each halving has a variance of one input pixel; linear interpolation has a sixth of one on average.
        variance = (1 - 4.0**-self._halvings) / 3 + float(np.mean(places * (1 - places)))
        # Doubling first makes the interpolation nearly a cubic spline, at four times the memory.
        self._doubled = (
            _DOUBLED_FROM < sampling < _DOUBLED_TO and np.prod(self._high - self._low) < 4 * LARGE_PIXELS
        )
        if self._doubled:
            variance = (1 + float(np.mean(2 * places % 1 * (1 - 2 * places % 1)))) / 4
        self._offsets = (-_SPREAD, _SPREAD) if mosaic.step > 1 and sampling <= _DOUBLED_FROM else (0.0,)
        variance += float(np.var(self._offsets))
        low_pass_px = _AFTER_SOFT_LENS_PX if optical_px > 0.6 else _LOW_PASS_PX
        missing = (low_pass_px * self.sampling) ** 2 - variance
        # Halving cuts the pixel structure more sharply than a Gaussian does, and needs no small top-up.
        self._kernel = gaussian_taps(0 if self._halvings and missing < 0.12 else missing)
        taps = np.arange(len(self._kernel)) - len(self._kernel) // 2
        self.blur_px = float(np.sqrt(variance + self._kernel @ taps**2) / self.sampling)
        """Sigma of the resampling itself, in panel pixels."""
        self.windows = self._cover()
        """Bands of the planes that together hold the panel and little else."""

    def reduce(
        self, shot: Sequence[Exposed], plane: int, spare: Array | None = None, total: Array | None = None
    ) -> Array:
        """The corrected signal around the panel, halved as often as the sampling allows.

        `spare` is an earlier result, whose memory may be used again. `total` is one to add to.
        """
        if total is not None and self._halvings > 1:
            return np.asarray(np.add(total, self.reduce(shot, plane), out=total))
        (left, top), (right, bottom) = self._low, self._high
        halve = min(self._halvings, 1)
        shape = (bottom - top + halve) >> halve, (right - left + halve) >> halve
        spare = spare if total is None else total
        out = spare if spare is not None and spare.shape == shape else np.empty(shape, np.float32)

        # Strips stay in the processor's cache through all the corrections.
        def work(start: int) -> None:
            stop = min(start + _STRIP_ROWS, bottom)
            first, last = max(start - 2 * halve, top), min(stop + 2 * halve, bottom)
            strip = self.sensor.signal(shot, plane, (slice(first, last), slice(left, right)))
            if halve:
                strip = cv2.pyrDown(strip)[(start - first) // 2 :][: (stop - start + 1) // 2]
            rows = out[(start - top) >> halve :][: len(strip)]
            if total is None:
                rows[:] = strip
            else:
                rows += strip

        share_out((bottom - top, right - left), work, range(top, bottom, _STRIP_ROWS))
        reduced: Array = out
        for _ in range(self._halvings - 1):
            reduced = cv2.pyrDown(reduced)
        return reduced

    def maps(self, plane: int) -> tuple[Array, Array]:
        """Where each panel pixel lies in the reduced plane."""
        mosaic = self.sensor.mosaic
        x, y = (np.float32(o / (mosaic.step * self._shrink)) for o in mosaic.origins[plane])
        return (self._maps[0] - x, self._maps[1] - y) if x or y else self._maps

    def rectify(self, reduced: Array, plane: int, spare: Array | None = None) -> Array:
        if len(self._kernel) > 1:
            reduced = cv2.sepFilter2D(reduced, -1, self._kernel, self._kernel, dst=spare)
        x, y = self.maps(plane)
        if self._doubled:
            reduced, x, y = cv2.pyrUp(reduced), 2 * x, 2 * y
        if len(self._offsets) == 1:
            return _interpolate(reduced, x, y)
        readings = (_interpolate(reduced, x + dx, y + dy) for dx in self._offsets for dy in self._offsets)
        return np.asarray(sum(readings) / len(self._offsets) ** 2)

    def surround(self, reduced: Array, plane: int) -> float:
        """The typical signal of a reduced plane just outside the panel: its bezel."""
        corners = corners_of(self.pose.panel)
        corners += self._surround_px * np.sign(corners - self.pose.centre)
        ring = np.linspace(corners, np.roll(corners, -1, axis=0), 16).reshape(-1, 2)
        at = (self.sensor.mosaic.to_plane(self.pose.to_sensor(ring), plane) - self._low) / self._shrink
        x, y = np.clip(np.rint(at), 0, np.array(reduced.shape[::-1]) - 1).astype(int).T
        return float(np.median(reduced[y, x]))

    def line_images(self, optical_px: float, length: int) -> Array:
        """A one-pixel line as it would be rectified: a row for each of four places in a sensor pixel."""
        # The blur is a panel pixel's square, a sensor pixel's square, and a Gaussian for the rest.
        sensor_px = 0.9 / self.pose.sampling
        variance = max(optical_px**2 - (1 + sensor_px**2) / 12, 0)
        variance += (1 - 4.0**-self._halvings) / 3 / self.sampling**2
        fine = 16
        f = np.fft.rfftfreq(length * fine, 1 / fine)
        spectrum = np.sinc(f) * np.sinc(f * sensor_px) * np.exp(-2 * np.pi**2 * variance * f**2)
        profile = np.fft.fftshift(np.fft.irfft(spectrum)) * fine
        profile_px = np.arange(length * fine) / fine - length // 2

        greens = len(self.sensor.mosaic.greens)
        reach = int(length * self.sampling / 2)
        rows = []
        for place in (np.arange(greens)[:, None] / 2 + self._places).ravel():
            x = (np.arange(-reach, reach) - place) / self.sampling
            line = np.convolve(np.interp(x, profile_px, profile), self._kernel, "same")
            if self._doubled:
                line = np.convolve(np.kron(line, [1, 0]), _DOUBLING, "same")
                x = x[0] + np.arange(len(line)) / (2 * self.sampling)
            at = profile_px[::fine] + np.array(self._offsets)[:, None] / self.sampling
            rows.append(np.interp(at, x, line).mean(axis=0))
        # The two greens of a mosaic lie half a pixel apart, and are averaged.
        return np.asarray(np.reshape(rows, (greens, 4, length)).mean(axis=0))

    def inside(self, shape: tuple[int, ...], block: int) -> Array:
        """Which blocks of a reduced plane lie wholly on the panel."""
        mask = np.zeros(shape, np.uint8)
        outline = ((self._outline - self._low) / self._shrink + 0.5) / block - 0.5
        cv2.fillPoly(mask, [np.rint(outline).astype(np.int32)], 1)
        return cv2.erode(mask, np.ones((3, 3), np.uint8), borderValue=0).astype(bool)

    def _cover(self) -> list[Window]:
        x, y = self.sensor.mosaic.to_plane(self.pose.outline(200), 0).T
        edges = np.unique(np.linspace(max(y.min(), 0), min(y.max(), self._high[1]), 17).astype(int))
        windows = []
        for top, bottom in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
            near = x[(y >= top - 1) & (y <= bottom + 1)]
            windows.append((slice(top, bottom + 1), slice(max(int(near.min()), 0), int(near.max()) + 2)))
        return windows


def _interpolate(image: Array, x: Array, y: Array) -> Array:
    if _COARSE_REMAP:
        from scipy.ndimage import map_coordinates

        return np.asarray(map_coordinates(image, (y, x), order=1, mode="nearest"))
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def cancel_aliasing(planes: list[Array], typical: list[float], resampler: Resampler) -> None:
    """Take the aliasing of fine lines out of a mosaic's rectified red and blue, in place.

    Each has every second row and column, so a line that one reads too high the other reads too low. The two
    greens differ by just as much, and only that much is taken: a line that is truly coloured stays.
    """
    mosaic = resampler.sensor.mosaic
    sampling = resampler.pose.sampling / mosaic.step
    if mosaic.step == 1 or sampling > _ALIASED_BELOW or min(typical) <= _LEAST_LIT * max(typical):
        return
    red, blue = mosaic.channels.index(0), mosaic.channels.index(2)

    def fine_difference(first: int, second: int) -> Array:
        half = cv2.addWeighted(planes[first], 0.5 / typical[first], planes[second], -0.5 / typical[second], 0)
        return np.asarray(half - cv2.GaussianBlur(half, (0, 0), _BROAD_PX / sampling))

    # Red and blue stripes lie beside the green one, so their aliasing peaks up to a pixel from its own.
    most = cv2.dilate(np.abs(fine_difference(*mosaic.greens)), np.ones((3, 3), np.uint8))
    aliased = np.clip(fine_difference(red, blue), -most, most)
    planes[red] -= np.float32(typical[red]) * aliased
    planes[blue] += np.float32(typical[blue]) * aliased


def block_means(image: Array, side: int) -> Array:
    """The mean of each whole block; leftover rows and columns are dropped."""
    h, w = (n // side for n in image.shape)
    whole = image[: h * side, : w * side]
    if side <= 2 or image.dtype != np.float32:
        return cv2.resize(whole, (w, h), interpolation=cv2.INTER_AREA)
    # OpenCV is slow on larger blocks, so it gets only the sums of their columns.
    columns = whole.reshape(h, side, -1).sum(axis=1)
    return np.asarray(cv2.resize(columns, (w, h), interpolation=cv2.INTER_AREA) / np.float32(side))


def gaussian_taps(variance: float) -> Array:
    if variance < 0.02:
        return np.ones(1, np.float32)
    if variance < 0.4:
        # A sampled Gaussian this narrow would fall short of its variance.
        return np.array([variance / 2, 1 - variance, variance / 2], np.float32)
    sigma = variance**0.5
    return np.asarray(cv2.getGaussianKernel(2 * int(3.5 * sigma + 1) + 1, sigma).ravel(), np.float32)
