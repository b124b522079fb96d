"""The schemes that a sweep can name: their levels, formulae and usual limits."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from drivers.errors import InputError, suggestion
from instrument.measurements.report import Report
from instrument.measurements.schemes.figures import GSDF_LEVELS, Figure, Shown, fields_used, scheme_figure
from instrument.measurements.verdict import Verdict, judge


@dataclass(frozen=True)
class Rule:
    figure: Figure
    formula: str
    levels: tuple[int, ...]
    """At which it is judged. A figure of the whole tone curve is listed at white."""
    most: float
    """The limit that is usually quoted. We have not seen the standards' own texts."""
    also_needs: tuple[int, ...] = ()


SCHEMES = {
    "tg18": [
        Rule(
            "tg18_uniformity_percent",
            "after AAPM TG18: 200 (max - min) / (max + min) of 5 points",
            (26, 204),
            30,
        )
    ],
    "tg270": [
        Rule(
            "tg270_ludm_percent", "after AAPM TG270: 100 max |L - median| / median of 9 points", (26, 204), 30
        )
    ],
    "gsdf": [
        Rule(
            "gsdf_error_percent",
            "after DICOM's GSDF: the worst step's contrast against the function's",
            (255,),
            10,
            GSDF_LEVELS,
        )
    ],
    "iso14861": [
        Rule(
            "iso14861_delta_e",
            "after ISO 14861: the worst CIEDE2000 to the centre of 5 x 5 points",
            (64, 128, 255),
            4,
        ),
        Rule(
            "iso14861_tone_percent",
            "after ISO 14861: grey over white at 5 x 5 points, against the centre's",
            (128,),
            10,
        ),
    ],
}


class Chosen(NamedTuple):
    scheme: str
    rule: Rule


@dataclass(frozen=True)
class SchemeCheck:
    """One figure of a scheme beside its limit. `low` to `high` is its 95 % interval."""

    scheme: str
    measurement: str
    formula: str
    level: int | None
    """None for a figure of the whole tone curve."""
    limit: float
    verdict: Verdict
    error: str | None = None
    value: float | None = None
    low: float | None = None
    high: float | None = None
    ambient_cd_m2: float | None = None
    """The reflected room light that was added, for the GSDF."""


def choose_schemes(texts: Iterable[str]) -> list[Chosen]:
    """From names such as "tg18". With "gsdf=20", a limit replaces that of the scheme's first figure."""
    chosen = []
    for text in (part for listed in texts for part in listed.split(",")):
        name, given, limit = (part.strip().lower() for part in text.partition("="))
        if name not in SCHEMES:
            raise InputError(f"there is no scheme {name!r}: {suggestion(name, SCHEMES)}")
        first, *rest = SCHEMES[name]
        try:
            most = float(limit) if given else first.most
        except ValueError:
            most = math.nan
        if not 0 < most < math.inf:
            raise InputError(f"a scheme's limit is a number above zero, as in {name}=12.5; got {text!r}")
        chosen += [Chosen(name, rule) for rule in (replace(first, most=most), *rest)]
    return list(dict.fromkeys(chosen))


def levels_of(chosen: Iterable[Chosen]) -> set[int]:
    return {level for _, rule in chosen for level in (*rule.levels, *rule.also_needs)}


def check_schemes(
    chosen: Iterable[Chosen], reports: Sequence[Report], ambient_cd_m2: float = 0.0
) -> tuple[SchemeCheck, ...]:
    """`reports` hold every level of `levels_of`."""
    fields = [Shown(report, report.acquisition) for report in reports if report.acquisition]
    greys, checks = {field.grey: field for field in fields}, []
    for scheme, rule in chosen:
        for level in rule.levels:
            check = SchemeCheck(scheme, rule.figure, rule.formula, level, rule.most, "error")
            if rule.also_needs:
                check = replace(check, level=None, ambient_cd_m2=ambient_cd_m2)
            try:
                used = fields_used(rule.figure, greys[level], fields)
                interval = scheme_figure(rule.figure, used, ambient_cd_m2)
            except InputError as error:
                checks.append(replace(check, error=f"cannot judge {scheme}: {error}"))
                continue
            doubts = [doubt for field in used for doubt in field.report.doubts]
            # The limit is not in JND, so only a doubt without a bound can hide a breach of it.
            verdict, reason = judge(interval, most=rule.most, doubts=doubts, room_jnd=math.inf)
            numbers = interval._asdict() if all(map(math.isfinite, interval)) else {}
            checks.append(replace(check, verdict=verdict, error=reason, **numbers))
    return tuple(checks)
