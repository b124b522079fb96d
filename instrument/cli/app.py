"""The entry point: finds the command, and turns every failure into a message and exit status 2."""

import codecs
import io
import json
import os
import sys
import unicodedata
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from drivers.errors import PhotometerError
from instrument.cli.console import EXIT_STATUS

# Each is a module of this package with a function `command`.
COMMANDS = (
    *("demo", "analyze", "photos", "compare", "calibrate", "verify", "measure", "sweep", "demura"),
    *("devices", "capture", "read", "lens", "sensor", "gamma", "patterns"),
    *("blur", "flicker", "sticking", "detail", "thresholds"),
    *("station", "results", "quality", "limits", "accounts", "gauge"),
)
_PLAIN_SIGNS = {
    "µ": "u",
    "μ": "u",
    "±": "+/-",
    "×": "x",
    "°": " deg",
    "≤": "<=",
    "≥": ">=",
    "−": "-",
    "Δ": "d",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        from drivers.version import software_version

        print(f"spatial-photometer {software_version()}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """How visible are a display's flaws? Start with `photometer demo`.

    Exit status: 0 pass or done, 1 fail, 2 no result, 3 marginal.
    """


def build(names: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in names:
        app.command(name)(import_module(f"instrument.cli.{name}").command)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    try:
        build([name for name in arguments[:1] if name in COMMANDS] or COMMANDS)(
            list(arguments), prog_name="photometer"
        )
    except SystemExit as stop:
        if stop.code != 130:
            return int(stop.code or 0)
        message = "interrupted"
    except Exception as error:
        if os.environ.get("PHOTOMETER_DEBUG"):
            raise
        message = _describe(error)
    else:
        return 0
    print(f"error: {message}", file=sys.stderr)
    if "--json" in arguments:
        print(json.dumps({"verdict": "error", "error": message}))
    return EXIT_STATUS["error"]


def _describe(error: Exception) -> str:
    if isinstance(error, PhotometerError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "out of memory: close other programs, or use a smaller image"
    return f"unexpected {type(error).__name__}: {error}. Set PHOTOMETER_DEBUG=1 to see where it happened."


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    """For a character that the output's encoding lacks: cd/m² becomes cd/m2, and moiré becomes moire."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    letters = "".join(c for c in unicodedata.normalize("NFKD", character) if not unicodedata.combining(c))
    plain = _PLAIN_SIGNS.get(character, letters if letters.isascii() else character)
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


def main() -> None:
    codecs.register_error("spell_plainly", _spell_plainly)
    for stream in (sys.stdout, sys.stderr):
        # A legacy console cannot print "²" or a user's file name, and that must not lose the result.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell_plainly")
    sys.exit(run(sys.argv[1:]))
