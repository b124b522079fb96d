import json
from contextlib import closing

import numpy as np
import pytest

from drivers.errors import InputError
from instrument.cli.app import run
from instrument.inspection.recipe import read_recipe
from instrument.station.quality.cutting import best_cut, cross_validated, rate
from instrument.station.quality.grade_table import read_grades
from instrument.station.quality.graded_panels import graded_panels
from instrument.station.quality.proposal import propose
from instrument.station.storage.store import Store
from tests.instrument.station.quality.test_summary import measured

PLAIN = [measured(n, n, n / 4) for n in range(12)]
GRADES = {str(n): ["OK" if n < 6 else "NG"] for n in range(12)}


def test_the_inspectors_own_thresholds_come_back_as_a_recipe(tmp_path, capsys):
    """They see each JND with an error of 0.2, and draw their lines at 1 and 2.5."""
    rng = np.random.default_rng(3)
    jnds = rng.uniform(0, 4, 400)
    grades = np.array(["A", "b", "NG"])[np.searchsorted([1, 2.5], jnds + rng.normal(0, 0.2, 400))]
    with closing(Store.local(tmp_path)) as store:
        store.add([measured(f"{n:04}", n, jnd) for n, jnd in enumerate(jnds)])
    rows = "".join(f"{n:04};{grade}\n" for n, grade in enumerate(grades))
    (tmp_path / "grades.csv").write_text(f"Visual check\nSerial No.;Grade\n{rows}lost;A\n", encoding="utf-16")
    command = ["limits", str(tmp_path / "grades.csv"), "--data", str(tmp_path), "--json"]
    assert run([*command, "--plot", str(tmp_path / "plot.png")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "1 of 401 graded panels have no record" in found["warnings"][0]
    head = 'name = "r"\ndistance_mm = 500\npatterns = [{ name = "g", level = 9 }]\n'
    (tmp_path / "recipe.toml").write_text(head + found["recipe_text"])
    recipe = read_recipe(tmp_path / "recipe.toml")
    assert [grade.name for grade in recipe.grades] == ["A", "B"]
    assert (recipe.grades[0].limits[0].max, recipe.limits[0].max) == pytest.approx((1, 2.5), abs=0.15)
    # At the true line, 0.2 / sqrt(2 pi) of a JND's worth of panels lies on each wrong side.
    for key, span in (("escapes", 1.5), ("false_rejects", 2.5)):
        assert found[key]["low_percent"] < 100 * 0.2 / np.sqrt(2 * np.pi) / span < found[key]["high_percent"]
    assert run([*command, "--escape-cost", "50"]) == 0
    strict = json.loads(capsys.readouterr().out)
    assert strict["max"] < found["max"]
    assert strict["escapes"]["wrong"] < found["escapes"]["wrong"]


@pytest.mark.parametrize("seed", range(5))
def test_no_cut_is_better(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 30, 60) / 7
    worse = values + rng.normal(0, 1, 60) > 2
    cut, cost = best_cut(values, worse, 3)
    costs = [3 * (worse & (values <= at)).sum() + (~worse & (values > at)).sum() for at in (cut, *values)]
    assert cost == costs[0] == min(costs)


def test_cross_validation_is_not_flattered_by_choosing_among_many_values():
    rng = np.random.default_rng(0)
    ranks = np.arange(40) % 2
    agreed = [(cross_validated(rng.random((40, 20)), ranks, 1, 1) == ranks).mean() for _ in range(40)]
    assert np.mean(agreed) == pytest.approx(0.5, abs=0.08)  # On the panels that chose it, about 0.7.


def test_no_escape_seen_is_not_a_rate_of_zero():
    assert rate(np.zeros(20, bool)).high_percent == pytest.approx(100 * (1 - 0.025 ** (1 / 20)))


@pytest.mark.parametrize(("floor_jnd", "warned"), [(0.11, []), (0.5, ["on 7 panels"])])
def test_jnds_that_noise_has_raised_get_a_warning(floor_jnd, warned):
    records = [
        r.model_copy(update={"patterns": [r.patterns[0].model_copy(update={"noise_floor_jnd": floor_jnd})]})
        for r in PLAIN
    ]
    assert [text.split(",")[0] for text in graded_panels(GRADES, records).warnings] == warned


def test_inspectors_who_disagree_give_the_worse_grade(tmp_path):
    rows = "".join(f"{n},{grade},{'ng' if n == '5' else ''}\n" for n, (grade,) in GRADES.items())
    (tmp_path / "t.csv").write_text(f"serial,grade 1,grade 2\n{rows}")
    proposal = propose(graded_panels(read_grades(tmp_path / "t.csv"), PLAIN), 1)
    assert 1 < proposal.cuts[0] < 1.25
    assert "disagree on 1" in proposal.panels.warnings[0]


@pytest.mark.parametrize(
    ("grades", "more", "scale", "message"),
    [
        (GRADES | {"0": ["S"]}, [], {}, "say what the grades NG, OK, S mean"),
        (GRADES | {"0": ["0K"]}, [], {"accept": ["ok"]}, "has the grade '0K'"),
        (GRADES, [], {"accept": ["NG"], "reject": ["OK"]}, "read no higher"),
        (GRADES | {"6": ["OK"], "7": ["OK"]}, [], {}, "8 accepted and 4 rejected"),
        (GRADES, [measured(1, 99, 1, recipe="other")], {}, "--recipe"),
        (GRADES, [measured(1, 99, 1, distance_mm=300)], {}, "do not compare"),
    ],
)
def test_grades_that_cannot_give_a_limit(grades, more, scale, message):
    with pytest.raises(InputError, match=message):
        propose(graded_panels(grades, PLAIN + more, **scale), 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("serial,verdict,grade\n1,pass,A", "--column"),
        ("serial,grade\n,A", "no serial"),
        ("a,b\n1,A", "heading"),
    ],
)
def test_an_unclear_table(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_grades(tmp_path / "t.csv")


def test_serial_numbers_and_grades_as_programs_and_people_write_them(tmp_path):
    (tmp_path / "t.csv").write_text(
        "serial,grade\n1001.0,ng.\n007,Ａ\ne\u0301,1.0\nlater,-", encoding="utf-8"
    )
    assert read_grades(tmp_path / "t.csv") == {"1001": ["NG"], "007": ["A"], "é": ["1"]}
