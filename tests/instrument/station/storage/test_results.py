import csv
import io
import json
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from drivers.errors import InputError
from instrument.inspection.recipe import read_recipe
from instrument.station.storage.captures import Retention, Shelf, try_recipe
from tests.instrument.station.harness import RECIPE, running
from tests.instrument.station.programs import wait_until
from tests.paths import FIXTURES

SERIALS = ["=1+1", "../x", "bad <b>", "empty"]


@pytest.fixture(scope="module")
def shift(tmp_path_factory, calibration_file):
    """A station that is still running."""
    with running(tmp_path_factory.mktemp("shift"), calibration_file) as line:
        line.answers = [line.ask(f"MEASURE {serial}") for serial in SERIALS]
        wait_until(lambda: len(list(line.data.rglob("*.npz"))) == 3)
        yield line


def lines(result):
    assert result.status == 0, result.err
    return [json.loads(line) for line in result.out.splitlines()]


def test_results_are_what_was_announced_and_can_be_filtered(shift, cli):
    def serials(*flags):
        return [row["serial"] for row in lines(cli("results", "--data", shift.data, *flags))]

    assert lines(cli("results", "--data", shift.data)) == shift.answers
    assert serials("--verdict", "FAIL,error") == serials("--last", 2) == SERIALS[2:]
    assert serials("--grade", "B") == serials("--until", shift.answers[2]["time_utc"]) == SERIALS[:2]
    assert serials("--serial", "../x", "--recipe", "plain", "--station", "line-1") == ["../x"]
    assert serials("--since", "2999-01-01") == serials("--purpose", "golden") == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--verdict", "failed"], "did you mean 'fail'"),
        (["--since", "01/02/2026"], "ISO"),
        ([], "no records"),
    ],
)
def test_a_wrong_request_is_explained_and_makes_no_files(cli, tmp_path, flags, cause):
    result = cli("results", "--data", tmp_path, *flags)
    assert (result.status, cause in result.err, list(tmp_path.iterdir())) == (2, True, [])


def test_serial_numbers_stay_text_in_csv_and_file_names(shift, cli, tmp_path):
    cli("results", "--data", shift.data, "--out", tmp_path / "shift.csv")
    text = (tmp_path / "shift.csv").read_text(encoding="utf-8-sig")
    assert text == cli("results", "--data", shift.data, "--csv").out
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["serial"] for row in rows] == ["'=1+1", *SERIALS[1:]]
    assert (float(rows[2]["jnd on grey: value"]), rows[2]["jnd on grey: max"]) == (
        shift.answers[2]["jnd"],
        "2.0",
    )
    kept = sorted(shift.data.parent.rglob("*.npz"))
    assert kept == [shift.data / "captures" / answer["capture"] for answer in shift.answers[:3]]
    assert not any(set(path.name) & set("<>=+/ ") for path in kept)


def test_a_changed_recipe_is_tried_on_kept_captures(shift, cli, tmp_path):
    def tried(text):
        (tmp_path / "new.toml").write_text(text)
        return lines(cli("results", "--data", shift.data, "--try-recipe", tmp_path / "new.toml"))

    for row, answer in zip(tried(RECIPE), shift.answers[:3], strict=True):
        for now, then in zip(row["checks"], answer["checks"], strict=True):
            assert now == then | {key: pytest.approx(then[key], rel=0.01) for key in ("value", "low", "high")}
    masked = tried(RECIPE + 'masks = [{ name = "logo", box_mm = [24, 14, 36, 26] }]')
    assert [(row["recorded_verdict"], row["verdict"], row["changed"]) for row in masked[1:]] == [
        ("pass", "pass", False),
        ("fail", "pass", True),
    ]
    assert all("was not shown" in row["error"] for row in tried(RECIPE.replace("128", "64")))
    assert lines(cli("results", "--data", shift.data)) == shift.answers


def test_retention_removes_the_oldest_and_only_its_own_files(shift, tmp_path):
    folder = shutil.copytree(shift.data / "captures", tmp_path / "captures")
    names = [answer["capture"] for answer in shift.answers[:3]]
    (folder / "mine.npz").touch()
    (folder / ".0123.part").touch()
    now = datetime.now(UTC)
    Shelf(tmp_path, Retention(gb=2.5e-9 * (folder / names[0]).stat().st_size)).prune(now + timedelta(days=29))
    assert sorted(path.name for path in folder.iterdir()) == [*names[1:], "mine.npz"]
    Shelf(tmp_path, Retention(days=0)).prune(now)
    assert [path.name for path in folder.iterdir()] == ["mine.npz"]


@pytest.mark.parametrize(("clock_error_days", "oldest_left"), [(0, 29), (40, 26), (4000, 26), (-40, 29)])
def test_old_captures_go_but_a_wrong_clock_costs_a_tenth_at_most(tmp_path, clock_error_days, oldest_left):
    now, folder = datetime.now(UTC), tmp_path / "captures"
    folder.mkdir()
    for age in range(35):
        (folder / f"{now - timedelta(days=age):%Y%m%dT%H%M%S%fZ}-{age}.npz").touch()
    Shelf(tmp_path, Retention(days=30)).prune(now + timedelta(days=clock_error_days))
    assert sorted(int(path.stem.partition("-")[2]) for path in folder.iterdir()) == [*range(oldest_left + 1)]


def test_only_rejects_are_kept_and_a_lost_capture_costs_no_verdict(tmp_path, calibration_file, monkeypatch):
    with running(tmp_path, calibration_file, retention=Retention("rejects")) as line:
        good = line.ask("MEASURE good")
        assert good["capture"] is None
        assert line.http.get(f"/api/results/{good['id']}/jnd.png").status_code == 200
        monkeypatch.setattr("instrument.station.storage.captures.RESERVE_BYTES", 10**18)
        bad = line.ask("MEASURE bad")
        assert (bad["verdict"], bad["capture"]) == ("fail", None)
        assert "nearly full" in bad["warnings"][-1]


def test_the_version_1_samples_open(cli, tmp_path):
    data = shutil.copytree(FIXTURES / "station-v1", tmp_path / "data")
    assert [(r["serial"], r["verdict"]) for r in lines(cli("results", "--data", data))] == [
        ("SN-1", "pass"),
        ("SN-2", "fail"),
        ("SN-3", "error"),
    ]
    (tmp_path / "r.toml").write_text(RECIPE)
    [again] = lines(cli("results", "--data", data, "--try-recipe", tmp_path / "r.toml"))
    assert (again["serial"], again["verdict"]) == ("SN-2", "fail")
    assert any("does not say what was masked" in text for text in again["warnings"])


def test_a_newer_or_damaged_capture_is_refused(tmp_path):
    recipe, path = read_recipe(FIXTURES / "recipe.toml"), tmp_path / "c.npz"
    np.savez(path, header=np.frombuffer(b'{"version": 3}', np.uint8))
    with pytest.raises(InputError, match=r"version 3.*upgrade"):
        try_recipe(path, recipe)
    path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(InputError, match="damaged"):
        try_recipe(path, recipe)
