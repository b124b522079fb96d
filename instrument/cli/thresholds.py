"""`photometer thresholds`: how much error a picture can hide, and so how coarsely it may be quantised."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from drivers.errors import InputError
from instrument.cli import image_options as shared
from instrument.cli.console import JsonFlag, print_json, warn


def command(
    picture: Annotated[
        Path, Argument(metavar="PICTURE", readable=False, help="What the display is to show.")
    ],
    model: Annotated[
        str,
        Option(
            metavar="NAME",
            help="Of pixels: chou-li, yang. Of a block transform: ahumada-peterson, watson, hontsch-karam, "
            "hontsch-karam-foveal, zhang, wei-ngan, safranek-johnston, cortex.",
        ),
    ] = "chou-li",
    ppd: shared.Ppd = None,
    distance_mm: shared.DistanceMm = None,
    pitch_mm: shared.PitchMm = None,
    panel_mm: shared.PanelMm = None,
    as_json: JsonFlag = False,
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="A folder for all maps, or one .tif, .npy, .csv or (a plot) .png file."),
    ] = None,
    white_cd_m2: Annotated[
        float | None, Option(metavar="N", help="Luminance of the display's white. Default: 100.")
    ] = None,
    gamma: shared.Gamma = None,
    full_scale: Annotated[int | None, Option(metavar="N", help="The value of white, such as 1023.")] = None,
    page: shared.Page = None,
) -> None:
    """Find how much error a picture can hide, and how coarsely it may be quantised.

    With no scale, the picture is taken to be seen at 32 pixels per degree.
    """
    if not (ppd or pitch_mm or panel_mm or distance_mm):
        ppd = "32"
    options = shared.options_among(locals())
    from instrument.offline.thresholds import file_thresholds, write_thresholds

    if out and out.resolve() == picture.resolve():
        raise InputError(f"--out would replace the picture {picture}: choose another name")
    result = file_thresholds(picture, options)
    written = write_thresholds(result, out) if out else []
    warn(result.document["warnings"])
    if as_json:
        print_json(result.document)
    else:
        print("\n".join([*_summary(result.document), *(f"Wrote      {path}" for path in written)]))


def _summary(found: dict[str, Any]) -> list[str]:
    levels, bits, safe_bits = found["threshold_levels"], found["bits"], found["safe_bits"]
    scale = " x ".join(dict.fromkeys(f"{ppd:.4g}" for ppd in found["ppd"]))
    lines = [
        f"Picture    {found['source']}, {found['width_px']} x {found['height_px']} pixels",
        f"Seen at    {scale} px/deg, white {found['white_cd_m2']:g} cd/m², gamma {found['gamma']:g}",
        f"Threshold  {levels['min']:.1f} to {levels['max']:.1f} grey levels of 255, "
        f"median {levels['median']:.1f} ({found['model']})",
        f"Model      allows a step of {found['step_levels']:.1f} levels everywhere: {bits} bits, "
        f"or {found['adaptive_bits']:.1f} on average if the step follows the map",
    ]
    if found["observer_jnd"] is None:
        lines.append("Advice     none: the picture is too small for the standard observer to check")
    else:
        lines.append(
            f"Check      rounded to {bits} bits, the standard observer sees {found['observer_jnd']:.2f} JND"
        )
        lines.append(
            f"Advice     keep {safe_bits} bits, a step of {255 / (2**safe_bits - 1):.2g}, to stay under 1 JND"
            if safe_bits
            else "Advice     do not quantise: rounding shows at every depth tried"
        )
    if found["coefficient_steps"]:
        lines.append(
            "Steps      for the DCT coefficients of every block, by the model alone (DC at top left):"
        )
        lines += [" " * 9 + "".join(f"{step:7.1f}" for step in row) for row in found["coefficient_steps"]]
    return lines + [f"Assumed    {assumption}" for assumption in found["assumptions"]]
