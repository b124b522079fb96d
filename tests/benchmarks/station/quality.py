"""The quality page's speed: python -m tests.benchmarks.station.quality sqlite|postgresql [RECORDS]

Four stations work for 32 days at a time, on lots of 200, with six limits and about one defect to a panel.
The first 32 days go through `Store.add`. SQL then copies them, with their sums, to later times and under
other serial numbers and lots. Inside a copy's JSON, the time stays the original's.
"""

import random
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import psutil
import sqlalchemy as sa
from fastapi.testclient import TestClient

from instrument.inspection.outcome import Check, FoundDefect, PatternResult
from instrument.station.interfaces.access import Access
from instrument.station.interfaces.review import review_app
from instrument.station.record import Record
from instrument.station.storage.database import RECORDS, TALLIES
from instrument.station.storage.store import Store
from instrument.station.storage.tallies import LONGEST, time_of
from tests.instrument.station.programs import Postgres

COPIES = 50
START = time_of(600 * LONGEST)
LEVELS = {"white": 255, "grey": 128, "dark": 32}


def panels(count):
    rng, made, number = random.Random(0), 0, 0
    while made < count:
        number += 1
        jnds, white = [rng.lognormvariate(0, 0.35) for _ in LEVELS], rng.gauss(250, 8)
        for attempt in (1, 2)[: count - made]:
            when = START + timedelta(hours=LONGEST * made / count)
            found = _record(rng, number, attempt, when, jnds, white)
            made += 1
            yield found
            if found.verdict == "pass" and number % 25:
                break


def _record(rng, number, attempt, when, jnds, white):
    station, checks, patterns, defects = (number + attempt) % 4, [], [], []
    for (name, level), true_jnd in zip(LEVELS.items(), jnds, strict=True):
        jnd, usual = true_jnd + rng.gauss(0.02 * station, 0.05), 250 * (level / 255) ** 2.2
        luminance = usual * white / 250 * (1 + 0.003 * station)
        patterns.append(PatternResult(name=name, level=(level,) * 3, jnd=jnd, luminance_cd_m2=luminance))
        for what, value, least, most in (
            ("jnd", jnd, None, 2),
            ("luminance_cd_m2", luminance, 0.92 * usual, 1.1 * usual),
        ):
            verdict = "pass" if (least or 0) <= value <= most else "fail"
            numbers = {"value": value, "low": 0.98 * value, "high": 1.02 * value, "min": least, "max": most}
            checks.append(
                Check(name=f"{what} on {name}", measurement=what, pattern=name, verdict=verdict, **numbers)
            )
        if jnd > 1.2:
            x, y, size = rng.triangular(0, 90, 70), rng.uniform(0, 90), rng.uniform(1, 10)
            place = {
                "x_mm": 3 * x,
                "y_mm": 2 * y,
                "area_mm2": size**2,
                "box_percent": (x, y, x + size, y + size),
            }
            kind = rng.choice(["spot", "cloud", "edge_leak"])
            defects.append(FoundDefect(pattern=name, kind=kind, jnd=jnd, contrast_percent=-2, **place))
    failed = [check.name for check in checks if check.verdict == "fail"]
    return Record(
        **{"id": f"C00-{number}-{attempt}", "serial": f"C00-{number:06}", "lot": f"C00-L{number // 200}"},
        **{"station": f"line-{station + 1}", "recipe": "tablet", "recipe_id": "0", "calibration_id": "0"},
        **{"time_utc": when, "attempt": attempt, "retest": attempt > 1, "duration_s": 5, "software": "0"},
        **{
            "verdict": "fail" if failed else "pass",
            "decided_by": failed,
            "jnd": max(p.jnd for p in patterns),
        },
        **{"checks": checks, "patterns": patterns, "defects": defects},
    )


def fill(store, count, copies=COPIES):
    first = list(panels(count // copies))
    for start in range(0, len(first), 2000):
        store.add(first[start : start + 2000])
    with store._engine.begin() as connection:
        for table in (RECORDS, TALLIES):
            names = [name for name in table.c.keys() if name != "sequence"]  # noqa: SIM118
            connection.exec_driver_sql(f"CREATE TEMPORARY TABLE original AS SELECT * FROM {table.name}")
            for index in table.indexes:
                index.drop(connection)
            for copy in range(1, copies):
                hours = copy * LONGEST
                changed = {
                    name: f"replace({name}, 'C00-', 'C{copy:02}-')"
                    for name in ("id", "serial", "lot", "record")
                }
                changed["hour"] = f"hour + {hours}"
                if store.folder:
                    changed["time_utc"] = (
                        f"datetime(substr(time_utc, 1, 19), '+{hours} hours') || substr(time_utc, 20)"
                    )
                else:
                    changed["time_utc"] = f"time_utc + interval '{hours} hours'"
                    changed["record"] = f"replace(record::text, 'C00-', 'C{copy:02}-')::json"
                values = ", ".join(changed.get(name, name) for name in names)
                connection.exec_driver_sql(
                    f"INSERT INTO {table.name} ({', '.join(names)}) SELECT {values} FROM original"
                )
            for index in table.indexes:
                index.create(connection)
            connection.exec_driver_sql("DROP TABLE original")
        if not store.folder:  # as the server does by itself after a while
            connection.exec_driver_sql("ANALYZE")


@contextmanager
def timed(what, server):
    """The CPU time is this process's and the database server's."""

    def cpu_s():
        total = time.process_time()
        for process in [server, *server.children()] if server else ():
            with suppress(psutil.NoSuchProcess):
                total += sum(process.cpu_times()[:4])
        return total

    cpu, wall = cpu_s(), time.perf_counter()
    yield
    print(f"{what:42} {time.perf_counter() - wall:7.3f} s wall {cpu_s() - cpu:7.3f} s CPU", flush=True)


def main(kind, count=1_000_000):
    with ExitStack() as stack:
        if kind == "sqlite":
            folder, server = Path(stack.enter_context(tempfile.TemporaryDirectory())), None
            store = Store(
                sa.create_engine(f"sqlite:///{folder / 'records.sqlite'}")
            )  # no log, to fill quickly
        else:
            postgres = stack.enter_context(closing(Postgres()))
            server = psutil.Process(int((postgres.folder / "data/postmaster.pid").read_text().split()[0]))
            store = Store.shared(postgres.new_database())
        stack.callback(store.close)
        store.migrate()
        with timed(f"Filling {kind} with {int(count):,} records", server):
            fill(store, int(count))
        if kind == "sqlite":
            store = stack.enter_context(closing(Store.local(folder)))
        http = stack.enter_context(TestClient(review_app(store, Access()), "http://127.0.0.1"))
        http.get("/api/results/none")

        def period(start, days):
            since = START + timedelta(days=start, minutes=7)
            return {"since": since.isoformat(), "until": (since + timedelta(days, minutes=45)).isoformat()}

        for what, path, query in (
            ("Everything", "quality", {}),
            ("Four years, to the minute", "quality", period(33.3, 1461)),
            ("One station, the same years", "quality", period(33.3, 1461) | {"station": "line-2"}),
            ("A month", "quality", period(700.5, 30)),
            ("A shift", "quality", period(900.25, 1 / 3)),
            ("A lot", "quality", {"lot": "C31-L0"}),
            ("A serial number", "results", {"serial": "C31-000025"}),
            ("The start of a serial number", "serials", {"start": "C31-0000"}),
        ):
            with timed(what, server):
                answer = http.get(f"/api/{path}", params=query).raise_for_status().json()
            assert answer["total"]["panels"] if path == "quality" else answer
        more = [
            each.model_copy(update={"id": f"N{each.id}", "serial": f"N{each.serial}"}) for each in panels(100)
        ]
        with timed("Storing 100 more, one by one", server):
            for each in more:
                store.add([each])


if __name__ == "__main__":
    main(*sys.argv[1:])
