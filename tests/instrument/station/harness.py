"""A real station on the simulated bench, in this process or its own, and a client of its line protocol."""

import json
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field

import httpx

from drivers.simulated import Bench, Spot
from instrument.station.fixture import Fixture
from instrument.station.running import Plan, open_station
from instrument.station.storage.store import Filter

BLEMISH = Spot(30, 20, 1.2, -0.12)
RECIPE = """
name = "plain"
number = 1
distance_mm = 500
frames = 2
patterns = [{ name = "grey", level = 128 }]
limits = [{ measurement = "jnd", max = 2 }]
grades = [{ name = "A", limits = [{ measurement = "jnd", max = 0.01 }] }, { name = "B" }]
"""


class Client:
    def __init__(self, port, source="127.0.0.1"):
        self.socket = socket.create_connection(("127.0.0.1", port), 120, (source, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._lines = self.socket.makefile("rb")

    def send(self, data):
        self.socket.sendall(data.encode() if isinstance(data, str) else data)

    def read(self):
        """The next answer; None when the station has hung up."""
        try:
            line = self._lines.readline()
        except ConnectionError:
            return None
        assert line[:1] in b"{[", f"the station sent {line!r}"
        return json.loads(line) if line.endswith(b"\n") else None

    def ask(self, command):
        self.send(command + "\n")
        return self.read()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._lines.close()
        self.socket.close()


@dataclass
class Line:
    """Serial numbers that start with "bad" are blemished, and "empty" leaves the fixture so."""

    bench: Bench = field(default_factory=lambda: Bench(1))
    defects: dict = field(default_factory=dict)
    loader_free: threading.Event = field(default_factory=threading.Event)
    opened: int = 0
    loading: str | None = None

    def open_rig(self):
        self.opened += 1
        return self.bench.rig

    def seat(self, serial):
        self.loading = serial
        assert self.loader_free.wait(60)
        if serial == "empty":
            self.bench.remove_panel()
        else:
            self.bench.load_panel(self.defects.get(serial, [BLEMISH] if serial.startswith("bad") else []))

    @contextmanager
    def held(self):
        """Measurements start, but none finishes until the block ends."""
        self.loader_free.clear()
        try:
            yield
        finally:
            self.loader_free.set()

    def ask(self, command):
        with Client(self.ports["tcp"]) as client:
            return client.ask(command)

    def records(self, **wanted):
        return list(self.station.store.find(Filter(**wanted)))


@contextmanager
def running(folder, calibration, recipes=(RECIPE,), **settings):
    for n, text in enumerate(recipes):
        (folder / f"recipe-{n}.toml").write_text(text, encoding="utf-8")
    line = Line()
    line.loader_free.set()
    plan = Plan("line-1", folder / "data", [folder], {"tcp": 0, "http": 0, "modbus": 0}, **settings)
    with open_station(plan, lambda: Fixture(line.open_rig, calibration, line.seat)) as (station, ports):
        line.station, line.ports, line.data, line.url = (
            station,
            ports,
            plan.data,
            f"http://127.0.0.1:{ports['http']}",
        )
        worker = threading.Thread(target=station.device_queue.run)
        worker.start()
        try:
            with httpx.Client(base_url=line.url, trust_env=False, timeout=120, verify=False) as line.http:
                yield line
        finally:
            station.device_queue.stop()
            worker.join()


def start_process(*arguments):
    command = [sys.executable, "-m", "instrument", "station", "--tcp-port", "0", "--http-port", "0"]
    return subprocess.Popen([*command, *map(str, arguments)], stdout=subprocess.PIPE, text=True)


def tcp_port(process):
    """Waits until the station listens."""
    announced = process.stdout.readline()
    assert announced.startswith("tcp://127.0.0.1:"), "the station did not start"
    return int(announced.rpartition(":")[2])
