"""What the first release stored is upgraded in place, and the audit trail only grows."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa

from instrument.station.quality.summary import summarize
from instrument.station.storage import database
from instrument.station.storage.audit import AuditEntry
from instrument.station.storage.store import Filter, Store
from instrument.station.storage.tallies import Scope
from instrument.station.traceability.accounts import Accounts
from tests.instrument.station.harness import running
from tests.instrument.station.interfaces.test_modbus import connect, result, words
from tests.instrument.station.programs import wait_until
from tests.instrument.station.storage.test_store import record, store  # noqa: F401
from tests.paths import FIXTURES

FIRST_COLUMNS = ("id", "time_utc", "station", "serial", "purpose", "recipe", "verdict", "grade")
LATER_KEYS = {"attempt", "retest", "same_panel_as", "operator", "lot", "work_order", "fixture"}


def add_as_released(engine, records):
    with engine.begin() as connection:
        for each in records:
            row = {name: getattr(each, name) for name in FIRST_COLUMNS}
            row["record"] = each.model_dump(mode="json", exclude=LATER_KEYS)
            connection.execute(database.RECORDS.insert().values(row))


def released_server(postgres, folder, monkeypatch):
    """A PostgreSQL database of the first revision, with the records of a released folder."""
    from alembic import command

    url, upgrade = postgres.new_database(), command.upgrade
    with closing(Store.shared(url)) as shared, closing(Store.for_reading(folder)) as local:
        with monkeypatch.context() as patch:
            patch.setattr(command, "upgrade", lambda config, _: upgrade(config, "1"))
            shared.migrate()
        add_as_released(shared._engine, local.find(Filter()))
    return url


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_released_records_are_numbered_and_otherwise_unchanged(kind, tmp_path, request, monkeypatch):
    data = shutil.copytree(FIXTURES / "station-v1", tmp_path / "data")
    url = kind == "postgresql" and released_server(request.getfixturevalue("postgres"), data, monkeypatch)
    with closing(Store.for_reading(data, url)) as old:
        tries = [("error", "device"), ("fail", None), ("pass", None)]
        add_as_released(old._engine, [record("X", n, verdict=v, fault=f) for n, (v, f) in enumerate(tries)])
        before = [each.model_dump(exclude=LATER_KEYS) for each in old.find(Filter())]
        assert (old.upgraded, old.count(Filter(lot="7")), list(old.audit_trail())) == (False, 0, [])
    with closing(Store.shared(url) if url else Store.local(data)) as new:
        new.migrate()
        after = list(new.find(Filter()))
        with new._engine.connect() as connection:
            columns = connection.execute(
                sa.text("SELECT fault, jnd FROM photometer_records ORDER BY sequence")
            )
            assert [tuple(row) for row in columns] == [
                (each.fault, pytest.approx(each.jnd)) for each in after
            ]
    assert [each.model_dump(exclude=LATER_KEYS) for each in after] == before
    assert [each.attempt for each in after] == [1, 1, 1, 1, 2, 3]
    assert [each.retest for each in after] == [False] * 5 + [True]


def known_to(old, new):
    """`new` without the keys, at any depth, that `old` lacks: a client ignores those."""
    if isinstance(old, dict):
        return {key: known_to(old[key], new[key]) for key in old}
    return [known_to(*pair) for pair in zip(old, new, strict=True)] if isinstance(old, list) else new


def test_a_released_client_works_on_an_upgraded_station(tmp_path, calibration_file, postgres, monkeypatch):
    """It sends only what the first release's manual gave, and finds each key with its type."""
    data = shutil.copytree(FIXTURES / "station-v1", tmp_path / "data")
    with closing(sqlite3.connect(data / "records.sqlite")) as connection:
        stored = [json.loads(text) for (text,) in connection.execute("SELECT record FROM photometer_records")]
    url = released_server(postgres, data, monkeypatch)
    with running(tmp_path, calibration_file, database_url=url) as line, connect(line) as plc:
        status = line.ask("RECIPE plain")
        keys = "state message measuring recipe recipes last golden database station calibration_id software"
        assert set(keys.split()) <= status.keys()
        assert known_to(stored[1], line.ask("RESULT SN-2")) == stored[1]
        assert line.http.get(f"/api/results/{stored[1]['id']}/jnd.png").content.startswith(b"\x89PNG")
        for answer in (
            line.ask("MEASURE SN-1"),
            line.http.post("/api/measure", json={"serial": "SN-2"}).json(),
        ):
            assert (answer["version"], answer["verdict"], answer["attempt"]) == (1, "pass", 2)
            assert all(
                isinstance(answer[key], type(old)) for key, old in stored[0].items() if old is not None
            )
            assert answer.keys() >= stored[0].keys()
        plc.write_registers(0, [1, 1, *[0] * 8, *words(b"bad")])
        assert result(plc) == [0, 0, 1, 2, 0, 0]
        block = plc.read_holding_registers(100, count=52).registers
        assert (block[11], block[20:]) == (1, words(b"bad"))
        wait_until(lambda: line.ask("STATUS")["database"]["waiting"] == 0)
        with closing(Store.for_reading(None, url)) as shared:
            assert list(shared.find(Filter())) == line.records()
        assert len(line.records()) == 6


def test_the_sample_of_the_third_schema_opens_whole(tmp_path):
    with closing(Store.local(shutil.copytree(FIXTURES / "station-v3", tmp_path / "data"))) as sample:
        assert [
            (r.serial, r.purpose, r.verdict, r.attempt, r.operator, r.lot) for r in sample.find(Filter())
        ] == [
            ("G", "golden_reference", "pass", 1, "mei", None),
            ("SN-1", "panel", "pass", 1, "linh", "L7"),
            ("SN-2", "panel", "fail", 1, "linh", "L7"),
            ("SN-3", "panel", "marginal", 1, "linh", "L7"),
            ("SN-2", "panel", "pass", 2, "linh", "L7"),
            ("SN-3", "sign_off", "pass", 1, "mei", "L7"),
        ]
        trail = [entry for _, entry in sample.audit_trail()]
        assert [(entry.act, entry.subject, entry.account) for entry in trail] == [
            ("recipe", "sample", None),
            ("account", "linh", None),
            ("account", "mei", None),
            ("reference", "G", "mei"),
            ("sign_off", "SN-3", "mei"),
        ]
        assert trail[0].details["text"].startswith("# Sample recipe")
        accounts = Accounts(sample, "line-1")
        assert accounts.role_of(accounts.sign_in("mei", "sample password")) == "supervisor"
        total = summarize(sample, Scope(lot="L7")).total
        assert (total.panels, total.first_pass_percent, total.final_percent) == (3, 100 / 3, 100)


def test_the_database_refuses_to_change_the_audit_trail(store):  # noqa: F811
    act = AuditEntry(station="s", act="recipe", subject="r")
    store.remember({"recipe": "r"}, act)
    other = {
        "sqlite": "REPLACE INTO photometer_audit SELECT sequence, id, time_utc, '{}' FROM photometer_audit",
        "postgresql": "TRUNCATE photometer_audit",
    }[store._engine.dialect.name]
    for statement in ("UPDATE photometer_audit SET id = 'x'", "DELETE FROM photometer_audit", other):
        with pytest.raises(sa.exc.DBAPIError, match="only be appended"), store._engine.begin() as connection:
            connection.exec_driver_sql(statement)
    assert list(store.audit_trail()) == [(1, act)]
