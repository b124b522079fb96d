"""The options that the commands on a station's records share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from drivers.errors import InputError

DEFAULT_DATA = Path("station-data")

Data = Annotated[Path | None, Option(help=f"A station's folder. Default: {DEFAULT_DATA}.")]
Database = Annotated[str | None, Option(metavar="URL", help="Read the shared PostgreSQL database instead.")]
RecipeName = Annotated[str | None, Option(help="Only the recipe of this name.")]
StationName = Annotated[str | None, Option(help="Only the station of this name.")]
Since = Annotated[str | None, Option(help="From this ISO date or time; UTC unless it says.")]
Until = Annotated[str | None, Option(help="Before this ISO date or time.")]


def iso_time(flag: str, text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(
            f"{flag} {text!r} is not an ISO time: write 2026-03-01 or 2026-03-01T06:00+08:00"
        ) from None
