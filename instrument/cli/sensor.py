"""`photometer sensor`: EMVA 1288 figures from a descriptor file and its frames."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from instrument.cli.console import JsonFlag, print_json, progress_bar, warn

_LINES = {
    "Gain": "{gain_dn_per_e:.4g} DN/e",
    "Dark noise": "{dark_noise_dn:.4g} DN, {dark_noise_e:.3g} e",
    "DSNU": "{dsnu_dn:.3g} DN, {dsnu_e:.3g} e",
    "PRNU": "{prnu_percent:.3g} %",
    "Linearity error": "{linearity_error_min_percent:+.2f} to {linearity_error_max_percent:+.2f} %",
    "Quantum efficiency": "{quantum_efficiency_percent:.1f} %",
    "Saturation": "{saturation_e:.0f} e",
    "Dynamic range": "{dynamic_range_db:.1f} dB",
    "Dark current": "{dark_current_e_s:.4g} e/s",
}


def command(
    descriptor: Annotated[Path, typer.Argument(help="An EMVA 1288 descriptor file, which lists the frames.")],
    bayer_site: Annotated[
        int | None,
        typer.Option(min=1, max=4, help="For a colour mosaic: which pixel of each 2 x 2 cell, by rows."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Gain, noise, uniformity and linearity of a sensor, by EMVA 1288."""
    from calibration.sensor.emva import measure_sensor
    from drivers.files.emva_descriptor import read_descriptor

    series = read_descriptor(descriptor)
    with progress_bar() as bar:
        task = bar.add_task("Reading frames", total=len(series.steps))
        figures = measure_sensor(series, bayer_site=bayer_site, advance=lambda: bar.advance(task))
    warn(figures.warnings)
    if as_json:
        print_json(asdict(figures))
        return
    known = {name: value for name, value in asdict(figures).items() if value is not None}
    for label, line in _LINES.items():
        try:
            print(f"{label:<20}{line.format_map(known)}")
        except KeyError:
            print(f"{label:<20}not measurable from these frames")
