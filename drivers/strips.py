"""Running several steps on one strip of an image while it is still in the processor's cache."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")

_STRIP_PIXELS = 260_000
_THREADED_PIXELS = 500_000
_partner_done: ContextVar[Event | None] = ContextVar("partner_done", default=None)


def each_strip(shape: tuple[int, ...], work: Callable[[slice], T], multiple: int = 1) -> list[T]:
    """Call `work` on runs of rows that start at multiples of `multiple`, from the top."""
    height, width = shape[:2]
    rows = max(1, round(_STRIP_PIXELS / width / multiple)) * multiple
    return share_out(shape, work, [slice(top, min(top + rows, height)) for top in range(0, height, rows)])


def share_out(shape: tuple[int, ...], work: Callable[[U], T], parts: Sequence[U]) -> list[T]:
    """The result of `work` on each part of an image of this shape, in order.

    Two threads share them. More gain little against the memory's speed, and batches use a process per core.
    """
    waiting = deque(parts)

    def drain(take: Callable[[], U]) -> list[T]:
        results: list[T] = []
        while True:
            try:
                strip = take()
            except IndexError:
                return results
            results.append(work(strip))

    # Go on alone while this thread's partner is at work, and take a helper as soon as it is done.
    alone = []
    while waiting and _partner_is_busy():
        alone.append(work(waiting.popleft()))
    if not waiting:
        return alone
    upper, lower = side_by_side(shape, lambda: drain(waiting.popleft), lambda: drain(waiting.pop))
    return alone + upper + lower[::-1]


def side_by_side(shape: tuple[int, ...], first: Callable[[], T], second: Callable[[], U]) -> tuple[T, U]:
    """Both results, from two threads if an image of this shape is large enough to repay the second."""
    if shape[0] * shape[1] < _THREADED_PIXELS or _partner_is_busy():
        return first(), second()
    first_done, second_done = Event(), Event()
    with ThreadPoolExecutor(1) as helper:
        other = helper.submit(_as_one_of_two, second, second_done, first_done)
        return _as_one_of_two(first, first_done, second_done), other.result()


def _partner_is_busy() -> bool:
    """Whether this thread is one of a running pair, beside which a third would only queue."""
    partner_done = _partner_done.get()
    return partner_done is not None and not partner_done.is_set()


def _as_one_of_two(work: Callable[[], T], done: Event, partner_done: Event) -> T:
    token = _partner_done.set(partner_done)
    try:
        return work()
    finally:
        _partner_done.reset(token)
        done.set()
