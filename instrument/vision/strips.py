"""Running several steps on one strip of an image while it is still in the processor's cache."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

_STRIP_PIXELS = 130_000
_THREADED_PIXELS = 500_000


def each_strip(shape: tuple[int, ...], work: Callable[[slice], T], multiple: int = 1) -> list[T]:
    """Call `work` on runs of rows that start at multiples of `multiple`; results are in order from the top.

    Two threads share them. More gain little against the memory's speed, and batches use a process per core.
    """
    height, width = shape[:2]
    rows = max(1, round(_STRIP_PIXELS / width / multiple)) * multiple
    strips = [slice(top, min(top + rows, height)) for top in range(0, height, rows)]
    if height * width < _THREADED_PIXELS:
        return [work(strip) for strip in strips]
    half = len(strips) // 2
    with ThreadPoolExecutor(1) as helper:
        upper = helper.submit(lambda: [work(strip) for strip in strips[:half]])
        lower = [work(strip) for strip in strips[half:]]
        return upper.result() + lower
