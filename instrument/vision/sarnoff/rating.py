"""Picture quality ratings (section 2.4 of the report): one number for a map, and one for a sequence."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from instrument.vision.colour import Array
from instrument.vision.sarnoff.constants import RATING_FLOOR_JND

SHORT_SEQUENCE_FIELDS = 20


def rate_map(jnd_map: Array) -> float:
    """The 90 % value of the pixels above the floor. With none, the maximum, which continues it to zero."""
    counted = jnd_map[jnd_map > RATING_FLOOR_JND]
    return float(np.percentile(counted, 90) if counted.size else jnd_map.max())


def rate_sequence(field_ratings: Sequence[float]) -> float:
    """The 90 % value of the fields' ratings; of a few fields, that of a normal "faux histogram" of them."""
    if len(field_ratings) >= SHORT_SEQUENCE_FIELDS:
        return float(np.percentile(field_ratings, 90))
    faux = np.mean(field_ratings) + NormalDist().inv_cdf(0.9) * np.std(field_ratings)
    return min(float(faux), max(field_ratings))
