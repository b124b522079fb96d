"""The manual's examples run, its links lead somewhere, and its list of commands is current.

Refresh docs/commands.md with: python -m tests.test_docs
"""

import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module

import pytest
import typer.main

from instrument.cli.app import build
from tests.paths import FIXTURES, ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS_PAGE = ROOT / "docs" / "commands.md"


def examples(page):
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(FIXTURES, tmp_path / "fixtures")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
            continue
        lines = re.findall(r"^\$ photometer (.*)", text.replace("\\\n", " "), re.M)
        assert lines, text
        for line in lines:
            outcome = cli(*shlex.split(line, comments=True))
            assert outcome.status != 2, (line, outcome.err)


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
    for name, command in typer.main.get_command(build()).commands.items():
        lines += [
            "",
            f"## {name}",
            "",
            " ".join(command.help.split()),
            "",
            "| Option | Meaning |",
            "|---|---|",
        ]
        for parameter in command.params:
            flags = [option for option in parameter.opts if option.startswith("-")]
            value = (
                "" if getattr(parameter, "is_flag", False) else parameter.metavar or parameter.name.upper()
            )
            default = parameter.default
            shown = (
                "" if default is None or default is False or parameter.required else f" Default: {default}."
            )
            row = f"`{' '.join([*flags[:1], value]).strip()}`", f"{parameter.help or ''}{shown}".strip()
            lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |")
    return "\n".join(lines) + "\n"


def test_the_list_of_commands_is_current():
    assert COMMANDS_PAGE.read_text(encoding="utf-8") == commands_page()


if __name__ == "__main__":
    COMMANDS_PAGE.write_text(commands_page(), encoding="utf-8")
