import shutil
import sqlite3
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from drivers.errors import InputError
from instrument.station.record import Record, StationError, parse_record
from instrument.station.storage import database
from instrument.station.storage.replication import Replicator
from instrument.station.storage.store import BATCH, Filter, Store
from tests.instrument.station.programs import free_port, wait_until
from tests.paths import FIXTURES

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)


def record(serial, minutes=0, **fields):
    usual = {"station": "s1", "recipe": "r", "recipe_id": "0", "calibration_id": "c", "software": "0"}
    time = NOON + timedelta(minutes=minutes)
    fields = usual | {"verdict": "pass", "duration_s": 1} | fields
    return Record(id=uuid.uuid4().hex, serial=str(serial), time_utc=time, **fields)


def serials(store, **wanted):
    return [each.serial for each in store.find(Filter(**wanted))]


@pytest.fixture(params=["sqlite", "postgresql"])
def store(request, tmp_path):
    if request.param == "sqlite":
        opened = Store.local(tmp_path)
    else:
        opened = Store.shared(request.getfixturevalue("postgres").new_database())
        opened.migrate()
    with closing(opened):
        yield opened


def test_records_come_back_as_they_went_in_and_only_once(store):
    records = [record("'; DROP TABLE x; --"), record("屏%_", 1, verdict="fail"), record("c", 2, station="s2")]
    store.add(records[:2])
    store.add(records)
    assert list(store.find(Filter())) == records
    assert serials(store, serial="屏%_") == serials(store, verdicts=["fail"]) == ["屏%_"]
    assert serials(store, serial="%") == []
    assert serials(store, station="s2") == serials(store, after_id=records[1].id) == ["c"]
    in_beijing = (NOON + timedelta(minutes=1)).astimezone(timezone(timedelta(hours=8)))
    assert serials(store, since=in_beijing, until=datetime(2026, 3, 1, 12, 2)) == ["屏%_"]


def test_the_migrations_make_the_schema_that_the_code_uses(store):
    with store._engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": database.VERSION_TABLE})
        assert compare_metadata(context, database.SCHEMA) == []
        assert database.revision(connection) == database.REVISION


def test_reading_in_batches_misses_nothing(tmp_path):
    with closing(Store.local(tmp_path)) as store:
        store.add([record(n) for n in range(2 * BATCH + 1)])
        assert serials(store) == [str(n) for n in range(2 * BATCH + 1)]
        newest = store.find(Filter(), newest_first=True, most=BATCH + 2)
        assert [int(each.serial) for each in newest] == list(range(2 * BATCH, BATCH - 2, -1))


def test_a_migration_that_is_cut_short_leaves_nothing_behind(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("alembic.op.create_index", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            Store.local(tmp_path)
    with closing(Store.local(tmp_path)) as store:
        assert store.count(Filter()) == 0


def test_what_a_later_release_wrote_is_refused(tmp_path):
    shutil.copy(FIXTURES / "station-v1" / "records.sqlite", tmp_path)
    with closing(sqlite3.connect(tmp_path / "records.sqlite")) as connection, connection:
        connection.execute("UPDATE photometer_schema SET version_num = '99'")
    for opener in (Store.local, Store.for_reading):
        with pytest.raises(InputError, match=r"version 99.*upgrade"):
            opener(tmp_path)
    with pytest.raises(InputError, match="upgrade"):
        parse_record({"version": 2})


def test_a_damaged_database_is_named_and_left_as_it_is(tmp_path):
    (tmp_path / "records.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(StationError, match=r"records\.sqlite.*not a database"):
        Store.local(tmp_path)
    assert (tmp_path / "records.sqlite").read_bytes() == b"not a database" * 100


@pytest.mark.parametrize(
    "url", ["secret-word", "mysql://u:secret-word@127.0.0.1/d", "postgresql://u:secret-word@127.0.0.1:{}/d"]
)
def test_a_bad_database_url_is_explained_without_its_password(cli, url):
    result = cli("results", "--database", url.format(free_port()))
    assert result.status == 2
    assert "secret-word" not in result.err


def test_stations_share_a_server_and_catch_up_after_it_crashes(postgres, tmp_path, cli):
    url = postgres.new_database()
    stations = {}
    for name in ("s1", "s2"):
        (tmp_path / name).mkdir()
        local = Store.local(tmp_path / name)
        local.add([record("before", station=name)])
        stations[name] = local, Replicator(local, Store.shared(url), retry_s=0.05)
    uplinks = [replicator for _, replicator in stations.values()]
    with ThreadPoolExecutor() as pool:  # both find the database empty
        list(pool.map(Replicator.catch_up, uplinks))

    postgres.crash()
    try:
        for name, (local, replicator) in stations.items():
            local.add([record(n, station=name) for n in range(BATCH + 5)])
            replicator.start()
            replicator.nudge()
        wait_until(lambda: not any(replicator.status().connected for replicator in uplinks))
        assert [replicator.status().waiting for replicator in uplinks] == [BATCH + 5] * 2
    finally:
        postgres.start()
    wait_until(lambda: all(replicator.status().waiting == 0 for replicator in uplinks))
    with closing(Store.shared(url)) as shared:
        for name, (local, replicator) in stations.items():
            replicator.stop()
            assert list(shared.find(Filter(station=name))) == list(local.find(Filter()))
    assert len(cli("results", "--database", url, "--serial", "before").out.splitlines()) == 2


def test_a_server_restored_from_an_old_backup_is_filled_in(postgres, tmp_path):
    records = [record(n) for n in range(BATCH + 9)]
    with closing(Store.local(tmp_path)) as local, closing(Store.shared(postgres.new_database())) as shared:
        local.add(records)
        shared.migrate()
        shared.add(records[:3])
        Replicator(local, shared).catch_up()
        assert list(shared.find(Filter())) == records
