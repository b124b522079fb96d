"""A person at the terminal. Questions go to standard error, so that standard output holds only results."""

import sys
from contextlib import suppress

from drivers.errors import DeviceError
from drivers.interfaces import Setup


def say(text: str, end: str = "\n") -> None:
    print(text, end=end, file=sys.stderr, flush=True)


def _forget_early_keys() -> None:
    # An Enter pressed twice must not confirm a set-up that nobody has made yet.
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


def ask(question: str) -> str:
    """The line that the person types."""
    answer = ""
    with suppress(OSError, ValueError):
        if sys.stdin:
            if sys.stdin.isatty():
                _forget_early_keys()
            say(question, end=" ")
            answer = sys.stdin.readline()
    if not answer:
        say("")
        raise DeviceError(
            f'nobody can answer "{question}", as standard input is closed: run this in a terminal, or name a '
            "device in the rig file that needs no person"
        )
    return answer.strip()


class ConsoleOperator:
    """Asks for each change of set-up. The bench is taken to start with the camera looking at the panel."""

    def __init__(self) -> None:
        self._standing: Setup | None = Setup.PANEL
        self._turned = False

    def prepare(self, setup: Setup) -> None:
        if setup is self._standing and setup is not Setup.SHIFTED_PANEL:
            return
        upright = self._turned and setup is Setup.PANEL
        self._standing = None  # unknown, if the question is interrupted
        ask(f"{'Turn the panel upright again. ' if upright else ''}{setup.value} Then press Enter.")
        self._standing = setup
        self._turned = setup is Setup.TURNED_PANEL or (self._turned and not upright)
