"""Modbus TCP framing for the handshake: functions 1 to 6, 15 and 16, for any unit number.

pymodbus's server cannot turn a peer away by its address, so it serves only as the client in the tests.
"""

import asyncio
import struct
from collections.abc import Sequence

from instrument.station.interfaces.plc import TRIGGER, Handshake, readable, writable

_HEADER = struct.Struct(">HHHB")
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _BUSY = 1, 2, 3, 6


class _RefusedError(Exception):
    """Carries a Modbus exception code."""


async def converse(handshake: Handshake, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while True:
        transaction, protocol, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
        if protocol != 0 or not 2 <= length <= 254:
            return  # Not Modbus (a browser, perhaps), and there is no finding the next frame.
        reply = respond(handshake, await reader.readexactly(length - 1))
        writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
        await writer.drain()


def respond(handshake: Handshake, request: bytes) -> bytes:
    function, body = request[0], request[1:]
    try:
        if function not in (1, 2, 3, 4, 5, 6, 15, 16):
            raise _RefusedError(_ILLEGAL_FUNCTION)
        _require(len(body) > 4 if function >= 15 else len(body) == 4)
        address, number = struct.unpack_from(">HH", body)
        if function <= 4:
            data = _read(handshake, function, address, number)
            return bytes([function, len(data)]) + data
        words = _words_written(function, number, body[4:])
        coil = function in (5, 15)
        _require(address + len(words) <= 1 if coil else writable(address, len(words)), _ILLEGAL_ADDRESS)
        _require(handshake.write(address, words), _BUSY)
        return request[:5]
    except _RefusedError as refusal:
        if function in (5, 6, 15, 16) and body[:2] == bytes(2) and refusal.args[0] != _BUSY:
            handshake.note_malformed_trigger()
        return bytes([function | 0x80, refusal.args[0]])


def _read(handshake: Handshake, function: int, address: int, count: int) -> bytes:
    _require(1 <= count <= (2000 if function <= 2 else 125))
    table: Sequence[int]
    if function <= 2:
        # Many PLCs read bits only in whole bytes or words.
        table = [*(handshake.bits() if function == 2 else [bool(handshake.commands[TRIGGER])]), *[0] * 16][
            :16
        ]
    else:
        _require(readable(address, count), _ILLEGAL_ADDRESS)
        table = handshake.registers()
    _require(address + count <= len(table), _ILLEGAL_ADDRESS)
    values = table[address : address + count]
    if function <= 2:
        return sum(bit << n for n, bit in enumerate(values)).to_bytes((count + 7) // 8, "little")
    return struct.pack(f">{count}H", *values)


def _words_written(function: int, number: int, data: bytes) -> Sequence[int]:
    if function == 5:
        _require(number in (0, 0xFF00))
        return [int(number > 0)]
    if function == 6:
        return [number]
    size = (number + 7) // 8 if function == 15 else 2 * number
    _require(number >= 1 and data[0] == size == len(data) - 1)
    if function == 15:
        return [data[1 + n // 8] >> n % 8 & 1 for n in range(number)]
    return struct.unpack_from(f">{number}H", data, 1)


def _require(condition: bool, code: int = _ILLEGAL_VALUE) -> None:
    if not condition:
        raise _RefusedError(code)
