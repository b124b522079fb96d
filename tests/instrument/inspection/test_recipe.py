import subprocess
import sys

import pytest

from drivers.errors import InputError
from instrument.inspection.recipe import read_recipe, read_recipes
from tests.paths import FIXTURES

EXAMPLE = FIXTURES / "recipe.toml"


def edited(tmp_path, old, new, encoding="utf-8"):
    text = EXAMPLE.read_text(encoding="utf-8")
    assert old in text
    (tmp_path / "edited.toml").write_text(text.replace(old, new, 1), encoding=encoding)
    return tmp_path / "edited.toml"


def test_the_version_1_sample_opens():
    recipe = read_recipe(EXAMPLE)
    assert [pattern.level for pattern in recipe.patterns] == [(128,) * 3, (255,) * 3]
    assert [(grade, limit.max) for grade, limit in recipe.graded_limits()][::4] == [(None, 2.5), ("A", 1)]
    assert recipe.golden.when_due == "stop"


def test_identity_follows_the_settings_and_not_the_typing(tmp_path):
    original = read_recipe(EXAMPLE).id
    assert read_recipe(edited(tmp_path, "max = 2.5", "MAX = 2,50 # agreed", "utf-16")).id == original
    assert read_recipe(edited(tmp_path, "max = 2.5", "max = 2.6")).id != original


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2", "version 2 recipe.*upgrade"),
        ("version = 1", "version = 2\nnew_key = 1", "version 2 recipe.*upgrade"),
        ("max = 2.5", "maxx = 2.5", "did you mean 'max'"),
        ("max = 2.5", "", "needs min, max or both"),
        ("max = 2.5", "max = nan", "finite"),
        ("max = 2.5", "max = true", "number"),
        ("max = 2.5", "max = 2.5\nmin = 3", "min above its max"),
        ("max = 2.5", 'max = 2.5\nkind = "spot"', "do not apply to jnd"),
        ("from_jnd = 1.5", "from_jnd = 0.5", "from_jnd"),
        ('"jnd", max = 1.0', '"defect_jnd", max = 0.5', "not listed"),
        ("max = 2.5", "min = 0", "can never fail"),
        ("max = 2.5", "min = -1", "can never fail"),
        ("min = 80", "max = 100", "can never fail"),
        ("min = 80", "min = 0\nmax = 100", "can never fail"),
        ('"jnd", max = 1.0', '"defect_count", min = 0', "can never fail"),
        ('"jnd", max = 1.0', '"chromaticity_x", max = 31', "can never fail"),
        ("distance_mm = ", "distance_mm = 0.4 # ", "in millimetres"),
        ("distance_mm = ", "distance_mm = 5e8 # ", "in millimetres"),
        ("level = 128", "level = 0.5", "level"),
        ("level = 128", "level = 1023", "255"),
        ('zone = "centre"', 'zone = "center"', "did you mean 'centre'"),
        ('pattern = "grey"', 'pattern = "gray"', "did you mean 'grey'"),
        ('name = "white"', 'name = "grey"', "two patterns"),
        ("[25, 25, 75, 75]", "[25, 25, 10, 75]", "is empty"),
        ("[25, 25, 75, 75]", "[0.25, 0.25, 0.75, 0.75]", "fractions"),
        ("min = 80", 'min = 80\nzone = "centre"', "whole panel"),
        ('"uniformity_percent"', '"contrast_ratio"', "black_pattern"),
        ('limits = [{ measurement = "jnd", max = 1.0 }]', "", "put it last"),
    ],
)
def test_a_recipe_that_could_misjudge_is_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_recipe(edited(tmp_path, old, new))


def test_a_min_of_zero_beside_a_real_max_is_harmless(tmp_path):
    limit = read_recipe(edited(tmp_path, "max = 2.5", "min = 0\nmax = 2.5")).limits[0]
    assert (limit.min, limit.max) == (0, 2.5)


def test_recipes_must_differ_in_name_and_number(tmp_path):
    with pytest.raises(InputError, match="holds no recipe"):
        read_recipes([tmp_path])
    with pytest.raises(InputError, match="named 'example'"):
        read_recipes([EXAMPLE, edited(tmp_path, '"example"', '"Example"')])
    with pytest.raises(InputError, match="number 7"):
        read_recipes([EXAMPLE, edited(tmp_path, '"example"', '"other"').parent])


def test_without_the_extra_recipes_run_and_the_station_says_what_to_install():
    script = """
import sys
sys.modules.update(dict.fromkeys(["fastapi", "uvicorn", "sqlalchemy", "alembic", "psycopg", "pymodbus"]))
import instrument.inspection.inspecting, instrument.inspection.recipe
from instrument.cli.app import run
print(run(["station", "--demo"]), run(["results"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["2", "2"]
    assert done.stderr.count('pip install "spatial-photometer[station]"') == 2
