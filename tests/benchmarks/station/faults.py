"""The real `photometer station` through SIGKILLs, a full disk, a lost or hung camera and database outages.

python -m tests.benchmarks.station.faults [KILLS [SMALL_DISK]] [--panels N]

Half of the panels come between the kills. The rest go through one process, whose memory must stay flat.
SMALL_DISK is an empty folder on a file system of under 500 MB, which is then really filled. Without
it, the station's file size limit is set to zero, which fails its writes as well. Linux only.
"""

import argparse
import ctypes
import errno
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import threading
from collections import Counter
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from calibration import calibrate
from drivers.errors import DeviceError
from drivers.simulated import Bench, PanelSpec, SensorSpec, Spot
from instrument.cli.app import run
from instrument.station.storage.store import Filter, Store
from tests.instrument.station.harness import RECIPE, Client
from tests.instrument.station.programs import Postgres, free_port, wait_until

MODULE = "tests.benchmarks.station.faults"
DEADLINE_S = 20


def _small_bench():
    return Bench(1, PanelSpec(width_px=64, height_px=48), sensor=SensorSpec(width=176, height=132))


@cache
def _bench():
    bench = _small_bench()
    bench.load_panel(random.choice([[], [Spot(8, 6, 1.2, -0.2)]]))
    return bench


def _serve(arguments):
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
    sys.exit(run(arguments))


def display():
    return _bench().rig.display


class Camera:
    """Unplugged while a file exists. As with a real one, the old handle stays dead afterwards."""

    def __init__(self, unplugged):
        self._unplugged, self._dead = Path(unplugged), False
        self._check()
        self.info = _bench().rig.camera.info

    def _check(self):
        self._dead |= self._unplugged.exists()
        if self._dead:
            raise DeviceError("the camera is unplugged")

    def grab(self, exposure_s):
        self._check()
        if self._unplugged.with_name("hung").exists():
            ctypes.CDLL(None).sleep(10_000)
        return _bench().rig.camera.grab(exposure_s)


@contextmanager
def _disk_full(process, small_disk):
    if small_disk:
        assert shutil.disk_usage(small_disk).total < 500e6, "this disk is too large to fill"
        with (small_disk / "filler").open("wb", buffering=0) as filler:
            try:
                while filler.write(bytes(4096)):
                    pass
            except OSError as error:
                assert error.errno == errno.ENOSPC
        yield
        (small_disk / "filler").unlink()
    else:
        station = psutil.Process(process.pid)
        usual = station.rlimit(psutil.RLIMIT_FSIZE)
        station.rlimit(psutil.RLIMIT_FSIZE, (0, usual[1]))
        yield
        station.rlimit(psutil.RLIMIT_FSIZE, usual)


def endure(folder, postgres, kills, panels=0, small_disk=None):
    """With `panels`, a driver also hangs, which takes most of a minute of waiting."""
    rng, heard, memory_mb = random.Random(3), [], []
    numbers, triggers = itertools.count(), Counter()
    data, unplugged, url = (small_disk or folder) / "data", folder / "unplugged", postgres.new_database()
    calibrate(_small_bench().rig, frames=4).save(folder / "camera.cal")
    (folder / "recipe.toml").write_text(RECIPE.replace("frames = 2", "frames = 1"))
    (folder / "rig.toml").write_text(
        f"display = '{MODULE}:display'\n[camera]\ndevice = '{MODULE}:Camera'\n"
        f"options.unplugged = '{unplugged}'"
    )
    # Each station is forked with its libraries loaded, or importing them would take most of the run.
    forks = multiprocessing.get_context("forkserver")
    helpers = ["tests.instrument.station.harness", "tests.instrument.station.programs", "psutil"]
    forks.set_forkserver_preload(
        [*helpers, "instrument.cli.app", "instrument.station.demo", "drivers.rigfile"]
    )

    @contextmanager
    def station():
        port = free_port()
        options = {"data": data, "database": url, "tcp-port": port, "http-port": 0, "keep-gb": 0.002}
        options |= {"rig": folder / "rig.toml", "recipe": folder / "recipe.toml"}
        options |= {"calibration": folder / "camera.cal", "deadline-s": DEADLINE_S}
        process = forks.Process(
            target=_serve, args=[["station", *(f"--{k}={v}" for k, v in options.items())]]
        )
        process.start()
        try:
            yield process, port
        finally:
            process.kill()
            process.join()

    def connect(process, port):
        def listening():
            assert process.is_alive(), "the station did not start"
            with suppress(ConnectionError):
                return Client(port)

        return wait_until(listening)

    def ended(process):
        process.join(120)
        return process.exitcode

    def measure(client):
        serial = f"SN-{next(numbers) * 4 // 5}"  # Every fifth trigger is a retest.
        triggers[serial] += 1
        answer = client.ask(f"MEASURE {serial}")
        heard.append(answer)
        return answer and (answer["fault"] or "judged")

    for n in range(kills):
        outage = n % 10 == 0
        if outage:
            postgres.crash()
        with station() as (process, port):
            if n % 5 == 4:  # while it starts, or soon after
                process.join(rng.uniform(0, 0.5))
                continue
            with connect(process, port) as client:
                for _ in range(max(round(panels / 2 / (0.8 * kills)), 1)):
                    assert measure(client) == "judged"
                # Half the kills are aimed at the end of a measurement, when its record is written.
                share = rng.uniform(0.7, 1.3) if n % 2 else rng.uniform(0, 3)
                threading.Timer(share * heard[-1]["duration_s"], process.kill).start()
                with suppress(ConnectionError):
                    while result := measure(client):
                        assert result == "judged"
            assert ended(process) == -signal.SIGKILL
        if outage:
            postgres.start()

    if panels:
        with station() as (process, port), connect(process, port) as client:
            assert measure(client) == "judged"
            (folder / "hung").touch()
            assert measure(client) in ("aborted", "device")  # The idle check may be the one that hangs.
            assert ended(process) == 2
        (folder / "hung").unlink()

    unplugged.touch()
    with station() as (process, port), connect(process, port) as client:
        assert measure(client) == "device"
        unplugged.unlink()
        assert measure(client) == "judged"
        unplugged.touch()
        assert measure(client) == "device"
        unplugged.unlink()

        with _disk_full(process, small_disk):
            # The database's journal may have room for a few more records.
            assert any(measure(client) == "storage" for _ in range(200))
        postgres.crash()
        assert measure(client) == "judged"
        postgres.start()
        for _ in range(panels - sum(bool(answer and answer.get("id")) for answer in heard)):
            assert measure(client) == "judged"
            memory_mb.append(psutil.Process(process.pid).memory_info().rss / 1e6)
        wait_until(lambda: client.ask("STATUS")["database"]["waiting"] == 0)
        os.kill(process.pid, signal.SIGINT)
        assert ended(process) == 0

    with closing(Store.for_reading(data)) as local, closing(Store.shared(url)) as shared:
        here, there = ([r.model_dump(mode="json") for r in store.find(Filter())] for store in (local, shared))
    announced = [answer for answer in heard if answer and "id" in answer]
    local, shared = ({record["id"]: record for record in records} for records in (here, there))
    counted = Counter()
    misnumbered = 0
    for record in here:
        counted[record["serial"]] += 1
        misnumbered += record["attempt"] != counted[record["serial"]]
    print(f"CPU of the stations: {sum(sum(p.cpu_times()[:4]) for p in psutil.Process().children()):.0f} s")
    return {
        "kills": kills,
        "announced": len(announced),
        "verdicts": dict(Counter(answer["verdict"] for answer in announced)),
        "stored, but killed before the answer": len(here) - len(announced),
        "lost": sum(local.get(answer["id"]) != answer for answer in announced),
        "doubled": (counted - triggers).total() + len(there) - len(shared),
        "wrong attempt": misnumbered,
        "not on the server": sum(shared.get(record["id"]) != record for record in here),
        "memory by tenths, MB": [
            round(np.median(part)) for part in np.array_split(memory_mb, 10) if len(part)
        ],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("kills", nargs="?", type=int, default=50)
    parser.add_argument("small_disk", nargs="?", type=Path)
    parser.add_argument("--panels", type=int, default=500)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, closing(Postgres()) as server:
        found = endure(Path(scratch), server, given.kills, given.panels, given.small_disk)
    for name, figure in found.items():
        print(f"{name}: {figure}")
    tenths = found["memory by tenths, MB"]
    grew = len(tenths) == 10 and tenths[-1] > 1.05 * tenths[2]
    sys.exit(grew or any(found[name] for name in ("lost", "doubled", "wrong attempt", "not on the server")))
