"""`photometer detail`: a picture's features, their spatial frequencies, and which can be resolved."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from drivers.errors import InputError
from instrument.cli import image_options as shared
from instrument.cli.console import JsonFlag, print_json, warn


def command(
    file: Annotated[Path, Argument(metavar="FILE", readable=False, help="A picture, or an .rsf file.")],
    ppd: shared.Ppd = None,
    distance_mm: shared.DistanceMm = None,
    pitch_mm: shared.PitchMm = None,
    panel_mm: shared.PanelMm = None,
    acuity_cpd: Annotated[
        float, Option(metavar="N", help="The finest grating that the eye resolves.")
    ] = 30.0,
    orientations: Annotated[
        int | None, Option(metavar="N", help="How many, in equal steps over 180°. Default: 4.")
    ] = None,
    background_at: Annotated[
        str | None, Option(metavar="X,Y", help="Leave out all pixels that have this pixel's colour.")
    ] = None,
    top: Annotated[int, Option(metavar="N", min=0, max=100_000, help="List the N largest features.")] = 10,
    as_json: JsonFlag = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write features.rsf and the pictures here.")
    ] = None,
    gamma: shared.Gamma = None,
    full_scale: Annotated[int | None, Option(metavar="N", help="The value of white, such as 1023.")] = None,
    white_cd_m2: Annotated[float | None, Option(metavar="N", help="White, for a file in cd/m².")] = None,
    page: shared.Page = None,
) -> None:
    """Find a picture's features, and which of them can be resolved.

    Give the scale with --ppd, or with --distance-mm and either --pitch-mm or --panel-mm.
    With no scale, frequencies are in cycles per pixel only.
    """
    scaled = bool(ppd or pitch_mm or panel_mm or distance_mm)
    options = shared.read_options(
        ppd=ppd if scaled else "1",
        distance_mm=distance_mm,
        pitch_mm=pitch_mm,
        panel_mm=panel_mm,
        gamma=gamma,
        white_cd_m2=white_cd_m2,
        full_scale=full_scale,
        page=page,
    )
    from instrument.offline.detail import describe, picture_detail, table_detail, write_detail

    if file.suffix.lower() == ".rsf":
        options.refuse(("gamma", "full_scale", "white_cd_m2", "page"), "an .rsf file holds no pixels")
        if out or background_at or orientations is not None:
            raise InputError(
                "an .rsf file holds no pixels: leave out --out, --background-at and --orientations"
            )
        found = table_detail(file)
    else:
        found = picture_detail(
            file, options, 4 if orientations is None else orientations, _position(background_at)
        )
    viewing, warnings = options.viewing(found.size_px) if scaled else (None, [])
    found.warnings.extend(warnings)
    document = describe(found, viewing, acuity_cpd, top)
    written = write_detail(found, viewing, acuity_cpd, out) if out else []
    warn(document["warnings"])
    if as_json:
        print_json(document)
    else:
        print("\n".join([*_summary(document), *(f"Wrote     {path}" for path in written)]))


def _position(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r" *([0-9]{1,9}) *, *([0-9]{1,9}) *", text)):
        raise InputError(f"--background-at takes a pixel's column and row, as in 0,0; got {text!r}")
    return int(found[1]), int(found[2])


def _summary(found: dict[str, Any]) -> list[str]:
    lines = [
        f"Picture   {found['source']}, {found['width_px']} x {found['height_px']} pixels",
        f"Features  {found['feature_count']:,}",
    ]
    if found["states"]:
        scale = " x ".join(dict.fromkeys(f"{ppd:.4g}" for ppd in found["ppd"]))
        lines.append(f"Seen at   {scale} px/deg, with an acuity of {found['acuity_cpd']:g} c/deg")
        for name, count in found["states"].items():
            share = 100 * (count["area_px"] or 0) / (found["width_px"] * found["height_px"])
            area = "" if count["area_px"] is None else f"  {share:6.2f} % of the picture"
            lines.append(f"  {name:16}{count['features']:>10,}{area}")
    else:
        lines.append("          give --ppd, or --distance-mm and --pitch-mm, to learn which can be resolved")
    if found["features"]:
        key, unit = ("cycles_per_deg", "c/deg") if found["states"] else ("cycles_per_px", "c/pixel")
        angles = "".join(f"{angle:8.4g}°" for angle in found["angles_deg"])
        place = f"{'x':>7}{'y':>7}{'pixels':>10}" if "box_px" in found["features"][0] else ""
        lines += [f"Largest   with their fundamental frequencies in {unit}", f"{'number':>9}{place}{angles}"]
        lines += [_row(feature, key) for feature in found["features"]]
    return lines + [f"Assumed   {assumption}" for assumption in found["assumptions"]]


def _row(feature: dict[str, Any], key: str) -> str:
    row = f"{feature['number']:9}"
    if "box_px" in feature:
        row += f"{feature['box_px'][0]:7}{feature['box_px'][1]:7}{feature['area_px']:10}"
    row += "".join(f"{frequency:9.3g}" for frequency in feature[key])
    if "state" in feature:
        row += f"  {feature['state']}"
    if "resolved_within_mm" in feature:
        row += f" (wholly within {feature['resolved_within_mm'] / 1000:,.2f} m)"
    return row
