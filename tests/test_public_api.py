"""The released interface still works, and every public name explains itself with an example that runs.

fixtures/interface-v1.json was written on the first release by: python tests/test_public_api.py
"""

import doctest
import enum
import inspect
import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import typer.main

from instrument.cli.app import build
from tests.paths import FIXTURES, ROOT

RELEASED = FIXTURES / "interface-v1.json"
# Of a calibration, only these are public.
CALIBRATION = {"id", "created_utc", "expires_utc", "camera", "panel", "warnings", "save", "write_certificate"}


def public_names():
    text = Path("docs/python.md" if __name__ == "__main__" else ROOT / "docs" / "python.md").read_text(
        "utf-8"
    )
    rows = re.findall(r"^\| `([\w.]+)` \| (.*?) \|", text.split("| `Photometer(")[0], re.M)
    return {
        f"{module}.{name}": getattr(import_module(module), name)
        for module, names in rows
        for name in re.findall(r"`(\w+)`", names)
    }


def arguments(function):
    return [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(function).parameters.values()]


def interface():
    """Every argument with its kind and default, every attribute, and every command's options."""
    found = {}
    for name, thing in public_names().items():
        found[name] = []
        if inspect.isfunction(thing):
            found[name] = arguments(thing)
        elif inspect.isclass(thing):
            members = {m for m in (*dir(thing), *getattr(thing, "__dataclass_fields__", ())) if m[0] != "_"}
            if name == "calibration.Calibration":
                members &= CALIBRATION
            elif inspect.isfunction(thing.__init__) and not issubclass(thing, enum.Enum):
                found[name] = [a for a in arguments(thing) if a[0][0] != "_"]
            for member in sorted(members):
                method = getattr(thing, member, None)
                routine = inspect.isfunction(method) or inspect.ismethod(method)
                found[f"{name}.{member}"] = arguments(method) if routine else []
    for name, command in typer.main.get_command(build()).commands.items():
        found[f"photometer {name}"] = [
            [
                option if option[0] == "-" else "ARGUMENT",
                "flag"
                if getattr(p, "is_flag", False)
                else "values"
                if p.multiple or p.nargs != 1
                else "value",
                str(p.default),
                p.required,
            ]
            for p in command.params
            for option in (*p.opts, *p.secondary_opts)
        ]
    return found


def test_every_released_name_argument_and_flag_is_still_there():
    now, released = interface(), json.loads(RELEASED.read_text(encoding="utf-8"))
    assert released.keys() <= now.keys()
    for name, old in released.items():
        assert all(argument in now[name] for argument in old), name
        added = [argument for argument in now[name] if argument not in old]
        if name.startswith("photometer "):
            assert not any(required for *_, required in added), name
        else:
            assert all("_empty" not in default for _, _, default in added), name
            positional = [argument for argument in old if argument[1] != "KEYWORD_ONLY"]
            assert now[name][: len(positional)] == positional, name


DOCUMENTED = {
    name: thing
    for name, thing in public_names().items()
    if inspect.isroutine(thing) or inspect.isclass(thing)
}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_names_every_argument_and_its_example_runs(name, calibration, tmp_path, monkeypatch):
    thing = DOCUMENTED[name]
    if "Attributes:" not in thing.__doc__:
        for argument, *_ in interface_of(name):
            assert re.search(rf"^ +(\w+, )*{argument}(, \w+)*:", thing.__doc__, re.M), argument
    assert "Returns:" in thing.__doc__ or inspect.isclass(thing)
    monkeypatch.chdir(tmp_path)
    # The examples all calibrate Bench(1), and once is enough.
    monkeypatch.setattr("calibration.calibrate", lambda rig: calibration)
    result = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(thing.__doc__, {}, name, None, 0)
    )
    assert result.attempted and not result.failed


def interface_of(name):
    thing = DOCUMENTED[name]
    takes_arguments = inspect.isroutine(thing) or (
        inspect.isfunction(thing.__init__) and not issubclass(thing, enum.Enum)
    )
    return arguments(thing) if takes_arguments else []


@pytest.mark.parametrize("name", ["instrument", "calibration", "drivers"])
def test_a_package_shows_its_names_and_version(name):
    import pydoc
    from importlib.metadata import version

    package = import_module(name)
    assert set(package.__all__) <= set(dir(package))
    assert package.__version__ == version("spatial-photometer")
    page = pydoc.plain(pydoc.render_doc(package))
    assert all(re.search(rf"^    (class )?{public}\(", page, re.M) for public in package.__all__)


def test_a_report_reads_well_in_a_notebook(tmp_path):
    from instrument import Viewing, analyze

    image = np.full((120, 160), 100.0)
    image[55:65, 75:85] = 90
    report = analyze(image, Viewing(40), limit=2, warnings=["<b>"])
    assert re.fullmatch(r"<Report FAIL \(limit 2\), [\d.]+ JND.*, 1 defect, 1 warning>", repr(report))
    page = report._repr_html_()
    assert "FAIL" in page and "<td>spot</td>" in page and "&lt;b&gt;" in page
    [row] = report.defect_rows()
    assert (row["x_px"], row["y_px"], row["contrast_percent"]) == pytest.approx((79.5, 59.5, -10), abs=0.3)
    figure = report.plot()
    assert np.array_equal(figure.axes[0].images[0].get_array(), image)
    assert "data:image/" in figure._repr_html_()


def test_read_image_reads_as_the_command_does(cli, tmp_path):
    from instrument import Viewing, analyze, read_image

    path = FIXTURES / "captures" / "spot.png"
    expected = cli("analyze", path, "--ppd", 30, "--limit", 2, "--json").json
    report = analyze(read_image(path), Viewing(30), limit=2)
    assert (report.jnd, report.verdict) == (pytest.approx(expected["jnd"]), expected["verdict"])
    assert list(report.assumptions) == expected["assumptions"]
    (tmp_path / "holes.csv").write_text(("5," * 39 + "5\n") * 39 + "5,," + "5," * 37 + "5\n")
    assert analyze(read_image(tmp_path / "holes.csv"), Viewing(15)).mask.sum() == 40 * 40 - 1


@pytest.mark.parametrize(
    ("own", "ours"), [("drivers", "instrument"), ("calibration", "instrument"), ("drivers", "calibration")]
)
def test_a_file_that_hides_one_of_our_packages_is_named(tmp_path, own, ours):
    (tmp_path / f"{own}.py").touch()
    script = f"import sys; sys.path[:0] = [{str(tmp_path)!r}, {str(ROOT)!r}]; import {ours}"
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert f"{own}.py hides spatial-photometer's package" in error


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in interface().items()) + "\n}")
