"""Yield, failed limits, control charts, the defect map and the stations, for any period, lot or station."""

import json
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from instrument.station.quality.control import Capability, Subgroup, capability, control_chart
from instrument.station.storage.counted import COLUMNS, ROWS
from instrument.station.storage.store import Store
from instrument.station.storage.tallies import DAY, HOUR, Reader, Scope, Sums

MOST_DAYS_BY_HOUR = 7
"""With records on more days than this, a subgroup is a day."""

Grouped = dict[tuple[Any, ...], Sums]


class Yield(BaseModel):
    """Of the panels whose first judged attempt is in the scope."""

    panels: int
    first_pass_percent: float | None
    final_percent: float | None
    """By each panel's latest verdict under the same recipe, wherever and whenever that was given."""


class FailedLimit(BaseModel):
    name: str | None
    """None for lit panels that could not be judged."""
    first_attempts: int
    retests: int


class LimitValues(Capability):
    key: str
    """To ask for this limit's chart."""
    recipe: str
    name: str
    min: float | None
    max: float | None


class Difference(BaseModel):
    mean: float
    deviation: float | None


class Comparison(BaseModel):
    """The second station minus the first, on each one's latest measurement of a panel by one recipe."""

    stations: tuple[str, str]
    panels: int
    same_verdict_percent: float
    jnd: Difference | None
    luminance_percent: Difference | None


class Summary(BaseModel):
    known_stations: list[str]
    known_recipes: list[str]
    total: Yield
    stations: dict[str, Yield]
    pareto: list[FailedLimit]
    limits: list[LimitValues]
    """Lowest Cpk first."""
    charted: str | None
    subgroup_h: int
    chart: list[Subgroup]
    defect_map: dict[str, list[list[int]]]
    """By kind, row and column: the defects whose box covers that cell."""
    comparisons: list[Comparison]


def summarize(store: Store, scope: Scope, limit: str | None = None) -> Summary:
    """`limit` is the key of the limit to chart; by default, the one with the lowest Cpk."""
    with store.reading_tallies() as connection:
        reader = Reader(connection, scope)
        known = Reader(connection, Scope()).sums("first", "station", "recipe")
        first, final = (reader.sums(topic, "station", "subject") for topic in ("first", "final"))
        step_h = DAY if len(reader.sums("first", "hour", step_h=DAY)) > MOST_DAYS_BY_HOUR else HOUR
        limits, subgroups = _limits(reader, step_h)
        charted = next((each for each in limits if each.key == limit), limits[0] if limits else None)
        # A pair is counted at the station that measured last, which may be the other one.
        comparisons = _comparisons(
            Reader(connection, replace(scope, station=None)) if scope.station else reader
        )
        return Summary(
            known_stations=sorted({s for s, _ in known} | {s for c in comparisons for s in c.stations}),
            known_recipes=sorted({recipe for _, recipe in known}),
            total=_yield(first, final),
            stations={name: _yield(first, final, name) for name, _ in sorted(first)},
            pareto=_pareto(reader),
            limits=limits,
            charted=charted.key if charted else None,
            subgroup_h=step_h,
            chart=control_chart(subgroups[charted.key], charted) if charted else [],
            defect_map=_defect_map(reader),
            comparisons=[c for c in comparisons if not scope.station or scope.station in c.stations],
        )


def _yield(first: Grouped, final: Grouped, station: str | None = None) -> Yield:
    def number(counts: Grouped, verdict: str | None = None) -> int:
        return sum(
            s.number for (at, v), s in counts.items() if station in (None, at) and verdict in (None, v)
        )

    panels = number(first)
    early, late = (100 * number(counts, "pass") / panels if panels else None for counts in (first, final))
    return Yield(panels=panels, first_pass_percent=early, final_percent=late)


def _pareto(reader: Reader) -> list[FailedLimit]:
    first, again = (
        Counter({name: sums.number for (name,), sums in reader.sums(topic, "subject").items()})
        for topic in ("failed", "failed_again")
    )
    names = sorted(first | again, key=lambda name: (-first[name], -again[name], name))
    return [FailedLimit(name=name or None, first_attempts=first[name], retests=again[name]) for name in names]


def _limits(reader: Reader, step_h: int) -> tuple[list[LimitValues], dict[str, dict[int, Sums]]]:
    series: dict[tuple[str, str], dict[int, Sums]] = defaultdict(dict)
    for (hour, recipe, subject), sums in reader.sums(
        "value", "hour", "recipe", "subject", step_h=step_h
    ).items():
        series[recipe, subject][hour] = sums
    limits, by_key = [], {}
    for (recipe, subject), subgroups in series.items():
        name, *_, least, most = json.loads(subject)
        key, process = recipe + subject, capability(subgroups, least, most)
        limits.append(LimitValues(key=key, recipe=recipe, name=name, min=least, max=most, **dict(process)))
        by_key[key] = subgroups
    return sorted(
        limits, key=lambda each: (each.cpk is None, each.cpk, each.deviation == 0, each.key)
    ), by_key


def _defect_map(reader: Reader) -> dict[str, list[list[int]]]:
    maps: dict[str, Any] = defaultdict(lambda: np.zeros((ROWS, COLUMNS), int))
    for (subject,), sums in reader.sums("place", "subject").items():
        kind, left, top, right, bottom = json.loads(subject)
        maps[kind][top : bottom + 1, left : right + 1] += sums.number
    return {kind: cells.tolist() for kind, cells in sorted(maps.items())}


def _comparisons(reader: Reader) -> list[Comparison]:
    def differences(topic: str) -> dict[tuple[str], Difference]:
        return {
            k: Difference(mean=s.mean, deviation=s.deviation)
            for k, s in reader.sums(topic, "subject").items()
        }

    jnd, luminance = differences("jnd_difference"), differences("luminance_difference")
    return [
        Comparison(
            stations=json.loads(pair[0]),
            panels=same.number,
            same_verdict_percent=100 * same.mean,
            jnd=jnd.get(pair),
            luminance_percent=luminance.get(pair),
        )
        for pair, same in sorted(reader.sums("same_verdict", "subject").items())
    ]
