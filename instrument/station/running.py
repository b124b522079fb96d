"""Starting and stopping a station on its data folder."""

import logging
import signal
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from drivers.errors import DeviceError, InputError
from instrument.station.device_queue import DEADLINE_S, exit_if_frozen
from instrument.station.fixture import Fixture
from instrument.station.interfaces.access import Access
from instrument.station.interfaces.listeners import bound, serving
from instrument.station.recipes import RecipeSet
from instrument.station.station import Station
from instrument.station.storage.captures import Retention, Shelf
from instrument.station.storage.replication import Replicator
from instrument.station.storage.store import Store

log = logging.getLogger(__name__)

_OPENING_S = 60.0
"""Finding a network camera and reading a large calibration can take longer than a cycle."""


@dataclass(frozen=True)
class Plan:
    """How a station is set up."""

    name: str
    data: Path
    recipes: Sequence[Path]
    ports: Mapping[str, int | None]
    access: Access = field(default_factory=Access)
    retention: Retention = field(default_factory=Retention)
    database_url: str | None = None
    default_recipe: str | None = None
    queue: bool = False
    watch_camera: bool = True
    deadline_s: float = DEADLINE_S
    exit_when_hung: bool = False
    """For a station that has the process to itself."""


@contextmanager
def open_station(plan: Plan, make_fixture: Callable[[], Fixture]) -> Iterator[tuple[Station, dict[str, int]]]:
    """The station and its ports. It works while `station.device_queue.run()` is called."""
    with ExitStack() as stack:
        stack.enter_context(_sole_use(plan.data))
        store = stack.enter_context(closing(Store.local(plan.data)))
        recipe_set = RecipeSet(plan.recipes, store, plan.name, plan.default_recipe)
        replicator = Replicator(store, Store.shared(plan.database_url)) if plan.database_url else None
        shelf = stack.enter_context(closing(Shelf(plan.data, plan.retention)))
        shelf.prune(datetime.now(UTC))
        fixture = stack.enter_context(closing(make_fixture()))
        with exit_if_frozen(max(plan.deadline_s, _OPENING_S), plan.exit_when_hung):
            try:
                fixture.photometer()
            except DeviceError as error:
                # After a power cut the camera may come up later than the computer.
                log.warning("%s. The station starts, and keeps trying the devices", error)
            station = Station(
                plan.name,
                fixture,
                recipe_set,
                store,
                shelf,
                replicator,
                queue=plan.queue,
                watch_camera=plan.watch_camera,
                deadline_s=plan.deadline_s,
                exit_when_hung=plan.exit_when_hung,
            )
        sockets = stack.enter_context(bound(plan.access.host, plan.ports))
        if replicator:
            replicator.start()
            stack.callback(replicator.stop)
        ports = {name: listener.getsockname()[1] for name, listener in sockets.items()}
        stack.enter_context(serving(station, plan.access, sockets))
        yield station, ports


def run(plan: Plan, make_fixture: Callable[[], Fixture], announce: Callable[[dict[str, int]], None]) -> None:
    """Until SIGTERM or Ctrl-C, which let the panel in hand finish. Call it from the main thread."""
    station: Station | None = None

    def stop(*_: object) -> None:
        nonlocal station
        if station is None:  # still starting, or asked twice
            raise KeyboardInterrupt
        station.device_queue.stop()
        station = None

    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, stop))
        # Windows and cameras' libraries want the main thread, so it is the network that moves aside.
        opened, ports = stack.enter_context(open_station(plan, make_fixture))
        station = opened
        announce(ports)
        opened.device_queue.run()


@contextmanager
def _sole_use(data: Path) -> Iterator[None]:
    """SQLite's file lock works on every system, and ends with its process however that ends."""
    data.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            lock = stack.enter_context(closing(sqlite3.connect(data / "station.lock", timeout=0)))
            lock.execute("PRAGMA journal_mode=OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(
                    f"a station is already using {data}: stop it, or give another --data"
                ) from None
            raise InputError(
                f"cannot use {data} ({error}): give a --data folder that can be written"
            ) from None
        yield
