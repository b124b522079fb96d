import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from instrument.station.quality.gauge import gauge_rr
from instrument.station.quality.gauge_table import read_study
from tests.paths import FIXTURES

TABLE = FIXTURES / "gauge-study.csv"


def readings_with(shape, part, operator, interaction, error):
    """Made-up readings that have exactly these sums of squares."""
    noise = np.random.default_rng(1).normal(size=shape)
    noise -= noise.mean()
    cell, by_part, by_operator = (noise.mean(axes, keepdims=True) for axes in (2, (1, 2), (0, 2)))
    effects = (by_part, by_operator, cell - by_part - by_operator, noise - cell)
    effects = [np.broadcast_to(effect, shape) for effect in effects]
    sums = (part, operator, interaction, error)
    return sum(e * math.sqrt(ss / (e**2).sum()) for e, ss in zip(effects, sums, strict=True))


def test_the_worked_example_of_the_aiag_manual():
    # Its ANOVA table and results, as other programs' tests quote them.
    gauge = gauge_rr(readings_with((10, 3, 3), 88.3619, 3.1673, 0.3590, 2.7589))
    assert gauge.interaction_pooled
    assert gauge.repeatability**2 == pytest.approx(0.039973, abs=1e-6)
    assert gauge.reproducibility**2 == pytest.approx(0.051455, abs=2e-6)
    assert gauge.part_variation**2 == pytest.approx(1.08645, abs=1e-5)
    assert gauge.grr_percent == pytest.approx(27.86, abs=0.005)
    assert (gauge.ndc, gauge.verdict) == (4, "marginal")


def test_a_real_interaction_counts_as_reproducibility():
    # Mean squares 100, 14, 4 and 1, so variances (100 - 4) / 6, (14 - 4) / 10, (4 - 1) / 2 and 1.
    gauge = gauge_rr(readings_with((5, 3, 2), 400, 28, 32, 15), tolerance=60)
    assert not gauge.interaction_pooled
    variances = np.square([gauge.part_variation, gauge.reproducibility, gauge.repeatability])
    assert variances == pytest.approx([16, 1 + 1.5, 1])
    assert gauge.tolerance_percent == pytest.approx(10 * math.sqrt(3.5))
    assert gauge.verdict == "fail"


def test_one_operator_gives_repeatability_alone():
    gauge = gauge_rr([[[1, 3]], [[11, 13]]])
    assert (gauge.repeatability**2, gauge.reproducibility) == (pytest.approx(2), 0)
    assert gauge.part_variation**2 == pytest.approx((100 - 2) / 2)


@given(st.floats(1e-3, 1e3), st.floats(-1e3, 1e3), st.integers(0, 99))
def test_the_share_does_not_depend_on_the_unit(scale, offset, seed):
    rng = np.random.default_rng(seed)
    readings = rng.normal(size=(6, 1, 1)) + 0.3 * rng.normal(size=(6, 3, 2))
    assert gauge_rr(readings * scale + offset).grr_percent == pytest.approx(gauge_rr(readings).grr_percent)


@pytest.mark.parametrize(
    ("readings", "cause"),
    [([[[1, 2]]], "2 parts"), ([[[1, 1]], [[2, 2]]], "more digits"), ([[[1, math.nan]], [[2, 3]]], "finite")],
)
def test_readings_that_cannot_show_a_spread_are_refused(readings, cause):
    with pytest.raises(InputError, match=cause):
        gauge_rr(readings)


def test_the_command_on_a_table_worked_by_hand(cli):
    # Sums of squares: parts 8, operators 12 x 0.02², and 12 x 0.01² of error on 8 degrees of freedom.
    error = 0.0012 / 8
    grr, part = error + (0.0048 - error) / 6, (4 - error) / 4
    result = cli("gauge", TABLE, "--json")
    assert result.status == 0
    assert result.json["grr_percent"] == pytest.approx(100 * math.sqrt(grr / (grr + part)))
    assert result.json["ndc"] == 46
    tight = cli("gauge", TABLE, "--tolerance", 1)
    assert (tight.status, "18.2 % of the tolerance" in tight.out) == (3, True)
    assert cli("gauge").status == cli("gauge", TABLE, "--demo").status == 2


def test_a_spreadsheet_with_a_column_for_each_trial(tmp_path):
    path = tmp_path / "étude.csv"
    text = "Study of line 2\nPart:;7 inch\n\nAppraiser;Part No.;Trial 1;Trial 2;Mean\n;;JND;JND;\n"
    path.write_text(text + "Al;1;1,0;1,5;1,25\nal ;2;2,0;2,5;2,25\n", encoding="utf-16")
    assert read_study(path) == [[[1, 1.5]], [[2, 2.5]]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("P3,B,2,3.06\n", "", "part P3 has 1 reading.* operator B"),
        ("3.06", "n/a", "needs a number under 'jnd'"),
        ("P3,B,2", "P3,B,1", "repeats a trial"),
        ("P3,B,2", ",B,2", "lacks its part"),
        ("3.06", "3,06", "more cells than the heading"),
        ("trial", "celsius", "which column holds the readings"),
        ("part", "thing", "no heading row"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, old, new, cause):
    (tmp_path / "t.csv").write_text(TABLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_study(tmp_path / "t.csv")
