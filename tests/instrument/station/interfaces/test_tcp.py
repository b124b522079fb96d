import socket
import struct
import sys
import time

import pytest

from instrument.station.interfaces.access import Access
from tests.instrument.station.harness import Client, running
from tests.instrument.station.programs import wait_until


def test_split_and_joined_packets_with_any_line_end(line):
    with Client(line.ports["tcp"]) as client:
        for byte in "measure 屏 1\r".encode():
            client.send(bytes([byte]))
            time.sleep(0.002)
        client.send(b"\n\nSTATUS\rRESULT \xe5\xb1\x8f 1\0\0\nMEASURE cut sho")
        client.socket.shutdown(socket.SHUT_WR)
        measured, status, again = client.read(), client.read(), client.read()
        assert client.read() is None
    assert (measured["serial"], measured["verdict"], measured["grade"]) == ("屏 1", "pass", "B")
    assert (status["state"], status["last"]["id"]) == ("ready", measured["id"])
    assert again == measured
    assert len(line.records()) == 1


def test_clients_that_reset_close_no_port(line):
    at_once = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    for port in line.ports.values():
        for _ in range(30):
            with socket.create_connection(("127.0.0.1", port), 30) as client:
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
    assert line.ask("STATUS")["state"] == "ready"
    assert line.http.get("/").status_code == 200
    socket.create_connection(("127.0.0.1", line.ports["modbus"]), 30).close()


def test_a_bad_line_gets_one_error_and_the_conversation_goes_on(line):
    bad = [b"MEASURE", b"JUMP", b"\xff\xfe", b"\0", b"MEASURE a\x07b", b"MEASURE " + b"x" * 129, b"RESULT x"]
    with Client(line.ports["tcp"]) as client:
        for command in [*bad, b"MEASURE x" + b" " * 100_000]:
            client.send(command + b"\n")
            answer = client.read()
            assert (answer["verdict"], answer["fault"]) == ("error", "request")
        assert client.ask("STATUS")["state"] == "ready"
    assert line.records() == []


def test_a_second_panel_is_refused_and_a_vanished_client_is_not_doubled(line):
    with Client(line.ports["tcp"]) as returning:
        with line.held():
            with Client(line.ports["tcp"]) as vanishing:
                vanishing.send("MEASURE first\n")
                wait_until(lambda: line.ask("STATUS")["measuring"] == "first")
            assert returning.ask("MEASURE second")["fault"] == "busy"
            returning.send("MEASURE first\n")
            assert line.http.post("/api/measure", json={"serial": "third"}).status_code == 409
        answer = returning.read()
    assert [record.id for record in line.records()] == [answer["id"]]


def test_with_a_queue_each_trigger_gets_its_own_panel_and_a_stop_lets_one_finish(tmp_path, calibration_file):
    with running(tmp_path, calibration_file, queue=True) as line:
        port = line.ports["tcp"]
        with Client(port) as first, Client(port) as second:
            with line.held():
                first.send("MEASURE good\n")
                second.send("MEASURE bad\n")
                line.ask("STATUS")
            assert [client.read()["verdict"] for client in (first, second)] == ["pass", "fail"]

            with line.held():
                first.send("MEASURE last\n")
                wait_until(lambda: line.loading == "last")
                second.send("MEASURE too late\n")
                line.station.device_queue.stop()
            assert first.read()["verdict"] == "pass"
            assert "stopping" in second.read()["error"]


@pytest.mark.parametrize(
    "opening", [b"POST / HTTP/1.1", b"POST /" + b"a" * 9000 + b" HTTP/1.1", b"\x16\x03\x01"], ids=len
)
def test_a_browsers_request_is_not_read_as_commands(line, opening):
    for port in ("tcp", "modbus"):
        with Client(line.ports[port]) as client:
            client.send(opening + b"\r\nAccept: */*\r\n\r\nMEASURE from a page\n")
            assert client.read() is None
    assert line.ask("STATUS")["measuring"] is None
    assert line.records() == []


def test_the_allow_list_guards_tcp_and_modbus(tmp_path, calibration_file):
    try:
        socket.create_server(("127.0.0.2", 0)).close()
    except OSError:
        pytest.skip("this system has only one loopback address")
    with running(tmp_path, calibration_file, access=Access.checked("127.0.0.1", ["127.0.0.2"])) as line:
        for port in ("tcp", "modbus"):
            with Client(line.ports[port], source="127.0.0.3") as stranger:
                assert stranger.read() is None
        with Client(line.ports["tcp"], source="127.0.0.2") as listed:
            assert listed.ask("STATUS")["state"] == "ready"
