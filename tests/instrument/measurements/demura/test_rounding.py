import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrument import Viewing
from instrument.measurements.demura.rounding import round_unseen
from tests.instrument.measurements.demura.panels import jnd

SHARES = 0.2126, 0.7152, 0.0722


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 999), st.sampled_from([3, 12, 255]))
def test_every_drive_becomes_a_near_step_and_whole_ones_stay(height, width, seed, top):
    rng = np.random.default_rng(seed)
    drive = rng.uniform(-0.2 * top, 1.2 * top, (height, width, 3)).clip(0, top).astype(np.float32)
    whole = round_unseen(drive, SHARES)
    assert (whole == np.rint(whole)).all() and whole.min() >= 0 and whole.max() <= 255
    assert np.abs(whole - drive).max() < 2
    assert (whole == drive)[drive % 1 == 0].all()


@pytest.mark.parametrize("level", [2.5, 16.3, 64.5, 254.6])
def test_each_primary_keeps_its_mean_light(level):
    whole = round_unseen(np.full((64, 64, 3), level, np.float32), SHARES)
    step = (level + 0.5) ** 2.2 - (level - 0.5) ** 2.2
    assert (whole.astype(float) ** 2.2).mean(axis=(0, 1)) == pytest.approx(level**2.2, abs=0.1 * step)


def test_the_steps_of_a_dark_ramp_are_hidden():
    drive = np.broadcast_to(np.linspace(23, 25, 120, dtype=np.float32)[:, None], (120, 120, 3))
    plain, shaped = (
        jnd((whole / drive) ** 2.2 @ SHARES, Viewing(50))
        for whole in (np.rint(drive), round_unseen(drive, SHARES))
    )
    assert plain > 3 and shaped < 0.4
