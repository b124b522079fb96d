"""photometer accounts"""

import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from instrument.cli.record_options import DEFAULT_DATA


def command(
    data: Annotated[Path, typer.Option(help="The station's folder.")] = DEFAULT_DATA,
    add: Annotated[
        str | None, typer.Option(metavar="NAME", help="Add or replace this account. Asks for its password.")
    ] = None,
    role: Annotated[str | None, typer.Option(help="For --add: operator, engineer or supervisor.")] = None,
    remove: Annotated[str | None, typer.Option(metavar="NAME", help="Remove this account.")] = None,
) -> None:
    """List, add or remove a station's accounts. The station may be running."""
    from instrument.station.extra import require_extra

    require_extra("sqlalchemy", "alembic")
    import socket

    from instrument.station.storage.store import Store
    from instrument.station.traceability.accounts import Accounts

    if (add is None) != (role is None) or None not in (add, remove):
        raise InputError(
            "give --add NAME with --role ROLE, or --remove NAME, or neither to list the accounts"
        )
    # A mistyped folder must not get the accounts that a real station then lacks.
    with closing(Store.for_reading(data)) as store:
        if not store.upgraded:
            raise InputError(f"{data} is from an earlier release: start the station once, to upgrade it")
        accounts = Accounts(store, store.setting("station") or socket.gethostname())
        if add is not None and role is not None:
            accounts.add(add, role.strip().lower(), _password())
        if remove is not None:
            accounts.remove(remove)
        roles = accounts.roles()
    for name, its_role in roles.items():
        print(f"{name} {its_role}")
    if not roles:
        print("There are no accounts, so anyone may do anything.", file=sys.stderr)


def _password() -> str:
    """Never an option, which would stay in the shell's history."""
    if not sys.stdin.isatty():
        return sys.stdin.readline()
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
