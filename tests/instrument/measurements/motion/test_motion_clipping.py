from itertools import product

import numpy as np
import pytest
from scipy.special import erf

from drivers.errors import InputError
from drivers.files.tables.traces import Trace
from instrument import motion_blur
from instrument.measurements.motion.matrix import measure_run

TIME_S = np.arange(3300) * 18.3e-6
SINCE_S = np.maximum(TIME_S - 0.015, 0)


def pulses(start, end, *, ceiling=np.inf, square=True, hz=2000, lag_s=0.003, s_shaped=False, seed=0):
    """Dimmed by pulses, with noise of 0.2 % that is added after the ceiling."""
    rng = np.random.default_rng(seed)
    progress = (1 + erf((TIME_S - 0.022) / lag_s)) / 2 if s_shaped else 1 - np.exp(-SINCE_S / lag_s)
    wave = np.sin(2 * np.pi * (hz * TIME_S + rng.random()))
    light = (start + (end - start) * progress) * (wave > 0 if square else 0.6 + 0.4 * wave)
    return np.minimum(light + 0.02, ceiling) + rng.normal(0, 0.002, TIME_S.size)


@pytest.mark.parametrize(
    ("top", "levels"), [(65535, (2, 2.5)), *product([4095, 65535], [(0, 2.5), (2.5, 0), (0.8, 2.5)])]
)
def test_noisy_peaks_at_the_top_of_the_converter(top, levels):
    counts = np.minimum(np.rint(top * pulses(*levels, ceiling=0.992)), top)
    with pytest.raises(InputError, match="clipped"):
        measure_run([Trace("a", TIME_S, counts)], 120, 8)


@pytest.mark.parametrize("levels", [(0.1, 1.8), (1.8, 0.1)])
def test_rounded_pulses_on_a_ceiling_of_any_height(levels):
    with pytest.raises(InputError, match="clipped"):
        motion_blur(TIME_S, 3.3 * pulses(*levels, ceiling=1, square=False), 120)


def test_a_clipped_rise_gives_away_the_fall_from_the_same_ceiling():
    steps = (0, 1.6), (1.6, 0), (0, 0.5), (0.5, 0), (0.2, 0.8)
    run = measure_run([Trace(str(step), TIME_S, pulses(*step, ceiling=1)) for step in steps], 120, 8)
    assert [(trace.name, "clipped" in why) for trace, why in run.left_out] == [
        ("(0, 1.6)", True),
        ("(1.6, 0)", True),
    ]


def test_an_abrupt_stop_after_few_pulses_is_a_warning():
    assert "may be clipped" in motion_blur(TIME_S, pulses(0, 2.5, ceiling=1), 120).warnings[0]


def test_unclipped_pulses_are_not_called_clipped():
    rng, refusals = np.random.default_rng(0), []
    for seed in range(200):
        levels = rng.permutation([rng.uniform(0, 0.4), rng.uniform(0.7, 0.94)])
        shape = {"square": seed % 2, "s_shaped": seed % 4 > 1, "lag_s": rng.uniform(1e-4, 4e-3)}
        light = pulses(*levels, hz=120 * rng.integers(1, 30), seed=seed, **shape)
        try:
            motion_blur(TIME_S, np.rint(65535 * light), 120)
        except InputError as error:
            refusals.append(str(error))
    assert not [refusal for refusal in refusals if "clipped" in refusal]
    assert len(refusals) < 20
