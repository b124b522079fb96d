"""What all commands share: results on standard output, progress and warnings on standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from rich.progress import Progress

EXIT_STATUS = {None: 0, "pass": 0, "fail": 1, "error": 2, "marginal": 3}

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def print_json(result: Any) -> None:
    """One object on one line."""
    print(json.dumps(result, allow_nan=False), flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def print_result(
    document: Any, summary: Callable[[Any], str], written: Iterable[object], as_json: bool
) -> None:
    """A document's warnings, the document or its summary, and the files that were written."""
    warn(document.warnings)
    if as_json:
        print_json(document.model_dump(mode="json", by_alias=True))
    else:
        print(summary(document))
    print_written(written)


def print_written(files: Iterable[object]) -> None:
    for file in files:
        print(f"wrote {file}", file=sys.stderr)


def exit_with(verdict: str | None) -> NoReturn:
    raise typer.Exit(EXIT_STATUS[verdict])


def progress_bar() -> "Progress":
    """A bar on standard error, silent when that is not a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        disable=not console.is_terminal,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )


@contextmanager
def counting(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar for work that reports how much is done, and of how much."""
    with progress_bar() as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
