"""The recent past of one recipe, for the operator page: history, yield, Pareto and drift."""

from collections import Counter
from datetime import datetime

from pydantic import BaseModel

from instrument.inspection.outcome import Fault
from instrument.measurements.verdict import Verdict
from instrument.station.record import Purpose, Record
from instrument.station.storage.store import Filter, Store

RECENT = 200


class Entry(BaseModel):
    id: str
    time_utc: datetime
    serial: str
    purpose: Purpose
    verdict: Verdict
    grade: str | None
    jnd: float | None
    luminance_cd_m2: float | None
    """Of the recipe's first pattern."""
    why: str
    decided_by: tuple[str, ...]
    fault: Fault | None
    cause: str | None
    attempt: int | None


class Overview(BaseModel):
    history: list[Entry]
    """Newest first."""
    counts: dict[Verdict, int]
    """Each panel once, by its latest result that enters the yield, or else by its latest error."""
    yield_percent: float | None
    """Final yield: passes among the panels that were judged, or that were lit but could not be trusted."""
    first_pass_yield_percent: float | None
    """The same by each panel's first judged attempt, which no retest or sign-off changes."""
    pareto: list[tuple[str, int]]
    """Panels that show each kind of defect, commonest first."""


def overview(store: Store, recipe: str | None) -> Overview:
    records = list(store.find(Filter(recipe=recipe), newest_first=True, most=RECENT))
    panels: dict[str, Record] = {}
    for record in sorted(records, key=lambda record: not record.enters_yield):
        if record.purpose in ("panel", "sign_off"):
            panels.setdefault(record.serial, record)
    counts = Counter(panel.verdict for panel in panels.values())
    judged = sum(panel.enters_yield for panel in panels.values())
    first = [r.verdict for r in records if r.enters_yield and r.purpose == "panel" and not r.retest]
    kinds = Counter(kind for panel in panels.values() for kind in sorted({d.kind for d in panel.defects}))
    return Overview(
        history=[_entry(record) for record in records],
        counts={verdict: counts[verdict] for verdict in ("pass", "fail", "marginal", "error")},
        yield_percent=100 * counts["pass"] / judged if judged else None,
        first_pass_yield_percent=100 * first.count("pass") / len(first) if first else None,
        pareto=kinds.most_common(),
    )


def _entry(record: Record) -> Entry:
    return Entry(
        **record.model_dump(include={"id", "time_utc", "serial", "purpose", "verdict", "grade", "jnd"}),
        luminance_cd_m2=record.patterns[0].luminance_cd_m2 if record.patterns else None,
        **record.model_dump(include={"attempt", "decided_by", "fault", "cause"}),
        why=record.error or ("" if record.verdict == "pass" else ", ".join(record.decided_by)),
    )
