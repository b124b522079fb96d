"""The threshold models on the JPEG pictures of LIVE release 2 (Sheikh, Wang, Cormack and Bovik).

Prints each model's rank correlation with the viewers' scores under each pooling rule, and how visible noise
at threshold is to the standard observer, beside uniform noise of the same energy.
"""

import csv

import numpy as np
from PIL import Image
from scipy import fft, stats

from instrument import Viewing, compare, threshold_map
from instrument.vision.colour import rgb_to_xyz
from instrument.vision.thresholds import MODELS
from instrument.vision.thresholds.display import Display
from instrument.vision.thresholds.models import model_named
from instrument.vision.thresholds.pooling import RULES
from tests.paths import SHARED_DATA

VIEWING = Viewing(ppd=33)
DISPLAY = Display()
LIVE = SHARED_DATA / "live_jpeg"


def luminance(name):
    rgb = np.asarray(Image.open(LIVE / name).convert("RGB"), np.float32) / 255
    return DISPLAY.white_cd_m2 * rgb_to_xyz(rgb**DISPLAY.gamma)[..., 1]


def scored_pairs(every=1):
    with (LIVE / "scores.csv").open() as table:
        rows = list(csv.DictReader(table))[::every]
    references = {name: luminance(name) for name in {row["reference"] for row in rows}}
    return [(luminance(row["image"]), references[row["reference"]], float(row["dmos"])) for row in rows]


def spearman(pairs, model, pooling=None):
    scores = [
        compare(test, reference, VIEWING, model, pooling=pooling, white_cd_m2=DISPLAY.white_cd_m2).jnd
        for test, reference, _ in pairs
    ]
    return stats.spearmanr(scores, [dmos for *_, dmos in pairs]).statistic


def noise_at_threshold(grey, model, per, rng):
    """Plus or minus its threshold in every pixel, or in every coefficient."""
    thresholds = threshold_map(grey, model, viewing=VIEWING, per=per)
    noise = thresholds * rng.choice([-1, 1], thresholds.shape)
    if per == "pixel":
        return noise
    blocks = fft.idctn(noise, axes=(2, 3), norm="ortho").swapaxes(1, 2)
    return blocks.reshape(blocks.shape[0] * blocks.shape[1], -1)[: grey.shape[0], : grey.shape[1]]


def visibility_ratio(grey, model, per, seed=0):
    """The SSO's JND for noise at threshold over that for uniform noise of the same energy."""
    rng = np.random.default_rng(seed)
    shaped = np.clip(grey + noise_at_threshold(grey, model, per, rng), 0, 255)
    rms = np.sqrt(np.mean((shaped - grey) ** 2))
    uniform = np.clip(grey + rms * rng.choice([-1, 1], grey.shape), 0, 255)
    shaped_jnd, uniform_jnd = (
        compare(DISPLAY.luminance(noisy), DISPLAY.luminance(grey), VIEWING).jnd for noisy in (shaped, uniform)
    )
    return shaped_jnd / uniform_jnd, shaped_jnd


def own_domain(model):
    return "pixel" if model_named(model).size == 1 else "coefficient"


def main():
    pictures = [DISPLAY.grey(luminance(path.name)) for path in sorted(LIVE.glob("ref_*.png"))]
    print("Noise at threshold on the SSO: ratio to uniform noise (JND), for each reference picture")
    for model in MODELS:
        for per in dict.fromkeys([own_domain(model), "pixel"]):
            cells = ("{:.2f} ({:.1f})".format(*visibility_ratio(grey, model, per)) for grey in pictures)
            print(f"{model:22}{per:13}", *cells, sep="  ", flush=True)

    pairs = scored_pairs()
    print(f"\nSpearman with DMOS, {len(pairs)} pictures")
    print(" " * 22, *(f"{rule:>12}" for rule in RULES))
    for model in MODELS:
        print(f"{model:22}", *(f"{spearman(pairs, model, rule):12.3f}" for rule in RULES), flush=True)


if __name__ == "__main__":
    main()
