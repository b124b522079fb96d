"""`photometer lens`: focal length and distortion from photos of a chessboard."""

import re
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from instrument.cli.console import JsonFlag, print_json, progress_bar, warn


def command(
    photos: Annotated[list[Path], typer.Argument(help="Photos of one chessboard, or folders of them.")],
    board: Annotated[str, typer.Option(help="Inner corners along and down: 10 x 7 squares are 9x6.")] = "9x6",
    out: Annotated[
        Path | None, typer.Option(help="Save the lens, for `photometer calibrate --lens`.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate a lens from photos of a chessboard."""
    from calibration.geometry.chessboard import fit_lens
    from drivers.files.images.reading import read_image

    counts = re.fullmatch(r"\s*([0-9]{1,2})\s*[xX×*,]\s*([0-9]{1,2})\s*", board)
    if not counts or min(map(int, counts.groups())) < 3:
        raise InputError(f"--board is {board!r}: give the inner corners, from 3 to 99 each way, as in 9x6")
    files = [file for path in photos for file in _pictures(path)]
    if out and out.is_dir():
        out /= "lens.json"
    if out and out.resolve() in (file.resolve() for file in files):
        raise InputError(f"--out would overwrite the photo {out}: name a new file, such as lens.json")
    with progress_bar() as bar:
        pictures = ((str(file), read_image(file).pixels) for file in bar.track(files, description="Photos"))
        fit = fit_lens(pictures, (int(counts[1]), int(counts[2])))
    lens = fit.lens
    if out:
        lens.save(out)
    warn(fit.warnings)
    if as_json:
        derived = {"focal_px": lens.focal_px, "principal_point_px": lens.principal_point_px}
        quality = {"focal_sd_px": fit.focal_sd_px, "photo_rms_px": fit.photo_rms_px, "warnings": fit.warnings}
        print_json(lens.model_dump() | derived | quality)
        return
    focal = (f"{value:.1f} ± {sd:.1f}" for value, sd in zip(lens.focal_px, fit.focal_sd_px, strict=True))
    print(f"Fit              {lens.rms_px:.3f} px RMS, from {len(fit.photo_rms_px)} of {len(files)} photos")
    print("Focal length     x {}, y {} px".format(*focal))
    print(
        "Principal point  {:.1f}, {:.1f} px".format(*lens.principal_point_px),
        f"in {lens.width} x {lens.height}",
    )
    print("Distortion       k1 {:.4g}, k2 {:.4g}, p1 {:.4g}, p2 {:.4g}, k3 {:.4g}".format(*lens.distortion))
    if out:
        print(f"Saved            {out}")


def _pictures(path: Path) -> list[Path]:
    """A file, a folder's pictures, or a pattern that the Windows shell left as it was typed."""
    from drivers.files.images.reading import IMAGE_SUFFIXES

    if not path.is_dir():
        return [path] if path.exists() or not path.name else sorted(path.parent.glob(path.name)) or [path]
    suffixes = IMAGE_SUFFIXES - {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods"}
    return sorted(f for f in path.iterdir() if f.suffix.lower() in suffixes and not f.name.startswith("."))
