import csv
import json
import os
import shutil
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files.export import write_image
from instrument import Viewing, analyze
from instrument.offline import batch, batch_workers
from instrument.offline.batch_workers import Lost, on_cluster, on_this_machine
from instrument.offline.options import Options
from tests.instrument.fragile import fragile
from tests.paths import FIXTURES
from tests.wine import not_under_wine

Y, X = np.mgrid[:64, :80]
OPTIONS = Options(ppd=(30, 30))


def field(contrast):
    return 100 * (1 - contrast * np.exp(-((X - 40) ** 2 + (Y - 30) ** 2) / 32))


def in_this_process(work, jobs):
    yield from enumerate(map(work, jobs))


def summary_of(out):
    with (out / "summary.csv").open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contrasts = {"a/=1+1 größe.npy": 0.01, "a/panel.npy": 0.02, "b/panel.npy": 0.2}
    for name, contrast in contrasts.items():
        write_image(Path("in", name), field(contrast))
    return {Path("in", name): analyze(field(c), Viewing(30)).jnd for name, c in contrasts.items()}


def reused(paths, options=OPTIONS, **more):
    outcomes = batch.run_batch(paths, options, in_this_process, Path("out"), **{"reports": False, **more})
    return [outcome.reused for _, outcome in outcomes]


def test_a_folder_with_a_bad_file(cli, archive):
    Path("in/a/broken.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    Path("in/a/._panel.png").write_bytes(b"left by macOS")
    Path("in/notes.md").write_text("not an image")
    outcome = cli("analyze", "in", "--ppd", 30, "--limit", 3, "--json", "--out", "in/out", "--summary-only")
    lines = [json.loads(line) for line in outcome.out.splitlines()]
    assert outcome.status == 2
    assert [line["verdict"] for line in lines] == ["pass", "error", "pass", "fail"]
    rows = summary_of(Path("in/out"))
    assert [row["file"] for row in rows] == [line["source"] for line in lines]
    assert "truncated" in rows.pop(1)["error"]
    assert {Path(row["file"]): float(row["jnd"]) for row in rows} == pytest.approx(archive)
    assert len(batch.find_images([Path("in"), Path("in/*/panel.npy")], None)) == 4


def test_a_doubted_file_keeps_its_jnd_and_its_cause_when_resumed(archive):
    for again in (False, True):
        assert reused(list(archive)[:1], Options(ppd=(4, 4), limit=50)) == [again]
        (row,) = summary_of(Path("out"))
        assert row["verdict"] == "error"
        assert float(row["jnd"]) < 50
        assert "pixels per degree" in row["error"]


def test_files_of_one_name_keep_their_own_reports(archive):
    paths = list(archive)[1:]
    reused(paths, reports=True)
    reports = [Path("out", row["report"]) for row in summary_of(Path("out"))]
    stored = [json.loads(report.with_suffix(".json").read_text("utf-8")) for report in reports]
    assert [report["jnd"] for report in stored] == pytest.approx([archive[path] for path in paths])
    reports[0].unlink()
    paths[1].write_bytes(b"spoilt")
    assert reused(paths, reports=True) == [False, False]
    assert [report.exists() for report in reports] == [True, False]


def test_an_interrupted_batch_resumes(archive):
    paths = list(archive)
    with closing(batch.run_batch(paths, OPTIONS, in_this_process, Path("out"), reports=False)) as outcomes:
        next(outcomes)
    assert [row["verdict"] for row in summary_of(Path("out"))] == ["", "error", "error"]
    assert reused(paths) == [True, False, False]
    assert [float(row["jnd"]) for row in summary_of(Path("out"))] == pytest.approx(list(archive.values()))


def test_a_result_is_not_reused_once_anything_has_changed(archive):
    paths = list(archive)
    reused(paths)
    before = paths[0].stat()
    write_image(paths[0], field(0.3))
    os.utime(paths[0], ns=(before.st_atime_ns, before.st_mtime_ns))
    assert reused(paths) == [False, True, True]
    assert reused(paths, Options(ppd=(30, 30), limit=2)) == [False] * 3
    assert reused(paths, Options(ppd=(30, 30), limit=2, judge_all=True)) == [False] * 3
    for record in Path("out/.resume").iterdir():
        record.write_text('{"version": 1, "ke')
    assert reused(paths, Options(ppd=(30, 30), limit=2)) == [False] * 3


def test_records_of_version_1_are_read_and_newer_ones_refused(archive, monkeypatch):
    paths = list(archive)[:1]
    reused(paths)
    (record,) = Path("out/.resume").iterdir()
    shutil.copy(FIXTURES / "batch-record-v1.json", record)
    monkeypatch.setattr(batch, "_key", lambda *_: json.loads(record.read_text())["key"])
    assert reused(paths) == [True]
    assert summary_of(Path("out"))[0]["jnd"] == "2.5"
    record.write_text('{"version": 2}')
    with pytest.raises(InputError, match="newer"):
        reused(paths)


def test_dead_workers_are_replaced(tmp_path):
    results = dict(on_this_machine(fragile, [tmp_path / "died", "poison", "a", "b"], workers=2))
    assert [isinstance(results[n], Lost) for n in range(4)] == [False, True, False, False]
    assert os.getpid() not in results.values()


@not_under_wine("Dask waits for ever for the coarse ticks of the Windows clock")
def test_a_cluster_with_a_worker_killed_midway(cli, archive, monkeypatch):
    distributed = pytest.importorskip("distributed")
    for n in range(9):
        write_image(path := Path(f"in/c/{n}.npy"), field(0.03 + n / 100))
        archive[path] = analyze(field(0.03 + n / 100), Viewing(30)).jnd
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=60
    ) as cluster:
        victim = cluster.workers[0].process.process
        fetch, killed = batch_workers._result, []

        def kill_after_the_first(*arguments):
            result = fetch(*arguments)
            if not killed:
                killed.append(victim.pid)
                os.kill(victim.pid, 9)
            return result

        monkeypatch.setattr(batch_workers, "_result", kill_after_the_first)
        address = cluster.scheduler_address
        outcome = cli("analyze", "in", "--ppd", 30, "--scheduler", address, "--out", "out", "--summary-only")
        deadline = time.monotonic() + 30
        while victim.is_alive() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not victim.is_alive()
    assert outcome.status == 0
    assert {Path(row["file"]): float(row["jnd"]) for row in summary_of(Path("out"))} == pytest.approx(archive)

    monkeypatch.setattr(batch_workers, "_CONNECT_S", 0.2)
    with pytest.raises(InputError, match="no Dask scheduler"):
        next(on_cluster(fragile, ["a"], address))


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege on Windows")
def test_a_linked_folder_is_searched_once(tmp_path):
    for name in ("batch", "elsewhere"):
        (tmp_path / name).mkdir()
    (tmp_path / "elsewhere" / "a.png").touch()
    (tmp_path / "batch" / "link").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere" / "back").symlink_to(tmp_path / "batch")
    assert batch.find_images([tmp_path / "batch"], None) == [tmp_path / "batch" / "link" / "a.png"]
