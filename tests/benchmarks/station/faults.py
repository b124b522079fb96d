"""The real `photometer station` through SIGKILLs, a full disk, an unplugged camera and a database outage.

python -m tests.benchmarks.station.faults [KILLS [SMALL_DISK]]

SMALL_DISK is an empty folder on a file system of under 500 MB, which is then really filled. Without
it, the station's file size limit is set to zero, which fails its writes as well. Linux only.
"""

import errno
import itertools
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

import psutil

from calibration import calibrate
from drivers.errors import DeviceError
from drivers.simulated import Bench
from instrument.station.storage.store import Filter, Store
from tests.instrument.station.harness import BLEMISH, RECIPE, Client, start_process, tcp_port
from tests.instrument.station.programs import Postgres, wait_until


@cache
def _bench():
    bench = Bench(1)
    bench.load_panel(random.choice([[], [BLEMISH]]))
    return bench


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


def endure(folder, calibration, postgres, kills, small_disk=None):
    rng, numbers, heard = random.Random(3), itertools.count(), []
    data, unplugged, url = (small_disk or folder) / "data", folder / "unplugged", postgres.new_database()
    module = "tests.benchmarks.station.faults"
    (folder / "recipe.toml").write_text(RECIPE)
    (folder / "rig.toml").write_text(
        f"display = '{module}:display'\n[camera]\ndevice = '{module}:Camera'\n"
        f"options.unplugged = '{unplugged}'"
    )

    @contextmanager
    def station():
        files = [
            "--rig",
            folder / "rig.toml",
            "--recipe",
            folder / "recipe.toml",
            "--calibration",
            calibration,
        ]
        with start_process("--data", data, "--database", url, *files) as process:
            try:
                yield process
            finally:
                process.kill()

    def measure(client):
        answer = client.ask(f"MEASURE SN-{next(numbers)}")
        heard.append(answer)
        return answer and (answer["fault"] or "judged")

    for n in range(kills):
        outage = n % 10 == 0
        if outage:
            postgres.crash()
        with station() as process:
            if n % 5 == 4:  # while it starts, or soon after
                with suppress(Exception):
                    process.wait(rng.uniform(0, 3))
                continue
            with Client(tcp_port(process)) as client:
                assert measure(client) == "judged"
                # Half the kills are aimed at the end of a measurement, when its record is written.
                share = rng.uniform(0.7, 1.1) if n % 2 else rng.uniform(0, 3)
                threading.Timer(share * heard[-1]["duration_s"], process.kill).start()
                with suppress(ConnectionError):
                    while result := measure(client):
                        assert result == "judged"
            assert process.wait() == -signal.SIGKILL
        if outage:
            postgres.start()

    unplugged.touch()
    with station() as process, Client(tcp_port(process)) as client:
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
        wait_until(lambda: client.ask("STATUS")["database"]["waiting"] == 0)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0

    with closing(Store.for_reading(data)) as local, closing(Store.shared(url)) as shared:
        here, there = ([r.model_dump(mode="json") for r in store.find(Filter())] for store in (local, shared))
    announced = [answer for answer in heard if answer and answer["fault"] != "storage"]
    copies = [count for records in (here, there) for count in Counter(r["serial"] for r in records).values()]
    return {
        "kills": kills,
        "announced": len(announced),
        "verdicts": dict(Counter(answer["verdict"] for answer in announced)),
        "stored, but killed before the answer": len(here) - len(announced),
        "lost": sum(answer not in here for answer in announced),
        "doubled": sum(count > 1 for count in copies),
        "not on the server": sum(record not in there for record in here),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, closing(Postgres()) as server:
        path = Path(scratch) / "camera.cal"
        calibrate(Bench(1).rig).save(path)
        disk = Path(sys.argv[2]) if sys.argv[2:] else None
        found = endure(Path(scratch), path, server, int(sys.argv[1]) if sys.argv[1:] else 50, disk)
    for name, figure in found.items():
        print(f"{name}: {figure}")
    sys.exit(bool(found["lost"] or found["doubled"] or found["not on the server"]))
