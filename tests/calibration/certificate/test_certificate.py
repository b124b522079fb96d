import base64
import re

import pytest
from pytest import approx

from calibration import calibrate
from drivers.simulated import Bench, LensSpec, PanelSpec, SensorSpec


@pytest.mark.parametrize("layout", ["mono", "rgb"])
def test_the_certificate_states_the_bench_as_it_was(tmp_path, layout):
    bench = Bench(
        panel=PanelSpec(64, 48, white_cd_m2=400, gamma=2.4),
        lens=LensSpec(mirrored=layout == "rgb", offset_px=(0, 0)),
        sensor=SensorSpec(168, 132, layout=layout, serial="<b>7</b>", hot_fraction=0, dead_fraction=0),
    )
    bench.meter_errors = [1] * 6 + [1.1] * 2
    calibration = calibrate(bench.rig, meter_uncertainty_percent=2, frames=4)
    calibration.write_certificate(tmp_path / "certificate.html")
    page = (tmp_path / "certificate.html").read_text(encoding="utf-8")

    for fact in (calibration.id, "Simulated meter", "2 % (95 %)", f"{calibration.expires_utc:%Y-%m-%d}"):
        assert fact in page
    assert "&lt;b&gt;7" in page and "<b>7</b>" not in page
    assert float(re.search(r"white is ([0-9.]+)", page)[1]) == approx(400, rel=0.01)
    assert "gamma 2.40" in page
    (outlier,) = re.findall(r'<tr class="outlier">(.*?)</tr>', page, re.DOTALL)
    assert float(re.findall(r">([^<>]+)</td>", outlier)[3]) == approx(100 / 1.1 - 100, abs=0.5)
    assert ("mirrored" in page, "Camera x, y" in page) == (layout == "rgb",) * 2

    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 4 and all(source.startswith("data:image/svg+xml") for source in sources)
    assert b"Flat field" in base64.b64decode(sources[2].partition(",")[2])
