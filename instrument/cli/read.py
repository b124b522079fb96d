"""photometer read"""

from pathlib import Path
from typing import Annotated

import typer

from instrument.cli.console import JsonFlag, print_json, warn


def command(
    meter: Annotated[
        str | None, typer.Option(metavar="SPEC", help="Such as ca410:COM3, cr100:/dev/ttyACM0 or manual.")
    ] = None,
    rig: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the meter and its settings from a rig file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Print one meter reading, in cd/m²."""
    from drivers.rigfile.opening import single_device

    with single_device("meter", meter, rig) as device:
        reading, name = device.read(), device.name
    warn(reading.warnings)
    if as_json:
        print_json(
            {"luminance": reading.luminance, "xy": reading.xy, "meter": name, "warnings": reading.warnings}
        )
    else:
        colour = f", x {reading.xy[0]:.4f}, y {reading.xy[1]:.4f}" if reading.xy else ""
        print(f"{reading.luminance:.5g} cd/m²{colour} ({name})")
