"""`photometer gamma`: a panel's tone curve from a table of readings."""

import io
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from drivers.files.atomic import write_atomic
from instrument.cli.console import JsonFlag, print_json, warn


def command(
    table: Annotated[
        Path, typer.Argument(help="Levels and luminances: CSV, text, a workbook or ArgyllCMS .ti3.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="Save a plot: a .png, .svg or .pdf file, or a folder for gamma.png.")
    ] = None,
    top_level: Annotated[
        float | None, typer.Option(help="The level of full drive, if the table stops short of it.")
    ] = None,
    column: Annotated[
        int | None, typer.Option(min=1, help="The column of luminance, from 1, if headings leave it open.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a panel's tone curve to a table of readings."""
    from calibration.photometry.gamma import plot_tone, summarise_tone
    from drivers.files.tables.gamma_tables import read_gamma_table

    if out and (out.is_dir() or not out.suffix):
        out /= "gamma.png"
    if out and out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot save a plot as {out}: end the name in .png, .svg or .pdf")
    readings = read_gamma_table(table, top_level=top_level, column=column)
    try:
        summary = summarise_tone(readings)
    except InputError as error:
        raise InputError(f"{table}: {error}") from error
    if out:
        picture = io.BytesIO()
        plot_tone(summary).savefig(picture, format=out.suffix[1:].lower(), dpi=130)
        write_atomic(out, picture.getvalue())
    warn(summary.warnings)
    result = summary.figures()
    if as_json:
        print_json(result)
        return
    channels = ", ".join(f"{name} {gamma:.2f}" for name, gamma in result["channel_gammas"].items())
    print(f"Gamma     {result['gamma']:.3f}" + (f" ({channels})" if channels else ""))
    if summary.absolute:
        print(f"White     {result['white_cd_m2']:.5g} cd/m²\nBlack     {result['black_cd_m2']:.4g} cd/m²")
    if result["contrast_ratio"]:
        print(f"Contrast  {result['contrast_ratio']:.0f} : 1")
    print(
        f"Misfit    power law {result['power_rms_percent']:.1f} %, sRGB {result['srgb_rms_percent']:.1f} % "
        f"RMS over {result['readings']} readings"
    )
    for assumption in summary.assumptions:
        print(f"Assumed   {assumption}")
    if out:
        print(f"Plot      {out}")
