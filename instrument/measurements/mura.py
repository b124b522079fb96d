"""Mura in one flat field: the standard JND, and what stands beside it in a report."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from drivers.errors import InputError, suggestion
from drivers.strips import side_by_side
from instrument.measurements.acquisition import Acquisition
from instrument.measurements.cells.broad import hidden_broad_jnd
from instrument.measurements.defects.edge_faults import EdgeFault, edge_faults
from instrument.measurements.defects.listing import Findings, Survey, find_defects
from instrument.measurements.luminance_image import LuminanceImage, as_light, gamma_doubt
from instrument.measurements.report import Peak, Report, name_jnds
from instrument.measurements.uniformity import common_mask
from instrument.measurements.verdict import Doubt
from instrument.vision.grid import Image
from instrument.vision.inputs import (
    as_image,
    check_light,
    check_settings,
    luminance_of,
    scale_warnings,
    single_precision,
)
from instrument.vision.parameters import Parameters
from instrument.vision.result import Comparison
from instrument.vision.sso.missing import as_mask, fill_gaps
from instrument.vision.sso.observer import Observation, observe
from instrument.vision.sso.pooling import apply_threshold
from instrument.vision.sso.preparation import prepare, prepared_viewing, select
from instrument.vision.viewing import Viewing

_MODELS = ("sso", "extended")
_ASSUMED_CD_M2 = 30.0
"""That of the ModelFest data, at which the extended observer agrees with the standard one."""
_MOST_FILLED = 0.05
"""Of the pixels. A camera's bad pixels are far fewer."""
_FADED_FIELD_DEG = 1.0
"""The observer fades half a degree at each edge, so in a narrower field it sees nothing in full."""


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
    doubts: Iterable[Doubt] = (),
    judge_all: bool = False,
) -> Report:
    """How visible the flaws of a flat field are.

    Args:
        luminance: Luminance (H, W) or XYZ (H, W, 3) in cd/m², or what `read_image` gives. An array of uint8
            is read as a picture, as `photometer analyze` would read it.
        viewing: The scale: pixels per degree of the viewer's sight.
        model: "sso", or "extended" to add that observer's JND beside the standard one.
        parameters: The observer's settings. The defaults give the standard JND.
        mask: True where the image is valid, and False on corners, notches and missing pixels.
        limit: In JND. It gives the report a verdict.
        absolute: False when the luminance is only relative.
        acquisition: That of a `Photometer.capture`. It brings the uncertainty and the capture's doubts.
        source: A file's name, for the report.
        assumptions: Sentences for the report.
        warnings: The same.
        doubts: What could hide a flaw, beside the doubts of the acquisition.
        judge_all: Apply the limit to every JND that was computed, and not only to the standard one.

    Returns:
        The JND, its map, the defects and the verdict.

    Raises:
        InputError: The image, the mask or an option cannot be used.

    Examples:
        >>> import numpy as np
        >>> from instrument import Viewing, analyze
        >>> image = np.full((120, 160), 100.0)
        >>> image[55:65, 75:85] = 90
        >>> report = analyze(image, Viewing(ppd=40), limit=2, judge_all=True)
        >>> report.verdict, report.defects[0].kind
        ('fail', 'spot')
    """
    p = check_settings(viewing, parameters).for_capture()
    check_options(model, limit, judge_all)
    array = as_image("the image", luminance)
    if isinstance(luminance, LuminanceImage):
        given = luminance
    else:
        given = LuminanceImage(array) if p.gamma is not None else as_light(array, colour=model == "extended")
    absolute &= given.absolute and (acquisition is None or acquisition.absolute)
    mask = common_mask([as_mask(mask, luminance, array.shape), given.mask])
    pedestal = np.float32(acquisition.pedestal_cd_m2 if acquisition else 0)
    image, mask, lit = _checked(given.image + pedestal if pedestal else given.image, mask, viewing, p)
    viewing, y = prepared_viewing(viewing, p), luminance_of(image)

    extended = None
    if model == "extended":
        standard, extended = side_by_side(
            y.shape,
            partial(_standard, y, viewing, p, lit, acquisition),
            partial(_extended, image, viewing, p, lit, absolute),
        )
    else:
        standard = _standard(y, viewing, p, lit, acquisition)
    seen, found, broad_jnd = standard
    if mask is not None:
        np.copyto(seen.jnd_map, 0, where=~mask)
    row, column = np.unravel_index(seen.jnd_map.argmax(), y.shape)
    if pedestal:
        image = np.maximum(image - pedestal, 0)
        y = luminance_of(image)
    own_doubts = (*given.doubts, *_mask_doubts(mask, lit))
    own_doubts += () if limit is None and acquisition is None else _field_doubts(y.shape, viewing, p)
    doubts = tuple(dict.fromkeys((*(acquisition.doubts if acquisition else ()), *doubts, *own_doubts)))
    notes = (
        *warnings,
        *given.warnings,
        *(doubt.message for doubt in doubts),
        *scale_warnings(y.shape, viewing),
        *found.warnings,
        *(extended.warnings if extended else ()),
    )
    report = Report(
        jnd=seen.jnd,
        jnd_map=apply_threshold(seen.jnd_map, p),
        peak=Peak(int(column), int(row)),
        broad_jnd=broad_jnd,
        defects=found.defects,
        luminance=y,
        viewing=viewing,
        parameters=p,
        model=model,
        extended_jnd=extended.jnd if extended else None,
        extended_jnd_map=extended.jnd_map if extended else None,
        xyz=image if image.ndim == 3 else None,
        mask=mask,
        absolute=absolute,
        limit=None if limit is None else float(limit),
        acquisition=acquisition,
        source=source or given.source,
        assumptions=(
            *assumptions,
            *(acquisition.assumptions if acquisition else ()),
            *given.assumptions,
            *_preparation_notes(p),
        ),
        warnings=tuple(dict.fromkeys(notes)),
        doubts=doubts,
        judge_all=judge_all,
        unexplained_jnd=found.unexplained_jnd,
        _worst=found.worst,
    )
    if given.may_be_encoded:
        doubt = gamma_doubt(report.judged_jnd)
        report = replace(report, _decoding_doubts=(doubt,))
        doubted = replace(report, doubts=(*doubts, doubt))
        if report.verdict == "pass" and doubted.verdict != "pass":
            return replace(doubted, warnings=(doubt.message, *report.warnings))
    if over := report.unjudged_over_limit:
        warning = (
            f"only the standard JND passes: {name_jnds(over)}, over the limit of {limit:g}. "
            "To judge every JND, add --judge-all (in Python, judge_all=True)"
        )
        return replace(report, warnings=(warning, *report.warnings))
    return report


def check_options(model: str, limit: float | None, judge_all: bool = False) -> None:
    """For callers that should fail before they take frames or open files."""
    if model not in _MODELS:
        raise InputError(f"analyze has no model {model!r}: {suggestion(str(model), _MODELS)}")
    if judge_all and limit is None:
        raise InputError("judging every JND needs a limit: give one")
    if limit is not None and not (isinstance(limit, Real) and 0 <= limit < math.inf):
        raise InputError(f"the limit must be a finite number of JND, zero or more, got {limit!r}")


def _standard(
    y: Image, viewing: Viewing, p: Parameters, lit: Image | None, acquisition: Acquisition | None
) -> tuple[Observation, Findings, float]:
    """The standard observer's answer, the defects, and the broad JND."""

    def observed() -> tuple[Observation, list[EdgeFault]]:
        seen = observe(y, y, viewing, p, lit)
        return seen, edge_faults(y, seen.jnd_map, viewing, p, lit)

    survey, answer = side_by_side(y.shape, lambda: Survey.of(y, viewing, p, lit), observed)
    seen, faults = answer
    found, hidden_jnd = side_by_side(
        y.shape,
        lambda: find_defects(survey, seen, p, None if acquisition is None else acquisition.noise_floor_jnd),
        lambda: hidden_broad_jnd(survey.field, survey.rest_map, p),
    )
    found = _with_edges(found, faults, on_rig=acquisition is not None)
    return seen, found, max(float(survey.broad_map.max()), hidden_jnd)


def _with_edges(found: Findings, faults: list[EdgeFault], *, on_rig: bool) -> Findings:
    """Only a rig knows where the panel ends. A saved image's outermost pixels may be a loose crop."""
    if not faults:
        return found
    if not on_rig:
        fault = faults[0].defect
        warning = (
            f"the standard JND fades a {fault.polarity} {fault.kind} at the edge (x {fault.x_px:.0f}, "
            f"y {fault.y_px:.0f}), which would read {fault.jnd:.3g} JND further in: if it is not a loose "
            "crop, the panel is faulty there"
        )
        return replace(found, warnings=(*found.warnings, warning))
    others = [d for d in found.defects if not any(f.covers(d) and f.defect.jnd > d.jnd for f in faults)]
    defects = sorted([*others, *(fault.defect for fault in faults)], key=lambda defect: -defect.jnd)
    return replace(
        found,
        defects=tuple(defects),
        worst=faults[0].patch if defects[0].at_edge else found.worst,
        warnings=found.warnings if found.defects else (),
    )


def _checked(
    light: Image, mask: Image | None, viewing: Viewing, p: Parameters
) -> tuple[Image, Image | None, Image | None]:
    """The report's own prepared copy of the image, where it is valid, and where it is not cut out."""
    given = single_precision(light, copy=True)
    lit = None if mask is None else fill_gaps(given, mask, viewing)
    check_light("the image", given)
    if (image := prepare(given, viewing, p, lit)) is not given:
        check_light("the prepared image", image)
    return image, None if mask is None else select(mask, p), None if lit is None else select(lit, p)


def _extended(image: Image, viewing: Viewing, p: Parameters, lit: Image | None, absolute: bool) -> Comparison:
    from instrument.vision.extended.observer import analyze_extended

    if absolute:
        return analyze_extended(image, viewing, p, lit)
    mean = float(np.mean(luminance_of(image), dtype=float, where=True if lit is None else lit))
    result = analyze_extended(image * np.float32(_ASSUMED_CD_M2 / mean), viewing, p, lit)
    warning = (
        f"the luminance is only relative, so the extended observer took its mean as {_ASSUMED_CD_M2:g} "
        "cd/m²: give it in cd/m² for a reading at the panel's own level"
    )
    return replace(result, warnings=(warning, *result.warnings))


def _preparation_notes(p: Parameters) -> list[str]:
    notes = []
    if p.gamma is not None:
        notes.append(f"grey levels have gamma {p.gamma:g}, with {p.white_cd_m2:g} cd/m² at {p.white_level:g}")
    if p.crop_px is not None or p.downsample != (1, 1):
        notes.append("positions are in the cropped or downsampled image")
    return notes


def _field_doubts(shape: tuple[int, ...], viewing: Viewing, p: Parameters) -> tuple[Doubt, ...]:
    across_deg = min(shape[1] / viewing.ppd[0], shape[0] / viewing.ppd[1])
    if across_deg >= _FADED_FIELD_DEG or p.border != "aperture":
        return ()
    message = f"the field is {across_deg:.2g}° across, so the observer fades all of it: check the scale"
    return (Doubt("scale", message),)


def _mask_doubts(mask: Image | None, lit: Image | None) -> list[Doubt]:
    if mask is None:
        return []
    filled = 1 - np.count_nonzero(mask) / (mask.size if lit is None else np.count_nonzero(lit))
    if filled <= _MOST_FILLED:
        return []
    message = f"{100 * filled:.0f} % of the pixels are missing and were filled in, which can hide fine flaws"
    return [Doubt("mask", message)]
