"""The result of analysing one luminance image."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from instrument.measurements.defects.defect import Defect
from instrument.measurements.pixel_faults import MOST_BLUR_PX, PixelFaults, pixel_faults
from instrument.measurements.uniformity import BLACK, WHITE, Uniformity, common_mask, standard_uniformities
from instrument.measurements.verdict import Doubt, Interval, Judgement, Verdict, judge

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

    from instrument.measurements.acquisition import Acquisition
    from instrument.measurements.defects.isolated import IsolatedDefect
    from instrument.vision.parameters import Parameters
    from instrument.vision.viewing import Viewing


@dataclass(frozen=True)
class Peak:
    """Where the JND map is highest. Pixels count from the centre of the top left one."""

    x_px: int
    y_px: int


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """How visible the flaws of one flat field are. `analyze` and `Photometer.measure` make it.

    Attributes:
        jnd: The standard JND: 1 is just visible, and 4 is easy to see.
        jnd_map: The same at each pixel.
        worst_jnd: The highest of `jnd`, `broad_jnd`, `extended_jnd` and `edge_jnd`.
        defects: Each visible flaw, worst first.
        verdict: "pass", "fail", "marginal" or "error"; None without a limit.
        error: Why the verdict is "error".
        luminance: (H, W), in cd/m² when `absolute`.
        warnings: Sentences for a person.

    Examples:
        >>> import numpy as np
        >>> from instrument import Viewing, analyze
        >>> image = np.full((120, 160), 100.0)
        >>> image[55:65, 75:85] = 90
        >>> report = analyze(image, Viewing(ppd=40))
        >>> [row["polarity"] for row in report.defect_rows()]
        ['dark']
        >>> report.plot().savefig("maps.png")
    """

    jnd: float
    """The Spatial Standard Observer's value, as published, whatever the model."""
    jnd_map: NDArray[Any]
    peak: Peak
    broad_jnd: float
    defects: tuple[Defect, ...]
    """Worst first."""
    luminance: NDArray[Any]
    """(H, W), in cd/m² when `absolute`."""
    viewing: Viewing
    parameters: Parameters
    model: str = "sso"
    extended_jnd: float | None = None
    extended_jnd_map: NDArray[Any] | None = None
    xyz: NDArray[Any] | None = None
    mask: NDArray[Any] | None = None
    """True where the image was analysed; None when all of it was."""
    absolute: bool = True
    """False when the luminance is only relative, as in an uncalibrated photo."""
    limit: float | None = None
    acquisition: Acquisition | None = None
    source: str | None = None
    """The file analysed, if any."""
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    """What could hide a flaw. One that could hide a flaw over the limit prevents a pass."""
    judge_all: bool = False
    """Whether the limit holds for every JND that was computed, and not only for the standard one."""
    unexplained_jnd: float = 0.0
    """The highest standard JND that no listed defect accounts for."""
    _worst: IsolatedDefect | None = field(default=None, repr=False)
    _photos: Acquisition | None = field(default=None, repr=False)
    """In place of `acquisition`, for photos whose drive level is not known. It gives only the uncertainty."""
    _decoding_doubts: tuple[Doubt, ...] = field(default=(), repr=False)
    """They scale every contrast. `doubts` has them only where they decide the verdict at this distance."""

    @property
    def _taken(self) -> Acquisition | None:
        return self.acquisition or self._photos

    @cached_property
    def vanishing_distance_ratio(self) -> float | None:
        """The multiple of the viewing distance beyond which the worst defect stays under 1 JND."""
        if not (self._worst and self.defects):
            return None
        worst = self.defects[0]
        if worst.jnd < 1 and worst.broad_jnd:
            return replace(self._worst, broad=True).vanishing_ratio(self.parameters, worst.broad_jnd)
        return self._worst.vanishing_ratio(self.parameters, worst.jnd)

    @property
    def vanishing_distance_mm(self) -> float | None:
        """The same as a distance; None without a defect or a known viewing distance."""
        ratio, distance_mm = self.vanishing_distance_ratio, self.viewing.distance_mm
        return None if ratio is None or distance_mm is None else ratio * distance_mm

    @property
    def noise_floor_jnd(self) -> float | None:
        """What a perfect panel would read; None for a saved image."""
        return self._taken.noise_floor_jnd if self._taken else None

    @property
    def jnd_uncertainty(self) -> float | None:
        """Expanded (95 %) uncertainty of `jnd`; None for a saved image."""
        return self._taken.jnd_uncertainty(self.jnd) if self._taken else None

    @property
    def edge_jnd(self) -> float:
        """Of the worst sharp fault in the outermost pixels, which `jnd` fades; 0 when none was found."""
        return max((defect.jnd for defect in self.defects if defect.at_edge), default=0.0)

    @property
    def worst_jnd(self) -> float:
        """The highest of all the JNDs that were computed."""
        return max(self.jnd, self.edge_jnd, *self._other_jnds.values())

    @property
    def judged_jnd(self) -> float:
        """What the limit is compared with."""
        return self.worst_jnd if self.judge_all else max(self.jnd, self.edge_jnd)

    @property
    def unjudged_over_limit(self) -> dict[str, float]:
        """On a pass, the JNDs that are over the limit but were not judged, by name. Otherwise empty."""
        if self.limit is None or self.verdict != "pass":
            return {}
        return {name: jnd for name, jnd in self._other_jnds.items() if jnd > self.limit}

    @property
    def _other_jnds(self) -> dict[str, float]:
        broad = (defect.jnd if defect.kind == "cloud" else defect.broad_jnd or 0.0 for defect in self.defects)
        return {"broad_jnd": max(self.broad_jnd, *broad, 0.0), "extended_jnd": self.extended_jnd or 0.0}

    @property
    def verdict(self) -> Verdict | None:
        """`judged_jnd` against the limit, with its guard band and the doubts; None without a limit."""
        return self._judgement.verdict if self._judgement else None

    @property
    def error(self) -> str | None:
        """Why the verdict is "error"; otherwise None."""
        return self._judgement.reason if self._judgement else None

    @property
    def _judgement(self) -> Judgement | None:
        if self.limit is None:
            return None
        jnd = self.judged_jnd
        uncertainty = self._taken.jnd_uncertainty(jnd) if self._taken else 0.0
        return judge(Interval.around(jnd, uncertainty), most=self.limit, doubts=self.doubts)

    @cached_property
    def uniformity(self) -> dict[int, Uniformity]:
        """By number of points: those of 5, 9 and 13 that the mask allows."""
        return standard_uniformities(self.luminance if self.xyz is None else self.xyz, self.mask)

    @cached_property
    def pixel_faults(self) -> PixelFaults | None:
        """Of full black or white from a camera that resolves pixels; otherwise None."""
        return faults_of_reports([self])

    def defect_rows(self) -> list[dict[str, Any]]:
        """The defects as table rows, for `pandas.DataFrame` or `csv.DictWriter`.

        Returns:
            A dict for each defect, worst first, with all its fields but the outline.
        """
        return [{k: v for k, v in asdict(defect).items() if k != "outline_px"} for defect in self.defects]

    def plot(self) -> Figure:
        """Draw the luminance and the JND map side by side, with the worst defects numbered.

        Returns:
            A Matplotlib figure. A notebook shows it, and its `savefig` writes a file.
        """
        from instrument.measurements.notebook import plot_maps

        places = [(defect.x_px, defect.y_px) for defect in self.defects]
        unit, (x_ppd, y_ppd) = "cd/m²" if self.absolute else "relative", self.viewing.ppd
        return plot_maps(self.luminance, self.jnd_map, self.mask, places, unit, x_ppd / y_ppd)

    def __repr__(self) -> str:
        return f"<Report {self._headline()}>"

    def _repr_html_(self) -> str:
        from instrument.measurements.notebook import small_page

        return small_page(self._headline(), self.jnd_map, self.mask, self.defect_rows(), self.warnings)

    def _headline(self) -> str:
        verdict = (
            self.verdict.upper() + " ON THE STANDARD JND ONLY" * bool(self.unjudged_over_limit)
            if self.verdict
            else ""
        )
        parts = [
            f"{verdict} (limit {self.limit:g})" if verdict else "no limit",
            f"{self.jnd:.2f} JND" + f" (worst {self.worst_jnd:.2f})" * (self.worst_jnd > self.jnd + 0.005),
            f"{len(self.defects)} defect{'s' * (len(self.defects) != 1)}",
        ]
        if self.warnings:
            parts.append(f"{len(self.warnings)} warning{'s' * (len(self.warnings) != 1)}")
        return ", ".join(parts)


def name_jnds(jnds: dict[str, float]) -> str:
    """Such as "the broad JND is 8.12"."""
    return " and ".join(f"the {name.removesuffix('_jnd')} JND is {jnd:.2f}" for name, jnd in jnds.items())


def faults_of_reports(reports: Iterable[Report]) -> PixelFaults | None:
    """From whichever of these show full black or white with the pixels resolved; None if none does."""
    fields, masks, blur_px = {}, [], 0.0
    for report in reports:
        taken, p = report.acquisition, report.parameters
        if not (taken and taken.resolves_pixels and tuple(taken.level) in (BLACK, WHITE)):
            continue
        if p.prefilter_scale_deg or p.crop_px or p.downsample != (1, 1):
            continue  # no longer the whole panel, pixel for pixel
        fields["black" if tuple(taken.level) == BLACK else "white"] = report.luminance
        masks.append(report.mask)
        blur_px = max(blur_px, taken.blur_px)
    if not fields or blur_px > MOST_BLUR_PX:
        return None
    return pixel_faults(**fields, mask=common_mask(masks), blur_px=blur_px)
