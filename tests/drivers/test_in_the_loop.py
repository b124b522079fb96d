"""A calibration and a measurement through the real drivers, fed by the simulated bench, and then replayed."""

import numpy as np
import pytest

from calibration import calibrate
from drivers.rigfile import open_rig, simulation
from drivers.simulated import Bench, PanelSpec, SensorSpec, Spot
from instrument.measurements.mura import analyze
from instrument.photometer import Photometer
from tests.drivers.cameras.producers import EXPOSURE, MONO, described, holding, refill_buffers, tlsimu
from tests.drivers.meters import emulators
from tests.drivers.meters.wire import Wire


def feed_camera(monkeypatch, bench):
    """Each real buffer gets the bench's frame for the exposure in the real node map, as padded Mono12p."""

    def fields(acquirer, _):
        pixels = bench.rig.camera.grab(acquirer.remote_device.node_map.ExposureTime.value / 1e6).pixels
        pairs = pixels[:, ::2].astype("<u4") | pixels[:, 1::2].astype("<u4") << 12
        rows = pairs.view(np.uint8).reshape(*pairs.shape, 4)[..., :3].reshape(len(pixels), -1)
        return holding(pixels, "Mono12p", np.pad(rows, ((0, 0), (0, 4))).tobytes(), padding_x=4)

    refill_buffers(monkeypatch, fields)


def light_at_meter(bench):
    reading = bench.rig.meter.read()
    x, y = reading.xy
    return np.array([x, y, 1 - x - y]) / y * reading.luminance


def test_genicam_and_ca410_calibrate_measure_and_replay(tmp_path, monkeypatch):
    bench = Bench(1, PanelSpec(160, 100), sensor=SensorSpec(400, 300, exposure_step_s=0))
    described(tlsimu(), tmp_path, EXPOSURE)
    feed_camera(monkeypatch, bench)
    monkeypatch.setattr(simulation, "simulated_rig", lambda _: bench.rig)
    wire = Wire(emulators.CA410(lambda: light_at_meter(bench)), tmp_path / "port")
    (tmp_path / "rig.toml").write_text(
        f"meter = 'ca410:{wire.port}'\n[simulated]\n[camera]\ndevice = 'genicam:{tlsimu()}#{MONO}'\n"
        "description_file = 'description.xml'\nwidth = 64\nheight = 48"
    )

    def session(rig):
        with rig:
            calibration = calibrate(rig, frames=8)
            bench.load_panel([Spot(15, 12, 1.5, -0.08)])
            return calibration, Photometer(rig, calibration).measure(128, 500)

    try:
        calibration, report = session(open_rig(tmp_path / "rig.toml", record=tmp_path / "run"))
    finally:
        wire.unplug()
    truth = bench.true_luminance(128)
    assert (calibration.camera.serial, "CA-410" in calibration.manifest.meter) == (MONO, True)
    ratios = report.luminance.mean() / truth.mean(), report.jnd / analyze(truth, report.viewing).jnd
    print("measured over true: luminance {:.4f}, JND {:.4f}".format(*ratios))
    assert ratios == (pytest.approx(1, rel=0.01), pytest.approx(1, rel=0.05))

    _, again = session(open_rig(tmp_path / "run"))
    assert np.array_equal(again.luminance, report.luminance, equal_nan=True)
    assert np.array_equal(again.jnd_map, report.jnd_map, equal_nan=True)
