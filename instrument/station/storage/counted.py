"""What each record, and each panel's history, adds to the quality figures."""

import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

COLUMNS, ROWS = 16, 10
"""Cells of the defect map. Stored sums depend on these, so a change needs a migration."""


class Event(NamedTuple):
    """A record that enters the yield, by its columns."""

    id: str
    serial: str
    time_utc: datetime
    station: str
    recipe: str
    lot: str | None
    purpose: str
    verdict: str
    attempt: int | None
    retest: bool | None
    jnd: float | None
    luminance_cd_m2: float | None


class Count(NamedTuple):
    """One more of `subject`, at the time, station, recipe and lot of `event`."""

    event: Event
    topic: str
    subject: str
    value: float = 0.0


def in_utc(time: datetime) -> datetime:
    # SQLite drops the zone without converting. A time without one is UTC, as in the records.
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def of_record(event: Event, record: Mapping[str, Any]) -> Iterator[Count]:
    """Failed limits, values and defects. Bad panels are the ones retested, so retests are kept apart."""
    if event.purpose != "panel":
        return
    own = [check for check in record["checks"] if not check["grade"]]
    failed = {check["name"] for check in own if check["verdict"] == "fail"}
    if event.verdict == "fail":  # A recipe may fail what is marginal.
        failed.update(record["decided_by"])
    elif event.verdict == "error":
        failed.add("")  # The panel could not be judged.
    for name in failed:
        yield Count(event, "failed_again" if event.retest else "failed", name)
    if event.retest:
        return
    for check in own:
        if check["value"] is not None:
            limit = (check[key] for key in ("name", "measurement", "zone", "kind", "min", "max"))
            yield Count(event, "value", _subject(*limit), check["value"])
    # One flaw shows on several patterns.
    for place in {_subject(defect["kind"], *_cells(*defect["box_percent"])) for defect in record["defects"]}:
        yield Count(event, "place", place)


def of_panel(history: Iterable[Event]) -> Iterator[Count]:
    """Yield and comparisons from one serial number's events, in whatever order they were stored."""
    by_recipe: dict[str, list[Event]] = {}
    for event in sorted(history, key=_order):
        by_recipe.setdefault(event.recipe, []).append(event)
    for events in by_recipe.values():
        first = events[0]
        if first.purpose == "panel" and not first.retest:
            yield Count(first, "first", first.verdict)
            yield Count(first, "final", events[-1].verdict)
        latest = {event.station: event for event in events if event.purpose == "panel"}
        for one, other in combinations(sorted(latest), 2):
            yield from _compared(latest[one], latest[other])


def _compared(one: Event, other: Event) -> Iterator[Count]:
    later, pair = max(one, other, key=_order), _subject(one.station, other.station)
    yield Count(later, "same_verdict", pair, float(one.verdict == other.verdict))
    if one.jnd is not None and other.jnd is not None:
        yield Count(later, "jnd_difference", pair, other.jnd - one.jnd)
    first, second = one.luminance_cd_m2 or 0, other.luminance_cd_m2 or 0
    if first > 0 and second > 0:
        yield Count(later, "luminance_difference", pair, 200 * (second - first) / (second + first))


def _order(event: Event) -> tuple[int, bool, datetime, str]:
    """By attempt before time, because stations' clocks differ."""
    return event.attempt or 0, event.purpose == "sign_off", in_utc(event.time_utc), event.id


def _cells(left: float, top: float, right: float, bottom: float) -> tuple[int, ...]:
    corners = ((left, COLUMNS), (top, ROWS), (right, COLUMNS), (bottom, ROWS))
    return tuple(min(int(percent * cells / 100), cells - 1) for percent, cells in corners)


@lru_cache(4096)
def _subject(*parts: object) -> str:
    return json.dumps(parts, ensure_ascii=False, separators=(",", ":"))
