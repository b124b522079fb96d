"""The pages: each is one file that needs no network, and reads without script."""

import base64
import hashlib
import re
from importlib.resources import files
from typing import Any

import numpy as np

from drivers.files.pages.shell import INK, MUTED, SERIES, figure_uri, new_figure, render_page
from instrument.measurements.distances import readings_by_distance
from instrument.measurements.report import Report
from instrument.measurements.uniformity import profiles
from instrument.reports import text
from instrument.reports.describe import level_name, settings
from instrument.reports.documents import ComparisonDocument, ReportDocument, SweepDocument
from instrument.reports.map_values import map_values
from instrument.reports.results import PairReport, Sweep
from instrument.reports.views import close_up, jnd_view, luminance_view, photo_view, pins
from instrument.vision.inputs import luminance_of
from instrument.vision.parameters import Parameters

_MOST_DEFECTS = 60
_MOST_PINS = 15
_MOST_THUMBNAILS = 18
_MOST_PAGE_BYTES = 4_800_000
_LEAST_VALUES_BYTES = 200_000
_VALUES_MARK = "<map-values>"
"""Stands for the maps' values until the room that is left for them is known. Escaped text cannot hold it."""


def report_page(report: Report, d: ReportDocument) -> str:
    defects = report.defects[:_MOST_DEFECTS]
    extended = report.extended_jnd_map
    luminance = luminance_view(report.luminance, report.mask, report.viewing)
    script = (files("instrument.reports") / "templates" / "explore.js").read_text(encoding="utf-8")
    page = _page(
        "report.html",
        d,
        title="Display uniformity report",
        unit=text.luminance_unit(d),
        luminance=luminance,
        jnd=jnd_view(report.jnd_map, report.mask, report.viewing),
        extended=None if extended is None else jnd_view(extended, report.mask, report.viewing),
        defects=defects,
        pins=pins(report, defects[:_MOST_PINS]),
        close_ups=[close_up(report, defect) for defect in defects],
        profiles=_profiles(report, text.luminance_unit(d)),
        changed=_changed(d.parameters, Parameters().for_capture()),
        readings=readings_by_distance(report),
        script=script,
        # The page's policy lets this one script run, and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        values_mark=_VALUES_MARK,
    )
    room_bytes = max(_MOST_PAGE_BYTES - len(page.encode()), _LEAST_VALUES_BYTES)
    return page.replace(_VALUES_MARK, map_values(report, luminance.span, room_bytes))


def pair_page(pair: PairReport, d: ComparisonDocument) -> str:
    result = pair.comparison
    images = {"Test": pair.test, "Reference": pair.reference}
    fields = {name: luminance_of(np.asarray(image)) for name, image in images.items() if image is not None}
    white = max((float(field.max()) for field in fields.values()), default=0) or 1
    layers = {
        name.removesuffix("_map").replace("_", " ").capitalize(): jnd_view(value, None, pair.viewing, 600)
        for name, value in result.details.items()
        if name in ("luma_map", "chroma_map")
    }
    return _page(
        "comparison.html",
        d,
        title="Visible difference report",
        photos={name: photo_view(field, white, pair.viewing) for name, field in fields.items()},
        jnd=jnd_view(result.jnd_map, None, pair.viewing),
        layers=layers,
        timeline=_timeline(d),
        changed=_changed(d.parameters or {}, Parameters().for_pair()),
    )


def sweep_page(sweep: Sweep, d: SweepDocument) -> str:
    reports = [report for _, report in sweep.by_level]
    worst = max(range(len(reports)), key=lambda index: reports[index].jnd)
    shown = {worst, *np.linspace(0, len(reports) - 1, _MOST_THUMBNAILS).round().astype(int).tolist()}
    return _page(
        "sweep.html",
        d,
        title="Grey sweep report",
        worst=d.levels[worst],
        plot=_jnd_against_level(d, [level for level, _ in sweep.by_level]),
        thumbnails=[
            (d.levels[i], jnd_view(reports[i].jnd_map, reports[i].mask, reports[i].viewing, 400))
            for i in sorted(shown)
        ],
        changed=_changed(d.levels[worst].parameters, Parameters().for_capture()),
    )


def _page(template: str, document: Any, **values: Any) -> str:
    return render_page("instrument.reports", template, d=document, text=text, file_name=_file_name, **values)


def _file_name(path: str) -> str:
    # A page goes to customers, who need not see the lab's folders.
    return re.split(r"[\\/]", path.rstrip("\\/"))[-1]


def _changed(used: dict[str, Any], standard: Parameters) -> str:
    defaults = settings(standard)
    return ", ".join(f"{name} = {value}" for name, value in used.items() if value != defaults[name])


def _profiles(report: Report, unit: str) -> str:
    figure, plots = new_figure(9, 2.3, columns=2, sharey=True)
    pitch_mm = report.viewing.pitch_mm
    for axis, (axes, profile) in enumerate(zip(plots, profiles(report.luminance, report.mask), strict=True)):
        places = np.arange(profile.size)
        axes.plot((places + 0.5) * pitch_mm[axis] if pitch_mm else places, profile, linewidth=1)
        axes.set_xlabel(f"{('x, from the left', 'y, from the top')[axis]} ({'mm' if pitch_mm else 'pixels'})")
        axes.margins(x=0)
        axes.ticklabel_format(useOffset=False)
    low, high = plots[0].get_ylim()
    spare = max(0.02 * abs(high) - (high - low), 0) / 2
    plots[0].set_ylim(low - spare, high + spare)
    plots[0].set_ylabel("Luminance " + (unit if unit.startswith("(") else f"({unit})"))
    return figure_uri(figure)


def _timeline(d: ComparisonDocument) -> str | None:
    names = {"field_jnd": "Overall", "field_luma_jnd": "Luma", "field_chroma_jnd": "Chroma"}
    curves = {
        label: values for name, label in names.items() if isinstance(values := d.details.get(name), list)
    }
    if not curves:
        return None
    figure, (axes,) = new_figure(9, 2.6)
    for label, values in curves.items():
        axes.plot(values, label=label, linewidth=2 if label == "Overall" else 1)
    axes.set(xlabel="Field", ylabel="Rating (JND)", ylim=(0, None))
    axes.legend(frameon=False, ncols=3, fontsize=9)
    return figure_uri(figure)


def _jnd_against_level(d: SweepDocument, levels: list[tuple[int, int, int]]) -> str:
    def curve(name: str) -> Any:
        return np.array([getattr(one, name) for one in d.levels], float)

    figure, (axes,) = new_figure(9, 3.8)
    greys = all(len(set(level)) == 1 for level in levels)
    places = [level[0] for level in levels] if greys else list(range(len(levels)))
    if len(levels) <= 12 or not greys:
        axes.set_xticks(
            places, [level_name(level).replace(" G", "\nG").replace(" B", "\nB") for level in levels]
        )
    joined = "-" if greys else "none"
    axes.errorbar(
        places,
        curve("jnd"),
        curve("jnd_uncertainty"),
        marker="o",
        linestyle=joined,
        capsize=3,
        label="JND, ± 95 %",
    )
    for name, label, marker, colour in (("broad_jnd", "Broad", "s", 2), ("extended_jnd", "Extended", "^", 3)):
        if np.isfinite(curve(name)).any():
            style = {"marker": marker, "markersize": 4, "linewidth": 1, "linestyle": joined}
            axes.plot(places, curve(name), color=SERIES[colour], label=label, **style)
    axes.plot(places, curve("noise_floor_jnd"), ":", color=MUTED, marker=".", label="Noise floor")
    if np.isfinite(curve("limit")).any():
        axes.plot(
            places,
            curve("limit"),
            "--",
            color=INK,
            marker="_",
            linewidth=1,
            drawstyle="steps-mid",
            label="Limit",
        )
    if curve("jnd").max() > 16:
        # Black can read a hundred times the other levels.
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="Level (0 to 255)", ylabel="JND")
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside upper right", frameon=False, ncols=5, fontsize=9)
    return figure_uri(figure)
