"""The registers that a PLC sees, and the handshake behind them."""

import asyncio
import struct
import time
from collections.abc import Sequence
from contextlib import suppress

from instrument.station.record import SEPARATORS, Record, Refusal, StationError
from instrument.station.station import Station
from instrument.station.traceability.accounts import User
from instrument.station.traceability.attempts import invented_serial

MAP_VERSION = 1
TRIGGER, RECIPE, SERIAL, SERIAL_WORDS = 0, 1, 10, 32
WRITABLE = SERIAL + SERIAL_WORDS
STATUS, SERIAL_ECHO = 100, 120
NO_VALUE = 0xFFFF
ACTION, ABORT, NAME_WORDS = 200, 201, 16
LABELS = {"operator": 210, "lot": 226, "work_order": 242, "fixture": 258}
ACCOUNT, PASSWORD, END = 274, 290, 322
_MEASURE, _REFERENCE, _SIGN_OFF = 0, 1, {2: "pass", 3: "fail"}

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


def writable(address: int, count: int) -> bool:
    return address + count <= WRITABLE or ACTION <= address <= END - count


def readable(address: int, count: int) -> bool:
    return address + count <= SERIAL_ECHO + SERIAL_WORDS or ACTION <= address <= END - count


class Handshake:
    """The trigger's rising edge starts a measurement. Its result is held until the trigger changes again."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self.commands = [0] * END
        self._signed_in: tuple[tuple[str, str], User] | None = None
        """A PLC may send its password with every panel, and checking one is slow."""
        self._aborting: asyncio.Task[object] | None = None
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
            serial = _text(commands, SERIAL, SERIAL_WORDS).decode(errors="replace").strip()
            message = "the PLC's last trigger is still being measured: try again"
            self._station.note_refused_trigger(Refusal(serial=serial, fault="busy", error=message))
            return False
        if commands[ABORT] and not self.commands[ABORT]:
            self._aborting = asyncio.create_task(self._station.abort())
        self.commands = commands
        if now != was:
            self._answer, self._grade = None, 0
        if now and not was:
            self._task = asyncio.create_task(self._measure(commands.copy()))
            # These serve one trigger, so that the next panel borrows no right and no sign-off.
            commands[ACTION], commands[ACCOUNT:] = 0, [0] * (END - ACCOUNT)
        return True

    def note_malformed_trigger(self) -> None:
        message = "a write to the trigger had a wrong value or length: see the Modbus register map"
        self._station.note_refused_trigger(Refusal(fault="request", error=message))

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
            min(answer.attempt or 0, NO_VALUE) if isinstance(answer, Record) else 0,
            isinstance(answer, Record) and answer.same_panel_as is not None,
        ]
        serial = self._echo[: 2 * SERIAL_WORDS] if answer else b""
        echo = struct.unpack(f">{SERIAL_WORDS}H", serial.ljust(2 * SERIAL_WORDS, b"\0"))
        words = self.commands[:PASSWORD] + [0] * (END - PASSWORD)
        words[SERIAL_ECHO : SERIAL_ECHO + SERIAL_WORDS] = echo
        words[STATUS : STATUS + len(state)] = map(int, state)
        return words

    async def _obey(self, commands: Sequence[int]) -> Record | Refusal:
        def read(address: int, words: int) -> str:
            try:
                return _text(commands, address, words).decode().strip()
            except UnicodeDecodeError:
                raise StationError(
                    "request", f"the text at register {address} is not ASCII or UTF-8"
                ) from None

        serial, action = read(SERIAL, SERIAL_WORDS), commands[ACTION]
        user = await self._user(read(ACCOUNT, NAME_WORDS), read(PASSWORD, END - PASSWORD))
        if action in _SIGN_OFF:
            return await self._station.sign_off(serial, _SIGN_OFF[action], user=user)
        if action not in (_MEASURE, _REFERENCE):
            raise StationError("request", f"register {ACTION} takes 0 to 3, not {action}")
        return await self._station.measure(
            serial or invented_serial(),
            recipe_number=commands[RECIPE] or None,
            new_reference=action == _REFERENCE,
            labels={name: read(address, NAME_WORDS) or None for name, address in LABELS.items()},
            user=user,
        )

    async def _user(self, name: str, password: str) -> User | None:
        if not name:
            return None
        if self._signed_in and self._signed_in[0] == (name, password):
            with suppress(StationError):
                self._station.accounts.role_of(self._signed_in[1])
                return self._signed_in[1]
        user = await asyncio.to_thread(self._station.accounts.sign_in, name, password)
        self._signed_in = (name, password), user
        return user

    async def _measure(self, commands: Sequence[int]) -> None:
        text = _text(commands, SERIAL, SERIAL_WORDS)
        try:
            answer = await self._obey(commands)
        except StationError as error:
            answer = error.refusal(text.decode(errors="ignore").strip() or None)
            self._station.note_refused_trigger(answer)
        if isinstance(answer, Record) and answer.grade:
            recipe = next((r for r in self._station.recipe_set.recipes if r.name == answer.recipe), None)
            grades = [grade.name for grade in recipe.grades] if recipe else []
            self._grade = grades.index(answer.grade) + 1 if answer.grade in grades else 0
        # The PLC compares the echo with what it wrote, so separators go back as they came.
        self._echo = text.strip() if SEPARATORS.keys() & text else (answer.serial or "").encode()
        self._answer, self._task = answer, None
        self._count += 1


def _text(commands: Sequence[int], address: int, words: int) -> bytes:
    return struct.pack(f">{words}H", *commands[address : address + words]).partition(b"\0")[0]
