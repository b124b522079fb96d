"""What every serial meter must do, on a good cable and on a bad one."""

import os
import select
import time
from contextlib import suppress

import pytest

from drivers import DeviceError, OverRangeError, TooDarkError
from drivers.meters.ca410 import CA410
from drivers.meters.cr100 import CR100
from drivers.meters.k10 import K10
from drivers.meters.line import SerialLine
from drivers.meters.ls100 import LS100
from drivers.meters.pr655 import PR655
from tests.drivers.meters import emulators
from tests.drivers.meters.wire import SocketWire

pytestmark = pytest.mark.parametrize("driver", [CA410, LS100, CR100, PR655, K10])

D65 = (0.3126, 0.3291)


@pytest.fixture
def emulator(driver):
    return getattr(emulators, driver.__name__)()


@pytest.fixture
def pair(connect, driver, emulator):
    meter, wire = connect(driver, emulator)
    assert_reads(meter, 100)
    return meter, wire


def assert_reads(meter, luminance):
    reading = meter.read()
    assert reading.luminance == pytest.approx(luminance, rel=1e-3)
    assert reading.xy == (None if isinstance(meter, LS100) else pytest.approx(D65, abs=2e-4))


def set_light(emulator, luminance):
    emulator.light = (0.95 * luminance, luminance, 1.08875 * luminance)


def assert_fails_then_recovers(meter, wire, message, *, waits=False):
    usual_s = meter.timeout_s
    meter.timeout_s = 0.15 if waits else usual_s
    with pytest.raises(DeviceError, match=message) as caught:
        meter.read()
    assert type(caught.value) is DeviceError
    assert wire.port in str(caught.value)
    meter.timeout_s = usual_s
    set_light(wire.emulator, 40)
    assert_reads(meter, 40)


def test_gives_cd_m2_whatever_state_it_was_left_in(pair, emulator):
    meter, _ = pair
    assert meter.name.startswith(("Konica Minolta", "Colorimetry Research", "Photo Research", "Klein"))
    for luminance in (2.5, 48.0, 1234.0):
        set_light(emulator, luminance)
        assert_reads(meter, luminance)


@pytest.mark.parametrize(("luminance", "error"), [(0, TooDarkError), (1e6, OverRangeError)])
def test_light_out_of_range_has_its_own_error(pair, emulator, luminance, error):
    meter, _ = pair
    set_light(emulator, luminance)
    with pytest.raises(error):
        meter.read()
    set_light(emulator, 40)
    assert_reads(meter, 40)


def test_replies_split_into_single_bytes(connect, driver, emulator):
    meter, wire = connect(driver, emulator)
    wire.spoil = lambda _, reply: [piece for byte in reply for piece in (bytes([byte]), 0.0002)]
    assert_reads(meter, 100)


def test_slow_reply(pair, emulator):
    meter, wire = pair
    wire.once(emulator.MEASURE, lambda reply: [0.05, reply[:3], 0.05, reply[3:]])
    assert_reads(meter, 100)


def test_missing_reply(pair, emulator):
    pair[1].once(emulator.MEASURE, lambda reply: [])
    assert_fails_then_recovers(*pair, "no reply in", waits=True)


def test_reply_that_breaks_off(pair, emulator):
    pair[1].once(emulator.MEASURE, lambda reply: [reply[:-4]])
    assert_fails_then_recovers(*pair, "broke off|no reply in", waits=True)


def test_late_reply_is_not_taken_for_the_next_reading(pair, emulator, monkeypatch):
    meter, wire = pair
    wire.once(emulator.MEASURE, lambda reply: until_the_next_command(wire, reply))
    monkeypatch.setattr(
        SerialLine, "pause", lambda self, seconds: time.sleep(seconds if seconds == 0.3 else 0)
    )
    assert_fails_then_recovers(meter, wire, "no reply in", waits=True)


def until_the_next_command(wire, reply):
    select.select([wire.far], [], [], 10)
    yield reply


@pytest.mark.parametrize(
    "spoil",
    [lambda reply: bytes(byte ^ 0x80 for byte in reply[:-2]) + reply[-2:], lambda reply: b"x" * 2000],
    ids=["wrong parity", "endless"],
)
def test_garbled_reply(pair, emulator, spoil):
    pair[1].once(emulator.MEASURE, lambda reply: [spoil(reply)])
    assert_fails_then_recovers(*pair, "makes no sense")


def test_no_single_damaged_byte_gives_a_wrong_number(pair, emulator):
    meter, wire = pair
    truth = meter.read()
    command = "RM XYZ" if isinstance(meter, CR100) else emulator.MEASURE
    refused = 0
    for place in range(len(emulator.reply_to(command)) - 2):
        wire.once(command, lambda r, n=place: [r[:n] + bytes([r[n] ^ 1]) + r[n + 1 :]])
        try:
            reading = meter.read()
        except DeviceError:
            refused += 1
        else:
            assert reading.luminance == pytest.approx(truth.luminance, rel=2e-4), place
            assert reading.xy == pytest.approx(truth.xy, abs=2e-4), place
    assert refused >= 3


def test_unplugged_and_plugged_in_again(pair):
    meter, wire = pair
    wire.unplug()
    with pytest.raises(DeviceError, match="the port was lost"):
        meter.read()
    with pytest.raises(DeviceError, match="cannot open the port"):
        meter.read()
    wire.emulator = type(wire.emulator)()
    wire.plug_in()
    assert_reads(meter, 100)


def test_meter_that_takes_no_bytes_does_not_hang(connect, driver, emulator):
    meter, wire = connect(driver, emulator, timeout_s=0.1)
    wire.stop_listening()
    port = os.open(wire.port, os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
    for _ in range(3):
        with suppress(BlockingIOError):
            while True:
                os.write(port, b"x")
        time.sleep(0.005)
    with pytest.raises(DeviceError, match=r"takes no commands|no reply in"):
        meter.read()
    os.close(port)


def test_ctrl_c_passes_through_and_the_meter_recovers(pair, emulator, monkeypatch):
    meter, _ = pair

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(SerialLine, "send", interrupt)
        meter.read()
    assert_reads(meter, 100)


def test_port_given_as_a_url(connect, driver, emulator):
    assert_reads(connect(driver, emulator, SocketWire)[0], 100)


@pytest.mark.parametrize("port", ["nonsense://x", "loop://?bad=1"])
def test_bad_url_is_a_device_error(driver, port):
    with pytest.raises(DeviceError, match="cannot open the port"):
        driver(port).read()
