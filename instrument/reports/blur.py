"""The motion blur report: its document, summary, table and page."""

from collections import defaultdict
from pathlib import Path
from statistics import fmean

import cv2
import numpy as np

from drivers.files.export import write_image
from drivers.files.pages.false_colour import Array, luminance_picture
from drivers.files.pages.shell import MUTED, SERIES, data_uri, figure_uri, new_figure, render_page
from instrument.measurements.motion.blur import MotionBlur
from instrument.measurements.motion.matrix import BlurRun
from instrument.measurements.motion_model import in_motion
from instrument.reports.describe import conditions, printable
from instrument.reports.documents import BlurDocument, LeftOut, Transition, heading
from instrument.reports.text import aligned
from instrument.reports.writing import write_document

_MATRICES = {
    "bet_ms": "Blur edge time, ms",
    "jnd": "Visible Motion Blur, JND",
    "response_ms": "Response time, ms",
    "overshoot_percent": "Overshoot of the apparent edge, %",
}
_MOST_LEVELS = 33
_GAMMA = 2.2


def describe_blur(run: BlurRun) -> BlurDocument:
    figures = [name for name in Transition.model_fields if name not in ("name", "from_level", "to_level")]
    transitions = [
        Transition(
            name=printable(trace.name),
            from_level=trace.from_level,
            to_level=trace.to_level,
            **{name: getattr(blur, name) for name in figures},
        )
        for trace, blur in run.measured
    ]
    # Repeats of one pair of levels count once.
    pairs: dict[object, list[Transition]] = defaultdict(list)
    for index, one in enumerate(transitions):
        pairs[index if one.from_level is None else (one.from_level, one.to_level)].append(one)

    def mean(pair: object, name: str) -> float | None:
        values = [value for one in pairs.get(pair, ()) if (value := getattr(one, name)) is not None]
        return fmean(values) if values else None

    def overall(name: str) -> float:
        return fmean(fmean(getattr(one, name) for one in repeats) for repeats in pairs.values())

    traces = [trace for trace, _ in (*run.measured, *run.left_out)]
    levels = sorted({n for trace in traces for n in (trace.from_level, trace.to_level) if n is not None})
    levels = levels if len(levels) <= _MOST_LEVELS else []
    left_out = [LeftOut(name=printable(trace.name), reason=reason) for trace, reason in run.left_out]
    warnings = [*run.warnings, *(f"{one.name} is left out: {one.reason}" for one in left_out)]
    warnings += [f"{printable(trace.name)}: {text}" for trace, blur in run.measured for text in blur.warnings]
    first = run.measured[0][1]
    return BlurDocument(
        **heading("blur"),
        warnings=tuple(warnings),
        bet_ms=overall("bet_ms"),
        mprt_ms=overall("ebet_ms"),
        jnd=max((one.jnd for one in transitions if one.jnd is not None), default=None),
        overshoot_percent=max(one.overshoot_percent for one in transitions),
        levels=tuple(levels),
        matrices={name: [[mean((a, b), name) for b in levels] for a in levels] for name in _MATRICES},
        transitions=tuple(transitions),
        left_out=tuple(left_out),
        refresh_hz=first.refresh_hz,
        speed_px=first.speed_px,
        strobe_duty=run.strobe_duty,
        dark=run.dark,
        viewing=conditions(run.viewing) if run.viewing else None,
        assumptions=run.assumptions,
    )


def blur_summary(d: BlurDocument) -> str:
    several = len(d.transitions) > 1
    mean, highest = (" (mean)", " (highest)") if several else ("", "")
    lines = aligned(
        [
            ("Motion", f"{d.speed_px:g} pixels a frame at {d.refresh_hz:g} Hz"),
            ("Strobe", d.strobe_duty < 1 and f"modelled, lit for {100 * d.strobe_duty:g} % of each frame"),
            ("Traces", several and f"{len(d.transitions)} measured, {len(d.left_out)} left out"),
            ("BET", f"{d.bet_ms:.2f} ms{mean}"),
            ("MPRT" if several else "EBET", f"{d.mprt_ms:.2f} ms"),
            ("Overshoot", f"{d.overshoot_percent:.1f} %{highest}"),
            ("Visibility", "needs a scale: give --ppd" if d.jnd is None else f"{d.jnd:.1f} JND{highest}"),
            *(("Assumed", text) for text in d.assumptions),
        ]
    ).splitlines()
    if several and d.levels:
        lines += [
            "",
            "BET in ms, from the row's level to the column's",
            " " * 5 + "".join(f"{n:6}" for n in d.levels),
        ]
        for level, row in zip(d.levels, d.matrices["bet_ms"], strict=True):
            lines.append(f"{level:5}" + "".join(f"{'-':>6}" if ms is None else f"{ms:6.1f}" for ms in row))
    return "\n".join(lines)


def write_blur(run: BlurRun, d: BlurDocument, folder: Path, picture: Array | None = None) -> list[Path]:
    """Write blur.json, blur.html and blur.csv; with a `picture` of grey levels from 0 to 1, in-motion.png."""
    edges = _largest_steps(run)
    still = _test_chart() if picture is None else picture
    moving = in_motion(still**_GAMMA, edges[0][1], edges[-1][1]) ** (1 / _GAMMA)
    page = render_page(
        "instrument.reports",
        "blur.html",
        title="Motion blur report",
        d=d,
        matrices=_MATRICES,
        plot=_plot(edges),
        edges=[name for name, _ in edges],
        pictures={"Still": _grey_uri(still), "In motion": _grey_uri(moving)},
    )
    table = [list(Transition.model_fields), *(list(one.model_dump().values()) for one in d.transitions)]
    paths = write_document(folder, "blur", d, page, table)
    if picture is not None:
        paths.append(folder / "in-motion.png")
        write_image(paths[-1], np.round(255 * np.minimum(moving, 1)).astype(np.uint8))
    return paths


def _largest_steps(run: BlurRun) -> list[tuple[str, MotionBlur]]:
    """The largest rise and the largest fall, or the one of them that there is."""
    largest = []
    for sign, word in ((1, "Rising"), (-1, "Falling")):
        trace, blur = max(run.measured, key=lambda one: sign * (one[1].end - one[1].start))
        if sign * (blur.end - blur.start) > 0:
            levels = "" if trace.from_level is None else f", {trace.from_level} to {trace.to_level}"
            largest.append((word + levels, blur))
    return largest


def _plot(edges: list[tuple[str, MotionBlur]]) -> str:
    figure, plots = new_figure(9, 3, columns=len(edges), sharey=True)
    frame_ms = 1000 / edges[0][1].refresh_hz
    last_ms = frame_ms + 2 * max(blur.bet_ms for _, blur in edges)
    for axes, (name, blur) in zip(plots, edges, strict=True):
        shown = (blur.time_s * 1000 > -frame_ms) & (blur.time_s * 1000 < last_ms)
        for curve, label, width in ((blur.step, "Step response", 1), (blur.edge, "Apparent edge", 2)):
            light = 100 * (curve if blur.end > blur.start else 1 - curve)
            axes.plot(
                1000 * blur.time_s[shown], light[shown], linewidth=width, label=label, color=SERIES[2 - width]
            )
        for level in (10, 90):
            axes.axhline(level, color=MUTED, linestyle=":", linewidth=0.8)
        axes.set_title(f"{name}: BET {blur.bet_ms:.2f} ms", fontsize=10, loc="left")
        axes.set(xlabel="Time (ms)", xlim=(-frame_ms, last_ms))
    plots[0].set_ylabel("Light (% of the step)")
    plots[0].legend(fontsize=9, loc="center right", frameon=False)
    return figure_uri(figure)


def _test_chart() -> Array:
    chart = np.full((130, 440), 40, np.uint8)
    chart[65:] = 215
    for top, ink in ((0, 235), (65, 25)):
        cv2.putText(chart, "Motion blur", (24, top + 42), cv2.FONT_HERSHEY_SIMPLEX, 0.9, ink, 2, cv2.LINE_AA)
        for left, width in ((225, 2), (252, 6), (285, 14), (330, 60)):
            chart[top + 12 : top + 53, left : left + width] = ink
    return chart / np.float32(255)


def _grey_uri(picture: Array) -> str:
    return data_uri(
        luminance_picture(picture if picture.ndim == 2 else picture.mean(axis=2), None, (0, 1), "grey")
    )
