"""photometer capture"""

from pathlib import Path
from typing import Annotated

import typer

from instrument.cli.console import JsonFlag, print_json, warn


def command(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .tif or .png file.")],
    camera: Annotated[
        str | None, typer.Option(metavar="SPEC", help="Such as genicam:PRODUCER.cti#SERIAL or opencv:0.")
    ] = None,
    rig: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the camera and its settings from a rig file.")
    ] = None,
    exposure_s: Annotated[float | None, typer.Option(help="Default: found automatically.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Save one raw frame without loss, with its exposure and the camera's identity."""
    from drivers.cameras.snapshot import save_snapshot
    from drivers.rigfile.opening import single_device

    with single_device("camera", camera, rig) as device:
        metadata, warnings = save_snapshot(device, out, exposure_s)
        info = device.info
    warn(warnings)
    if as_json:
        print_json(
            {"file": str(out), "width": info.width, "height": info.height, **metadata, "warnings": warnings}
        )
    else:
        exposure = f"{metadata['exposure_s']:.6g} s" if metadata["exposure_s"] else "exposure unknown"
        print(
            f"{out}: {info.width} x {info.height} {info.layout}, full scale {info.full_scale}, {exposure}, "
            f"from {info.model} {info.serial}"
        )
