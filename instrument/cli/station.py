"""photometer station"""

import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from instrument.cli.record_options import DEFAULT_DATA


class Keep(StrEnum):
    ALL = "all"
    REJECTS = "rejects"
    NONE = "none"


def command(
    data: Annotated[Path, typer.Option(help="The folder for records and captures.")] = DEFAULT_DATA,
    demo: Annotated[bool, typer.Option("--demo", help="Run on the simulated bench, with no set-up.")] = False,
    rig: Annotated[Path | None, typer.Option(help="The rig file.")] = None,
    calibration: Annotated[Path | None, typer.Option(help="The calibration file.")] = None,
    recipe: Annotated[
        list[Path] | None, typer.Option(help="A recipe, or a folder of them. Repeatable.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The station's name in records. Default: the computer's.")
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    tcp_port: Annotated[
        int, typer.Option(min=0, max=65535, help="Line protocol; 0 picks a free port.")
    ] = 8751,
    http_port: Annotated[int, typer.Option(min=0, max=65535, help="Operator page and API.")] = 8750,
    modbus_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Modbus TCP; off unless given.")
    ] = None,
    allow: Annotated[
        list[str] | None, typer.Option(help="An address or network that may use TCP and Modbus. Repeatable.")
    ] = None,
    token: Annotated[
        str | None, typer.Option(envvar="PHOTOMETER_TOKEN", help="The secret that HTTP clients must send.")
    ] = None,
    database: Annotated[
        str | None,
        typer.Option(envvar="PHOTOMETER_DATABASE", metavar="URL", help="PostgreSQL, to copy the records to."),
    ] = None,
    keep: Annotated[Keep, typer.Option(case_sensitive=False, help="Whose captures are kept.")] = Keep.ALL,
    keep_days: Annotated[float, typer.Option(min=0, help="Older captures are removed.")] = 30,
    keep_gb: Annotated[
        float, typer.Option(min=0, help="Past this, the oldest captures go, passes first.")
    ] = 10,
    queue: Annotated[
        bool | None,
        typer.Option(
            help="Let a trigger wait for the one before, not be refused. Default: with --demo only."
        ),
    ] = None,
    watch_camera: Annotated[
        bool, typer.Option(help="Take a frame every 2 s between panels, to notice a lost camera.")
    ] = True,
    deadline_s: Annotated[
        float, typer.Option(min=0.1, max=86400, help="A cycle that takes longer is aborted.")
    ] = 600,
) -> None:
    """Run a pass/fail station, with an operator page, TCP, Modbus and HTTP."""
    from instrument.station.extra import require_extra

    require_extra("fastapi", "uvicorn", "sqlalchemy", "alembic", *(["psycopg"] if database else []))
    if demo and (rig or calibration):
        raise InputError("--demo brings its own rig and calibration: leave out --rig and --calibration")
    if not demo and not (rig and calibration and recipe):
        raise InputError("a station needs --rig, --calibration and --recipe; or try it with --demo")

    if math.isnan(deadline_s):
        raise InputError("--deadline-s must be a number of seconds")

    import logging
    import socket

    from drivers.rigfile import open_rig
    from instrument.station.demo import demo_fixture, demo_recipes
    from instrument.station.fixture import Fixture
    from instrument.station.interfaces.access import Access
    from instrument.station.running import Plan, run
    from instrument.station.storage.captures import Retention

    plan = Plan(
        name=name or socket.gethostname(),
        data=data,
        access=Access.checked(host, allow or (), token),
        recipes=recipe or [demo_recipes(data)],
        default_recipe="demo" if demo else None,
        ports={"tcp": tcp_port, "http": http_port, "modbus": modbus_port},
        retention=Retention(keep.value, keep_days, keep_gb),
        database_url=database,
        queue=demo if queue is None else queue,
        watch_camera=watch_camera,
        deadline_s=deadline_s,
        exit_when_hung=True,
    )

    def make_fixture() -> Fixture:
        return Fixture(lambda: open_rig(rig), calibration) if rig and calibration else demo_fixture(data)

    def announce(ports: dict[str, int]) -> None:
        address = f"[{host}]" if ":" in host else host
        print("\n".join(f"{way}://{address}:{port}" for way, port in ports.items()), flush=True)
        hint = " Try the serial numbers 1, 2, 3, GOLDEN and NO-PANEL." if demo else ""
        print(f"Ready. Open the http address for the operator page.{hint} Ctrl-C stops.", file=sys.stderr)

    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("instrument.station").setLevel(logging.INFO)
    run(plan, make_fixture, announce)
