"""Documents in words: the terminal summaries, and the phrases they share with the pages."""

from collections.abc import Iterable
from typing import Any

from drivers.files.pages.shell import significant
from instrument.measurements.defects.defect import Defect
from instrument.measurements.pixel_faults import PixelFaults
from instrument.measurements.report import name_jnds
from instrument.measurements.schemes.named import SchemeCheck
from instrument.measurements.verdict import Doubt
from instrument.reports.describe import level_name
from instrument.reports.documents import ComparisonDocument, ReportDocument, SweepDocument

_DEFECTS_SHOWN = 5


def report_summary(d: ReportDocument) -> str:
    jnd = f"{d.jnd:.2f}" + (f" ± {d.jnd_uncertainty:.2f}" if d.jnd_uncertainty is not None else "")
    jnd += f" at {position(d, d.peak.x_px, d.peak.y_px)}"
    jnd += f" (noise floor {d.noise_floor_jnd:.2f})" if d.noise_floor_jnd is not None else ""
    light = f"{significant(d.luminance.mean)} {luminance_unit(d)}"
    light += (
        f", {nine.percent:.1f} % uniform at {len(nine.samples)} points"
        if (nine := d.uniformity.get("9"))
        else ""
    )
    rows = [
        ("Source", d.source),
        ("Verdict", _verdict(d, _basis(d))),
        ("BUT", beside_verdict(d)),
        ("JND", jnd),
        ("Broad JND", f"{d.broad_jnd:.2f}"),
        ("Extended JND", None if d.extended_jnd is None else f"{d.extended_jnd:.2f}"),
        ("Edge JND", d.edge_jnd and f"{d.edge_jnd:.2f}, in the outermost pixels"),
        ("Luminance", light),
        ("Pixel faults", d.pixel_faults and fault_line(d.pixel_faults)),
        ("Defects", str(len(d.defects) or "none")),
        *((f"  {n}", _defect(d, defect)) for n, defect in enumerate(d.defects[:_DEFECTS_SHOWN], 1)),
        ("  ...", f"and {rest} more" if (rest := len(d.defects) - _DEFECTS_SHOWN) > 0 else None),
        ("The worst is", vanishing(d)),
        *(("Assumed", text) for text in d.assumptions),
    ]
    return aligned(rows)


def pair_summary(d: ComparisonDocument) -> str:
    return aligned(
        [
            ("Verdict", _verdict(d)),
            ("JND", f"{d.jnd:.2f}, highest at x {d.peak.x_px}, y {d.peak.y_px}"),
            ("Model", d.model),
            *model_figures(d),
            *(("Assumed", text) for text in d.assumptions),
        ]
    )


def sweep_summary(d: SweepDocument) -> str:
    lines = [f"{'Level':>6} {'Luminance':>10} {'JND':>7} {'±':>5} {'Broad':>6} {'Defects':>8}  Verdict"]
    lines += [
        f"{level_of(one):>6} {significant(one.luminance.mean):>10} {one.jnd:7.2f} {one.jnd_uncertainty:5.2f} "
        f"{one.broad_jnd:6.2f} {len(one.defects):8}  {one.verdict or '-'}"
        for one in d.levels
    ]
    doubts = [doubt for one in d.levels for doubt in one.doubts]
    rows = [
        ("Verdict", _no_verdict(d.error, doubts) if d.error else d.verdict and d.verdict.upper()),
        *(
            ("BUT", f"at level {level_of(one)}, {beside_verdict(one)}")
            for one in d.levels
            if beside_verdict(one)
        ),
        ("Worst", f"{d.jnd:.2f} JND at level {level_name(d.worst_level)}"),
        ("Contrast", d.contrast_ratio and f"{d.contrast_ratio:,.0f} : 1"),
        (
            "Black slope",
            d.black_mura and f"{significant(d.black_mura.gradient_percent_per_mm, 2)} % of white per mm",
        ),
        ("Pixel faults", d.pixel_faults and fault_line(d.pixel_faults)),
        *((check.scheme, scheme_line(check)) for check in d.schemes),
        *(("Formula", formula) for formula in dict.fromkeys(check.formula for check in d.schemes)),
        ("Note", d.schemes and "no conformance to a standard is claimed"),
    ]
    return "\n".join([*lines, "", aligned(rows)])


def scheme_line(check: SchemeCheck) -> str:
    name = check.measurement + ("" if check.level is None else f" at level {check.level}")
    if check.value is None:
        return f"{name}: {check.error}"
    room = "" if check.ambient_cd_m2 is None else f" with {check.ambient_cd_m2:g} cd/m² of room light"
    interval = f"({check.low:.2f} to {check.high:.2f})"
    return f"{name} is {check.value:.2f} {interval}{room}, limit {check.limit:g}: {check.verdict}"


def sweep_rows(d: SweepDocument) -> list[list[Any]]:
    """The sweep as a table, for a spreadsheet."""
    figures = ("jnd", "jnd_uncertainty", "noise_floor_jnd", "broad_jnd", "extended_jnd", "limit", "verdict")
    light = "luminance_cd_m2" if d.levels[0].luminance.unit == "cd/m2" else "luminance_relative"
    rows: list[list[Any]] = [["level", light, *figures, "defects", "uniformity_9_percent"]]
    for one in d.levels:
        nine = one.uniformity.get("9")
        values = (getattr(one, name) for name in figures)
        rows.append([level_of(one), one.luminance.mean, *values, len(one.defects), nine and nine.percent])
    return rows


def aligned(rows: Iterable[tuple[str, object]]) -> str:
    """Names and values in two columns. Rows with no value are left out."""
    kept = [
        (name, "".join(c if c.isprintable() else "?" for c in str(value))) for name, value in rows if value
    ]
    width = max(len(name) for name, _ in kept)
    return "\n".join(f"{name:<{width}}  {value}" for name, value in kept)


def model_figures(d: ComparisonDocument) -> list[tuple[str, str]]:
    """A model's own single figures, named for a reader."""
    return [
        (
            (name[:1].upper() + name[1:]).replace("_", " ").replace("jnd", "JND").replace(" hz", ", Hz"),
            significant(value) if isinstance(value, float) else str(value),
        )
        for name, value in d.details.items()
        if value is not None and not isinstance(value, list)
    ]


def level_of(d: ReportDocument) -> str:
    return level_name(d.acquisition.level) if d.acquisition else ""


def from_photos(d: ReportDocument) -> bool:
    """Only photos give an uncertainty without a calibration."""
    return d.jnd_uncertainty is not None and not d.calibration_id


def position(d: ReportDocument, x_px: float, y_px: float) -> str:
    """In pixels. Those of an image that was made from photos are not the screen's, so there it is in mm."""
    if from_photos(d) and (pitch_mm := d.viewing.pitch_mm):
        return f"x {(x_px + 0.5) * pitch_mm[0]:.0f} mm, y {(y_px + 0.5) * pitch_mm[1]:.0f} mm"
    return f"x {x_px:.0f}, y {y_px:.0f}"


def luminance_unit(d: ReportDocument) -> str:
    return "cd/m²" if d.luminance.unit == "cd/m2" else "(relative)"


def distance(distance_mm: float) -> str:
    return f"{distance_mm:.0f} mm" if distance_mm < 1000 else f"{distance_mm / 1000:.1f} m"


def vanishing(d: ReportDocument) -> str | None:
    """From where the worst defect is under 1 JND."""
    if not (ratio := d.vanishing_distance_ratio):
        return None
    if ratio <= 1:
        return "too faint to see from here or further away"
    if d.vanishing_distance_mm:
        return f"no longer visible beyond about {distance(float(f'{d.vanishing_distance_mm:.2g}'))}"
    return f"no longer visible from about {float(f'{ratio:.2g}'):g} times as far away"


def beside_verdict(d: ReportDocument) -> str | None:
    """A pass by the standard JND alone must not hide what the other figures show."""
    if not d.unjudged_over_limit:
        return None
    return f"{name_jnds(d.unjudged_over_limit)}: over the limit, and not judged without --judge-all"


def judged(d: ReportDocument) -> tuple[float, str]:
    """The JND that the verdict rests on, and its name unless it is the standard one."""
    jnd = max(d.jnd, d.edge_jnd or 0, (d.worst_jnd or 0) * d.judge_all)
    names = {d.extended_jnd: "extended", d.edge_jnd: "edge", d.jnd: ""}
    return jnd, names.get(jnd, "broad")


def contrast(defect: Defect) -> str:
    return f"{defect.contrast_percent:{'' if defect.kind == 'grain' else '+'}.1f}"


def milliseconds(times_s: Iterable[float]) -> str:
    return ", ".join(significant(1000 * time_s) for time_s in times_s)


def defect_name(defect: Defect) -> str:
    return "grain" if defect.kind == "grain" else f"{defect.polarity} {defect.kind.replace('_', ' ')}"


def fault_line(found: PixelFaults) -> str:
    count = sum(
        filter(None, (found.lit_pixels, found.lit_subpixels, found.dark_pixels, found.dark_subpixels))
    )
    grade = f"class {found.iso_class}" if found.iso_class else f"no class: {found.caveats[0]}"
    return f"{count or len(found.faults) or 'none'} found; {grade}"


def _basis(d: ReportDocument) -> str:
    jnd, name = judged(d)
    if d.unjudged_over_limit:
        return " ON THE STANDARD JND ONLY"
    return f" by the {name} JND, {jnd:.2f}" if name and d.verdict != "pass" else ""


def _verdict(d: ReportDocument | ComparisonDocument, basis: str = "") -> str | None:
    if d.error:
        return _no_verdict(d.error, d.doubts)
    return d.verdict and f"{d.verdict.upper()}{basis} (limit {d.limit:g} JND)"


def _no_verdict(error: str, doubts: Iterable[Doubt]) -> str:
    """With the doubt's name, under which docs/refusals.md lists it."""
    name = next((f" (doubt: {doubt.cause})" for doubt in doubts if doubt.message == error), "")
    return f"ERROR{name}: {error}"


def _defect(d: ReportDocument, defect: Defect) -> str:
    return (
        f"{defect.jnd:.2f} JND  {defect_name(defect)} at {position(d, defect.x_px, defect.y_px)}, "
        f"contrast {contrast(defect)} %"
    )
