"""The registers that a PLC sees, and the handshake behind them."""

import asyncio
import struct
import time
import uuid
from collections.abc import Sequence

from instrument.station.record import SEPARATORS, Record, Refusal
from instrument.station.station import Station

MAP_VERSION = 1
TRIGGER, RECIPE, SERIAL, SERIAL_WORDS = 0, 1, 10, 32
WRITABLE = SERIAL + SERIAL_WORDS
STATUS, SERIAL_ECHO = 100, 120
NO_VALUE = 0xFFFF

VERDICT_CODES = {"pass": 1, "fail": 2, "marginal": 3, "error": 4}
FAULT_CODES = {
    "request": 1,
    "busy": 2,
    "device": 3,
    "no_panel": 4,
    "calibration": 5,
    "untrusted": 6,
    "recipe": 7,
    "golden": 8,
    "storage": 9,
    "internal": 10,
    "retest": 11,
    "account": 12,
    "aborted": 13,
}
_GOLDEN_CODES = {"ok": 0, "due": 1, "drifted": 2}


class Handshake:
    """The trigger's rising edge starts a measurement. Its result is held until the trigger changes again."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self.commands = [0] * WRITABLE
        self._task: asyncio.Task[None] | None = None
        self._answer: Record | Refusal | None = None
        self._echo = b""
        self._grade = 0
        self._count = 0

    def write(self, address: int, words: Sequence[int]) -> bool:
        """False, with nothing written, for a new trigger while the last one is being measured."""
        commands = self.commands.copy()
        commands[address : address + len(words)] = words
        was, now = bool(self.commands[TRIGGER]), bool(commands[TRIGGER])
        if now and not was and self._task:
            return False
        self.commands = commands
        if now != was:
            self._answer, self._grade = None, 0
        if now and not was:
            text = struct.pack(f">{SERIAL_WORDS}H", *commands[SERIAL:]).partition(b"\0")[0]
            self._task = asyncio.create_task(self._measure(text, commands[RECIPE]))
        return True

    def bits(self) -> list[bool]:
        """Ready, busy, done, pass, fail, marginal, error."""
        ready, busy, done, verdict = self.registers()[STATUS : STATUS + 4]
        return [bool(ready), bool(busy), bool(done), *(verdict == code for code in VERDICT_CODES.values())]

    def registers(self) -> list[int]:
        status, answer, recipe = self._station.status(), self._answer, self._station.recipe_set.current
        busy = self._task is not None or status.state == "busy"
        jnd = answer.jnd if isinstance(answer, Record) and answer.verdict != "error" else None
        state = [
            status.state == "ready" and not busy and not self.commands[TRIGGER],
            busy,
            answer is not None,
            VERDICT_CODES[answer.verdict] if answer else 0,
            self._grade,
            FAULT_CODES[answer.fault] if answer and answer.fault else 0,
            NO_VALUE if jnd is None else min(round(100 * jnd), NO_VALUE - 1),
            self._count % 0x10000,
            int(time.monotonic()) % 0x10000,
            (recipe.number or 0) if recipe else 0,
            _GOLDEN_CODES[status.golden.state] if status.golden else 0,
            MAP_VERSION,
        ]
        serial = self._echo[: 2 * SERIAL_WORDS] if answer else b""
        echo = struct.unpack(f">{SERIAL_WORDS}H", serial.ljust(2 * SERIAL_WORDS, b"\0"))
        words = [0] * SERIAL_ECHO + list(echo)
        words[:WRITABLE] = self.commands
        words[STATUS : STATUS + len(state)] = map(int, state)
        return words

    async def _measure(self, text: bytes, recipe_number: int) -> None:
        answer: Record | Refusal
        try:
            serial = text.decode().strip() or f"plc-{uuid.uuid4().hex[:12]}"
        except UnicodeDecodeError:
            answer = Refusal(fault="request", error="the serial number is not ASCII or UTF-8")
            self._station.note_refused_trigger(answer)
        else:
            answer = await self._station.measure(serial, recipe_number=recipe_number or None)
        if isinstance(answer, Record) and answer.grade:
            recipe = next((r for r in self._station.recipe_set.recipes if r.name == answer.recipe), None)
            grades = [grade.name for grade in recipe.grades] if recipe else []
            self._grade = grades.index(answer.grade) + 1 if answer.grade in grades else 0
        # The PLC compares the echo with what it wrote, so separators go back as they came.
        self._echo = text.strip() if SEPARATORS.keys() & text else (answer.serial or "").encode()
        self._answer, self._task = answer, None
        self._count += 1
