import io
import json

import pytest

from instrument.station.record import StationError
from instrument.station.traceability import accounts
from tests.instrument.station.harness import RECIPE, Client, running
from tests.instrument.station.interfaces.test_modbus import connect, result, words
from tests.instrument.station.storage.test_store import record
from tests.instrument.station.test_station import OTHER

PASSWORD = "two wörds"
GOLDEN = "# Ask Mei first\n" + OTHER + 'golden = { serial = "G" }'


def add_accounts(line, monkeypatch):
    monkeypatch.setattr(accounts, "_SCRYPT_COST", (16, 1, 1))
    for role in accounts.ROLES:
        line.station.accounts.add(role[:3], role, PASSWORD)


def over_tcp(line, name, act, password=PASSWORD):
    command = {"recipe": "RECIPE other", "reference": "REFERENCE G", "sign_off": "SIGNOFF pass M"}[act]
    with Client(line.ports["tcp"]) as client:
        if name:
            client.ask(f"LOGIN {name} {password}")
        return client.ask(command).get("fault") != "account"


def over_http(line, name, act, password=PASSWORD):
    path, body = {
        "recipe": ("recipe", {"name": "other"}),
        "reference": ("reference", {"serial": "G"}),
        "sign_off": ("sign-off", {"serial": "M", "verdict": "pass"}),
    }[act]
    headers = {}
    if name:
        answer = line.http.post("/api/login", json={"name": name, "password": password})
        headers["X-Session"] = answer.json().get("session", "made-up")
    return line.http.post(f"/api/{path}", json=body, headers=headers).status_code != 403


def over_modbus(line, name, act, password=PASSWORD):
    action, recipe, serial = {"recipe": (0, 2, b"1"), "reference": (1, 0, b"G"), "sign_off": (2, 0, b"M")}[
        act
    ]
    with connect(line) as plc:
        plc.write_register(200, action)
        if name:
            plc.write_registers(274, [*words(name.encode())[:16], *words(password.encode())])
            assert not any(plc.read_holding_registers(290, count=32).registers)
        plc.write_registers(0, [1, recipe, *[0] * 8, *words(serial)])
        fault = result(plc)[5]
        plc.write_register(0, 0)
    return fault != 12


@pytest.mark.parametrize("allowed", [over_tcp, over_http, over_modbus])
def test_each_act_needs_its_role_and_is_audited(allowed, tmp_path, calibration_file, monkeypatch, cli):
    with running(tmp_path, calibration_file, [RECIPE, GOLDEN]) as line:
        line.ask("RECIPE plain")
        add_accounts(line, monkeypatch)
        line.station.store.add([record("M", verdict="marginal", recipe="other", attempt=1)])
        for act, below, least in (
            ("recipe", ["ope"], "eng"),
            ("reference", ["ope"], "eng"),
            ("sign_off", ["ope", "eng"], "sup"),
        ):
            before = line.records(), line.ask("STATUS")["recipe"]
            assert not any(allowed(line, name, act) for name in (None, "nobody", *below))
            assert not allowed(line, least, act, "a wrong one")
            if act == "reference":  # The first check would become one.
                assert line.ask("MEASURE G")["fault"] == "account"
            assert (line.records(), line.ask("STATUS")["recipe"]) == before
            assert allowed(line, least, act)
        assert not allowed(line, None, "reference")  # Nothing is left of the last sign-in.
        assert [(r.purpose, r.verdict, r.attempt, r.operator) for r in line.records(serial="M")] == [
            ("panel", "marginal", 1, None),
            ("sign_off", "pass", 1, "sup"),
        ]
        overview = line.http.get("/api/overview").json()
        assert (overview["first_pass_yield_percent"], overview["yield_percent"]) == (0, 100)
        trail = [json.loads(text) for text in cli("results", "--data", line.data, "--audit").out.splitlines()]
    assert [(each["act"], each["subject"], each["account"]) for each in trail[4:]] == [
        ("recipe", "other", "eng"),
        ("reference", "G", "eng"),
        ("sign_off", "M", "sup"),
    ]
    assert [trail[n]["details"]["text"] for n in (0, 4)] == [RECIPE, GOLDEN]


def test_only_a_panel_that_is_still_marginal_is_signed_off(line):
    tries = [("A", "marginal"), ("A", "fail"), ("B", "marginal")]
    line.station.store.add([record(serial, verdict=v, attempt=n) for n, (serial, v) in enumerate(tries, 1)])
    commands = ("pass A", "pass C", "marginal B", "fail B", "pass B")
    assert [line.ask(f"SIGNOFF {text}")["verdict"] for text in commands] == [*["error"] * 3, "fail", "error"]


def test_a_restart_or_a_typed_name_is_no_way_round_an_account(tmp_path, calibration_file, monkeypatch):
    with running(tmp_path, calibration_file) as line:
        add_accounts(line, monkeypatch)
        assert line.ask("SET operator sup")["fault"] == "account"
    with (
        running(tmp_path, calibration_file, [RECIPE.replace("max = 2", "max = 50")]) as line,
        Client(line.ports["tcp"]) as client,
    ):
        assert "an engineer must" in client.ask("STATUS")["message"]
        assert client.ask(f"LOGIN SUP {PASSWORD}")["role"] == "supervisor"
        assert client.ask("RECIPE plain")["state"] == "ready"
        assert client.ask("MEASURE empty")["operator"] == "sup"
        line.station.accounts.remove("sup")
        assert client.ask("MEASURE empty")["fault"] == "account"


def test_the_command_keeps_only_salted_slow_hashes(line, cli, monkeypatch, tmp_path):
    def add(name, password, data=line.data):
        monkeypatch.setattr("sys.stdin", io.StringIO(password + "\n"))
        return cli("accounts", "--data", data, "--add", name, "--role", "Engineer")

    assert "at least 8" in add("mei", "short").err
    assert "holds no records" in add("mei", PASSWORD, tmp_path / "typo").err
    add("mei", PASSWORD)
    assert add("linh", PASSWORD).out == "linh engineer\nmei engineer\n"
    one, other = (hashed for _, hashed in line.station.store.accounts().values())
    assert one.startswith("scrypt$16384$8$5$") and one[-64:] != other[-64:]
    assert not any(PASSWORD.encode() in file.read_bytes() for file in line.data.glob("records.*"))
    assert cli("accounts", "--data", line.data, "--remove", "mei").out == "linh engineer\n"
    with pytest.raises(StationError, match="wrong"):
        line.station.accounts.sign_in("mei", PASSWORD)
