import subprocess
import sys
import threading

import pytest

from tests.instrument.station.harness import Client, running
from tests.instrument.station.interfaces.test_modbus import connect, result, state
from tests.instrument.station.programs import wait_until
from tests.paths import ROOT


@pytest.mark.parametrize("way", ["tcp", "http", "modbus"])
def test_an_aborted_cycle_is_answered_at_once_and_only_once(line, way):
    with Client(line.ports["tcp"]) as client, connect(line) as plc:
        with line.held():
            client.send("MEASURE 1\n")
            wait_until(lambda: line.loading)
            {
                "tcp": lambda: line.ask("ABORT"),
                "http": lambda: line.http.post("/api/abort", json={}),
                "modbus": lambda: plc.write_register(201, 1),
            }[way]()
            assert client.read()["fault"] == "aborted"
            assert client.ask("STATUS")["state"] == "stopped"
        wait_until(lambda: client.ask("STATUS")["state"] == "ready")
    assert [record.fault for record in line.records()] == ["aborted"]


def test_a_plc_is_answered_while_a_driver_hangs_and_the_station_recovers(
    tmp_path, calibration_file, monkeypatch
):
    monkeypatch.setattr("instrument.station.device_queue.GRACE_S", 0.1)
    with running(tmp_path, calibration_file, deadline_s=0.5) as line, connect(line) as plc:
        released = threading.Event()
        with monkeypatch.context() as patch:
            patch.setattr(line.bench.rig.camera, "grab", lambda _: released.wait(60))
            plc.write_register(0, 1)
            assert result(plc) == [0, 0, 1, 4, 0, 13]
            plc.write_register(0, 0)
            assert (line.ask("MEASURE 2")["fault"], state(plc)[0]) == ("device", 0)
        line.station.device_queue._deadline_s = 600
        released.set()
        wait_until(lambda: state(plc)[0])
        assert line.ask("MEASURE 2")["verdict"] == "pass"
        assert "deadline of 0.5 s" in line.records()[0].error


HANG = """
import ctypes, sys
from instrument.station import device_queue
device_queue.GRACE_S, device_queue._LAST_WORDS_S = 0.1, 1.0
library, name, time = ("kernel32", "Sleep", 99_000) if sys.platform == "win32" else (None, "sleep", 99)
hang = getattr(getattr(ctypes, sys.argv[1])(library), name)
turns = device_queue.DeviceQueue(print, deadline_s=0.1, exit_when_hung=True)
turns.ask(lambda: hang(time), lambda why: print(why.fault, flush=True))
turns.run()
"""


@pytest.mark.parametrize(("library", "status", "answer"), [("CDLL", 2, "aborted"), ("PyDLL", 1, "")])
def test_a_hang_in_native_code_ends_the_process_even_with_the_global_lock(library, status, answer):
    ended = subprocess.run([sys.executable, "-c", HANG, library], capture_output=True, text=True, cwd=ROOT)
    assert (ended.returncode, ended.stdout.strip()) == (status, answer)
