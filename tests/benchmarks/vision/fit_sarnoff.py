"""Fit and score the Sarnoff model: `python -m tests.benchmarks.vision.fit_sarnoff [--score]`.

The fit sees ModelFest's Gabors, thresholds.csv and masking.csv. It never sees live_jpeg.
"""

import csv
import sys
import time
from functools import partial

import numpy as np
from PIL import Image
from scipy.stats import spearmanr

from instrument.vision.colour import neutral_xyz, xyz_to_luv
from instrument.vision.comparison import compare
from instrument.vision.sarnoff import VideoDisplay, compare_sarnoff, compare_sequences
from instrument.vision.sarnoff.channels import FINEST_SMOOTHING, blend
from instrument.vision.sarnoff.constants import LUMINANCE_RANGE_CD_M2, PPD, SUM_SHARE, Constants
from instrument.vision.sarnoff.fields import checked_frames
from instrument.vision.sarnoff.luma import STAGES
from instrument.vision.sarnoff.model import rate_frames
from instrument.vision.viewing import Viewing
from tests.benchmarks.vision import psychophysics as psy
from tests.paths import SHARED_DATA

VIEWING = Viewing(PPD)
FIELD_RATE_HZ = 60
# Every ModelFest stimulus that is a single Gabor of 11.3 c/deg or less: round, elongated or oblique.
GABORS = (1, 2, 3, 4, 5, 6, 7, 11, 12, 13, 15, 16, 18, 20, 21, 36, 37)

START = Constants(
    luma_exponent=0.6,
    luma_dark_cd_m2=5.0,
    luma_gains=(2000.0,) * 4,
    surround_deg=0.5,
    early_s=0.01,
    late_s=0.02,
    chroma_white_cd_m2=1.0,
    u_gains=(1.5,) * 7,
    v_gains=(1.0,) * 7,
    tint_gain=0.4,
    masking_gain=0.05,
    masking_exponent=0.8,
)
MASKING = ("masking_gain", "masking_exponent")
DETECTION = tuple(name for name in vars(START) if name not in MASKING)

public = partial(compare, model="sarnoff")


def rows_in_range():
    """Rows within the model's luminances, its 15 c/deg, and what 60 fields a second can show."""
    low, high = LUMINANCE_RANGE_CD_M2
    return [
        row
        for row in psy.read_thresholds()
        if low <= row.luminance <= high and row.pattern.cpd <= 15 and row.hz < FIELD_RATE_HZ / 2
    ]


def row_errors(rows, constants=None):
    """Through the public functions, unless `constants` are given. A very tall Gabor is cut to a strip."""
    still = public if constants is None else partial(compare_sarnoff, constants=constants)
    jnds = []
    for row in rows:
        side = min(row.pattern.extent_deg, 40) + 2
        picture = row.pattern.draw(PPD, (side, 2 if row.pattern.is_tall else side))
        if not row.hz:
            jnds.append(still(*row.pair(picture), VIEWING).jnd)
            continue
        flat = np.full(picture.shape, row.luminance)
        phases = 2 * np.pi * row.hz * np.arange(round(FIELD_RATE_HZ * max(0.6, 0.5 / row.hz))) / FIELD_RATE_HZ
        test = (flat + row.step[1] * np.sin(phase) * picture for phase in phases)
        reference = [flat] * phases.size
        if constants is None:
            jnds.append(compare_sequences(test, reference, VIEWING, frame_rate_hz=FIELD_RATE_HZ).jnd)
        else:
            frames = checked_frames(test, reference, None)
            jnds.append(rate_frames(frames, VIEWING, FIELD_RATE_HZ, "progressive", constants).jnd)
    return psy.decibels(jnds)


def masked_gabor(still, mask_contrast, contrast):
    """JND of Foley's target, a 2 c/deg Gabor, on a grating in the same phase."""
    x = np.arange(-64, 64, dtype=np.float32) / np.float32(PPD)
    carrier = np.cos(4 * np.pi * x) * np.ones((x.size, 1), np.float32)
    reference = 32 * (1 + float(mask_contrast) * carrier)
    gabor = carrier * np.exp(-(x**2 + x[:, None] ** 2) / 0.5)
    return still(reference + 32 * float(contrast) * gabor, reference, VIEWING).jnd


def masking_rise_db(still, masks):
    """The threshold on each mask, relative to that on the first."""
    thresholds = np.full(len(masks), 0.02)
    for _ in range(6):
        thresholds /= [masked_gabor(still, *pair) for pair in zip(masks, thresholds, strict=True)]
    return psy.decibels(thresholds / thresholds[0])


def sketch(rows, spectra, c):
    """The errors of a linear likeness of the model, from each pattern's spectrum."""
    background, step = np.array([row.background for row in rows]), np.array([row.step for row in rows])
    turns = np.pi * np.minimum(psy.FREQUENCIES_CPD / PPD * 2.0 ** np.arange(7)[:, None], 0.5)
    reaches = np.cumprod(np.vstack([np.ones_like(turns[0]), np.cos(turns) ** 4]), axis=0)
    reaches[1:7] *= np.cos(turns[1:]) ** 2
    reaches[0] = 1 - 4 * FINEST_SMOOTHING[0] * np.sin(turns[0]) ** 2
    bands = np.sqrt(spectra @ (reaches[:7] * np.sin(turns) ** 2).T ** 2)

    radians_per_s = 2j * np.pi * np.array([[row.hz] for row in rows])
    early, late = ((1 + radians_per_s * lag_s) ** -STAGES for lag_s in (c.early_s, c.late_s))
    surround = np.exp(-2 * (np.pi * c.surround_deg * psy.FREQUENCIES_CPD) ** 2)
    temporal = np.sqrt(np.sum(spectra * np.abs(reaches[3] * (early - surround * late) / 2) ** 2, axis=1))
    slope = c.luma_exponent / (1 + (c.luma_dark_cd_m2 / background[:, 1]) ** c.luma_exponent)
    luma = np.column_stack([bands[:, :3] * np.abs(early), temporal]) * c.luma_gains
    luma *= (slope * np.abs(step[:, 1]) / background[:, 1])[:, None]

    white = neutral_xyz(c.chroma_white_cd_m2)
    _, u, v = np.abs(xyz_to_luv(background + step / 100, white) - xyz_to_luv(background, white)).T * 100
    tint = c.tint_gain * np.sqrt(spectra @ reaches[6] ** 2)
    chroma = np.hstack(
        [np.column_stack([bands * gains, tint]) * d[:, None] for gains, d in ((c.u_gains, u), (c.v_gains, v))]
    )
    return psy.decibels(
        blend(*(SUM_SHARE * x.sum(axis=1) + (1 - SUM_SHARE) * x.max(axis=1) for x in (luma, chroma)))
    )


def fit():
    rows, gabors = rows_in_range(), psy.read_modelfest(GABORS)
    masks, thresholds = psy.read_masking()
    likes = [psy.grey_row(None, psy.MODELFEST_CD_M2, np.abs(gabor).max()) for gabor in gabors]
    spectra = np.vstack([psy.power_spectra(rows), [psy.power_spectrum(g, psy.MODELFEST_PPD) for g in gabors]])

    def model(c):
        still = partial(compare_sarnoff, constants=c)
        return np.append(row_errors(rows, c), psy.modelfest_errors(still, gabors))

    def detection(errors, c):
        # ModelFest sets the absolute level. Neighbouring levels overlap, so their gains are kept smooth.
        bends = [4 * np.diff(np.log(gains), 2) for gains in (c.luma_gains, c.u_gains, c.v_gains)]
        return np.hstack([psy.study_residuals(rows, errors[: len(rows)]), 2 * errors[len(rows) :], *bends])

    def masking(c):
        still = partial(compare_sarnoff, constants=c)
        scale = 1 / masked_gabor(still, masks[0], thresholds[0])
        jnds = [masked_gabor(still, m, scale * t) for m, t in zip(masks, thresholds, strict=True)]
        return psy.decibels(np.divide(jnds, jnds[0]))

    constants = START
    for _ in range(3):
        constants, _ = psy.fit_through(
            model, partial(sketch, rows + likes, spectra), constants, DETECTION, detection, 1
        )
        constants = psy.fit(constants, MASKING, masking)
    return constants


def live_jpeg_spearman(every=1):
    """Rank correlation with people's scores, on the default display at the model's own viewing distance."""
    folder = SHARED_DATA / "live_jpeg"
    with (folder / "scores.csv").open(newline="") as file:
        table = list(csv.DictReader(file))[::every]

    def light(name):
        with Image.open(folder / name) as image:
            return VideoDisplay().light(np.asarray(image.convert("RGB")))

    jnds = [public(light(row["image"]), light(row["reference"]), VIEWING).jnd for row in table]
    return spearmanr(jnds, [float(row["dmos"]) for row in table]).statistic


def field_time_s(frames=15):
    """Processor time for each field of interlaced 720 x 480 Y′CbCr, front end included."""
    clips = np.random.default_rng(0).integers(90, 160, (2, frames, 480, 720, 3), np.uint8)
    began = time.process_time()
    compare_sequences(*clips, VIEWING, frame_rate_hz=30, scan="top-first", display=VideoDisplay("ycbcr601"))
    return (time.process_time() - began) / (2 * frames)


def score():
    errors = psy.modelfest_errors(public, psy.read_modelfest(GABORS))
    print(f"ModelFest's {len(GABORS)} Gabors: {psy.rms(errors):.2f} dB RMS, no offset")
    rows = rows_in_range()
    errors = row_errors(rows)
    for title, wanted in (
        ("Flicker", lambda row: row.hz > 0),
        ("Colour", lambda row: row.is_colour),
        ("Flicker and colour", lambda row: row.hz > 0 or row.is_colour),
        ("Static luminance", lambda row: not (row.hz > 0 or row.is_colour)),
    ):
        psy.print_scores(title, list(filter(wanted, rows)), errors[[wanted(row) for row in rows]])
    masks, thresholds = psy.read_masking()
    measured, predicted = psy.decibels(thresholds / thresholds[0]), masking_rise_db(public, masks)
    print(f"Masking: {psy.rms(predicted - measured):.2f} dB RMS")
    print(f"  measured rise {measured.round(1)}\n  model's rise  {predicted.round(1)}")
    print(f"live_jpeg: Spearman {live_jpeg_spearman():.3f}")
    print(f"A 480-line field: {field_time_s():.3f} s")


if __name__ == "__main__":
    if "--score" in sys.argv:
        score()
    else:
        psy.print_constants(fit())
