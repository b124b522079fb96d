"""Addresses and codes are written out, as docs/line-interfaces.md gives them to a PLC's programmer."""

import struct
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

from instrument.station.interfaces.modbus import respond
from instrument.station.interfaces.plc import Handshake
from tests.instrument.station.harness import RECIPE, Client, running
from tests.instrument.station.programs import wait_until


def connect(line):
    return ModbusTcpClient("127.0.0.1", port=line.ports["modbus"], timeout=60)


def words(serial):
    return list(struct.unpack(">32H", serial.ljust(64, b"\0")))


def state(plc):
    """Ready, busy, done, verdict, grade, fault."""
    return plc.read_holding_registers(100, count=6).registers


def result(plc):
    wait_until(lambda: state(plc)[2])
    return state(plc)


def test_the_handshake_with_registers(line):
    with connect(line) as plc:
        assert state(plc) == [1, 0, 0, 0, 0, 0]
        plc.write_registers(10, words(b"bad-7"))
        with line.held():
            plc.write_register(0, 1)
            assert state(plc) == [0, 1, 0, 0, 0, 0]
        assert result(plc) == [0, 0, 1, 2, 0, 0]
        plc.write_register(0, 1)  # PLCs write the same value on every scan
        assert state(plc) == [0, 0, 1, 2, 0, 0]
        [record] = line.records(serial="bad-7")
        jnd, count, _, recipe, golden, version = plc.read_input_registers(106, count=6).registers
        assert (jnd, count, recipe, golden, version) == (round(100 * record.jnd), 1, 1, 0, 1)
        assert plc.read_holding_registers(120, count=32).registers == words(b"bad-7")
        plc.write_register(0, 0)
        assert state(plc) == [1, 0, 0, 0, 0, 0]


def test_a_pulsed_coil_and_a_plc_that_reconnects(line):
    with line.held(), connect(line) as plc:
        plc.write_coil(0, True)
        assert plc.read_coils(0).bits[0]
        plc.write_coils(0, [False])
        assert plc.write_coil(0, True).exception_code == 6
    with connect(line) as plc:
        assert result(plc) == [1, 0, 1, 1, 2, 0]
        assert plc.read_discrete_inputs(0, count=7).bits[:7] == [1, 0, 1, 1, 0, 0, 0]
    assert [record.serial[:4] for record in line.records()] == ["plc-"]


def test_recipe_numbers_and_faults(tmp_path, calibration_file):
    other = RECIPE.replace("plain", "other").replace("number = 1", "number = 2")
    with running(tmp_path, calibration_file, [RECIPE, other]) as line, connect(line) as plc:
        for recipe, serial, fault in ((9, b"x", 7), (2, b"empty", 4), (0, b"\xff", 1)):
            plc.write_registers(0, [1, recipe, *[0] * 8, *words(serial)])
            assert result(plc) == [0, 0, 1, 4, 0, fault]
            assert plc.read_holding_registers(106).registers == [65535]
            plc.write_register(0, 0)
        assert [record.recipe for record in line.records()] == ["other"]


def test_wrong_requests_get_modbus_exceptions(line):
    with connect(line) as plc:
        assert plc.write_register(103, 1).exception_code == 2
        assert plc.write_coil(1, True).exception_code == 2
        assert plc.read_holding_registers(150, count=3).exception_code == 2
        assert plc.read_exception_status().exception_code == 1


def test_split_and_joined_frames(line):
    frames = b"".join(struct.pack(">HHHBBHH", n, 0, 6, 255, 3, 111, 1) for n in (1, 2, 3))
    with Client(line.ports["modbus"]) as client, client.socket.makefile("rb") as replies:
        for part in (frames[:3], frames[3:9], frames[9:]):
            client.send(part)
            time.sleep(0.01)
        assert replies.read(33) == b"".join(struct.pack(">HHHBBBH", n, 0, 5, 255, 3, 2, 1) for n in (1, 2, 3))


@pytest.mark.parametrize("function", [15, 16])
@given(address=st.integers(1, 50), count=st.integers(0, 3), data=st.binary(max_size=7))
def test_a_garbled_write_is_answered_and_starts_nothing(function, address, count, data):
    handshake = Handshake(station=None)
    reply = respond(handshake, struct.pack(">BHH", function, address, count) + data)
    assert len(reply) == (2 if reply[0] == function + 128 else 5)
    assert handshake.commands[0] == 0


def test_a_gs1_label_is_echoed_as_the_plc_wrote_it(line):
    with connect(line) as plc:
        plc.write_registers(10, words(b"10\x1d21"))
        plc.write_register(0, 1)
        result(plc)
        assert plc.read_holding_registers(120, count=32).registers == words(b"10\x1d21")
    assert [record.serial for record in line.records()] == ["10␝21"]
