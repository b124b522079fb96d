"""Any result as JSON, as a summary, or as files."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.atomic import write_atomic
from drivers.files.export import csv_text, safe_name, write_image
from instrument.measurements.report import Report
from instrument.reports import html, text
from instrument.reports.describe import describe_pair, describe_report, describe_sweep
from instrument.reports.documents import Document
from instrument.reports.results import PairReport, Sweep
from instrument.vision.result import Comparison

Result = Report | Comparison | PairReport | Sweep
Folder = str | os.PathLike[str]


def report_json(result: Result) -> dict[str, Any]:
    """Plain values that follow docs/report.schema.json.

    Args:
        result: What `analyze`, `compare` or `Photometer.measure` gave.

    Returns:
        The document, ready for `json.dumps`.

    Examples:
        >>> import numpy as np
        >>> from instrument import Viewing, analyze
        >>> image = np.full((120, 160), 100.0)
        >>> image[55:65, 75:85] = 90
        >>> report = analyze(image, Viewing(ppd=40), limit=2)
        >>> from instrument.reports import report_json
        >>> report_json(report)["verdict"]
        'fail'
    """
    match result:
        case Report():
            return as_json(describe_report(result))
        case Sweep():
            return as_json(describe_sweep(result))
    return as_json(describe_pair(_as_pair(result)))


def summary(result: Result) -> str:
    """A few lines for a terminal. The warnings are not among them: they belong on standard error.

    Args:
        result: What `analyze`, `compare` or `Photometer.measure` gave.

    Returns:
        The lines, as one string.

    Examples:
        >>> import numpy as np
        >>> from instrument import Viewing, analyze
        >>> image = np.full((120, 160), 100.0)
        >>> image[55:65, 75:85] = 90
        >>> report = analyze(image, Viewing(ppd=40), limit=2)
        >>> from instrument.reports import summary
        >>> "FAIL" in summary(report)
        True
    """
    match result:
        case Report():
            return text.report_summary(describe_report(result))
        case Sweep():
            return text.sweep_summary(describe_sweep(result))
    return text.pair_summary(describe_pair(_as_pair(result)))


def write_report(result: Result, folder: Folder, stem: str = "report", export: bool = False) -> list[Path]:
    """Write a result as JSON and as one HTML page.

    Args:
        result: What `analyze`, `compare` or `Photometer.measure` gave.
        folder: Where to write. It is made if need be.
        stem: The files' name, without a suffix.
        export: Also write the luminance and the JND maps, as float TIFF and CSV.

    Returns:
        The files: STEM.json, STEM.html, then any others.

    Raises:
        InputError: A file cannot be written.

    Examples:
        >>> import numpy as np
        >>> from instrument import Viewing, analyze
        >>> image = np.full((120, 160), 100.0)
        >>> image[55:65, 75:85] = 90
        >>> report = analyze(image, Viewing(ppd=40), limit=2)
        >>> from instrument.reports import write_report
        >>> [path.name for path in write_report(report, "panel-17")]
        ['report.json', 'report.html']
    """
    stem = safe_name(stem)
    if isinstance(result, Sweep):
        sweep = describe_sweep(result)
        paths = write_document(folder, stem, sweep, html.sweep_page(result, sweep), text.sweep_rows(sweep))
        for level, report in result.by_level if export else ():
            paths += _export_report(report, Path(folder), "{}-{}-{}-{}".format(stem, *level))
        return paths
    if isinstance(result, Report):
        field = describe_report(result)
        paths = write_document(folder, stem, field, html.report_page(result, field))
        return paths + (_export_report(result, Path(folder), stem) if export else [])
    pair = _as_pair(result)
    difference = describe_pair(pair)
    paths = write_document(folder, stem, difference, html.pair_page(pair, difference))
    return paths + (
        _export(pair.comparison.jnd_map, Path(folder), f"{stem}-jnd", {"unit": "JND"}) if export else []
    )


def write_sweep(reports: Iterable[Report], folder: Folder) -> list[Path]:
    """Write sweep.json, sweep.html and sweep.csv.

    Args:
        reports: One panel at several levels, from `Photometer.measure_levels`.
        folder: Where to write.

    Returns:
        The three files.

    Raises:
        InputError: A report is not from a Photometer, or a file cannot be written.

    Examples:
        >>> from calibration import calibrate
        >>> from drivers.simulated import Bench
        >>> rig = Bench(1).rig
        >>> from instrument import Photometer
        >>> from instrument.reports import write_sweep
        >>> reports = Photometer(rig, calibrate(rig)).measure_levels([64, 255], frames=2)
        >>> len(write_sweep(reports, "sweep"))
        3
    """
    return write_report(Sweep(tuple(reports)), folder, "sweep")


def as_json(document: Document) -> dict[str, Any]:
    return document.model_dump(mode="json", by_alias=True)


def write_document(
    folder: Folder, stem: str, document: Document, page: str, table: list[list[Any]] | None = None
) -> list[Path]:
    contents = {"json": json.dumps(as_json(document), indent=1, allow_nan=False) + "\n", "html": page}
    if table:
        contents["csv"] = csv_text(table)
    paths = [Path(folder, f"{stem}.{suffix}") for suffix in contents]
    for path, content in zip(paths, contents.values(), strict=True):
        write_atomic(path, content)
    return paths


def _as_pair(result: Comparison | PairReport) -> PairReport:
    return result if isinstance(result, PairReport) else PairReport(result)


def _export_report(report: Report, folder: Path, stem: str) -> list[Path]:
    layers = {
        "luminance": (report.luminance, "cd/m²" if report.absolute else "relative"),
        "jnd": (report.jnd_map, "JND"),
        "extended-jnd": (report.extended_jnd_map, "JND"),
    }
    paths = []
    for name, (image, unit) in layers.items():
        if image is not None:
            blanked = image if report.mask is None else np.where(report.mask, image, np.nan)
            paths += _export(
                blanked, folder, f"{stem}-{name}", {"unit": unit, "ppd": list(report.viewing.ppd)}
            )
    return paths


def _export(image: Any, folder: Path, name: str, metadata: dict[str, Any]) -> list[Path]:
    paths = [folder / f"{name}.tif", folder / f"{name}.csv"]
    for path in paths:
        write_image(path, np.asarray(image, np.float32), metadata)
    return paths
