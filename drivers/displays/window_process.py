"""The program that owns the pattern window. It is run by path, and imports nothing of ours.

With no arguments it prints the monitors' sizes. With MONITOR WIDTH HEIGHT it shows each block of RGB bytes
that arrives on standard input. Every answer is a line of JSON.
"""

import json
import os
import queue
import sys
import threading
from typing import Any

_HINTS = {
    "PYGAME_HIDE_SUPPORT_PROMPT": "1",
    "SDL_VIDEO_MINIMIZE_ON_FOCUS_LOSS": "0",  # the person types in another window
    "SDL_WINDOWS_DPI_AWARENESS": "permonitorv2",  # or Windows would scale the pattern
    "SDL_VIDEO_ALLOW_SCREENSAVER": "0",
}


def _answer(**fields: Any) -> None:
    print(json.dumps(fields), flush=True)


def _read_patterns(size: int, patterns: "queue.Queue[bytes | None]") -> None:
    with open(sys.stdin.fileno(), "rb", closefd=False) as stream:
        while len(data := stream.read(size)) == size:
            patterns.put(data)
    patterns.put(None)


def _serve(monitor: int, size: tuple[int, int]) -> str | None:
    """Show patterns until the input ends. Returns what went wrong, if anything did."""
    import pygame

    screen = pygame.display.set_mode((0, 0), pygame.FULLSCREEN, display=monitor)
    pygame.display.set_caption("photometer")
    pygame.mouse.set_visible(False)
    if screen.get_bitsize() < 24:
        return f"the desktop has {screen.get_bitsize()}-bit colour: set it to 24 bits or more"
    patterns: queue.Queue[bytes | None] = queue.Queue()
    threading.Thread(target=_read_patterns, args=(size[0] * size[1] * 3, patterns), daemon=True).start()
    _answer()
    while True:
        for event in pygame.event.get():
            if event.type == pygame.QUIT or (event.type == pygame.KEYDOWN and event.key == pygame.K_ESCAPE):
                return "it was closed: leave it open while measuring"
            if event.type == pygame.WINDOWMINIMIZED:
                return "it was minimised: leave it open while measuring"
            if event.type == pygame.WINDOWEXPOSED:
                pygame.display.flip()
        try:
            data = patterns.get(timeout=0.05)
        except queue.Empty:
            continue
        if data is None:
            return None
        if screen.get_size() != size or pygame.display.get_window_size() != size:
            return "it does not cover the monitor pixel for pixel: set the desktop's scaling to 100 %"
        screen.blit(pygame.image.frombuffer(data, size, "RGB"), (0, 0))
        pygame.display.flip()
        _answer()


def _run(arguments: list[str]) -> str | None:
    import pygame

    pygame.display.init()
    if pygame.display.get_driver() in ("dummy", "offscreen"):
        return "there is no desktop to open it on: log in at the screen, or set DISPLAY"
    sizes = pygame.display.get_desktop_sizes()
    if not arguments:
        _answer(monitors=sizes)
        return None
    monitor, width, height = map(int, arguments)
    if monitor >= len(sizes) or sizes[monitor] != (width, height):
        found = ", ".join(f"window:{n} is {w} x {h}" for n, (w, h) in enumerate(sizes))
        return (
            f"monitor {monitor} is not a {width} x {height} panel ({found}): choose the right one, at its "
            "own resolution and 100 % scaling"
        )
    return _serve(monitor, (width, height))


if __name__ == "__main__":
    os.environ.update(_HINTS)
    try:
        problem = _run(sys.argv[1:])
    except ImportError:
        problem = "pygame-ce is missing: pip install 'spatial-photometer[display]'"
    except RuntimeError as error:  # pygame.error
        problem = f"{error}: check that a desktop is running"
    if problem:
        _answer(error=problem)
    if "pygame" in sys.modules:
        sys.modules["pygame"].quit()
