"""The TCP line protocol: one command a line, answered in order by one line of JSON."""

import asyncio
import json
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass

from pydantic import BaseModel

from instrument.station.record import StationError, clean_serial
from instrument.station.station import Station
from instrument.station.storage.store import Filter
from instrument.station.traceability.accounts import User

MAX_LINE_BYTES = 1024

# A web page can make a browser send HTTP or TLS to any port, with lines of its choice inside.
_BROWSER = re.compile(rb"(GET|HEAD|POST|PUT|DELETE|PATCH|OPTIONS|CONNECT|TRACE) (/|\*|http)|Host: |\x16\x03")
_TRIGGER = re.compile(rb"\W*(MEASURE|REFERENCE)", re.IGNORECASE)


@dataclass
class _Connection:
    user: User | None = None


async def converse(station: Station, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    connection = _Connection()
    async for line in _lines(reader):
        if _BROWSER.match(line):
            return
        answer: BaseModel
        try:
            answer = await _obey(station, connection, line)
        except StationError as error:
            answer = error.refusal()
            if _TRIGGER.match(line):
                station.note_refused_trigger(answer)
        # ASCII only, so that no client can mistake a character of a serial number for a line end.
        writer.write(json.dumps(answer.model_dump(mode="json")).encode() + b"\n")
        await writer.drain()


async def _lines(reader: asyncio.StreamReader) -> AsyncIterator[bytes]:
    """Ended by CR, LF or both. An unended line is dropped: it may hold half a serial number."""
    rest = b""
    while chunk := await reader.read(4096):
        *lines, rest = re.split(rb"[\r\n]", rest + chunk)
        rest = rest[: MAX_LINE_BYTES + 1]
        for line in lines:
            if line.strip():
                yield line


async def _obey(station: Station, connection: _Connection, line: bytes) -> BaseModel:
    if len(line) > MAX_LINE_BYTES:
        raise StationError("request", f"a line has at most {MAX_LINE_BYTES} bytes")
    try:
        # A PLC pads its strings with zeros.
        verb, *argument = line.strip(b"\0").decode("utf-8-sig").split(maxsplit=1) or [""]
    except UnicodeDecodeError:
        raise StationError("request", "the line is not text: send ASCII or UTF-8") from None
    match verb.upper(), argument:
        case "MEASURE", [serial]:
            return await station.measure(serial, user=connection.user)
        case "REFERENCE", [serial]:
            return await station.measure(serial, new_reference=True, user=connection.user)
        case "RECIPE", [name]:
            return await station.select(name, connection.user)
        case "SET", [text]:
            label, value = _first_word(text)
            return await station.set_labels({label.lower(): value})
        case "SIGNOFF", [text]:
            verdict, serial = _first_word(text)
            return await station.sign_off(serial, verdict.lower(), user=connection.user)
        case "LOGIN", [text]:
            connection.user = None
            connection.user = await asyncio.to_thread(station.accounts.sign_in, *_first_word(text))
            return station.accounts.describe(connection.user)
        case "LOGOUT", []:
            connection.user = None
            return station.accounts.describe(None)
        case "ABORT", []:
            return await station.abort()
        case "STATUS", []:
            return station.status()
        case "RESULT", [serial]:
            if record := await asyncio.to_thread(station.store.latest, Filter(serial=clean_serial(serial))):
                return record
            return StationError("request", "there is no record of this serial number").refusal(serial)
    raise StationError(
        "request",
        "send MEASURE <serial>, RESULT <serial>, REFERENCE <serial>, RECIPE <name>, STATUS, "
        "SET <label> <text>, SIGNOFF <pass or fail> <serial>, LOGIN <name> <password>, LOGOUT or ABORT",
    )


def _first_word(text: str) -> tuple[str, str]:
    word, *rest = text.split(maxsplit=1)
    return word, "".join(rest)
