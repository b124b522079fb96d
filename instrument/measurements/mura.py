"""Mura in one flat field: the standard JND, and what stands beside it in a report."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from drivers.errors import InputError, suggestion
from instrument.measurements.acquisition import Acquisition
from instrument.measurements.broad import broad_jnd_map
from instrument.measurements.defects import find_defects
from instrument.measurements.flat_field import FlatField
from instrument.measurements.report import Peak, Report
from instrument.measurements.verdict import judge
from instrument.vision.inputs import (
    as_image,
    check_light,
    check_settings,
    luminance_of,
    scale_warnings,
    single_precision,
)
from instrument.vision.missing import as_mask, fill_gaps
from instrument.vision.parameters import Parameters
from instrument.vision.pooling import apply_threshold
from instrument.vision.preparation import prepare, prepared_viewing, select
from instrument.vision.sso import observe
from instrument.vision.viewing import Viewing

_MODELS = ("sso", "extended")


def analyze(
    luminance: Any,
    viewing: Viewing,
    *,
    model: str = "sso",
    parameters: Parameters | None = None,
    mask: Any = None,
    limit: float | None = None,
    absolute: bool = True,
    acquisition: Acquisition | None = None,
    source: str | None = None,
    assumptions: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> Report:
    """How visible the flaws of a flat field are, from luminance (H, W) or XYZ (H, W, 3) in cd/m²."""
    p = check_settings(viewing, parameters).for_capture()
    if model not in _MODELS:
        raise InputError(f"analyze has no model {model!r}: {suggestion(str(model), _MODELS)}")
    if limit is not None:
        judge(0.0, limit)
    image = single_precision(as_image("the image", luminance), copy=True)
    mask = as_mask(mask, luminance, image.shape)
    lit = None if mask is None else fill_gaps(image, mask, viewing)
    check_light("the image", image)
    image, viewing = prepare(image, viewing, p, lit), prepared_viewing(viewing, p)
    mask, lit = (None if m is None else select(m, p) for m in (mask, lit))
    y = luminance_of(image)
    seen = observe(y, y, viewing, p, lit)
    row, column = np.unravel_index(seen.jnd_map.argmax(), y.shape)
    field = FlatField.of(y, viewing, lit)
    broad_map = broad_jnd_map(field, p)
    found = find_defects(field, seen, broad_map, p, acquisition and acquisition.noise_floor_jnd)
    extended = None
    if model == "extended":
        from instrument.vision.extended import analyze_extended

        extended = analyze_extended(image, viewing, p, lit)
    return Report(
        jnd=seen.jnd,
        jnd_map=apply_threshold(seen.jnd_map, p),
        peak=Peak(int(column), int(row)),
        broad_jnd=float(broad_map.max()),
        defects=found.defects,
        luminance=y,
        viewing=viewing,
        parameters=p,
        model=model,
        extended_jnd=extended and extended.jnd,
        extended_jnd_map=extended and extended.jnd_map,
        xyz=image if image.ndim == 3 else None,
        mask=mask,
        absolute=absolute,
        limit=limit,
        acquisition=acquisition,
        source=source,
        assumptions=tuple(assumptions),
        warnings=(
            *warnings,
            *scale_warnings(y.shape, viewing),
            *found.warnings,
            *(extended.warnings if extended else ()),
        ),
        _worst=found.worst,
    )
