"""photometer quality"""

import sys
from contextlib import closing, suppress
from typing import Annotated

import typer

from instrument.cli import record_options


def command(
    data: record_options.Data = None,
    database: record_options.Database = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    http_port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")] = 8752,
    token: Annotated[
        str | None, typer.Option(envvar="PHOTOMETER_TOKEN", help="The secret that browsers must send.")
    ] = None,
) -> None:
    """Serve a read-only page of yield, control charts and panels' reports. It needs no rig."""
    from instrument.station.extra import require_extra

    require_extra("fastapi", "uvicorn", "sqlalchemy", "alembic", *(["psycopg"] if database else []))
    from instrument.station.interfaces.access import Access
    from instrument.station.interfaces.listeners import bound
    from instrument.station.interfaces.review import serve
    from instrument.station.storage.store import Store

    access = Access.checked(host, token=token, http_only=True)
    with closing(Store.for_reading(data or record_options.DEFAULT_DATA, database)) as store:
        store.require_tallies()
        with bound(host, {"http": http_port}) as sockets, suppress(KeyboardInterrupt):
            print(
                f"http://{f'[{host}]' if ':' in host else host}:{sockets['http'].getsockname()[1]}",
                flush=True,
            )
            print("Ready. Open that address in a browser. Ctrl-C stops.", file=sys.stderr)
            serve(store, access, sockets["http"])
