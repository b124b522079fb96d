"""Light against time: an oscilloscope's table, JSON lists, or an OSRTT response-time tester's file."""

import json
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError, suggestion
from drivers.files.tables.reading import number, read_rows
from drivers.files.text import PathLike, read_text

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {
    "ms": "ms|msec|milliseconds?",
    "us": "[uµμ]s|[uµμ]sec|microseconds?",
    "ns": "ns|nsec|nanoseconds?",
    "s": "s|secs?|seconds?",
}
_LEVELS = re.compile(r"(?:^|\D)(\d{1,4})[ _-]*(?:to|->|>|→)[ _-]*(\d{1,4})(?!\d)|^(\d{1,4})-(\d{1,4})$", re.I)
_COUNTER = re.compile(r"$|#|(index|sample|point|no)\b", re.I)
_CHANNEL = re.compile(r"(ch|chan|channel|c|math|ref) ?[0-9A-D]|math", re.I)
_SETTING = re.compile(r"[=:]$|^(vertical|horizontal|probe|invert|coupling|firmware|software|label)", re.I)
_FEWEST_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    time_s: NDArray[Any]
    values: NDArray[Any]
    from_level: int | None = None
    to_level: int | None = None
    offset: bool = False
    """Whether the values are known to hold a dark offset."""
    problem: str | None = None
    """Why this part of the file cannot be used."""


def read_traces(path: PathLike, *, time_unit: str | None = None, column: str | None = None) -> list[Trace]:
    """Every trace in a file. Grey levels come from a heading or a file name such as "0 to 255".

    `time_unit` overrides the heading's, which is seconds if it names none. `column` picks one of
    several signals, by heading or by number (1 is the first after time).
    """
    if time_unit is not None and time_unit not in _SECONDS:
        raise InputError(f"unknown unit of time {time_unit!r}: {suggestion(time_unit, _SECONDS)}")
    rows = _json_rows(path) if Path(path).suffix.lower() == ".json" else read_rows(path)
    if any(_is_osrtt(row) for row in rows[:20]):
        return _osrtt(rows, Path(path).name)
    return _oscilloscope(_with_times(rows), Path(path), time_unit, column)


def _json_rows(path: PathLike) -> list[list[str]]:
    """An object of equally long lists, as a table. Time is the list that is named so, or else the first."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON ({error}): save it again") from None
    pairs = content.items() if isinstance(content, dict) else ()
    lists = {
        name: items for name, items in pairs if isinstance(items, list) and len(items) >= _FEWEST_SAMPLES
    }
    if len(lists) < 2 or len(set(map(len, lists.values()))) > 1:
        raise InputError(
            f'{path} holds no trace: it needs lists of one length, as in {{"time_s": [...], "light": [...]}}'
        )
    names = sorted(lists, key=lambda name: "time" not in name.lower())
    return [
        names,
        *([str(cell) for cell in row] for row in zip(*(lists[name] for name in names), strict=True)),
    ]


def _filled(row: list[str]) -> list[str]:
    return row[: max(index + 1 for index, cell in enumerate(row) if cell)]


def _is_osrtt(row: list[str]) -> bool:
    """from, to, duration in µs, number of samples, and those samples."""
    return len(row) > 4 + _FEWEST_SAMPLES and number(row[3]) == len(_filled(row)) - 4


def _osrtt(rows: list[list[str]], file: str) -> list[Trace]:
    traces = []
    for place, row in enumerate(rows, 1):
        if sum(number(cell) is not None for cell in row[:8]) < 3:
            continue  # a title or headings
        head = [int(n) for n in map(number, row[:4]) if n is not None and 0 <= n < 1e9 and n == int(n)]
        if len(head) < 4:
            problem = "its levels, duration and count must be whole numbers, with no thousands separator"
            traces.append(Trace(f"{file}: row {place}", np.empty(0), np.empty(0), problem=problem))
            continue
        start, end, duration_us, count = head
        if start == end:
            continue  # a reading for the tone curve
        values = np.array([number(cell) for cell in _filled(row)[4:]], float)
        whole = values.size == count and np.isfinite(values).all()
        problem = f"the row has {np.isfinite(values).sum()} of {count} samples: copy the whole file again"
        time_s = np.linspace(0, duration_us / 1e6, values.size, endpoint=False)
        traces.append(
            Trace(f"{file}: {start} to {end}", time_s, values, start, end, True, None if whole else problem)
        )
    return traces


def _with_times(rows: list[list[str]]) -> list[list[str]]:
    """Rigol may save only its channels, with their spacing in the heading: "CH1V,t0 = 0,tInc = 1e-6"."""
    for index, row in enumerate(rows[:20]):
        steps_s = [
            number(match[1]) for cell in row if (match := re.fullmatch(r"(?i)tInc *= *(\S+?)s?", cell))
        ]
        if steps_s and (step_s := steps_s[0]) and _CHANNEL.fullmatch(_bare(row[0])):
            return [["Time (s)", *row], *([repr(i * step_s), *r] for i, r in enumerate(rows[index + 1 :]))]
    return rows


def _oscilloscope(
    rows: list[list[str]], path: Path, time_unit: str | None, column: str | None
) -> list[Trace]:
    def numeric(row: list[str]) -> tuple[int, ...]:
        return tuple(index for index, cell in enumerate(row) if number(cell) is not None)

    # Some makers put their settings beside the first samples, so the usual row decides the columns.
    usual = Counter(map(numeric, rows[:: len(rows) // 200 + 1])).most_common(1)[0][0]
    timed = [i for i, row in enumerate(rows) if len(usual) > 1 and number(_cell(row, usual[0])) is not None]
    if len(timed) < _FEWEST_SAMPLES:
        raise InputError(f"{path} holds no trace: it needs {_FEWEST_SAMPLES} or more rows of time and light")
    first = next((i for i in timed if set(usual) <= set(numeric(rows[i]))), timed[0])
    headings, body = rows[:first], [rows[i] for i in timed if i >= first]
    titles = _titles(headings, usual)

    clock = next(
        (i for i in usual if any(re.match(r"(?i)time|seconds?$", title) for title in titles[i])), usual[0]
    )
    times = np.array([number(_cell(row, clock)) for row in body], float)
    interval_s = _sample_interval(headings)
    if interval_s is None and not time_unit and "sequence" in map(str.lower, titles[clock]):
        raise InputError(f"{path} counts its samples but gives no Increment: export it again, with times")
    if interval_s is None or time_unit or not np.array_equal(np.diff(times), np.ones(times.size - 1)):
        interval_s = _SECONDS[time_unit or _unit(titles[clock], headings)]

    others = (i for i in usual if i != clock and not (i < clock and _COUNTER.match(" ".join(titles[i]))))
    signals = {i: titles[i] or [str(place)] for place, i in enumerate(others, 1)}
    if not signals:
        raise InputError(f"{path} has no column of light beside its time: export the signal too")
    traces = []
    for index in _chosen(signals, column, path):
        name = path.name if len(signals) == 1 else f"{path.name}: {signals[index][0]}"
        values = np.array([number(_cell(row, index)) for row in body], float)
        levels = _levels(*signals[index], path.stem) or (None, None)
        trace = Trace(name, times * interval_s, values, *levels)
        if (gaps := np.flatnonzero(~np.isfinite(values))).size:
            cell = _cell(body[gaps[0]], index)
            trace = replace(
                trace, problem=f"sample {gaps[0] + 1} is {cell!r}, not a number: record or save it again"
            )
        traces.append(trace)
    return traces


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _titles(headings: list[list[str]], columns: tuple[int, ...]) -> dict[int, list[str]]:
    """Each column's names, the channel's first. Rows of settings may stand between those and the units."""
    rows = [row for row in headings if len(row) > columns[-1]]
    last = [row for row in headings[-2:] if row in rows]
    if len(last) == 2 and _SETTING.search(last[0][0]):
        del last[0]
    channels = [row for row in rows if _CHANNEL.fullmatch(row[columns[-1]])][-1:]
    return {i: list(dict.fromkeys(row[i] for row in channels + last if row[i])) for i in columns}


def _unit(titles: list[str], headings: list[list[str]]) -> str:
    stated = [row[1] for row in headings if len(row) > 1 and row[0].lower() == "horizontal units"]
    # The column's own heading decides: Siglent's "Horizontal Units" are those of its screen.
    found = (
        unit
        for words in (*reversed(titles), *stated)
        for unit, form in _SPELLINGS.items()
        if re.search(rf"(?i)(?<![a-z])({form})(?![a-z])", words)
    )
    return next(found, "s")


def _sample_interval(headings: list[list[str]]) -> float | None:
    """Rigol counts its samples, and gives their spacing under the heading "Increment"."""
    for names, values in pairwise(headings):
        if "increment" in (lowered := [name.lower() for name in names]):
            return number(_cell(values, lowered.index("increment")))
    return None


def _levels(*texts: str) -> tuple[int, int] | None:
    for text in texts:
        if match := _LEVELS.search(text):
            start, end = (int(group) for group in match.groups() if group)
            return start, end
    return None


def _plain(title: str) -> str:
    return title.lower().replace(" ", "")


def _bare(title: str) -> str:
    """Without its unit: "CH 1 (V)" and "CH1V" are both "ch1"."""
    return re.sub(r"[(\[].*|(?<=\d)v$", "", _plain(title))


def _chosen(signals: dict[int, list[str]], column: str | None, path: Path) -> list[int]:
    if column is None and (len(signals) == 1 or all(_levels(*titles) for titles in signals.values())):
        return list(signals)
    matches = []
    for place, (index, titles) in enumerate(signals.items(), 1):
        if column and _plain(column) in (str(place), *map(_plain, titles), *map(_bare, titles)):
            matches.append(index)
    if len(matches) == 1:
        return matches
    firsts = [titles[0] for titles in signals.values()]
    names = ", ".join(firsts if len(set(firsts)) == len(firsts) else map(str, range(1, len(firsts) + 1)))
    cause = f"has no column {column!r}" if column and not matches else "has several signals"
    raise InputError(f"{path} {cause}: say which is the light with --column ({names})")
