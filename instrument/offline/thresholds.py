"""From a saved picture to its thresholds, and to how coarsely it may be quantised."""

import io
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from drivers.files.atomic import write_atomic
from drivers.files.export import write_image
from drivers.files.images.light import DEFAULT_GAMMA
from drivers.files.images.saved import SavedImage
from drivers.files.pages.shell import new_figure
from instrument.offline.capture import ASSUMED_WHITE_CD_M2, naming
from instrument.offline.levels import open_relative
from instrument.offline.options import Options
from instrument.vision.inputs import scale_warnings
from instrument.vision.thresholds import threshold_map
from instrument.vision.thresholds.blocks import Floats
from instrument.vision.thresholds.display import WHITE, Display
from instrument.vision.thresholds.models import model_named
from instrument.vision.thresholds.quantisation import quantisation


@dataclass(frozen=True, eq=False)
class Thresholds:
    document: dict[str, Any]
    per_pixel: Floats
    per_coefficient: Floats | None


def file_thresholds(path: Path, options: Options) -> Thresholds:
    size = model_named(options.model).size
    with naming(path):
        picture = open_relative(path, options, colour=False)
    height, width = picture.image.shape
    viewing, warnings = options.viewing((width, height))
    # Linear values are light, which an ordinary display would be sent as gamma-encoded levels.
    display = Display(options.white_cd_m2 or ASSUMED_WHITE_CD_M2, options.gamma or DEFAULT_GAMMA)
    grey = np.minimum(display.grey(picture.image * np.float32(display.white_cd_m2)), WHITE)
    if (missing := np.isnan(grey)).any():
        # The nearest value puts no false edge, which would mask, around a hole.
        grey = grey[
            tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))
        ]

    thresholds = partial(threshold_map, grey, options.model, viewing=viewing, **asdict(display))
    per_pixel = np.where(missing, np.nan, thresholds())
    per_coefficient = thresholds(per="coefficient") if size > 1 else None
    advice = quantisation(grey, per_pixel, viewing, display, _stored_bits(picture.saved, options))
    if advice.observer_jnd is not None:
        warnings += scale_warnings(grey.shape, viewing)
    if np.ptp(grey) == 0:
        warnings.append(
            "the picture is uniform, so rounding it makes no bands and the advice may be too coarse: "
            "for a demura table, give the grey level with the table's corrections added"
        )
    lowest, median, highest = np.nanpercentile(per_pixel, [0, 50, 100]).tolist()
    steps = None if per_coefficient is None else 2 * per_coefficient.min(axis=(0, 1))
    document = {
        "schema": "spatial-photometer/thresholds/1",
        "source": str(path),
        "width_px": width,
        "height_px": height,
        "model": options.model,
        "ppd": list(viewing.ppd),
        **asdict(display),
        "threshold_levels": {"min": lowest, "median": median, "max": highest},
        **asdict(advice),
        "coefficient_steps": None if steps is None else steps.tolist(),
        "assumptions": picture.assumptions,
        "warnings": picture.warnings + warnings,
    }
    return Thresholds(document, per_pixel, per_coefficient)


def _stored_bits(saved: SavedImage, options: Options) -> int | None:
    """The file's depth, if it holds whole grey levels and not linear light."""
    if saved.full_scale and saved.pixels.dtype.kind == "u" and (options.gamma or saved.full_scale <= 255):
        return saved.full_scale.bit_length()
    return None


def write_thresholds(result: Thresholds, out: Path) -> list[Path]:
    """The map alone if `out` names a file, or else everything, into that folder."""
    to_folder = out.is_dir() or not out.suffix
    written = [out / "thresholds.tif" if to_folder else out]
    if written[0].suffix.lower() == ".png":
        write_atomic(out, _plot(result))
        return written
    write_image(written[0], result.per_pixel, {"unit": "grey levels", "model": result.document["model"]})
    if to_folder:
        written.append(out / "thresholds.png")
        write_atomic(written[-1], _plot(result))
    if to_folder and result.per_coefficient is not None:
        written.append(out / "coefficients.npy")
        np.save(stream := io.BytesIO(), result.per_coefficient, allow_pickle=False)
        write_atomic(written[-1], stream.getvalue())
    return written


def _plot(result: Thresholds) -> bytes:
    height, width = result.per_pixel.shape
    figure, (axes,) = new_figure(9, 0.8 + 7.4 * min(max(height / width, 0.3), 1), 1)
    shown = axes.imshow(result.per_pixel, cmap="viridis", vmin=0)
    axes.set(
        title=f"Error that each pixel can hide: {result.document['model']}", xlabel="x (px)", ylabel="y (px)"
    )
    axes.grid(False)
    figure.colorbar(shown, ax=axes, label="grey levels of 255")
    figure.savefig(stream := io.BytesIO(), format="png", dpi=130)
    return stream.getvalue()
