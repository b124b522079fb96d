"""The Spatial Standard Observer straight from the equations of US 8,139,892: float64, full size, slow.

It shares only the `Parameters` object with the product.
"""

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.signal import fftconvolve

from instrument.vision.parameters import Parameters


def literal_compare(test, reference, viewing, parameters=None):
    """(jnd, jnd_map) of a pair."""
    return _observe(test, reference, viewing, parameters or Parameters(), ("given", np.inf, "none"), None)


def literal_analyze(luminance, viewing, parameters=None, mask=None):
    """(jnd, jnd_map) of one capture. Every False in `mask` is a cut-out."""
    return _observe(
        luminance, luminance, viewing, parameters or Parameters(), ("smoothed", 2, "aperture"), mask
    )


def gaussian(scale, shape, px, py):
    ry, rx = (min(int(np.ceil(2.5 * scale / pixel)), n - 1) for pixel, n in zip((py, px), shape, strict=True))
    y, x = np.mgrid[-ry : ry + 1, -rx : rx + 1]
    return np.exp(-np.pi * ((x * px) ** 2 + (y * py) ** 2) / scale**2)


def pad_convolve_crop(kernel, image):
    return fftconvolve(image, kernel, mode="same")


def confined(image, scale, px, py, valid):
    """Eq. 2.8."""
    if np.isinf(scale):
        return np.full(image.shape, image[valid].mean())
    kernel = gaussian(scale, image.shape, px, py)
    weight = pad_convolve_crop(kernel, valid.astype(float))
    return np.where(valid, pad_convolve_crop(kernel, np.where(valid, image, 0)) / np.maximum(weight, 1e-9), 1)


def csf(shape, px, py, p):
    """Eq. 10 to 12."""
    v, u = np.meshgrid(np.fft.fftfreq(shape[0], py), np.fft.fftfreq(shape[1], px), indexing="ij")
    f, theta = np.hypot(u, v), np.arctan2(v, u)
    radial = p.gain * (1 / np.cosh((f / p.f0_cpd) ** p.csf_exponent) - p.loss / np.cosh(f / p.f1_cpd))
    above = np.maximum(f - p.oblique_corner_cpd, 0)
    return radial * (1 - (1 - np.exp(-above / p.oblique_slope_cpd)) * np.sin(2 * theta) ** 2)


def border_aperture(valid, px, py, p):
    """Eq. 23, with x and y counted from 1."""
    ny, nx = valid.shape
    y, x = np.mgrid[1 : ny + 1, 1 : nx + 1]
    distance = np.minimum.reduce([(x - 1) * px, (y - 1) * py, (nx - x) * px, (ny - y) * py])
    if not valid.all():
        distance = np.minimum(distance, distance_transform_edt(valid, (py, px)) - min(px, py))
    return 1 - p.border_gain * np.exp(-np.pi * distance**2 / p.border_scale_deg**2)


def _preprocess(image, px, py, p, valid):
    image = np.asarray(image, float)
    if p.gamma:
        image = p.white_cd_m2 * (image / p.white_level) ** p.gamma  # Eq. 4
    if p.prefilter_scale_deg:
        image = confined(image, p.prefilter_scale_deg, px, py, valid)  # Eq. 2.1
    return _resample(image, p)


def _resample(image, p):
    if p.crop_px:
        left, top, width, height = p.crop_px
        image = image[top : top + height, left : left + width]  # Eq. 2.5
    dx, dy = p.downsample
    return image[::dy, ::dx][: image.shape[0] // dy, : image.shape[1] // dx]  # Eq. 2.3 and 2.4


def _observe(test, reference, viewing, p, defaults, mask):
    kind, lscale, border = (
        p.reference or defaults[0],
        p.luminance_scale_deg or defaults[1],
        p.border or defaults[2],
    )
    px, py = 1 / viewing.ppd[0], 1 / viewing.ppd[1]
    valid = np.ones(np.shape(test), bool) if mask is None else mask
    test, reference = (_preprocess(image, px, py, p, valid) for image in (test, reference))
    valid = lit = _resample(valid, p)
    px, py = px * p.downsample[0], py * p.downsample[1]
    if kind != "given":
        scale = p.reference_scale_deg if kind == "smoothed" else np.inf
        reference = confined(reference, scale, px, py, valid)  # Eq. 2.7
    inside = np.s_[:, :]
    if border == "enlarged":  # Eq. 24
        rows, columns = round(2 * p.mask_scale_deg / py), round(2 * p.mask_scale_deg / px)
        margins = (rows // 2, rows - rows // 2), (columns // 2, columns - columns // 2)
        inside = np.s_[rows // 2 : rows // 2 + lit.shape[0], columns // 2 : columns // 2 + lit.shape[1]]
        level = p.border_level * reference[lit].mean()
        test, reference = (
            np.pad(np.where(lit, image, level), margins, constant_values=level) for image in (test, reference)
        )
        valid = np.ones(test.shape, bool)
    local_mean = confined(reference, lscale, px, py, valid)  # Eq. 5
    aperture = border_aperture(valid, px, py, p) if border == "aperture" else 1
    sensitivity = csf(test.shape, px, py, p)
    filtered_test, filtered_reference = (
        np.fft.ifft2(sensitivity * np.fft.fft2(np.where(valid, image / local_mean - 1, 0) * aperture)).real
        for image in (test, reference)
    )  # Eq. 8, 22 and 9
    difference = filtered_test - filtered_reference  # Eq. 13
    mask_filter = p.mask_gain * gaussian(p.mask_scale_deg, test.shape, px, py)  # Eq. 16
    masker = px * py * pad_convolve_crop(mask_filter, np.abs(filtered_reference) ** p.mask_power)
    masked = difference / (1 + masker) ** (1 / p.mask_root)  # Eq. 14 and 17
    windowed = pad_convolve_crop(gaussian(p.window_scale_deg, test.shape, px, py), np.abs(masked) ** p.beta)
    jnd_map = (px * py * np.maximum(windowed, 0))[inside] ** (1 / p.beta) * lit  # Eq. 18
    psi = p.pooling_exponent
    jnd = jnd_map.max() if np.isinf(psi) else (px * py * np.sum(jnd_map**psi)) ** (1 / psi)  # Eq. 20 and 21
    return jnd**p.output_exponent, np.where(jnd_map < p.map_threshold_jnd, 0, jnd_map)
