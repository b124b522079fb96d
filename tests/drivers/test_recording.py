import json
import shutil

import numpy as np
import pytest

from drivers import DeviceError, InputError, PhotometerError, Reading, Setup, TooDarkError
from drivers.recording.record import recorded
from drivers.rigfile import open_rig
from drivers.simulated import Bench, PanelSpec, SensorSpec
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


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (
            lambda rig: rig.display.show(GREY * 0.9),
            "call 1: it asks for a pattern of mean level 115.*level 128",
        ),
        (lambda rig: rig.meter.read(), "asks for a meter reading"),
        (lambda rig: (rig.display.show(GREY), rig.camera.grab(0.0124)), "call 2.*0.0124 s.*0.012345 s"),
        (
            lambda rig: (run(rig), rig.operator.prepare(Setup.DARK)),
            "set-up DARK, where the recorded run had ended",
        ),
    ],
)
def test_departure_is_named_and_final(sample, step, message):
    rig = open_rig(sample)
    for attempt in (step, lambda rig: rig.display.show(GREY)):
        with pytest.raises(InputError, match=f"departs from the recording.*{message}"):
            attempt(rig)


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
    assert (type(reading), error) == (Reading, InputError) and "had ended" in message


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
        ("recording.json", json.dumps({"version": 2}), "version 2.*upgrade"),
        ("recording.json", "[1", "damaged"),
        ("recording.json", json.dumps({"version": 1}), "damaged"),
        ("calls.jsonl", '{"call": "grab"}\n', "line 1 of .* is damaged"),
        ("calls.jsonl", "", "had ended"),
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
