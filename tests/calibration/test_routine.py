"""The routine against the simulator's truth, and against the mistakes that people make."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from calibration import calibrate, verify
from calibration.geometry.lens import Lens
from calibration.imaging import flat_from_views
from calibration.steps import STEPS
from drivers import DeviceError, Frame, InputError, Setup, UntrustedError
from drivers.simulated import Band, Line, Spot
from instrument import Photometer, analyze
from tests.benches import small_bench
from tests.benchmarks.accuracy import geometry_errors, local, try_bench


def worst_error(bench, calibration, level):
    capture = Photometer(bench.rig, calibration).capture(level, frames=8)
    return np.abs(
        local(capture.image, capture.mask) / local(bench.true_luminance(level), capture.mask) - 1
    ).max()


class Watched:
    """An operator who notes each request, and ignores the first `times` for one set-up."""

    def __init__(self, bench, ignored=None, times=1):
        self.operator, self.ignored, self.times, self.asked = bench.rig.operator, ignored, times, []
        bench.rig.operator = self

    def prepare(self, setup):
        self.asked.append(setup)
        skip = setup is self.ignored and self.asked.count(setup) <= self.times
        self.operator.prepare(Setup.PANEL if skip else setup)


def test_a_random_bench_meets_the_targets():
    found = try_bench(4, measurements=3)
    assert max(found["luminance_percent"]) < 1
    assert max(found["position_px"]) < 0.2
    assert max(found["scale_percent"]) < 0.2
    assert max(found["perfect_jnd"]) < 0.5
    assert np.abs(found["jnd_percent"]).max() < 5


def test_a_soft_lens_still_reads_a_one_pixel_line():
    bench = small_bench(lens={"sampling": 1.78, "blur_px": 1.04})
    photometer = Photometer(bench.rig, calibrate(bench.rig, frames=16))
    bench.load_panel([Line(70, -5, 70, 120, 1, 0.15, unit="px")])
    report = photometer.measure(frames=12)
    assert report.jnd == pytest.approx(analyze(bench.true_luminance(128), report.viewing).jnd, rel=0.05)


def test_the_sensor_and_panel_are_recovered(small_calibration):
    bench, sensor = small_bench(), small_calibration.sensor
    spec, truth = bench.sensor_spec, bench.true_flat_field()
    good = np.ones(truth.shape, bool)
    good.flat[sensor.bad] = False
    assert not good[truth == 0].any()
    assert np.std((sensor.gain[0] * truth)[good]) < 0.002
    electrons = spec.full_well_e / spec.well_fraction * (sensor.saturation_dn / 4095 - spec.offset_fraction)
    assert 1 / sensor.shot_variance == pytest.approx(electrons, rel=0.1)
    assert np.median(sensor.dark_per_s) * electrons == pytest.approx(spec.dark_current_e_s, rel=0.15)
    tone = small_calibration.manifest.photometry.tone
    assert (tone.gamma, tone.white_cd_m2, tone.black_cd_m2) == pytest.approx((2.2, 550, 0.5), rel=0.01)


@pytest.mark.parametrize("rotation_deg, mirrored", [(91, False), (182, True), (-33, True)])
def test_no_turn_or_flip_is_ambiguous(rotation_deg, mirrored):
    lens = {"rotation_deg": rotation_deg, "mirrored": mirrored, "sampling": 1.4, "tilt_deg": (8, -5)}
    bench = small_bench(lens=lens, sensor={"width": 300, "height": 300})
    calibration = calibrate(bench.rig, frames=4)
    bench.load_panel()
    position_px, scale_percent = geometry_errors(bench, calibration)
    assert position_px < 0.05
    assert scale_percent < 0.2


@pytest.mark.parametrize(
    "sensor",
    [{"bits": 8, "gamma": 2.2}, {"nonlinearity": 0.15}, {"well_fraction": 0.7}],
    ids=["webcam", "curved", "early saturation"],
)
def test_awkward_sensors_come_out_linear(sensor):
    bench = small_bench(sensor=sensor)
    calibration = calibrate(bench.rig, frames=16)
    bench.load_panel([Spot(12, 14, 4, -0.7)])
    assert worst_error(bench, calibration, 128) < 0.01


@pytest.mark.parametrize("layout", ["rgb", "gbrg"])
def test_a_colour_camera_gives_xyz_of_colours_it_was_not_fitted_to(layout):
    bench = small_bench(sensor={"layout": layout}, lens={"blur_px": 1.0})
    photometer = Photometer(bench.rig, calibrate(bench.rig, frames=12))
    bench.load_panel()
    for level in [(100, 100, 100), (200, 90, 140)]:
        seen, true = (
            local(photometer.capture(level, frames=8).image, None),
            local(bench.true_xyz(level), None),
        )
        assert np.abs(seen[:, 1] / true[:, 1] - 1).max() < 0.01
        assert np.abs(seen / seen.sum(1)[:, None] - true / true.sum(1)[:, None]).max() < 0.003


def test_a_mono_camera_is_corrected_for_coloured_patterns(small_calibration):
    assert worst_error(small_bench(), small_calibration, (40, 60, 220)) < 0.01


@pytest.mark.parametrize("most_points", [10**6, 5000], ids=["every pixel", "in blocks, as for large panels"])
def test_the_flat_field_from_views_holds_none_of_the_panels_mura(most_points, monkeypatch):
    monkeypatch.setattr(flat_from_views, "_MOST_POINTS", most_points)
    bench = small_bench(sensor={"width": 380, "height": 290}, panel={"falloff": 0.2})
    bench.load_panel([Spot(9, 8, 2, 0.15), Band(32, 0.6, -0.1)])
    operator = Watched(bench)
    calibration = calibrate(bench.rig, flat="panel", frames=6)
    assert Setup.UNIFORM_SOURCE not in operator.asked
    bench.load_panel()
    assert worst_error(bench, calibration, 128) < 0.005


def test_views_of_a_panel_that_never_turned_are_refused():
    bench = small_bench(sensor={"width": 380, "height": 290})
    Watched(bench, Setup.TURNED_PANEL)
    with pytest.raises(UntrustedError, match="moved too little"):
        calibrate(bench.rig, flat="panel", frames=1)


@pytest.mark.parametrize(
    "setup, step", [(Setup.DARK, "dark"), (Setup.UNIFORM_SOURCE, "response|flat"), (Setup.METER, "meter")]
)
def test_a_set_up_that_was_not_made_spoils_its_step(setup, step):
    bench = small_bench()
    Watched(bench, setup, times=9)
    with pytest.raises(UntrustedError, match=f"step '({step})'"):
        calibrate(bench.rig, frames=2)


def test_a_spoiled_step_is_taken_again():
    bench, spoiled = small_bench(), []
    Watched(bench, Setup.DARK)
    calibration = calibrate(bench.rig, frames=8, on_spoiled=lambda *why: not spoiled.append(why))
    assert spoiled == [("dark", "the camera still sees the panel: cover the lens")]
    assert worst_error(bench, calibration, 40) < 0.01


def test_an_interrupted_run_resumes_and_an_outlier_is_named_then_retaken(tmp_path):
    def interrupt(step, fraction):
        if step == "meter":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrate(small_bench().rig, frames=8, work_folder=tmp_path, on_progress=interrupt)
    bench = small_bench()
    operator = Watched(bench)
    bench.meter_errors = [1, 1, 1, 1, 1.2, 1.2]
    calibration = calibrate(bench.rig, work_folder=tmp_path)
    assert operator.asked == [Setup.METER, Setup.PANEL]
    assert [warning[:23] for warning in calibration.warnings] == ["level 192 is an outlier"]
    assert worst_error(bench, calibration, 192) < 0.005
    assert calibrate(bench.rig, work_folder=tmp_path, retake=["meter"]).warnings == ()

    # A damaged step is done again, with those that build on it; another camera's steps are not used.
    (tmp_path / "flat.npz").write_bytes(b"PK")
    for rig, expected in [(bench.rig, ["flat", "patches"]), (small_bench(sensor={"serial": "B"}).rig, STEPS)]:
        begun = []
        calibrate(rig, frames=2, work_folder=tmp_path, on_progress=lambda s, f, b=begun: f or b.append(s))
        assert begun == list(expected)


def test_mura_under_the_meter_widens_the_uncertainty():
    bench = small_bench(meter={"spot_mm": 3})
    bench.load_panel([Spot(20, 13.75, 1.2, -0.1)])
    calibration = calibrate(bench.rig, frames=4)
    assert "around the meter's spot" in calibration.warnings[0]
    bench.load_panel()
    capture = Photometer(bench.rig, calibration).capture(frames=4)
    error_percent = 100 * abs(capture.image.mean() / bench.true_luminance(128).mean() - 1)
    assert 1 < error_percent < capture.acquisition.luminance_uncertainty_percent


def test_a_lens_file_stands_in_for_the_fitted_distortion(tmp_path):
    bench = small_bench(lens={"distortion": (-0.04, 0.0)})
    f = float(np.hypot(360, 260) / 2)
    matrix = ((f, 0, 179.5 + 3), (0, f, 129.5 - 2), (0, 0, 1))
    lens = Lens(width=360, height=260, camera_matrix=matrix, distortion=(-0.04, 0, 0, 0, 0), rms_px=0.1)
    lens.save(tmp_path / "lens.json")
    calibration = calibrate(bench.rig, frames=2, lens=tmp_path / "lens.json")
    assert geometry_errors(bench, calibration)[0] < 0.05
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (20, 2))
    by_opencv = cv2.projectPoints(
        np.c_[points, np.ones(20)], (0, 0, 0), (0, 0, 0), np.array(matrix), lens.distortion
    )[0]
    ours = calibration.manifest.geometry.distortion.apply(points * f + lens.principal_point_px)
    assert ours == pytest.approx(by_opencv.reshape(-1, 2))
    with pytest.raises(InputError, match="for frames of 360 x 260"):
        calibrate(small_bench(sensor={"width": 400}).rig, lens=tmp_path / "lens.json")


def test_a_camera_that_ignores_exposure_is_refused():
    bench = small_bench()
    grab = bench.rig.camera.grab
    bench.rig.camera.grab = lambda exposure_s: Frame(grab(0.005).pixels, exposure_s)
    with pytest.raises(UntrustedError, match="exposure"):
        calibrate(bench.rig, frames=2)


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda frame: replace(frame, pixels=frame.pixels[1:]), "shape"),
        (lambda frame: replace(frame, pixels=frame.pixels * 16), "outside 0 to 4095"),
        (lambda frame: replace(frame, pixels=frame.pixels * np.nan), "outside 0 to 4095"),
        (lambda frame: replace(frame, exposure_s=0), "exposure of 0"),
    ],
)
def test_a_frame_that_is_not_as_declared_is_a_device_fault(spoil, message):
    bench = small_bench()
    grab = bench.rig.camera.grab
    bench.rig.camera.grab = lambda exposure_s: spoil(grab(exposure_s))
    with pytest.raises(DeviceError, match=message):
        calibrate(bench.rig)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"flat": "pannel"}, "did you mean 'panel'"),
        ({"retake": ["drak"]}, "'dark'"),
        ({"valid_days": -1}, "valid_days"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        calibrate(small_bench().rig, **options)


def test_a_rig_without_an_operator_is_told_so():
    with pytest.raises(InputError, match="needs an operator"):
        calibrate(replace(small_bench().rig, operator=None))


def test_verify_passes_the_same_bench_and_measures_a_drift(small_calibration):
    assert verify(small_bench().rig, small_calibration).passed
    drifted = verify(small_bench(sensor={"sensitivity": 4000 * 0.95}).rig, small_calibration)
    assert not drifted.passed
    assert drifted.worst_percent == pytest.approx(-5, abs=0.4)
