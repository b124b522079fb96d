import json
import math
from contextlib import nullcontext

import jsonschema
import numpy as np
import pytest

from drivers.errors import InputError, UntrustedError
from instrument import Photometer, Viewing, analyze
from instrument.measurements.sticking import GhostSample, fit_decay
from instrument.reports import read_report
from tests.benches import small_bench
from tests.instrument.reports.samples import SCHEMA
from tests.paths import FIXTURES

READOUT_S = 0.03
ROW_S = READOUT_S / 259


@pytest.fixture
def on_bench(cli, small_calibration, tmp_path, monkeypatch):
    def run(command, bench, *options):
        small_calibration.save(tmp_path / "camera.cal")
        monkeypatch.setattr("drivers.rigfile.open_rig", lambda path: nullcontext(bench.rig))
        files = "--rig", "rig.toml", "--calibration", tmp_path / "camera.cal", "--out", tmp_path
        found = cli(command, *files, "--json", *options).json
        assert "error" not in found, found
        jsonschema.validate(found, json.loads(SCHEMA.read_text(encoding="utf-8")))
        assert read_report(tmp_path / f"{command}.json").jnd == found["jnd"]
        return found

    return run


def pulsed(hz, duty=0.4, readout_s=READOUT_S):
    return small_bench(panel={"flicker_hz": hz, "flicker_duty": duty}, sensor={"readout_s": readout_s})


@pytest.mark.parametrize(
    ("hz", "duty", "options"), [(240, 0.4, ()), (173, 0.7, ("--row-time-us", 1e6 * ROW_S))]
)
def test_a_rolling_shutter_reads_pulses(on_bench, hz, duty, options):
    found = on_bench("flicker", pulsed(hz, duty), *options)
    assert found["frequency_hz"] == pytest.approx(hz, rel=0.005)
    assert found["percent_flicker"] == pytest.approx(100, abs=2)
    assert found["flicker_index"] == pytest.approx(1 - duty, abs=0.03)
    assert found["modulation_percent"] == pytest.approx(200 * np.sinc(duty), rel=0.04)
    assert found["luminance_cd_m2"] == pytest.approx(small_bench().true_luminance(128).mean(), rel=0.03)


def test_steady_light_shows_no_flicker(on_bench):
    found = on_bench("flicker", pulsed(None))
    assert (found["frequency_hz"], found["jnd"]) == (None, 0) and found["percent_flicker"] < 0.5


@pytest.mark.parametrize(("readout_s", "words"), [(0, "global shutter"), (0.006, "fewer than two bands")])
def test_flicker_that_the_rows_cannot_show_is_refused(small_calibration, readout_s, words):
    with pytest.raises(UntrustedError, match=words):
        Photometer(pulsed(240, readout_s=readout_s).rig, small_calibration).flicker(row_time_s=2e-5)


def test_a_ghost_is_followed_until_it_is_invisible(on_bench):
    bench = small_bench(panel={"sticking": 0.05, "sticking_s": 20})
    found = on_bench("sticking", bench, "--stress-s", 30, "--warm-up-s", 200, "--interval-s", 4)
    assert found["decay_s"] == pytest.approx(20, rel=0.03)
    start = 0.05 * (1 - math.exp(-30 / 20))
    assert found["contrast_percent"] == pytest.approx(
        100 * start * math.exp(-found["samples"][0]["time_s"] / 20), rel=0.03
    )
    cells = (np.arange(110)[:, None] * 4 // 110 + np.arange(160) * 4 // 160) % 2
    true_jnd = analyze(100 + 100 * start * (0.5 - cells), Viewing.from_pitch(0.25, 500)).jnd
    assert found["invisible_after_s"] == pytest.approx(20 * math.log(true_jnd), rel=0.1)
    assert read_report(FIXTURES / "sticking-v1.json").decay_s == pytest.approx(20, rel=0.03)


def test_a_ghost_has_its_true_jnd_through_the_lens_and_its_noise(small_calibration):
    bench = small_bench(panel={"sticking": 0.08, "sticking_s": 100})
    found = Photometer(bench.rig, small_calibration).sticking(
        distance_mm=250, warm_up_s=900, stress_s=900, watch_s=1, visible_jnd=0.7
    )
    cells = (np.arange(110)[:, None] * 4 // 110 + np.arange(160) * 4 // 160) % 2
    true_jnd = analyze(100 + 8 * (0.5 - cells), Viewing.from_pitch(0.25, 250)).jnd
    assert found.jnd == pytest.approx(true_jnd, rel=0.04)
    assert found.noise_floor_jnd < 0.3


def test_a_dark_ghost_that_outlasts_the_watch_is_not_called_gone(small_calibration):
    bench = small_bench(panel={"sticking": -0.06, "sticking_s": 100})
    found = Photometer(bench.rig, small_calibration).sticking(
        warm_up_s=900, watch_s=20, interval_s=5, clock=lambda: bench.clock_s, sleep=bench.wait
    )
    assert found.invisible_after_s is None and "watch for longer" in found.warnings[-1]
    assert (found.contrast_percent, found.decay_s) == pytest.approx((-6, 100), rel=0.05)


def test_no_ghost_is_found_by_default_and_a_stuck_display_cannot_look_perfect(small_calibration):
    bench = small_bench()
    photometer = Photometer(bench.rig, small_calibration)
    found = photometer.sticking()
    assert found.decay_s is None and found.jnd < 0.5 and abs(found.contrast_percent) < 0.05

    def sleep(seconds):
        bench.wait(seconds)
        bench.display_stuck = True

    with pytest.raises(UntrustedError, match="checkerboard is not on the screen"):
        photometer.sticking(clock=lambda: bench.clock_s, sleep=sleep)
    with pytest.raises(InputError, match="stress_s"):
        photometer.sticking(stress_s=math.nan)


def test_an_interrupted_stress_leaves_grey_on_the_panel(small_calibration):
    bench, shown = small_bench(), []
    show = bench.rig.display.show
    bench.rig.display.show = lambda image: (shown.append(np.ptp(image)), show(image))

    def interrupt(seconds):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Photometer(bench.rig, small_calibration).sticking(
            warm_up_s=0, clock=lambda: bench.clock_s, sleep=interrupt
        )
    assert shown[-2:] == [1, 0]


def test_two_decays_are_not_passed_off_as_one():
    samples = [GhostSample(t, math.exp(-t / 3) + math.exp(-t / 60), 1) for t in np.geomspace(0.5, 100, 25)]
    assert "not fade as one exponential" in fit_decay(samples, 0.002)[2][0].message
