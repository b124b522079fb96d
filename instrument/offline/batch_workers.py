"""Where a batch runs: in processes on this machine, or on a Dask cluster. Either outlives a dead worker."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from multiprocessing.connection import wait
from typing import Any, TypeVar

from drivers.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")

_ATTEMPTS = 2
_CONNECT_S = 10.0
_IDLE_CLUSTER_S = 60.0
_MOST_HANDLES = 60
"""Windows waits on at most 63 handles at once, and Python adds some of its own."""
_TURN_S = 0.02


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a job whose worker could not finish it."""

    cause: str = "its worker died on every try, most likely for lack of memory: use fewer workers"


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    """A process with a pipe of its own, so that its death is known to be that of one job."""

    def __init__(self, work: Callable[[Any], Any]) -> None:
        # A fork would copy the locks of the numerical libraries' threads.
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, work), daemon=True)
        self.process.start()
        far_end.close()

    def stop(self) -> None:
        self.pipe.close()
        self.process.kill()
        self.process.join()


def _serve(pipe: Any, work: Callable[[Any], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The pipe closes when the parent dies, so that no worker is left behind.
    with suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv()))


def _ready(pipes: list[Any]) -> list[Any]:
    """Waits until some of the pipes can be read, however many there are."""
    groups = [pipes[start : start + _MOST_HANDLES] for start in range(0, len(pipes), _MOST_HANDLES)]
    timeout_s = _TURN_S if len(groups) > 1 else None
    while not (ready := [pipe for group in groups for pipe in wait(group, timeout_s)]):
        pass
    return ready


def on_this_machine(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int
) -> Generator[tuple[int, Result | Lost]]:
    """Each job's index and result, as they finish."""
    waiting = deque(range(len(jobs)))
    attempts: Counter[int] = Counter()
    idle: list[_Worker] = []
    busy: dict[Any, tuple[_Worker, int]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker, index = idle.pop() if idle else _Worker(work), waiting.popleft()
                busy[worker.pipe] = worker, index
                with suppress(OSError):  # A worker that is already dead shows below.
                    worker.pipe.send(jobs[index])
            for pipe in _ready(list(busy)):
                worker, index = busy[pipe]
                try:
                    result = worker.pipe.recv()
                except (EOFError, OSError):
                    worker.stop()
                    attempts[index] += 1
                    result = Lost()
                else:
                    idle.append(worker)
                del busy[pipe]
                if isinstance(result, Lost) and attempts[index] < _ATTEMPTS:
                    waiting.append(index)
                else:
                    yield index, result
    finally:
        for worker in (*idle, *(worker for worker, _ in busy.values())):
            worker.stop()


def on_cluster(
    work: Callable[[Job], Result], jobs: Sequence[Job], address: str
) -> Generator[tuple[int, Result | Lost]]:
    """As `on_this_machine`. Dask itself hands a dead worker's jobs to the others."""
    try:
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask: pip install "spatial-photometer[cluster]"') from error
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}: start one, and give its address as tcp://HOST:PORT"
        ) from error
    waiting = iter(range(len(jobs)))
    running: dict[Any, int] = {}
    some_done = threading.Event()
    staffed_at = time.monotonic()
    resume = "run the same command again to resume"
    # Dask logs pages of tracebacks about a lost connection, of which the error below says all that matters.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        while True:
            threads = sum(client.nthreads().values())
            if threads:
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > _IDLE_CLUSTER_S:
                raise InputError(f"the Dask cluster at {address} has no workers: start some, and {resume}")
            # A short queue keeps finished reports from piling up in the workers' memory.
            for index in islice(waiting, max(0, 2 * threads + 2 - len(running))):
                future = client.submit(work, jobs[index], pure=False)
                future.add_done_callback(lambda _: some_done.set())
                running[future] = index
            if not running:
                return
            some_done.wait(timeout=1)
            some_done.clear()
            for future in [future for future in running if future.done()]:
                yield running.pop(future), _result(future, dask)
    except (OSError, CancelledError) as error:
        raise InputError(f"the Dask scheduler at {address} was lost: {resume}") from error
    finally:
        client.close()
        log.setLevel(level)


def _result(future: Any, dask: Any) -> Any:
    try:
        return future.result()
    except dask.KilledWorker:
        return Lost()
    except Exception as error:
        if future.status != "error":
            raise CancelledError from error
        return Lost(f"its worker failed ({error}): install the same spatial-photometer on every worker")
