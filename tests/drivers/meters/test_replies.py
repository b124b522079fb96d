"""The reply parsers, on real captures, on the manuals' examples and on damaged replies."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers import DeviceError, OverRangeError, PhotometerError, TooDarkError
from drivers.meters import ca410, cr100, k10, ls100, manual, pr655
from drivers.meters.readings import reading_from_xyz
from tests.drivers.meters import emulators

FL = emulators.FOOT_LAMBERT
# What three real probes sent, as published by colour-specio, Big8K and ca410-reader.
CAPTURES = [
    (
        "OK00,P1,0,0.3083380,0.3401959,0.1777124,+0.02,-99999999,0.1610704,0.1777124,0.1835998",
        0.1777124,
        (0.3083380, 0.3401959),
    ),
    ("OK00,P1,0,0.3362781,0.3559744,12.563168,-0.01,-99999999", 12.563168, (0.3362781, 0.3559744)),
    ("OK00,P1 230;182;12.4", 12.4, (0.230, 0.182)),
]


def parse_k10(reply):
    return reading_from_xyz(*k10.parse_measurement(reply.encode("latin-1", "replace")))


EXAMPLES = [
    *((ca410.parse_measurement, *capture) for capture in CAPTURES),
    (ls100.parse_measurement, "OK00,CfPH125.35", 125.35 * FL, None),
    (ls100.parse_measurement, "OK00, CcPH 83.02", 83.02, None),
    (pr655.parse_measurement, "00000,0,1.865e+01,0.4035,0.4202", 18.65, (0.4035, 0.4202)),
    (cr100.parse_measurement, "OK:0:RM XYZ:1.737e+00,1.685e+00,1.830e+00", 1.685, (0.3308, 0.3208)),
    (parse_k10, "N5\x5f\x00\x08\x64\x00\x08\x6c\xe0\x08\xe0<0>", 100, (95 / 303.875, 100 / 303.875)),
    (manual.parse_typed, "120.5 0.313 0.329", 120.5, (0.313, 0.329)),
]


@pytest.mark.parametrize(("parse", "reply", "luminance", "xy"), EXAMPLES)
def test_published_replies(parse, reply, luminance, xy):
    reading = parse(reply)
    assert reading.luminance == pytest.approx(luminance, rel=1e-6)
    assert reading.xy == pytest.approx(xy, abs=1e-4)


@pytest.mark.parametrize(("reply", "luminance", "xy"), CAPTURES)
def test_ca410_driver_reads_real_captures(connect, reply, luminance, xy):
    meter, wire = connect(ca410.CA410, emulators.CA410())
    wire.emulator.overrides["MES,2"] = reply
    reading = meter.read()
    assert (reading.luminance, reading.xy) == (luminance, pytest.approx(xy, abs=1e-6))


@pytest.mark.parametrize(
    ("parse", "reply", "error", "message"),
    [
        (ls100.parse_measurement, "ER10", OverRangeError, "ER10"),
        (ca410.parse_measurement, "ER10", DeviceError, "refused"),
        (ls100.parse_measurement, "OK00,P% H 83.02", DeviceError, "percentage"),
        (ls100.parse_measurement, "OK00,PcPH 83.02", DeviceError, "peak"),
        (ls100.parse_measurement, "ER30", DeviceError, "battery"),
        (ca410.parse_measurement, "ER20", DeviceError, "sync"),
        (ca410.parse_measurement, "OK00,P1,0,0.33,0.35,nan,0,0", DeviceError, "no sense"),
        (ca410.parse_measurement, "OK00,P1,1,6500,0.003,12.5,0,0", DeviceError, "no sense"),
        (ca410.parse_measurement, "OK04,P1,0,0.33,0.35,-0.0001,0,0", TooDarkError, "too dark"),
        (pr655.parse_measurement, "00000,1,1.865e+01,0.4035,0.4202", DeviceError, "accessory"),
        (pr655.parse_measurement, "-8", TooDarkError, "too dark"),
        (pr655.parse_measurement, "-0001", DeviceError, "unsteady"),
        (cr100.parse_measurement, "ER:-303:M:Fluctuation: retry", DeviceError, "Fluctuation: retry"),
        (parse_k10, "N5" + "\x64\x00\x08" * 3 + "\xe0<L>", DeviceError, "aiming"),
        (parse_k10, "N5" + "\xe4\x00\xf8" * 3 + "\xe0<0>", TooDarkError, "too dark"),
    ],
)
def test_replies_that_hold_no_luminance(parse, reply, error, message):
    with pytest.raises(error, match=message) as caught:
        parse(reply)
    assert type(caught.value) is error


def test_ca410_reads_xyz_in_any_display_mode():
    reading = ca410.parse_measurement("OK00,P1,1,6504.0000,0.0031000,100.00000,+0.02,-99999999,95,100,105")
    assert (reading.luminance, reading.xy) == (100, pytest.approx((95 / 300, 1 / 3)))


PIECES = st.sampled_from(["", "nan", "inf", "1e99", "1e999", "-", ",", ":", "0", "٣", "9" * 400, "-99999999"])
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), PIECES | st.text(max_size=2)), max_size=3)


def damaged(reply, edits):
    for place, length, piece in edits:
        start = int(place * len(reply))
        reply = reply[:start] + piece + reply[start + length :]
    return reply


def assert_sane_or_refused(parse, reply):
    try:
        reading = parse(reply)
    except PhotometerError as error:
        assert 10 < len(str(error)) < 2000
        return
    assert 0 < reading.luminance < math.inf
    assert reading.xy is None or (min(reading.xy) > 0 and sum(reading.xy) <= 1.01)


@settings(max_examples=200)
@given(EDITS)
def test_a_damaged_reply_gives_a_possible_reading_or_a_clear_error(edits):
    for parse, reply, *_ in EXAMPLES:
        assert_sane_or_refused(parse, damaged(reply, edits))


@given(st.floats(0.5, 9000), st.floats(0.3, 3), st.floats(0.05, 8))
def test_any_light_comes_back_as_it_went_in(luminance, x_over_y, z_over_y):
    xyz = (luminance * x_over_y, luminance, luminance * z_over_y)
    for emulator, commands, parse in [
        (emulators.CA410(xyz), ["LUS,1", "MDS,0", "ZRC", "MES,2"], ca410.parse_measurement),
        (emulators.PR655(xyz), ["SU1", "SS0", "M1"], pr655.parse_measurement),
        (emulators.CR100(xyz), ["SM UserCalibMode 0", "M", "RM XYZ"], cr100.parse_measurement),
        (emulators.K10(xyz), ["L0", "N5"], parse_k10),
    ]:
        reading = parse([emulator.reply_to(c) for c in commands][-1].decode("latin-1").rstrip("\r\n"))
        assert reading.luminance == pytest.approx(luminance, rel=1e-3)
        assert reading.xy == pytest.approx((xyz[0] / sum(xyz), xyz[1] / sum(xyz)), abs=5e-4)
