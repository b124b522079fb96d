import threading
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from instrument.station.storage import captures
from instrument.station.storage.captures import Retention, Shelf
from tests.benchmarks.station.captures import figures, round_trip
from tests.instrument.station.programs import wait_until
from tests.paths import FIXTURES


@pytest.mark.parametrize(("noise", "contrast"), [(0, -0.03), (0.003, 0), (0.05, -0.06)])
def test_a_capture_is_five_times_smaller_and_grades_within_one_percent(tmp_path, noise, contrast):
    smaller, _, change_percent = figures(tmp_path / "c.npz", (200, 320), noise, contrast)
    assert smaller > 5
    assert change_percent < 1


def test_masks_empty_pixels_and_extremes_come_back(tmp_path):
    image = np.random.default_rng(2).normal(0.2, 0.3, (31, 45)).astype(np.float32)
    image[3, 4], image[5, 6] = 5000, np.nan
    again, _ = round_trip(tmp_path / "c.npz", image, np.isfinite(image))
    np.testing.assert_allclose(again.image, image, atol=0.3 / 15)
    assert (again.mask == np.isfinite(image)).all()
    assert not round_trip(tmp_path / "c.npz", np.zeros((4, 4), np.float32))[0].image.any()


def test_passes_make_room_before_rejects(tmp_path):
    now, folder = datetime.now(UTC), tmp_path / "captures"
    folder.mkdir()
    for n, kind in enumerate(["", ".pass", "", ".pass"]):
        (folder / f"{now + timedelta(seconds=n):%Y%m%dT%H%M%S%fZ}-{n}{kind}.npz").write_bytes(b"x")
    for room, left in ((3.5, "023"), (2.5, "02"), (1.5, "2")):
        Shelf(tmp_path, Retention(gb=room * 1e-9)).prune(now)
        assert "".join(sorted(path.name.partition("-")[2][0] for path in folder.iterdir())) == left


def test_a_stuck_or_failing_disk_delays_no_verdict_and_rejects_keep_their_place(line, monkeypatch):
    free = threading.Event()
    monkeypatch.setattr(captures, "write_captures", lambda *_: free.wait(60) / 0)
    monkeypatch.setattr(captures, "MOST_UNWRITTEN", 3)
    first, second, bad = (line.ask(f"MEASURE {serial}") for serial in ("1", "2", "bad"))
    assert line.http.get(f"/api/results/{first['id']}/jnd.png").status_code == 200
    free.set()
    assert (first["capture"].endswith(".pass.npz"), second["capture"], bool(bad["capture"])) == (
        True,
        None,
        True,
    )
    assert (second["verdict"], "slower than the line" in second["warnings"][-1]) == ("pass", True)
    wait_until(lambda: "capture of bad was not kept" in str(line.ask("STATUS")["warnings"]))


def test_analyze_reads_a_kept_capture_as_the_station_did(line, cli):
    answer = line.ask("MEASURE bad")
    wait_until((path := line.data / "captures" / answer["capture"]).exists)
    result = cli("analyze", path, "--limit", 2, "--json")
    assert (result.status, result.json["jnd"]) == (1, pytest.approx(answer["jnd"], rel=0.01))
    assert "captured for 500 mm" in str(cli("analyze", path, "--distance-mm", 300, "--json").json["warnings"])
    assert "--page: 1 for level" in cli("analyze", path, "--page", 2).err
    assert "leave out --gamma" in cli("analyze", path, "--gamma", 2).err


def test_the_samples_of_both_versions_hold_the_same_panel(cli):
    samples = (next((FIXTURES / "station-v1" / "captures").iterdir()), FIXTURES / "capture-v2.npz")
    old, new = (cli("analyze", path, "--json").json["jnd"] for path in samples)
    assert new == pytest.approx(old, rel=0.01) and old > 2
