"""Results that a report gathers from more than one image."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from drivers.errors import InputError
from instrument.measurements.report import Report
from instrument.measurements.schemes.named import SchemeCheck
from instrument.measurements.verdict import Doubt, Interval, Judgement, Verdict, judge, worst_given
from instrument.vision.parameters import Parameters
from instrument.vision.result import Comparison
from instrument.vision.viewing import Viewing


@dataclass(frozen=True, eq=False)
class PairReport:
    """A comparison, with whatever is known of how it was made."""

    comparison: Comparison
    viewing: Viewing | None = None
    test: NDArray[Any] | None = None
    reference: NDArray[Any] | None = None
    test_source: str | None = None
    reference_source: str | None = None
    limit: float | None = None
    parameters: Parameters | None = None
    absolute: bool = False
    """Whether `test` and `reference` are known to be in cd/m²."""
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def verdict(self) -> Verdict | None:
        return self._judgement.verdict if self._judgement else None

    @property
    def error(self) -> str | None:
        """Why the verdict is "error"; otherwise None."""
        return self._judgement.reason if self._judgement else None

    @property
    def _judgement(self) -> Judgement | None:
        if self.limit is None:
            return None
        return judge(Interval.around(self.comparison.jnd), most=self.limit, doubts=self.doubts)


@dataclass(frozen=True, eq=False)
class Sweep:
    """One panel, measured at several levels."""

    reports: tuple[Report, ...]
    schemes: tuple[SchemeCheck, ...] = ()

    def __post_init__(self) -> None:
        if not self.reports or not all(report.acquisition for report in self.reports):
            raise InputError("a sweep needs reports from a Photometer, which know the level they show")

    @property
    def by_level(self) -> list[tuple[tuple[int, int, int], Report]]:
        """Darkest first."""
        pairs = [(report.acquisition.level, report) for report in self.reports if report.acquisition]
        return sorted(pairs, key=lambda pair: sum(pair[0]))

    @property
    def verdict(self) -> Verdict | None:
        """The worst of the levels' and the schemes' verdicts. A fail stands in spite of another's doubt."""
        verdicts = [report.verdict for report in self.reports] + [check.verdict for check in self.schemes]
        return "fail" if "fail" in verdicts else worst_given(verdicts)

    @property
    def error(self) -> str | None:
        """Why the verdict is "error"; otherwise None."""
        errors = [report.error for report in self.reports] + [check.error for check in self.schemes]
        return next(filter(None, errors)) if self.verdict == "error" else None
