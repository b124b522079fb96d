"""The figures are compared with a plain count of the records, which uses no running sums."""

import random
import shutil
import statistics
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

from drivers.errors import InputError
from instrument.inspection.outcome import Check, FoundDefect, PatternResult
from instrument.station.quality.control import capability, control_chart
from instrument.station.quality.summary import summarize
from instrument.station.storage import tallies
from instrument.station.storage.database import TALLIES
from instrument.station.storage.store import Store
from instrument.station.storage.tallies import Scope, Sums
from tests.instrument.station.storage.test_store import NOON, record, store  # noqa: F401
from tests.instrument.station.storage.test_upgrade import released_server
from tests.paths import FIXTURES


def measured(serial, minutes, jnd, luminance=100.0, **fields):
    """By a recipe with limits of 2 JND and 95 cd/m². A panel over 2 JND has a line along its top."""
    usual = {"pattern": "g"}
    checks = [
        Check(
            name="mura", measurement="jnd", value=jnd, max=2, verdict="fail" if jnd > 2 else "pass", **usual
        ),
        Check(name="A", grade="A", measurement="jnd", value=jnd, max=0.01, verdict="fail", **usual),
        Check(
            name="dim",
            measurement="luminance_cd_m2",
            value=luminance,
            min=95,
            verdict="fail" if luminance < 95 else "pass",
            **usual,
        ),
    ]
    place = {"x_mm": 40, "y_mm": 1, "area_mm2": 8, "contrast_percent": -3, "box_percent": (0, 1, 100, 3)}
    found = {
        "verdict": "fail" if jnd > 2 or luminance < 95 else "pass",
        "patterns": [PatternResult(name="g", level=(9, 9, 9), jnd=jnd, luminance_cd_m2=luminance)],
        "defects": [FoundDefect(pattern=p, kind="line", jnd=jnd, **place) for p in "gw" if jnd > 2],
    }
    return record(serial, minutes, **{"attempt": 1, "jnd": jnd, "checks": checks} | found | fields)


def production(rng, panels):
    for serial in range(panels):
        minutes, lot = rng.uniform(0, rng.choice([200, 5000, 150_000])), rng.choice(["L1", "L2", None])
        for attempt in range(1, rng.choice([2, 2, 3, 4])):
            values = rng.uniform(0, 3), rng.gauss(100, 4)
            labels = {"station": rng.choice("ab"), "lot": lot, "attempt": attempt, "retest": attempt > 1}
            yield measured(serial, minutes, *values, **labels)
            minutes += rng.uniform(1, 3000)


def test_any_scope_agrees_with_a_plain_count_in_whatever_order_records_came(store):  # noqa: F811
    rng = random.Random(1)
    records = list(production(rng, 120))
    latest = {each.serial: each for each in records}
    shuffled = rng.sample(records, len(records))
    batches = [shuffled[n : n + 40] for n in range(0, len(records), 30)]  # Some are sent twice.
    with ThreadPoolExecutor(1 if store.folder else 2) as stations:
        list(stations.map(store.add, batches))
    times = [NOON + timedelta(minutes=m) for m in (-1, 7.5, 50, 60, 130, 720, 4000, 60_000, 140_000)]
    periods = [(None, None), (times[1], times[2]), (None, times[6]), (times[4], None)]
    for since, until in periods + [sorted(rng.sample(times, 2)) for _ in range(8)]:
        scope = Scope(since, until, station=rng.choice([None, "a"]), lot=rng.choice([None, None, "L1"]))
        within = [
            r
            for r in records
            if (since or r.time_utc) <= r.time_utc and (not until or r.time_utc < until)
            if scope.station in (None, r.station) and scope.lot in (None, r.lot)
        ]
        first = [r for r in within if r.attempt == 1]
        found = summarize(store, scope)
        assert found.total.panels == len(first)
        if not first:
            continue
        assert (found.total.first_pass_percent, found.total.final_percent) == pytest.approx(
            [
                100 * np.mean([r.verdict == "pass" for r in rs])
                for rs in (first, [latest[r.serial] for r in first])
            ]
        )
        failed = Counter((c.name, r.retest) for r in within for c in r.checks[::2] if c.verdict == "fail")
        assert {f.name: (f.first_attempts, f.retests) for f in found.pareto} == {
            name: (failed[name, False], failed[name, True]) for name, _ in failed
        }
        mura = next(each for each in found.limits if each.name == "mura")
        assert mura.mean == pytest.approx(statistics.mean(r.jnd for r in first))
        if len(first) >= 30:
            assert mura.ppk == pytest.approx((2 - mura.mean) / 3 / statistics.stdev(r.jnd for r in first))
        hours = Counter(int(r.time_utc.timestamp() / 3600 // found.subgroup_h) for r in first)
        assert [point.count for point in found.chart] == [hours[hour] for hour in sorted(hours)]
        if lines := failed["mura", False]:
            assert found.defect_map == {"line": [[lines] * 16] + [[0] * 16] * 9}

    before = summarize(store, Scope())
    with store._engine.begin() as connection:
        connection.execute(TALLIES.delete())
        tallies.count_stored(connection)
    again = summarize(store, Scope())
    assert (again.stations, again.pareto, again.defect_map) == (
        before.stations,
        before.pareto,
        before.defect_map,
    )
    assert again.comparisons[0].jnd.mean == pytest.approx(before.comparisons[0].jnd.mean)


def test_what_enters_the_yield_and_the_pareto(store):  # noqa: F811
    for each in (
        record("golden", purpose="golden"),
        record("empty", verdict="error", fault="no_panel"),
        record("broken", verdict="error", fault="untrusted"),
        record("signed", verdict="marginal", attempt=1),
        record("signed", 1, purpose="sign_off", attempt=1),
        record("close", verdict="fail", decided_by=["marginal, then fail"], attempt=1),
        record("close", 1, recipe="laxer", attempt=2, retest=True),
        record("good", verdict="error", fault="device", attempt=1),
        record("good", 1, attempt=2),
    ):
        store.add([each])
    found = summarize(store, Scope())
    assert dict(found.total) == {"panels": 4, "first_pass_percent": 25, "final_percent": 50}
    assert [each.name for each in found.pareto] == [None, "marginal, then fail"]
    assert (store.serials("g", 9), store.serials("%", 9)) == (["golden", "good"], [])


def test_stations_are_compared_on_their_latest_measurements_of_the_same_panels(store):  # noqa: F811
    again = {"station": "s2", "retest": True}
    store.add([measured(1, 0, 1.0), measured(2, 0, 1.9), measured("only here", 0, 9)])
    store.add([measured(1, 1, 7, attempt=2, **again), measured(2, 1, 2.2, 102, attempt=2, **again)])
    store.add([measured(1, 2, 1.1, 102, attempt=3, **again)])
    for scope in (Scope(), Scope(station="s1")):
        (pair,) = summarize(store, scope).comparisons
        assert (pair.stations, pair.panels, pair.same_verdict_percent) == (("s1", "s2"), 2, 50)
        assert (pair.jnd.mean, pair.jnd.deviation) == pytest.approx((0.2, 0.02**0.5))
        assert pair.luminance_percent.mean == pytest.approx(100 * 2 / 101)


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_a_released_database_gets_its_figures_in_the_upgrade(kind, tmp_path, request, monkeypatch):
    monkeypatch.setattr(tallies, "_BATCH", 2)
    data = shutil.copytree(FIXTURES / "station-v1", tmp_path / "data")
    url = kind == "postgresql" and released_server(request.getfixturevalue("postgres"), data, monkeypatch)
    with closing(Store.for_reading(data, url)) as old, pytest.raises(InputError, match="upgrades it"):
        summarize(old, Scope())
    with closing(Store.shared(url) if url else Store.local(data)) as new:
        new.migrate()
        found = summarize(new, Scope())
    assert (found.total.panels, found.total.first_pass_percent) == (2, 50)
    assert found.pareto[0].first_attempts == 1


def subgroups(samples):
    return {n: Sums(len(each), each.sum(), (each**2).sum()) for n, each in enumerate(samples)}


def test_control_limits_have_the_textbook_factors_and_cpk_leaves_out_drift():
    samples = np.random.default_rng(0).normal(10, 0.5, (400, 5))
    process = capability(subgroups(samples), 7, 12)
    assert (process.cpk, process.ppk) == pytest.approx((4 / 3, 4 / 3), rel=0.05)
    chart = control_chart(subgroups(samples), process)
    # For subgroups of five: A = 1.342, B5 = 0 and B6 = 1.964.
    reaches = chart[0].mean.high - process.mean, chart[0].deviation.low, chart[0].deviation.high
    assert np.array(reaches) / process.deviation_within == pytest.approx([1.342, 0, 1.964], abs=1e-3)
    assert sum(point.out_of_control for point in chart) <= 8
    samples[-20:] += 2
    drifted = capability(subgroups(samples), 7, None)
    assert drifted.cpk == pytest.approx(3.1 / 1.5, rel=0.05)
    assert drifted.ppk < 0.8 * drifted.cpk
    assert all(point.out_of_control for point in control_chart(subgroups(samples), drifted)[-20:])


def test_few_or_equal_values_have_no_cpk():
    assert capability(subgroups([np.arange(29.0)]), None, 50).cpk is None
    assert capability(subgroups([np.full(1000, 0.313)]), None, 0.4).cpk is None
