import json
import shutil

import numpy as np
import pytest

from drivers import DeviceError, InputError, PhotometerError, Reading, Setup, TooDarkError
from drivers.errors import NotRecordedError
from drivers.interfaces import can_switch
from drivers.recording.record import recorded
from drivers.rigfile import open_rig
from drivers.simulated import Bench, LensSpec, PanelSpec, SensorSpec
from tests.paths import FIXTURES

GREY = np.full((6, 8, 3), 0.5)


def small_bench():
    return Bench(panel=PanelSpec(8, 6, 2.0), sensor=SensorSpec(16, 12))


def run(rig, bench=None):
    """A little of everything, with two faults. Returns all that the devices gave."""

    def outcome(call, *arguments):
        try:
            result = call(*arguments)
        except PhotometerError as error:
            return type(error), str(error)
        return (result.pixels.tolist(), result.exposure_s) if hasattr(result, "pixels") else result

    seen = [rig.camera.info, rig.display.panel, rig.flicker_hz]
    rig.display.show(GREY)
    seen += [outcome(rig.camera.grab, 0.012345), outcome(rig.meter.read)]
    rig.operator.prepare(Setup.METER)
    seen += [rig.meter.name, outcome(rig.meter.read)]
    if bench:
        bench.camera_plugged = False
    return [*seen, outcome(rig.camera.grab, 0.01)]


@pytest.fixture
def sample(tmp_path):
    return shutil.copytree(FIXTURES / "recording-v1", tmp_path / "recording")


def test_replay_gives_the_same_answers_and_the_same_faults(tmp_path):
    bench = small_bench()
    bench.rig.flicker_hz = 240.0
    with recorded(bench.rig, tmp_path / "run") as rig:
        live = run(rig, bench)
    assert [live[4][0], type(live[6]), live[7][0]] == [TooDarkError, Reading, DeviceError]
    with open_rig(tmp_path / "run", record=tmp_path / "copy") as rig:
        assert run(rig) == live
    assert run(open_rig(tmp_path / "copy")) == live


def test_sample_of_version_1_replays():
    seen = run(open_rig(FIXTURES / "recording-v1"))
    assert seen[3][0] == np.load(FIXTURES / "recording-v1/frames/000002.npy").tolist()
    assert seen[6].luminance == pytest.approx(0.5 + 549.5 * (128 / 255) ** 2.2, rel=0.02)


def mean_dn(rig, exposure_s):
    frame = rig.camera.grab(exposure_s)
    return frame.pixels.mean(), frame.exposure_s


def test_a_changed_run_gets_the_nearest_exposure_of_its_pattern(tmp_path, caplog):
    live = {}
    with recorded(small_bench().rig, tmp_path / "run") as rig:
        for level in (0.5, 0.25):
            rig.display.show(GREY * 2 * level)
            live[level] = [mean_dn(rig, exposure_s) for exposure_s in (0.002, 0.01, 0.01)]
    rig = open_rig(tmp_path / "run")
    rig.display.show(GREY / 2)
    assert [mean_dn(rig, 0.006), mean_dn(rig, 0.5), mean_dn(rig, 0.004)] == [live[0.25][i] for i in (1, 2, 0)]
    rig.display.show(GREY)
    assert [mean_dn(rig, 0.01), mean_dn(rig, 0.01)] == live[0.5][1:] and not caplog.text
    assert mean_dn(rig, 0.01) == live[0.5][1] and "used twice" in caplog.text


def test_a_changed_run_never_gets_a_frame_of_another_panel(tmp_path):
    bench, live = small_bench(), []
    with recorded(bench.rig, tmp_path / "run") as rig:
        for bench.brightness, drives in ((1.0, (0.2, 0.5)), (0.5, (0.5,))):
            rig.operator.prepare(Setup.PANEL)
            for drive in drives:
                rig.display.show(GREY * 2 * drive)
                live.append(mean_dn(rig, 0.01))
    rig = open_rig(tmp_path / "run")
    rig.display.show(GREY)
    for expected in live[1:]:
        rig.operator.prepare(Setup.PANEL)
        assert [mean_dn(rig, 0.02), mean_dn(rig, 0.02)] == [expected] * 2
    rig.display.show(GREY * 0.4)
    with pytest.raises(NotRecordedError):
        rig.camera.grab(0.01)
    rig.operator.prepare(Setup.PANEL)
    rig.display.show(GREY)
    with pytest.raises(NotRecordedError):
        rig.camera.grab(0.01)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (
            lambda rig: (rig.display.show(GREY * 0.9), rig.camera.grab(0.01)),
            "frame of a pattern of mean level 115",
        ),
        (lambda rig: rig.meter.read(), "meter reading"),
        (lambda rig: rig.operator.prepare(Setup.DARK), "set-up DARK"),
    ],
)
def test_what_a_recording_lacks_is_named_and_can_be_skipped(sample, step, message):
    rig = open_rig(sample)
    assert not can_switch(rig.display) and rig.side_light is None and rig.camera_distance_mm is None
    with pytest.raises(NotRecordedError, match=f"holds no {message}"):
        step(rig)
    rig.display.show(GREY)
    frame = rig.camera.grab(0.02)
    assert frame.exposure_s == 0.01234 and (frame.pixels == np.load(sample / "frames/000002.npy")).all()


def equipped_bench():
    panel = PanelSpec(8, 6, 2.0, switchable=True, full_fields_only=True)
    bench = Bench(panel=panel, lens=LensSpec(distance_mm=450), sensor=SensorSpec(16, 12))
    bench.rig.side_light = bench.side_light
    return bench


def switching(rig, states=((True, False), (False, False), (False, True))):
    rig.display.show(GREY)
    seen = {}
    for panel_on, side_light_on in states:
        rig.display.switch(panel_on)
        rig.side_light.switch(side_light_on)
        seen[panel_on, side_light_on] = mean_dn(rig, 0.02 if panel_on else 2.0)[0]
    return seen


def test_switches_are_recorded_and_replayed_in_any_order(tmp_path):
    with recorded(equipped_bench().rig, tmp_path / "run") as rig:
        live = switching(rig)
    assert live[False, False] + 50 < live[False, True] < live[True, False]
    for folder in (tmp_path / "run", FIXTURES / "recording-v2"):
        for states in (list(live), list(live)[::-1]):
            rig = open_rig(folder)
            assert switching(rig, states) == pytest.approx(live, rel=0.02)
            assert rig.display.full_fields_only and rig.camera_distance_mm == 450


def test_name_may_be_asked_for_more_or_less_often(sample):
    rig = open_rig(sample)
    rig.display.show(GREY)
    rig.camera.grab(0.012345)
    with pytest.raises(TooDarkError):
        rig.meter.read()
    rig.operator.prepare(Setup.METER)
    rig.meter.read()
    assert [rig.meter.name, rig.meter.name] == ["Simulated meter"] * 2


def test_run_that_was_cut_off_replays_as_far_as_it_got(sample):
    calls = sample / "calls.jsonl"
    calls.write_bytes(calls.read_bytes()[:-20])
    *_, reading, (error, message) = run(open_rig(sample))
    assert (type(reading), error) == (Reading, NotRecordedError) and "holds no frame" in message


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-1] + b"\x7f",
        lambda data: data[:-9],
        lambda data: data.replace(b"(12, 16)", b"(999999999, 9999)"),
        lambda data: data.replace(b"'<u2'", b"'|O' "),
        lambda data: data.replace(b"'<u2'", b"'>u2'"),
        lambda data: b"",
    ],
)
def test_damaged_frame_is_never_replayed(sample, damage):
    frame = sample / "frames/000002.npy"
    frame.write_bytes(damage(frame.read_bytes()))
    error, message = run(open_rig(sample))[3]
    assert error is InputError and "000002.npy is damaged" in message


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("recording.json", json.dumps({"version": 3}), "version 3.*upgrade"),
        ("recording.json", "[1", "damaged"),
        ("recording.json", json.dumps({"version": 1}), "damaged"),
        ("calls.jsonl", '{"call": "grab"}\n', "line 1 of .* is damaged"),
        ("calls.jsonl", "", "holds no set-up"),
    ],
)
def test_unusable_recording(sample, name, text, message):
    (sample / name).write_text(text)
    with pytest.raises(InputError, match=message):
        run(open_rig(sample))


def test_folders_are_neither_overwritten_nor_mistaken_for_recordings(sample):
    with pytest.raises(InputError, match="new or empty folder"):
        open_rig(FIXTURES / "simulated-rig.toml", record=sample)
    with pytest.raises(InputError, match=r"has no recording.json"):
        open_rig(sample / "frames")
