"""Joining inspectors' grades to the records of the same panels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from instrument.station.quality.grade_table import grade_name
from instrument.station.record import Record

LEAST_EACH_SIDE = 5
"""Accepted and rejected panels. With no escape among five, the true rate could still be one in two."""
_NOISY_SHARE = 0.3
"""Of a JND. Noise of this floor adds 5 % to it."""
_QUIET_JND = 0.25
"""Full precision has a floor of about half of this."""
_REJECTS = ("NG", "NOK", "FAIL", "FAILED", "REJECT", "REJECTED", "BAD", "SCRAP", "不合格", "不良", "불량")
_ACCEPTS = ("OK", "PASS", "PASSED", "ACCEPT", "ACCEPTED", "GOOD", "合格", "良品", "양품")
_JNDS = ("worst_jnd", "extended_jnd", "jnd", "broad_jnd")


@dataclass(frozen=True, eq=False)
class GradedPanels:
    recipe: str
    serials: list[str]
    accepted: list[str]
    """The grades that pass, best first."""
    rejected: list[str]
    ranks: NDArray[Any]
    """Each panel's place in `accepted`; one past its end for a reject."""
    candidates: list[str]
    """Measurements that a limit could be set on, each at its worst pattern."""
    values: NDArray[Any]
    """By panel and candidate."""
    warnings: list[str]


def graded_panels(
    grades: Mapping[str, Sequence[str]],
    records: Iterable[Record],
    accept: Sequence[str] = (),
    reject: Sequence[str] = (),
) -> GradedPanels:
    """`records` are oldest first. Each panel's latest measurement that got a verdict is used."""
    accepted, rejected = _scale({g for given in grades.values() for g in given}, accept, reject)
    measured = [r for r in records if r.purpose == "panel" and r.verdict != "error" and r.patterns]
    if len(recipes := sorted({record.recipe for record in measured})) > 1:
        raise InputError(
            f"these panels were measured by the recipes {', '.join(recipes)}: choose with --recipe"
        )
    latest = dict(sorted({record.serial: record for record in measured}.items()))
    if len({(r.distance_mm, *((p.name, p.level) for p in r.patterns)) for r in latest.values()}) > 1:
        raise InputError(
            "the recipe's patterns or distance changed between these panels, so their JNDs do not compare: "
            "choose a period with --since and --until"
        )
    warnings = []
    if missing := sorted(grades.keys() - latest.keys()):
        warnings.append(
            f"{len(missing)} of {len(grades)} graded panels have no record with a verdict, and are left out "
            f"({', '.join(missing[:3])}{', ...' if missing[3:] else ''}): check how the table spells them"
        )
    place = {name: n for n, name in enumerate(accepted)}
    votes = [sorted(place.get(grade, len(accepted)) for grade in grades[serial]) for serial in latest]
    if split := sum(given[0] != given[-1] for given in votes):
        warnings.append(
            f"inspectors disagree on {split} panels: each gets its middle grade, or the worse of two"
        )
    ranks = np.array([given[len(given) // 2] for given in votes], int)
    bad = int((ranks == len(accepted)).sum())
    if min(bad, len(ranks) - bad) < LEAST_EACH_SIDE:
        need = f"{len(ranks) - bad} accepted and {bad} rejected panels have records"
        need += f": grade at least {LEAST_EACH_SIDE} of each"
        raise InputError("; ".join([need, *warnings]))
    if empty := [name for n, name in enumerate(accepted) if n not in ranks]:
        warnings.append(f"no panel with a record has the grade {', '.join(empty)}, so it gets no bin")
        accepted, ranks = [n for n in accepted if n not in empty], np.unique(ranks, return_inverse=True)[1]
    if noisy := sum(map(_is_noisy, latest.values())):
        warnings.append(
            f"on {noisy} panels, camera noise is over {_NOISY_SHARE:.0%} of the JND, so the proposed "
            "limits may be too high: set frames in the recipe, and measure them again"
        )
    found = [_values(record) for record in latest.values()]
    candidates = [each for each in found[0] if all(each in values for values in found)]
    values = np.array([[values[each] for each in candidates] for values in found])
    return GradedPanels(recipes[0], list(latest), accepted, rejected, ranks, candidates, values, warnings)


def _scale(seen: set[str], accept: Sequence[str], reject: Sequence[str]) -> tuple[list[str], list[str]]:
    accepted, rejected = (
        list(
            dict.fromkeys(
                grade_name(name) for text in names for name in re.split("[,;]", text) if name.strip()
            )
        )
        for names in (accept, reject)
    )
    listed = ", ".join(sorted(seen)[:12])
    rejected = rejected or sorted(seen.intersection(_REJECTS) - set(accepted))
    rest = sorted(seen - set(rejected))
    # Letters run from best to worst only as A, B, C. Other scales put S first, or count either way.
    if (
        not accepted
        and rejected
        and (rest == list("ABCDE"[: len(rest)]) or (len(rest) == 1 and rest[0] in _ACCEPTS))
    ):
        accepted = rest
    if not (accepted and rejected):
        raise InputError(
            f"say what the grades {listed} mean: list those that pass, best first, with --accept, "
            "and the others with --reject"
        )
    if both := set(accepted) & set(rejected):
        raise InputError(f"the grade {min(both)} is under both --accept and --reject: give it once")
    if unknown := seen - {*accepted, *rejected}:
        raise InputError(
            f"the table has the grade {min(unknown)!r}: correct it, or add it to --accept or --reject"
        )
    return accepted, rejected


def _is_noisy(record: Record) -> bool:
    """Whether light was cut short, and so much that it changed the panel's JND."""
    floor_jnd = max(pattern.noise_floor_jnd or 0 for pattern in record.patterns)
    return floor_jnd > max(_QUIET_JND, _NOISY_SHARE * max(pattern.jnd for pattern in record.patterns))


def _values(record: Record) -> dict[str, float]:
    """Over all patterns, or a flaw on another would pass. Those that see most come first, to win a tie."""
    values = {}
    for measurement in _JNDS:
        checks = [c for c in record.checks if c.measurement == measurement and not c.zone]
        by_pattern = {check.pattern: check.value for check in checks if check.value is not None}
        if by_pattern.keys() == {pattern.name for pattern in record.patterns}:
            values[measurement] = max(by_pattern.values())
    if "jnd" not in values:
        # A limit on jnd also sees defects at the edge, but only if the recipe had one is that on record.
        values["jnd"] = max(pattern.jnd for pattern in record.patterns)
    return values
