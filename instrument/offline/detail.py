"""From a saved picture, or an .rsf file, to its features and which of them can be resolved."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from drivers.errors import InputError
from drivers.files.export import write_image
from drivers.files.images.rsf import FrequencyTable, read_rsf, write_rsf
from instrument.offline.capture import naming
from instrument.offline.levels import open_relative
from instrument.offline.options import Options
from instrument.vision.colour import Array, neutral_xyz
from instrument.vision.detail import Detail
from instrument.vision.detail.features import features_of
from instrument.vision.detail.pictures import STATES, feature_picture, resolution_picture, states
from instrument.vision.viewing import Viewing


@dataclass(frozen=True, eq=False)
class FileDetail:
    path: Path
    size_px: tuple[int, int]
    detail: Detail
    luminance: Array | None = None
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def table_detail(path: Path) -> FileDetail:
    table = read_rsf(path)
    # Runs are whole pixels, so rounding undoes that of the file's decimals.
    runs = np.rint(0.5 / np.maximum(table.cycles_per_px, 1e-12))
    return FileDetail(path, (table.width_px, table.height_px), Detail(runs))


def picture_detail(
    path: Path, options: Options, orientations: int, background_at: tuple[int, int] | None
) -> FileDetail:
    with naming(path):
        picture = open_relative(path, options, colour=True)
        height, width = picture.image.shape[:2]
        mask = np.ones((height, width), bool) if picture.saved.mask is None else picture.saved.mask
        if background_at:
            x, y = background_at
            if x >= width or y >= height:
                raise InputError(f"--background-at {x},{y} is outside its {width} x {height} pixels")
            pixels = np.atleast_3d(picture.saved.pixels)
            mask = mask & (pixels != pixels[y, x]).any(axis=2)
        xyz = picture.image if picture.image.ndim == 3 else neutral_xyz(picture.image)
        xyz[~mask] = 0
        detail = features_of(xyz, mask, orientations)
    warnings = picture.warnings
    if (count := len(detail.run_px)) > max(1000, mask.size / 2):
        warnings.append(
            f"there are {count:,} features in {mask.size:,} pixels: most are probably noise or dither"
        )
    return FileDetail(path, (width, height), detail, xyz[..., 1], picture.assumptions, warnings)


def describe(found: FileDetail, viewing: Viewing | None, acuity_cpd: float, top: int) -> dict[str, Any]:
    """The counts, and the `top` largest features: by area, or by longest run where there is no picture."""
    detail = found.detail
    area = None if detail.labels is None else np.bincount(detail.labels.ravel())[1:]
    rows = np.argsort(-(detail.run_px.max(axis=1) if area is None else area), kind="stable")[:top]
    listed = Detail(detail.run_px[rows])
    columns: dict[str, Any] = {"number": (rows + 1).tolist(), "cycles_per_px": listed.cycles_per_px.tolist()}
    counts = None

    if detail.labels is not None and area is not None:
        rank = np.zeros(len(area) + 1, np.int32)
        rank[rows + 1] = np.arange(1, len(rows) + 1)
        columns["area_px"] = area[rows].tolist()
        columns["box_px"] = [
            [x.start, y.start, x.stop - x.start, y.stop - y.start]
            for y, x in ndimage.find_objects(rank[detail.labels])
        ]
    if viewing:
        state = states(detail.resolved(viewing, acuity_cpd))
        features, pixels = (np.bincount(state, weights, len(STATES)) for weights in (None, area))
        counts = {
            name: {"features": int(features[index]), "area_px": None if area is None else int(pixels[index])}
            for index, name in enumerate(STATES)
        }
        cycles_per_deg = listed.cycles_per_deg(viewing)
        columns["cycles_per_deg"] = cycles_per_deg.tolist()
        columns["state"] = [STATES[index] for index in state[rows]]
        if viewing.distance_mm:
            columns["resolved_within_mm"] = (
                viewing.distance_mm * acuity_cpd / cycles_per_deg.max(axis=1)
            ).tolist()
    return {
        "schema": "spatial-photometer/detail/1",
        "source": str(found.path),
        "width_px": found.size_px[0],
        "height_px": found.size_px[1],
        "ppd": list(viewing.ppd) if viewing else None,
        "distance_mm": viewing.distance_mm if viewing else None,
        "acuity_cpd": acuity_cpd if viewing else None,
        "angles_deg": detail.angles_deg.tolist(),
        "feature_count": len(detail.run_px),
        "states": counts,
        "features": [
            dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)
        ],
        "assumptions": found.assumptions,
        "warnings": found.warnings,
    }


def write_detail(found: FileDetail, viewing: Viewing | None, acuity_cpd: float, folder: Path) -> list[Path]:
    """The table of frequencies, each pixel's row in it, and the pictures."""
    labels, luminance = found.detail.labels, found.luminance
    assert labels is not None and luminance is not None
    images: dict[str, Array] = {"labels.tif": labels, "features.png": feature_picture(labels)}
    if viewing:
        state = states(found.detail.resolved(viewing, acuity_cpd))
        where = (
            f"from {viewing.distance_mm:g} mm" if viewing.distance_mm else f"at {viewing.ppd[0]:.4g} px/deg"
        )
        title = f"Features seen {where}, acuity {acuity_cpd:g} c/deg"
        images["resolved.png"] = resolution_picture(labels, state, luminance, title)
    written = [folder / name for name in ("features.rsf", *images)]
    if found.path.resolve() in [path.resolve() for path in written]:
        raise InputError(f"--out would replace the picture {found.path}: choose another folder")
    write_rsf(written[0], FrequencyTable(found.path.name, *found.size_px, 0.5 / found.detail.run_px))
    for name, image in images.items():
        write_image(folder / name, image)
    return written
