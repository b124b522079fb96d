"""Each meter's own traps."""

import io
import json
import subprocess
import sys

import pytest

from drivers import DeviceError, InputError, NotZeroedError, OverRangeError, TooDarkError
from drivers.meters.ca410 import CA410
from drivers.meters.cr100 import CR100
from drivers.meters.k10 import K10
from drivers.meters.ls100 import LS100
from drivers.meters.manual import ManualMeter, parse_typed
from drivers.meters.pr655 import PR655
from tests.drivers.meters import emulators
from tests.drivers.meters.wire import TelnetWire, Wire
from tests.drivers.tools import installed

HUNDRED = pytest.approx(100, rel=1e-3)


def test_ca410_zeroes_itself_once_and_again_after_drift_or_a_power_cut(connect, pauses):
    meter, _ = connect(CA410, probe := emulators.CA410())
    assert meter.name == "Konica Minolta CA-410 CA-VP427A 80005086"
    assert 0.5 in pauses
    assert [meter.read().luminance for _ in range(2)] == [HUNDRED] * 2
    assert probe.heard.count("ZRC") == 1
    probe.flags = 2
    assert meter.read().warnings == ()
    probe.switch_off_and_on()
    assert meter.read().luminance == HUNDRED
    assert (probe.heard.count("ZRC"), probe.channel) == (3, 0)
    meter.close()
    assert not probe.remote


@pytest.mark.parametrize(("auto_zero", "message"), [(False, "not zeroed"), (True, "cover the probe")])
def test_ca410_that_is_not_zeroed(connect, auto_zero, message):
    meter, wire = connect(CA410, emulators.CA410(), auto_zero=auto_zero)
    wire.emulator.light_leak = True
    with pytest.raises(NotZeroedError, match=message):
        meter.read()


def test_ca410_keeps_a_dark_reading_and_its_warning(connect):
    meter, wire = connect(CA410, emulators.CA410((0.0019, 0.002, 0.0022)))
    wire.emulator.flags = 4 + 64
    reading = meter.read()
    assert reading.luminance == pytest.approx(0.002)
    assert [("guaranteed range" in w, "battery" in w) for w in reading.warnings] == [(1, 0), (0, 1)]


@pytest.mark.parametrize("overrides", [{"LUS,1": "ER10"}, {"STR,6": "ER10"}])
def test_ca410_needs_only_one_way_of_knowing_its_unit(connect, overrides):
    meter, wire = connect(CA410, emulators.CA410())
    wire.emulator.overrides = overrides
    assert meter.read().luminance == HUNDRED


@pytest.mark.parametrize("overrides", [{"LUS,1": "ER10", "STR,6": "ER10"}, {"LUS,1": "OK00"}])
def test_ca410_of_unknown_unit_gives_no_number(connect, overrides):
    meter, wire = connect(CA410, emulators.CA410())
    wire.emulator.overrides = overrides
    with pytest.raises(DeviceError, match="cd/m² from fL"):
        meter.read()


def test_ca410_channel_is_part_of_its_name(connect):
    meter, wire = connect(CA410, emulators.CA410(), channel=3)
    assert meter.name.endswith("channel 3")
    assert wire.emulator.channel == 3


def test_another_meter_on_the_same_port_is_noticed(connect):
    meter, wire = connect(CA410, emulators.CA410())
    meter.read()
    meter.close()
    wire.emulator.serial = "11111111"
    with pytest.raises(DeviceError, match="has taken the place of"):
        meter.read()


def test_two_programs_cannot_share_a_port(connect):
    meter, wire = connect(K10, emulators.K10())
    meter.read()
    with pytest.raises(DeviceError, match="no other program"):
        K10(wire.port).read()


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
def test_ca410_line_settings_reach_an_rfc2217_converter(connect):
    meter, wire = connect(CA410, emulators.CA410(), TelnetWire)
    assert meter.name.endswith("80005086")
    line = wire.line
    assert (line.baudrate, line.bytesize, line.parity, line.stopbits, line.rtscts) == (38400, 7, "E", 2, True)


def test_wrong_kind_of_meter(connect):
    with pytest.raises(DeviceError, match="right kind of meter"):
        connect(CA410, emulators.CR100())[0].read()


@pytest.mark.parametrize(
    ("driver", "command"), [(CA410, "SCS,4,59.94"), (PR655, "SK59.94"), (CR100, "SM SyncFreq 59.94")]
)
def test_sync_rate_reaches_the_meter(connect, driver, command):
    meter, wire = connect(driver, getattr(emulators, driver.__name__)(), sync_hz=59.94)
    assert meter.read().luminance == HUNDRED
    assert command in wire.emulator.heard


def test_ca410_refused_sync_rate(connect):
    with pytest.raises(DeviceError, match="sync_hz = 480 was refused"):
        connect(CA410, emulators.CA410(), sync_hz=480)[0].read()


def test_silent_ls100_says_how_to_enter_remote_mode(connect):
    meter, wire = connect(LS100, emulators.LS100(), timeout_s=0.05)
    wire.spoil = lambda *_: []
    with pytest.raises(DeviceError, match="holding its F key"):
        meter.read()


def test_pr655_is_written_to_one_character_at_a_time(connect, pauses):
    meter, wire = connect(PR655, emulators.PR655())
    meter.read()
    pauses.clear()
    meter.read()
    assert pauses.count(0.05) == len("M1\rD1\r")
    assert wire.emulator.heard[:2] == ["Q", "PHOTO"]


def test_cr100_with_echo_left_on(connect):
    meter, wire = connect(CR100, emulators.CR100())
    wire.emulator.echo = True
    assert meter.read().luminance == HUNDRED


def test_cr100_with_an_illuminance_head_gives_no_luminance(connect):
    meter, wire = connect(CR100, emulators.CR100())
    wire.emulator.settings["Accessory"] = "IR-100"
    with pytest.raises(DeviceError, match="IR-100"):
        meter.read()


def test_cr100_passes_on_filters_and_warnings(connect):
    meter, wire = connect(CR100, emulators.CR100())
    wire.emulator.settings["Filter"] = "ND-100-1,None,None"
    meter.read()
    wire.emulator.overrides["M"] = "OK:102:M:Cannot sync: using the last rate"
    assert meter.read().warnings == (
        "the meter corrects for the filter ND-100-1",
        "the meter warns: Cannot sync: using the last rate (102)",
    )


@pytest.mark.parametrize("left", ["CMF", "RangeMode"])
@pytest.mark.parametrize("unknown", [set(), {"InstrumentType"}])
def test_cr250_left_with_a_users_observer_or_a_fixed_range(connect, left, unknown):
    meter, wire = connect(CR100, emulators.CR100())
    wire.emulator.facts |= {"Model": "CR-250", "InstrumentType": "2"}
    wire.emulator.settings |= {"UserCalibMode": "0", left: "1"}
    wire.emulator.unknown = unknown
    assert meter.read().luminance == HUNDRED


def test_cr100_with_early_firmware(connect):
    meter, wire = connect(CR100, emulators.CR100())
    wire.emulator.unknown = {"InstrumentType", "UserCalibMode", "CMF"}
    wire.emulator.settings["MatrixMode"] = "1"
    assert meter.read().luminance == HUNDRED


def test_cr250_is_sent_no_colorimeter_commands(connect):
    meter, wire = connect(CR100, emulators.CR100())
    wire.emulator.facts |= {"Model": "CR-250", "InstrumentType": "2"}
    wire.emulator.settings["UserCalibMode"] = "0"
    assert (meter.read().luminance, meter.name) == (HUNDRED, "Colorimetry Research CR-250 A00102")
    assert not {"RS Filter", "SM UserCalibMode 0"} & set(wire.emulator.heard)


def test_k10_payload_may_hold_terminators(connect):
    luminance = 0x3E0D / 2**16 * 2**8
    meter, wire = connect(K10, emulators.K10())
    wire.emulator.overrides["N5"] = b"N5" + b">\r\x08" * 3 + b"\n<0>"
    assert meter.read().luminance == luminance


def test_k10_waits_for_its_range_and_never_writes_flash(connect):
    meter, wire = connect(K10, emulators.K10())
    wire.emulator.statuses = list("uvu")
    assert meter.read().luminance == HUNDRED
    assert set(wire.emulator.heard) == {"P0", "L0", "J8", "N5"}


def test_k10_takes_more_samples_in_the_dark(connect):
    noise = iter([0.002, -0.002, 0] * 7)
    meter, wire = connect(K10, emulators.K10(lambda: (0.1, 0.1 + next(noise), 0.1)))
    assert meter.read().luminance == pytest.approx(0.1, rel=1e-3)
    assert wire.emulator.heard.count("N5") == 21


def test_k10_refuses_unsteady_light(connect):
    levels = iter([80, 100, 120])
    with pytest.raises(DeviceError, match="disagree"):
        connect(K10, emulators.K10(lambda: (next(levels),) * 3))[0].read()


@pytest.mark.parametrize("status", "tsb")
def test_k10_with_a_bad_black_level(connect, status):
    meter, wire = connect(K10, emulators.K10())
    wire.emulator.statuses = [status]
    with pytest.raises(NotZeroedError):
        meter.read()


def test_k10_start_up_noise_is_passed_over(connect):
    meter, wire = connect(K10, emulators.K10())
    wire.once("P0", lambda reply: [b"/" * 21])
    assert meter.name == "Klein K-10-A U005700"


CLIENTS = {
    "CR100": "from specio.device_implementations.colorimetry_research import CRColorimeter\n"
    "xyz = CRColorimeter(port)._raw_measure().XYZ.tolist()",  # measure(), less its slow colour temperature
    "K10": "from klein_colorimeter import KClmtr\n"
    "k = KClmtr(); assert k.connect(port); k.setAimingLights(False); time.sleep(0.1)\n"
    "m = k.getNextMeasurement(); assert m.errorcode == 0; xyz = [m.bigxraw, m.bigyraw, m.bigzraw]",
}


@pytest.mark.parametrize("name", CLIENTS)
def test_emulator_satisfies_an_independent_client(tmp_path, name):
    folders = [str(installed(folder)) for folder in ("clients", "client-dependencies")]
    wire = Wire(getattr(emulators, name)((41.25, 21.5, 1.875)), tmp_path / "port")
    if name == "CR100":
        wire.emulator.settings["UserCalibMode"] = "0"
    # The CR client allows 25 ms for a reply, which a busy machine does not always give the emulator.
    program = (
        f"import sys, time, json; sys.path[:0] = {folders!r}; port = {wire.port!r}\n"
        "import serial; read = serial.Serial.readline\n"
        "serial.Serial.readline = lambda self: next(filter(None, (read(self) for _ in range(400))))\n"
        f"{CLIENTS[name]}\nprint(json.dumps(xyz))"
    )
    done = subprocess.run([sys.executable, "-I", "-c", program], capture_output=True, text=True)
    wire.unplug()
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == pytest.approx([41.25, 21.5, 1.875])


@pytest.mark.parametrize(
    ("text", "luminance", "xy"),
    [
        (" 120.5 ", 120.5, None),
        ("120,5 cd/m²", 120.5, None),
        ("0,125", 0.125, None),
        ("10 fL", 34.26259, None),
        ("1.2E2 nits 0.313 0.329", 120, (0.313, 0.329)),
        ("120.5, 0.313, 0.329", 120.5, (0.313, 0.329)),
        ("120,5;0,313;,329", 120.5, (0.313, 0.329)),
    ],
)
def test_typed_readings(text, luminance, xy):
    reading = parse_typed(text)
    assert (reading.luminance, reading.xy) == (pytest.approx(luminance), xy)


@pytest.mark.parametrize(
    ("text", "error"),
    [("dark", TooDarkError), ("0", TooDarkError), ("Over", OverRangeError)]
    + [(text, InputError) for text in ("", "nan", "-5", "1,234", "1 234", "12 lux", "0.31 0.33 120")],
)
def test_typed_text_that_is_no_reading(text, error):
    with pytest.raises(error):
        parse_typed(text)


def test_a_slip_is_asked_again_and_the_end_of_input_is_an_error(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO("12o\n120\n"))
    meter = ManualMeter("LS-150")
    assert (meter.read().luminance, meter.name) == (120, "LS-150, read by hand")
    assert "cannot read '12o'" in capsys.readouterr().err
    with pytest.raises(DeviceError, match="standard input is closed"):
        meter.read()
