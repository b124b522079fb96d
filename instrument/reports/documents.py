"""The JSON formats. docs/report.schema.json is made from these models.

Within a version, keys are only ever added, and a reader ignores those it does not know.
"""

import json
import os
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from drivers.errors import InputError
from drivers.files.text import read_text
from drivers.version import require_readable, software_version
from instrument.measurements.acquisition import Acquisition
from instrument.measurements.defects.defect import Defect
from instrument.measurements.pixel_faults import PixelFaults
from instrument.measurements.report import Peak
from instrument.measurements.schemes.named import SchemeCheck
from instrument.measurements.sticking import GhostSample
from instrument.measurements.uniformity import BlackMura, Uniformity
from instrument.measurements.verdict import Doubt, Verdict

Setting = float | str | list[int] | None
_MAX_BYTES = 200 * 2**20


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)


class _Document(_Part):
    format: str = Field(alias="schema")
    software_version: str
    created_utc: str
    warnings: tuple[str, ...]


class ViewingConditions(_Part):
    ppd: tuple[float, float]
    """Pixels per degree, as (x, y)."""
    distance_mm: float | None
    pitch_mm: tuple[float, float] | None


class LuminanceSummary(_Part):
    unit: Literal["cd/m2", "relative"]
    """Of every luminance in the document."""
    mean: float
    min: float
    max: float
    uncertainty_percent: float | None
    """Expanded (95 %), of local luminance."""


class ReportDocument(_Document):
    """One flat field."""

    format: Literal["spatial-photometer/report/1"] = Field(alias="schema")
    source: str | None
    verdict: Verdict | None
    """Null where no limit was set."""
    error: str | None = None
    """Why the verdict is "error"."""
    limit: float | None
    judge_all: bool = False
    """Whether the limit holds for `worst_jnd`, and not only for `jnd` and `edge_jnd`."""
    unjudged_over_limit: dict[str, float] = {}
    """On a pass, the JNDs that are over the limit but were not judged."""
    doubts: tuple[Doubt, ...] = ()
    jnd: float
    """The Spatial Standard Observer's value, whatever the model."""
    jnd_uncertainty: float | None
    """Expanded (95 %). Null for a saved image, as is the noise floor."""
    noise_floor_jnd: float | None
    broad_jnd: float
    extended_jnd: float | None
    edge_jnd: float | None = None
    """Of the worst sharp fault in the outermost pixels, on a rig."""
    worst_jnd: float | None = None
    """The highest of all the JNDs."""
    peak: Peak
    defects: tuple[Defect, ...]
    vanishing_distance_mm: float | None
    """From where the worst defect is under 1 JND; null when there is none or it is not known."""
    vanishing_distance_ratio: float | None
    """The same as a multiple of the viewing distance, which is known even when that is not."""
    model: str
    width_px: int
    height_px: int
    masked_percent: float
    luminance: LuminanceSummary
    uniformity: dict[str, Uniformity]
    """By number of points: "5", "9" and "13"."""
    pixel_faults: PixelFaults | None
    """At most 1,000 faults are listed; the counts are of all."""
    viewing: ViewingConditions
    calibration_id: str | None
    acquisition: Acquisition | None
    parameters: dict[str, Setting]
    """The observer's settings. Infinity is written "inf"."""
    assumptions: tuple[str, ...]


class ComparisonDocument(_Document):
    """The difference between two images or sequences."""

    format: Literal["spatial-photometer/comparison/1"] = Field(alias="schema")
    test: str | None
    reference: str | None
    verdict: Verdict | None
    error: str | None = None
    limit: float | None
    doubts: tuple[Doubt, ...] = ()
    jnd: float
    peak: Peak
    model: str
    details: dict[str, bool | int | float | str | list[float] | None]
    """The model's own figures."""
    width_px: int
    height_px: int
    viewing: ViewingConditions | None
    parameters: dict[str, Setting] | None
    assumptions: tuple[str, ...]


class SweepDocument(_Document):
    """One panel at several levels."""

    format: Literal["spatial-photometer/sweep/1"] = Field(alias="schema")
    verdict: Verdict | None
    """The worst of the levels' and the schemes' verdicts."""
    error: str | None = None
    jnd: float
    worst_level: tuple[int, int, int]
    contrast_ratio: float | None
    """Null without black and white, or when black is too dark to read."""
    black_mura: BlackMura | None
    pixel_faults: PixelFaults | None
    levels: tuple[ReportDocument, ...]
    schemes: tuple[SchemeCheck, ...] = ()


class Transition(_Part):
    """One trace. Times run from 10 to 90 %."""

    name: str
    from_level: int | None
    to_level: int | None
    bet_ms: float
    ebet_ms: float
    width_px: float
    overshoot_percent: float
    """Of the apparent edge."""
    jnd: float | None
    """Visible Motion Blur; null without a scale."""
    response_ms: float | None
    """Of the step response itself. Null, like its overshoot, where that is pulsed or noisy."""
    response_overshoot_percent: float | None


class LeftOut(_Part):
    name: str
    reason: str


class BlurDocument(_Document):
    """Motion blur, from one or more step responses."""

    format: Literal["spatial-photometer/blur/1"] = Field(alias="schema")
    bet_ms: float
    """The mean over the measured pairs of levels."""
    mprt_ms: float
    """The same mean of EBET."""
    jnd: float | None
    """The highest Visible Motion Blur."""
    overshoot_percent: float
    """The highest."""
    levels: tuple[int, ...]
    matrices: dict[str, list[list[float | None]]]
    """bet_ms, jnd, overshoot_percent and response_ms, indexed [from][to] by place in `levels`."""
    transitions: tuple[Transition, ...]
    left_out: tuple[LeftOut, ...]
    refresh_hz: float
    speed_px: float
    """Pixels a frame."""
    strobe_duty: float
    dark: float
    viewing: ViewingConditions | None
    assumptions: tuple[str, ...]


class SpectralLine(_Part):
    frequency_hz: float
    amplitude_percent: float
    """Of a sine, over the mean light."""


class FlickerDocument(_Document):
    """Flicker. A figure that needs a line in the spectrum is null where there is none."""

    format: Literal["spatial-photometer/flicker/1"] = Field(alias="schema")
    source: str
    frequency_hz: float | None
    modulation_percent: float | None
    """The amplitude at that frequency, over the mean."""
    percent_flicker: float
    flicker_index: float
    contrast_percent: float
    """Peak to peak, over the mean."""
    jeita_db: float | None
    vesa_db: float | None
    svm: float
    jnd: float
    """Of the most visible line."""
    jnd_frequency_hz: float | None
    peak_jnd: float | None
    """Of the worst moment, noise included. Null for a trace under 0.75 s."""
    lines: tuple[SpectralLine, ...]
    """The 20 strongest, lowest first."""
    sample_rate_hz: float | None
    duration_s: float | None
    """Of the whole periods that were used."""
    luminance_cd_m2: float
    panel_mm: tuple[float, float]
    distance_mm: float
    doubts: tuple[Doubt, ...]
    assumptions: tuple[str, ...]


class StickingDocument(_Document):
    """The ghost of a checkerboard, against time."""

    format: Literal["spatial-photometer/sticking/1"] = Field(alias="schema")
    contrast_percent: float
    """Of the first sample. Positive where the cells that were white are now the brighter."""
    jnd: float
    """The highest."""
    decay_s: float | None
    """To 1/e of the contrast. Null without a ghost, or when the samples do not tell it."""
    decay_uncertainty_s: float | None
    """Expanded (95 %), of the fit alone."""
    invisible_after_s: float | None
    """From when the ghost is under `visible_jnd`. Null if it outlasted the watch."""
    visible_jnd: float
    noise_floor_jnd: float
    samples: tuple[GhostSample, ...]
    level: int
    stress_s: float
    distance_mm: float
    calibration_id: str
    doubts: tuple[Doubt, ...]
    assumptions: tuple[str, ...]


Document = (
    ReportDocument | ComparisonDocument | SweepDocument | BlurDocument | FlickerDocument | StickingDocument
)
_DOCUMENTS: TypeAdapter[Document] = TypeAdapter(Annotated[Document, Field(discriminator="format")])
_VERSIONS = {
    f"spatial-photometer/{kind}": 1
    for kind in ("report", "comparison", "sweep", "blur", "flicker", "sticking")
}


def heading(kind: str) -> dict[str, Any]:
    """The keys that every new document starts with."""
    name = f"spatial-photometer/{kind}"
    return {
        "schema": f"{name}/{_VERSIONS[name]}",
        "software_version": software_version(),
        "created_utc": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
    }


def json_schema() -> dict[str, Any]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "spatial-photometer reports",
        **_DOCUMENTS.json_schema(),
    }


def read_report(path: str | os.PathLike[str]) -> Document:
    """Open a JSON report of any kind.

    Args:
        path: A file from `write_report`, `write_sweep` or a command's --out.

    Returns:
        The document. Its attributes are the file's keys.

    Raises:
        InputError: The file is damaged, is not a report, or is from a later release.

    Examples:
        >>> import numpy as np
        >>> from instrument import Viewing, analyze
        >>> image = np.full((120, 160), 100.0)
        >>> image[55:65, 75:85] = 90
        >>> report = analyze(image, Viewing(ppd=40), limit=2)
        >>> from instrument.reports import read_report, write_report
        >>> read_report(write_report(report, "panel-17")[0]).verdict
        'fail'
    """
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON ({error}): write the report again") from None
    name, _, version = str(content.get("schema") if isinstance(content, dict) else None).rpartition("/")
    if name not in _VERSIONS or not (version.isdecimal() and len(version) < 9):
        raise InputError(f"{path} is not a report of spatial-photometer: its key 'schema' must name one")
    require_readable(path, "report", int(version), _VERSIONS[name])
    try:
        return _DOCUMENTS.validate_python(content)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"][1:])
        raise InputError(f"{path} is damaged at {key!r} ({first['msg']}): write the report again") from None
