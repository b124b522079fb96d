"""The manual's examples run and print what it shows, its links lead somewhere, and its lists are current.

Refresh docs/commands.md with: python -m tests.test_docs
"""

import ast
import re
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from importlib import import_module
from typing import get_args

import pytest
import typer.main
from openpyxl import load_workbook

from instrument.cli.app import build
from instrument.inspection.outcome import Fault
from tests.instrument.station.harness import start_process, tcp_port
from tests.paths import FIXTURES, ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS_PAGE = ROOT / "docs" / "commands.md"
LINE_PAGE = ROOT / "docs" / "line.md"
PACKAGES = ("instrument", "calibration", "drivers")


def examples(page):
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands_in(block):
    """Each command's arguments, with the lines of output that the page shows under it."""
    found = re.findall(r"^\$ photometer (.*)\n((?:[^$].*\n)*)", block.replace("\\\n", " "), re.M)
    assert found, block
    return [(shlex.split(line, comments=True), shown.splitlines()) for line, shown in found]


def reads_as(printed, shown):
    """The same words, and the same numbers but for what another machine's noise and rounding change."""
    a, b = (
        re.split(r"(\d+(?:\.\d+)?)", " ".join(line.replace("\\", "/").split())) for line in (printed, shown)
    )
    numbers = [float(number) for number in b[1::2]]
    return a[::2] == b[::2] and [float(number) for number in a[1::2]] == pytest.approx(
        numbers, rel=0.03, abs=0.05
    )


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """The current folder has the samples, as a fresh clone does."""
    shutil.copytree(FIXTURES, tmp_path / "fixtures")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != LINE_PAGE], ids=lambda page: page.name
)
def test_examples_run(page, cli, clone):
    names = {"__name__": "__main__"}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
            continue
        for arguments, shown in commands_in(text):
            outcome = cli(*arguments)
            assert outcome.status != 2, (arguments, outcome.err)
            for line in shown:
                assert any(reads_as(printed, line) for printed in outcome.out.splitlines()), (
                    line,
                    outcome.out,
                )


def test_the_line_walk_through_runs(cli, clone, calibration, capsys):
    (_, start), (_, client), (_, export) = examples(LINE_PAGE)
    [((command, *options), _)] = commands_in(start)
    assert command == "station"
    # The demo finds a calibration here and need not make one. It listens on free ports, not the page's.
    (clone / "demo-line").mkdir()
    calibration.save(clone / "demo-line" / "demo.cal")
    with start_process(*options) as process:
        try:
            code, count = re.subn(r"\b8751\b", str(tcp_port(process)), client)
            assert count == 1
            exec(compile(code, str(LINE_PAGE), "exec"), {})
            assert f"```text\n{capsys.readouterr().out}```" in LINE_PAGE.read_text(encoding="utf-8")
            [(arguments, _)] = commands_in(export)
            assert cli(*arguments).status == 0
        finally:
            process.kill()
    cells = {cell for row in load_workbook(arguments[-1]).worksheets[0].values for cell in row}
    assert {"SN-2", "SN-3", "NO-PANEL"} <= cells


def names_given_to(class_name):
    """The first argument of every call of this class in the product."""
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        if f"{class_name}(" not in source:
            continue
        for node in ast.walk(ast.parse(source)):
            if not (isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == class_name):
                continue
            match [*node.args, *(k.value for k in node.keywords if k.arg in ("check", "cause"))][0]:
                case ast.Constant(value=name):
                    yield name
                case ast.JoinedStr(values=parts):
                    yield "".join(part.value if isinstance(part, ast.Constant) else "N" for part in parts)
                case ast.Name(id=constant) if constant.isupper():
                    yield getattr(
                        import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)), constant
                    )
                case ast.Attribute(attr="check" | "cause"):
                    pass  # Hands on a name that was given elsewhere.
                case _:
                    pytest.fail(f"{path}:{node.lineno}: cannot tell this {class_name}'s name")


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        ("Refusals", lambda: names_given_to("UntrustedError")),
        ("Doubts", lambda: names_given_to("Doubt")),
        ("Station faults", lambda: get_args(Fault)),
    ],
    ids=["refusals", "doubts", "faults"],
)
def test_the_refusals_page_names_exactly_those_of_the_product(heading, names):
    text = (ROOT / "docs" / "refusals.md").read_text(encoding="utf-8")
    section = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    listed = re.findall(r"`(.*?)`", " ".join(re.findall(r"^- (`.*?`): ", section, re.M)))
    assert set(listed) == set(names())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_options_exist(page):
    text = page.read_text(encoding="utf-8")
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    commands = typer.main.get_command(build()).commands
    for name, rest in re.findall(r"^[$ ]*photometer (\w+) (.*)", text, re.M):
        known = {option for parameter in commands[name].params for option in parameter.opts}
        assert set(re.findall(r"(?<!\S)--[\w-]+", rest)) <= known | {"--help"}, (name, rest)


def test_the_public_names_are_those_in_the_manual():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8").split("| `Photometer(")[0]
    listed = {}
    for module, names in re.findall(r"^\| `([\w.]+)` \| (.*?) \|", text, re.M):
        listed.setdefault(module, set()).update(re.findall(r"`(\w+)`", names))
    assert listed.keys() >= {"instrument", "calibration", "drivers"}
    for name, names in listed.items():
        module = import_module(name)
        assert all(getattr(module, public) for public in names)
        assert set(getattr(module, "__all__", names)) == names


def test_help_imports_nothing_heavy():
    script = "import sys; from instrument.cli.app import run; run(['--help']); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT
    )
    assert "analyze" in loaded.stdout
    assert not {"numpy", "scipy", "cv2", "pydantic", "matplotlib"} & set(loaded.stdout.split())


def commands_page():
    lines = [
        "# Commands",
        "",
        "Results go to standard output; progress and warnings go to standard error. The exit status is 0 for",
        "a pass or when done, 1 for a fail, 2 for no result and 3 for marginal. With `--json`, no result",
        'prints `{"verdict": "error", "error": "..."}`. `PHOTOMETER_DEBUG=1` shows a traceback.',
        "",
        "This page is made from the commands' own help by `python -m tests.test_docs`.",
    ]
    commands = typer.main.get_command(build()).commands
    rows = {
        name: [option_row(parameter) for parameter in command.params] for name, command in commands.items()
    }
    # An option that means the same in several commands is explained once, in its commonest sense.
    shared = {}
    for (option, meaning), count in Counter(row for own in rows.values() for row in own).most_common():
        if count > 1 and option.startswith("`-"):
            shared.setdefault(option, meaning)
    lines += ["", "## Shared options", "", *table(sorted(shared.items()))]
    for name, command in commands.items():
        lines += ["", f"## {name}", "", " ".join(command.help.split())]
        if own := [row for row in rows[name] if row not in shared.items()]:
            lines += ["", *table(own)]
        if others := [row[0].split()[0].strip("`,") for row in rows[name] if row in shared.items()]:
            lines += ["", f"[Shared options](#shared-options): {', '.join(f'`{flag}`' for flag in others)}."]
    return "\n".join(lines) + "\n"


def option_row(parameter):
    flags = [option for option in parameter.opts if option.startswith("-")]
    value = "" if getattr(parameter, "is_flag", False) else parameter.metavar or parameter.name.upper()
    default = parameter.default
    if default is True and parameter.secondary_opts:
        default = f"`{flags[0]}`"
    shown = "" if default is None or default is False or parameter.required else f" Default: {default}."
    names = [" ".join([*flags[:1], value]).strip(), *parameter.secondary_opts]
    return ", ".join(f"`{name}`" for name in names), f"{parameter.help or ''}{shown}".strip()


def table(rows):
    escaped = ("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows)
    return ["| Option | Meaning |", "|---|---|", *escaped]


def test_the_list_of_commands_has_negative_flags():
    assert "`--watch-camera`, `--no-watch-camera`" in commands_page()


def test_the_list_of_commands_is_current():
    assert COMMANDS_PAGE.read_text(encoding="utf-8") == commands_page()


if __name__ == "__main__":
    COMMANDS_PAGE.write_text(commands_page(), encoding="utf-8")
