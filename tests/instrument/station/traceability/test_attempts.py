import json
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.errors import InputError
from instrument.inspection.recipe import read_recipe
from instrument.station.traceability.same_panel import RecentPanels
from tests.instrument.station.harness import RECIPE, running
from tests.instrument.station.interfaces.test_modbus import connect, result, words
from tests.instrument.station.programs import wait_until
from tests.instrument.station.storage.test_store import record
from tests.instrument.station.test_station import OTHER
from tests.paths import FIXTURES


def test_attempts_labels_and_both_yields_on_every_interface(line, cli):
    assert line.ask("SET lot L 7")["labels"]["lot"] == "L 7"
    assert "did you mean 'lot'" in line.ask("SET lott 1")["error"]
    line.http.post("/api/labels", json={"operator": "Linh"})
    first = line.ask("MEASURE bad")
    line.defects["bad"] = []
    second = line.http.post("/api/measure", json={"serial": "bad", "work_order": "W", "lot": ""}).json()
    with connect(line) as plc:
        plc.write_registers(258, words(b"nest 2")[:16])
        plc.write_registers(0, [1, *[0] * 9, *words(b"good")])
        result(plc)
        assert plc.read_holding_registers(112).registers == [1]
    names = ("attempt", "retest", "operator", "lot", "work_order", "fixture")
    assert [[each[name] for name in names] for each in (first, second, line.ask("RESULT good"))] == [
        [1, False, "Linh", "L 7", None, None],
        [2, True, "Linh", None, "W", None],
        [1, False, "Linh", "L 7", None, "nest 2"],
    ]
    overview = line.http.get("/api/overview").json()
    assert (overview["first_pass_yield_percent"], overview["yield_percent"]) == (50, 100)
    assert json.loads(cli("results", "--data", line.data, "--work-order", "W").out) == second
    assert line.http.get("/api/results", params={"work_order": "W"}).json() == [second]


def test_a_failed_panel_gets_no_retest_under_another_spelling_or_none(tmp_path, calibration_file):
    with running(tmp_path, calibration_file, [RECIPE + "retest = { max_attempts = 1 }"]) as line:
        assert line.ask("MEASURE badA1")["verdict"] == "fail"
        for text in ("BADa1", "badA1\u200b", "\uff42adA\uff11"):
            assert "looks like badA1" in line.ask(f"MEASURE {text}")["error"]
        for text in ("NoRead", "NO READ", "no_read", "ERROR"):
            assert line.ask(f"MEASURE {text}")["fault"] == "request"
        with connect(line) as plc:
            plc.write_register(0, 1)
            assert result(plc)[3:] == [4, 0, 1]
        assert len(line.records()) == 1


def test_a_serial_pattern_can_tell_panels_apart_by_case(tmp_path, calibration_file):
    rules = "serial_pattern = '[a-zA-Z]+\\d'\nretest = { max_attempts = 1 }"
    with running(tmp_path, calibration_file, [RECIPE + rules]) as line:
        line.station.store.add([record("ab1", verdict="fail", attempt=1)])
        assert line.ask("MEASURE ab\uff11")["fault"] == "retest"
        other = line.ask("MEASURE AB1")
    assert (other["verdict"], other["attempt"], other["retest"]) == ("pass", 1, False)
    assert any("looks like ab1" in text for text in other["warnings"])


def test_a_serial_pattern_and_a_retest_policy(tmp_path, calibration_file):
    rules = 'serial_pattern = "bad[0-9]"\nretest = { max_attempts = 5, after = ["marginal"] }'
    with running(tmp_path, calibration_file, [RECIPE + rules, OTHER]) as line:
        line.ask("RECIPE other")
        assert line.ask("MEASURE bad1")["verdict"] == "fail"
        line.ask("RECIPE plain")
        assert [line.ask(f"MEASURE {text}")["fault"] for text in ("NoRead", "bad12")] == ["request"] * 2
        refused = line.http.post("/api/measure", json={"serial": "bad1"})
        assert (refused.status_code, refused.json()["fault"]) == (409, "retest")
        line.bench.camera_plugged = False
        assert line.ask("MEASURE bad2")["fault"] == "device"
        line.bench.camera_plugged = True
        again = line.ask("MEASURE bad2")
        assert (again["attempt"], again["retest"], again["same_panel_as"]) == (2, False, "bad1")
        assert len(line.records()) == 3


def test_new_keys_are_checked_and_leave_a_released_recipe_its_id(tmp_path):
    released = json.loads((FIXTURES / "inspection-v1.json").read_text(encoding="utf-8"))["recipe_id"]
    assert read_recipe(FIXTURES / "recipe.toml").id == released
    (tmp_path / "r.toml").write_text(RECIPE + 'serial_pattern = "SN-[0-9"')
    with pytest.raises(InputError, match="serial_pattern: is not a regular expression"):
        read_recipe(tmp_path / "r.toml")


def test_attempts_count_across_stations_and_say_when_they_cannot(
    tmp_path, calibration_file, postgres, monkeypatch
):
    url, rule = postgres.new_database(), RECIPE + "retest = { max_attempts = 2 }"
    for name in "ab":
        (tmp_path / name).mkdir()
    with (
        running(tmp_path / "a", calibration_file, [rule], database_url=url) as a,
        running(
            tmp_path / "b", calibration_file, [rule[:-1] + ', when_offline = "warn" }'], database_url=url
        ) as b,
    ):
        wait_until(lambda: all(line.ask("STATUS")["database"]["connected"] for line in (a, b)))
        assert [line.ask("MEASURE bad")["attempt"] for line in (a, b)] == [1, 2]
        assert [line.ask("MEASURE bad")["fault"] for line in (a, b)] == ["retest"] * 2
        assert [act.act for _, act in a.station._replicator._shared.audit_trail()] == ["recipe"] * 2

        silent = threading.Event()
        with monkeypatch.context() as patch:
            patch.setattr("instrument.station.storage.replication.ANSWER_S", 0.01)
            patch.setattr(a.station._replicator._shared, "attempts", lambda _: silent.wait(60))
            assert a.ask("MEASURE 1")["fault"] == "storage"
            silent.set()
        postgres.crash()
        try:
            assert a.ask("MEASURE 1")["fault"] == "storage"
            alone = b.ask("MEASURE 1")
        finally:
            postgres.start()
        assert (alone["attempt"], "not counted" in alone["warnings"][-1]) == (1, True)


def test_a_clean_panel_is_known_again_by_its_texture_and_not_by_its_product():
    rng, recent = np.random.default_rng(1), RecentPanels()
    product, *own = np.kron(rng.normal(0, 1, (7, 50, 80)), np.ones((4, 4)))
    recipe = SimpleNamespace(patterns=[SimpleNamespace(name="grey", level=(128,) * 3)], masks=())

    def seen(serial, texture):
        report = SimpleNamespace(luminance=100 + product + 0.3 * texture + rng.normal(0, 0.1, product.shape))
        found = SimpleNamespace(defects=())
        return recent.same_as(serial, SimpleNamespace(recipe=recipe, outcome=found, reports={"grey": report}))

    assert [seen(str(n), texture) for n, texture in enumerate([*own, 0, 0])] == [None] * 8
    assert (seen("3", own[3]), seen("new", own[2])) == (None, "2")
