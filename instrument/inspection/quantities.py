"""The value that a limit is set on, with its 95 % interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from numpy.typing import NDArray

from drivers.errors import InputError
from instrument.inspection.recipe import SCHEME_FIGURES, Limit
from instrument.inspection.regions import Pixels, touches
from instrument.measurements.acquisition import Acquisition
from instrument.measurements.defects.defect import Defect
from instrument.measurements.defects.edge_faults import may_have_edge_fault
from instrument.measurements.defects.listing import MOST_DEFECTS, VISIBLE_JND
from instrument.measurements.pixel_faults import CLASSES, pixel_faults
from instrument.measurements.report import Report
from instrument.measurements.schemes.figures import Shown, fields_used, scheme_figure
from instrument.measurements.uniformity import black_mura, common_mask, contrast_ratio, uniformity
from instrument.measurements.verdict import Doubt, Interval

CHROMATICITY_UNCERTAINTY = 0.003
"""In x and y: the error of a real camera's matrix on the panel that it was fitted to."""
_LEAST_BLACK = 1e-3
"""Of its reading. It keeps the top of a contrast ratio's interval finite."""
_NEED_A_METER = (
    "luminance_cd_m2",
    "chromaticity_x",
    "chromaticity_y",
    "colour_uniformity_duv",
    "extended_jnd",
)


@dataclass(frozen=True)
class MeasuredPattern:
    """One analysed pattern, and how it was taken."""

    report: Report
    acquisition: Acquisition
    pitch_mm: tuple[float, float]

    def mean(self, image: NDArray[Any], where: Pixels | None = None) -> float:
        where = self.report.mask if where is None else where
        return float(image.mean(where=True if where is None else where, dtype=float))

    def jnd(self, value: float) -> Interval:
        taken = self.acquisition
        both_ways = Interval.around(value, taken.jnd_uncertainty(value))
        if not taken.is_brief:
            return both_ways
        # Noise only adds. The top is the reading with its scatter, or what full precision would give.
        quiet = replace(taken, noise_floor_jnd=0.0)
        own = math.sqrt(max(value**2 - taken.noise_floor_jnd**2, 0))
        scatter = replace(quiet, stray_jnd=0.0).jnd_uncertainty(value)
        return both_ways._replace(high=max(value + scatter, own + quiet.jnd_uncertainty(own)))

    @cached_property
    def edge_needs_light(self) -> bool:
        """At the edge, noise does not only add: a fault must stand out of it to be read in full."""
        report = self.report
        return self.acquisition.is_brief and may_have_edge_fault(
            report.luminance, report.viewing, report.mask
        )

    @property
    def luminance_fraction(self) -> float:
        """The uncertainty of a luminance, over that luminance."""
        return self.acquisition.luminance_uncertainty_percent / 100


class Quantity(NamedTuple):
    interval: Interval
    doubts: tuple[Doubt, ...] = ()
    """Its own, beside those of its patterns."""


def quantity(
    limit: Limit, pattern: str, fields: Mapping[str, MeasuredPattern], zone: Pixels | None
) -> Quantity:
    """Raises InputError when these captures cannot give it."""
    field = fields[pattern]
    if zone is not None and field.report.mask is not None:
        zone = zone & field.report.mask
        if not zone.any():
            raise InputError(f"all of the zone {limit.zone!r} is masked: move the zone or the mask")
    if limit.measurement in SCHEME_FIGURES:
        shown = {name: Shown(one.report, one.acquisition) for name, one in fields.items()}
        used = fields_used(limit.measurement, shown[pattern], list(shown.values()))
        return Quantity(scheme_figure(limit.measurement, used, limit.ambient_cd_m2 or 0.0))
    if limit.measurement.startswith("defect_"):
        return _of_defects(limit, field, zone)
    if limit.measurement.startswith("pixel_fault_"):
        return _of_pixel_faults(limit, fields[limit.black_pattern or pattern], field)
    if limit.black_pattern:
        return Quantity(_of_black_and_white(limit, fields[limit.black_pattern], field))
    return Quantity(_of_one_field(limit, field, zone))


def _of_one_field(limit: Limit, field: MeasuredPattern, zone: Pixels | None) -> Interval:
    report = field.report
    if limit.measurement in _NEED_A_METER and not report.absolute:
        raise InputError(
            f"{limit.measurement} cannot be judged, because the calibration was made without a meter: "
            "calibrate with one, or remove the limit"
        )

    def highest(whole: float, jnd_map: NDArray[Any]) -> Interval:
        at_edge = (d.jnd for d in report.defects if d.at_edge and (zone is None or touches(d, zone)))
        return field.jnd(max([whole if zone is None else float(jnd_map[zone].max()), *at_edge]))

    match limit.measurement:
        case "jnd":
            return highest(report.jnd, report.jnd_map)
        case "worst_jnd":
            return field.jnd(report.worst_jnd)
        case "broad_jnd":
            return field.jnd(report.broad_jnd)
        case "extended_jnd":
            if report.extended_jnd is None or report.extended_jnd_map is None:
                raise InputError("the extended observer gave no value for this pattern")
            return highest(report.extended_jnd, report.extended_jnd_map)
        case "luminance_cd_m2":
            mean = field.mean(report.luminance, zone)
            return Interval.around(mean, abs(mean) * field.luminance_fraction)
        case "uniformity_percent":
            percent = uniformity(report.luminance, report.mask).percent
            return Interval.around(percent, percent * math.sqrt(2) * field.luminance_fraction)
        case _:
            return _of_colour(limit, field, zone)


def _of_colour(limit: Limit, field: MeasuredPattern, zone: Pixels | None) -> Interval:
    xyz = field.report.xyz
    if xyz is None:
        raise InputError(f"{limit.measurement} needs a colour camera: fit one, or remove the limit")
    if limit.measurement == "colour_uniformity_duv":
        if (delta_uv := uniformity(xyz, field.report.mask).delta_uv) is not None:
            return Interval.around(delta_uv)
    else:
        means = [field.mean(xyz[..., channel], zone) for channel in range(3)]
        if sum(means) > 0:
            return Interval.around(
                means[limit.measurement == "chromaticity_y"] / sum(means), CHROMATICITY_UNCERTAINTY
            )
    raise InputError("this pattern is too dark to have a colour: set the limit on a brighter one")


def _of_defects(limit: Limit, field: MeasuredPattern, zone: Pixels | None) -> Quantity:
    """A defect within its uncertainty of `from_jnd` counts towards the top of the interval only."""
    floor = limit.from_jnd or -math.inf
    counted: tuple[list[float], ...] = ([], [], [])
    for defect in field.report.defects:
        if limit.kind in (None, defect.kind) and (zone is None or touches(defect, zone)):
            jnd = field.jnd(defect.jnd)
            for sizes, end in zip(counted, jnd, strict=True):
                if end >= floor:
                    # Contrast is in proportion to JND, and so is its uncertainty. Area is given the same.
                    sizes.append(_size(defect, limit) * (end / defect.jnd if defect.jnd else 1))
    counting = limit.measurement == "defect_count"
    found = Interval(*(len(sizes) if counting else max(sizes, default=0.0) for sizes in counted))
    return Quantity(found, tuple(_missed_defects(field.report, zone)))


def _missed_defects(report: Report, zone: Pixels | None) -> list[Doubt]:
    if len(report.defects) >= MOST_DEFECTS:
        return [Doubt("defects", f"there are over {MOST_DEFECTS} defects: check the pattern and the lens")]
    jnd = report.unexplained_jnd if zone is None else min(report.unexplained_jnd, report.jnd_map[zone].max())
    # Noise adds to every reading, and is no defect.
    own_jnd = max(jnd**2 - (report.noise_floor_jnd or 0) ** 2, 0) ** 0.5
    if own_jnd < VISIBLE_JND:
        return []
    message = f"no listed defect explains a reading of {jnd:.3g} JND: look at the map, or set a limit on jnd"
    return [Doubt("defects", message, float(own_jnd))]


def _size(defect: Defect, limit: Limit) -> float:
    size = {
        "defect_area_mm2": defect.area_mm2,
        "defect_contrast_percent": abs(defect.contrast_percent),
        "defect_semu": defect.semu,
    }.get(limit.measurement, defect.jnd)
    if size is None or not math.isfinite(size):
        raise InputError(f"a {defect.kind} has no {limit.measurement}: limit its JND instead")
    return size


def _of_black_and_white(limit: Limit, dark: MeasuredPattern, light: MeasuredPattern) -> Interval:
    black, white = dark.report.luminance, light.report.luminance
    mask = common_mask([dark.report.mask, light.report.mask])
    fraction = math.hypot(dark.luminance_fraction, light.luminance_fraction)
    if limit.measurement == "contrast_ratio":
        ratio = contrast_ratio(black=black, white=white, mask=mask)
        if math.isinf(ratio):
            raise InputError("black is too dark to read: set a max on its luminance_cd_m2 instead")
        # A black that is mostly uncertainty still bounds the ratio from below.
        return Interval(ratio, ratio / (1 + fraction), ratio / max(1 - fraction, _LEAST_BLACK))
    found = black_mura(black=black, white=white, pitch_mm=dark.pitch_mm, mask=mask)
    return Interval.around(found.gradient_percent_per_mm, found.gradient_percent_per_mm * fraction)


def _of_pixel_faults(limit: Limit, dark: MeasuredPattern, light: MeasuredPattern) -> Quantity:
    if not (dark.acquisition.resolves_pixels and light.acquisition.resolves_pixels):
        raise InputError("the camera does not resolve single pixels: move it closer, or remove the limit")
    found = pixel_faults(
        black=dark.report.luminance,
        white=light.report.luminance,
        mask=common_mask([dark.report.mask, light.report.mask]),
        blur_px=light.acquisition.blur_px,
    )
    if limit.measurement == "pixel_fault_class":
        seen = CLASSES.index(found.class_at_best)
    else:
        seen = sum(max(fault.pixels + fault.subpixels, 1) for fault in found.faults)
    doubts = [Doubt("pixel-faults", "; ".join(found.caveats))] if found.caveats else []
    if any(defect.at_edge for field in (dark, light) for defect in field.report.defects):
        doubts.append(
            Doubt("pixel-faults", "the outermost pixels have a fault, whose pixels cannot be counted")
        )
    return Quantity(Interval.around(seen), tuple(doubts))
