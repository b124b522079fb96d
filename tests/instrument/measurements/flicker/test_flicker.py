import csv
import json

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from drivers.errors import InputError, UntrustedError
from instrument.measurements.flicker.figures import Sight, measure_flicker
from instrument.reports import read_report
from instrument.vision.flicker import Field, flicker_sensitivity
from tests.instrument.reports.samples import SCHEMA
from tests.paths import FIXTURES

TIME = np.arange(10_000) / 10_000


def sine(hz, amplitude, time=TIME):
    return 1 + amplitude * np.sin(2 * np.pi * hz * time + 0.4)


def pulses(hz, duty, time=TIME):
    return ((time * hz + 0.013) % 1 < duty).astype(float)


def noise(size, count=10_000):
    return np.random.default_rng(0).normal(0, size, count)


def test_the_published_check_values_hold():
    found = measure_flicker(TIME, sine(30, 0.01))
    assert (found.jeita_db, found.vesa_db) == pytest.approx((-46.0, -43.0), abs=0.05)
    assert found.contrast_percent == pytest.approx(2, rel=0.01)
    assert measure_flicker(TIME, sine(100, 0.256)).svm == pytest.approx(1, abs=0.01)
    assert flicker_sensitivity(30, 100, Field.disc(10)) == pytest.approx(145.5, abs=0.1)
    # A square with the area of that disc.
    square = Sight(100, (156.0, 156.0), 500)
    found = measure_flicker(TIME, sine(30, 0.01), square)
    assert (found.jnd, found.peak_jnd) == pytest.approx((1.455, 1.455), rel=0.02)


@given(st.floats(2.2, 400), st.floats(0.002, 0.9), st.floats(0, 0.05))
def test_a_noisy_sine_of_any_length_gives_its_closed_forms(hz, amplitude, noisiness):
    found = measure_flicker(TIME, 3 * (sine(hz, amplitude) + noise(noisiness * amplitude)) + 0.5, dark=0.5)
    assert found.frequency_hz == pytest.approx(hz, rel=0.003)
    assert found.modulation_percent == pytest.approx(100 * amplitude, rel=0.01)
    assert found.percent_flicker == pytest.approx(100 * amplitude, rel=0.05)
    assert found.flicker_index == pytest.approx(amplitude / np.pi, rel=0.03)


@given(st.floats(2.5, 90), st.floats(0.04, 0.9), st.sampled_from([0, 0.01]))
def test_pulses_give_their_rate_and_duty(periods, duty, size):
    found = measure_flicker(TIME / 100, pulses(periods, duty) + noise(size))
    assert found.frequency_hz == pytest.approx(100 * periods, rel=0.01)
    assert found.percent_flicker == pytest.approx(100, abs=1)
    assert found.flicker_index == pytest.approx(1 - duty, abs=0.02)


def test_faint_slow_flicker_is_seen_under_fast_pulses_noise_and_drift():
    found = measure_flicker(TIME, sine(30, 0.01) * sine(487, 0.6) * (1 + 0.03 * TIME) + noise(0.01))
    assert (found.frequency_hz, found.jnd_frequency_hz) == pytest.approx((487, 30), rel=0.005)
    assert found.jeita_db == pytest.approx(-46, abs=0.3)
    faint = measure_flicker(TIME, sine(30, 0.002) * (1 + 0.03 * TIME) + noise(0.004))
    assert faint.percent_flicker == pytest.approx(0.2, rel=0.1)
    assert [doubt.cause for doubt in faint.doubts] == ["drift"]


def test_the_rate_is_the_fundamental_even_under_a_stronger_harmonic():
    assert measure_flicker(TIME, sine(60, 0.05) + sine(180, 0.1)).frequency_hz == pytest.approx(60, rel=0.002)
    assert measure_flicker(TIME, sine(70, 0.05) + sine(180, 0.1)).frequency_hz == pytest.approx(
        180, rel=0.002
    )


def test_noise_below_zero_is_no_dark_offset():
    found = measure_flicker(TIME, pulses(200, 0.5) + noise(0.04))
    assert "dark" not in [doubt.cause for doubt in found.doubts]
    assert found.modulation_percent == pytest.approx(400 / np.pi, rel=0.01)


def test_one_pulse_has_no_frequency():
    once = 1 + (np.abs(TIME - 0.5) < 0.05) + noise(0.001)
    with pytest.raises(UntrustedError, match="too short"):
        measure_flicker(TIME / 100, once)
    found = measure_flicker(TIME, once)
    assert found.frequency_hz is None and "does not repeat" in found.warnings[-1]


def test_steady_light_has_no_frequency_and_one_flash_shows_as_the_worst_moment():
    steady = measure_flicker(TIME, 1 + noise(0.001))
    assert (steady.frequency_hz, steady.jeita_db, steady.jnd, steady.doubts) == (None, None, 0, ())
    assert steady.percent_flicker < 0.02 and steady.peak_jnd < 0.3
    flash = measure_flicker(TIME, 1 + 0.05 * (np.abs(TIME - 0.5) < 0.008) + noise(0.001))
    assert flash.peak_jnd > 5 and flash.percent_flicker == pytest.approx(2.44, rel=0.1)


@pytest.mark.parametrize(
    ("values", "check", "words"),
    [
        (np.minimum(sine(50, 0.5), 1.3), "saturation", "clipped"),
        (np.clip(sine(50, 0.5), 0.8, 9), "saturation", "bottom"),
        (np.minimum(sine(50, 0.5) + noise(0.01), 1.48), "saturation", "clipped"),
        (np.minimum(2 * pulses(50, 0.3) + noise(0.01), 1), "saturation", "clipped"),
        (np.full(10_000, 4095.0), "saturation", "clipped"),
        (sine(1.4, 0.2), "duration", "too short"),
        (sine(0.7, 0.2), "duration", "too short"),
        (pulses(1.5, 0.5), "duration", "too short"),
        (sine(50, 0.2) - 1, "dark", "AC coupled"),
        (-sine(50, 0.2), "dark", "inverted"),
        (pulses(50, 0.5) - 0.2, "dark", "dark offset"),
        (sine(5700, 0.2), "aliasing", "aliased"),
    ],
)
def test_a_bad_trace_gets_its_true_cause(values, check, words):
    with pytest.raises(UntrustedError, match=words) as refusal:
        measure_flicker(TIME, values)
    assert refusal.value.check == check


def test_what_one_trace_cannot_settle_is_a_doubt():
    def causes(time, values, **options):
        return [doubt.cause for doubt in measure_flicker(time, values, **options).doubts]

    assert causes(TIME, pulses(100, 0.5) + 0.2 + noise(0.002)) == ["dark"]
    assert causes(TIME, pulses(100, 0.5) + 0.2 + noise(0.002), dark=0.2) == []
    assert "aliasing" in causes(10 * TIME, pulses(1030.3, 0.5, 10 * TIME))
    assert causes(TIME, pulses(241, 0.5)) == ["aliasing"]
    assert "too short for the samples" in measure_flicker(TIME, pulses(333, 0.96)).warnings[0]
    assert causes(TIME, np.rint(20 * sine(50, 0.5))) == []


def test_times_may_be_rounded_but_not_missing_or_out_of_order():
    assert measure_flicker(TIME.round(3), sine(30, 0.1)).frequency_hz == pytest.approx(30, rel=0.002)
    with pytest.raises(UntrustedError, match="gap"):
        measure_flicker(TIME + 0.1 * (TIME > 0.5), sine(30, 0.1))
    with pytest.raises(InputError, match="does not advance"):
        measure_flicker(TIME % 0.6, sine(30, 0.1))


def test_the_command_writes_a_report_that_follows_the_schema(cli, tmp_path):
    path = tmp_path / "trace.json"
    path.write_text(json.dumps({"light": sine(30, 0.01).tolist(), "time_ms": (1000 * TIME).tolist()}))
    found = cli("flicker", path, "--panel-mm", "156x156", "--json", "--out", tmp_path).json
    jsonschema.validate(found, json.loads(SCHEMA.read_text(encoding="utf-8")))
    assert (found["frequency_hz"], found["percent_flicker"], found["jnd"]) == pytest.approx(
        (30, 1, 1.455), rel=0.02
    )
    assert read_report(tmp_path / "flicker.json").jeita_db == found["jeita_db"]
    assert "image/svg+xml" in (tmp_path / "flicker.html").read_text(encoding="utf-8")
    assert read_report(FIXTURES / "flicker-v1.json").jeita_db == pytest.approx(-46, abs=0.1)
    path.write_text('{"time": [1, 2')
    assert "not whole JSON" in cli("flicker", path).err
    assert "one source" in cli("flicker").err
    assert "--rig" in cli("flicker", path, "--level", 3).err
    assert "photometer blur" in cli("flicker", FIXTURES / "step-responses.csv").err


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lamps/Bedtime_Bulb.csv", {"frequency_hz": 120, "percent_flicker": 3.5}),
        ("lamps/Soraa_Healthy.csv", {"frequency_hz": 120, "percent_flicker": 36}),
        ("lamps/Feit_60W.csv", {"frequency_hz": 120, "percent_flicker": 4.1}),
        ("lamps/Hue_Color_Day.csv", {"frequency_hz": 1000, "percent_flicker": 100}),
        ("vrr/interval_0.1.json", {"frequency_hz": 4.9, "modulation_percent": 0.27}),
        # The line lies between two bins of a plain FFT, which reads 0.21. A sine fitted at 9.844 Hz has this.
        ("vrr/interval_0.05.json", {"frequency_hz": 9.8, "modulation_percent": 0.277}),
    ],
)
def test_real_traces(cli, shared_data, name, expected):
    found = cli("flicker", shared_data / "flicker" / name, "--json").json
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.05)


def test_visibility_follows_human_thresholds(shared_data):
    errors_db = {}
    for row in csv.DictReader((shared_data / "flicker" / "thresholds.csv").read_text().splitlines()):
        field = Field.disc(float(row["radius"]), float(row["eccentricity"]))
        model = flicker_sensitivity(float(row["t_frequency"]), float(row["luminance"]), field)
        errors_db.setdefault(row["dataset"], []).append(20 * np.log10(model / float(row["sensitivity"])))
    rms_db = np.concatenate([errors - np.mean(errors) for errors in errors_db.values()]).std()
    assert rms_db <= 4.5


@pytest.mark.parametrize("duty", [0.1, 0.25, 0.9])
@pytest.mark.parametrize("size", [0.03, 0.06])
@pytest.mark.parametrize("offset", [0, -0.03])
def test_noise_between_pulses_is_not_a_dark_offset(duty, size, offset):
    time = TIME / 5
    found = measure_flicker(time, pulses(250, duty, time) + offset + noise(size))
    assert found.flicker_index == pytest.approx(1 - duty, rel=0.03)
    assert ("dark" in [doubt.cause for doubt in found.doubts]) == bool(offset)


def test_short_dips_lose_their_noise_or_are_doubted():
    light = 0.7 + 0.3 * pulses(30, 0.97)
    found = measure_flicker(TIME, light + noise(0.01), dark=0)
    assert found.percent_flicker == pytest.approx(100 * 0.3 / 1.7, rel=0.08)
    assert "smoothed with the noise" not in " ".join(found.warnings)
    assert "smoothed with the noise" in " ".join(measure_flicker(TIME, light + noise(0.04), dark=0).warnings)


def test_times_in_another_unit_do_not_make_flicker_look_steady():
    with pytest.raises(UntrustedError, match="--time-unit"):
        measure_flicker(TIME * 1000, sine(30, 0.01))
    assert "over 50 Hz" in measure_flicker(TIME * 100, 1 + noise(0.001)).warnings[0]
    assert "of 5 % at 0.3 Hz" in measure_flicker(TIME * 20, sine(6, 0.05)).warnings[0]


def test_a_peak_that_is_only_noise_is_doubted():
    found = measure_flicker(TIME, 1 + noise(0.03))
    (warning,) = found.warnings
    assert float(warning.split("about ")[1].split()[0]) == pytest.approx(found.peak_jnd, rel=0.3)
    assert not measure_flicker(TIME, sine(10, 0.05) + noise(0.01)).warnings


@pytest.mark.parametrize("steady", [1, sine(2.4, 0.01), sine(243, 0.8)])
@pytest.mark.parametrize("at_s", [0.01, 0.1, 0.2, 0.9, 0.98])
def test_a_flash_is_as_visible_at_the_ends_of_a_trace(steady, at_s):
    def peak_jnd(start_s):
        dip = (start_s <= TIME) & (start_s + 0.008 > TIME)
        return measure_flicker(TIME, steady - 0.15 * dip + noise(0.001)).peak_jnd

    assert peak_jnd(at_s) == pytest.approx(peak_jnd(0.5), rel=0.15)


@pytest.mark.parametrize("hz", [61.3, 243.7, 1001.9])
def test_the_cut_ends_of_fast_flicker_are_no_flash(hz):
    found = measure_flicker(TIME, sine(hz, 0.9) + noise(0.0002))
    assert found.peak_jnd == pytest.approx(found.jnd, rel=0.02, abs=0.1)


@pytest.mark.parametrize("level", np.linspace(1.09, 1.11, 8))
def test_clipping_is_refused_wherever_the_samples_fall(level):
    with pytest.raises(UntrustedError, match="clipped"):
        measure_flicker(TIME, np.minimum(1 + 0.3 * np.sin(2 * np.pi * 20 * TIME), level))


def test_clipping_under_noise_is_doubted_and_flat_pulses_are_not():
    def is_doubted(light):
        return "saturation" in [d.cause for d in measure_flicker(TIME, light + noise(0.003), dark=0).doubts]

    assert is_doubted(np.minimum(sine(40, 0.3), 1.1)) and is_doubted(np.maximum(sine(40, 0.3), 0.85))
    square = 0.5 + pulses(40, 0.5)
    settling = lfilter([0.05], [1, -0.95], square - 1) + 1
    assert not any(map(is_doubted, [sine(40, 0.3), square, settling, 1 + np.abs(TIME * 40 % 1 - 0.5)]))


@pytest.mark.parametrize("size", [0.01, 0.02, 0.05])
def test_noise_does_not_deepen_short_pulses(size):
    light = 0.2 + np.convolve(pulses(240.7, 0.12), [0.2, 0.6, 0.2], "same")
    found = measure_flicker(TIME, light + noise(size), dark=0)
    assert found.percent_flicker == pytest.approx(100 / 1.4, rel=0.02)
    filtered = measure_flicker(TIME, light + np.convolve(noise(size), [0.3, 0.6, 0.3], "same"), dark=0)
    assert filtered.percent_flicker == pytest.approx(100 / 1.4, rel=0.02)


def test_a_flash_among_noisy_pulses_keeps_its_height():
    light = 0.2 + pulses(240.7, 0.12) * (1 + 0.5 * (np.abs(TIME - 0.5) < 0.003))
    found = measure_flicker(TIME, light + noise(0.02), dark=0)
    assert found.contrast_percent == pytest.approx(150 / light.mean(), rel=0.03)


def test_irregular_refresh_is_not_taken_for_noise():
    turns = np.cumsum(np.repeat(np.random.default_rng(1).uniform(40, 140, 100), 100)) / 10_000
    found = measure_flicker(TIME, 0.9 + 0.2 * (turns % 1) + noise(0.001))
    assert found.percent_flicker == pytest.approx(10, rel=0.03)
