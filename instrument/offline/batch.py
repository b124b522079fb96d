"""Many saved captures in one run: a result for each, one summary, and nothing done twice."""

import glob
import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from drivers.errors import InputError, PhotometerError
from drivers.files.atomic import write_atomic
from drivers.files.export import csv_text, safe_name
from drivers.files.images.reading import IMAGE_SUFFIXES, MAX_IMAGE_BYTES
from drivers.files.text import open_input
from drivers.version import require_readable, software_version
from instrument.offline.batch_workers import Lost
from instrument.offline.options import Options

SUMMARY = "summary.csv"
_REPORTS = "reports"
_RECORDS = ".resume"
_RECORD_VERSION = 1
_COLUMNS = (
    *("file", "verdict", "jnd", "limit", "broad_jnd", "extended_jnd", "peak_x_px", "peak_y_px"),
    *("defects", "worst_kind", "report", "warnings", "error"),
)


@dataclass(frozen=True)
class Job:
    path: Path
    """As the user named it."""
    folder: Path
    """The working folder of the user, which a cluster's worker does not share."""
    options: Options
    reports: bool = False
    export: bool = False
    resumable: bool = False
    done_key: str | None = None
    """The key of a result that is already in the output folder."""

    @property
    def stem(self) -> str:
        """Tells files of the same name apart, and does not depend on what else is in the batch."""
        digest = hashlib.sha256(os.fsencode(os.path.normpath(self.folder / self.path))).hexdigest()
        return f"{safe_name(self.path.stem)}-{digest[:12]}"


@dataclass(frozen=True)
class FileResult:
    result: dict[str, Any]
    """The report as JSON, or the verdict "error" with its cause."""
    key: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    reused: bool = False


Runner = Callable[[Callable[[Job], FileResult], Sequence[Job]], Generator[tuple[int, FileResult | Lost]]]


def find_images(names: Sequence[Path], out: Path | None) -> list[Path]:
    """The files named, those under the folders named, and those that a pattern matches; each once."""
    found: dict[str, Path] = {}
    for name in names:
        # No shell expands a pattern on Windows.
        matches = [] if os.path.lexists(name) else sorted(glob.glob(str(name)))  # noqa: PTH207
        for path in map(Path, matches or [str(name)]):
            files = _search(path, out) if os.path.isdir(path) else [path]  # noqa: PTH112
            if not files:
                raise InputError(f"{path} holds no images: looked for {', '.join(sorted(IMAGE_SUFFIXES))}")
            for file in files:
                found.setdefault(os.path.normpath(file.absolute()), file)
    return list(found.values())


def _search(folder: Path, out: Path | None) -> list[Path]:
    def unreadable(error: OSError) -> None:
        raise InputError(f"cannot read the folder {error.filename}: {error.strerror}")

    files, seen = [], set()
    for parent, folders, names in os.walk(folder, onerror=unreadable, followlinks=True):
        # A link may lead back to a folder above it.
        if (real := Path(parent).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        # The output of this batch, or of an earlier one, is not input.
        ours = {_REPORTS, SUMMARY} if _RECORDS in folders else set()
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".")
            and name not in ours
            and not (out and Path(parent, name).resolve() == out.resolve())
        )
        files += [
            Path(parent, name)
            for name in sorted(names)
            if Path(name).suffix.lower() in IMAGE_SUFFIXES and name not in ours and name[0] not in ".~"
        ]
    return files


def grade(job: Job) -> FileResult:
    """One file, in a worker. Reports travel back as bytes, so that only one process writes the output."""
    from instrument.offline.capture import analyze_file
    from instrument.reports import report_json, write_report

    path = job.path if job.folder == Path.cwd() else job.folder / job.path
    try:
        key = _key(path, job)
        if key and key == job.done_key:
            return FileResult({}, key, reused=True)
        report = replace(analyze_file(path, job.options), source=str(job.path))
        if _key(path, job) != key:
            raise InputError(f"{path} changed while it was read: run again when it is complete")
        files = {}
        if job.reports:
            with tempfile.TemporaryDirectory() as scratch:
                written = write_report(report, Path(scratch), job.stem, export=job.export)
                files = {file.name: file.read_bytes() for file in written}
        cause = {"error": report.error} if report.error else {}
        return FileResult(report_json(report) | cause, key, files)
    except PhotometerError as error:
        return _failure(job, str(error))
    except MemoryError:
        return _failure(job, f"{job.path}: out of memory: use fewer workers")
    except Exception as error:  # A fault of ours on one file must not cost the rest of the batch.
        return _failure(job, f"{job.path}: unexpected {type(error).__name__}: {error}")


def _failure(job: Job, cause: str) -> FileResult:
    return FileResult({"source": str(job.path), "verdict": "error", "error": cause})


def _key(path: Path, job: Job) -> str | None:
    """Changes with anything that could change the result. It covers content, since file dates can lie."""
    if not job.resumable:
        return None
    parts = [software_version(), repr(job.options), str(job.path), job.reports, job.export]
    for file in filter(None, (path, job.options.calibration)):
        with open_input(file, MAX_IMAGE_BYTES) as stream:
            parts.append(hashlib.file_digest(stream, "sha256").hexdigest())  # type: ignore[call-overload]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def run_batch(
    paths: Sequence[Path],
    options: Options,
    runner: Runner,
    out: Path | None = None,
    *,
    reports: bool = True,
    export: bool = False,
) -> Generator[tuple[int, FileResult]]:
    """Each file's index and outcome, as they finish. With `out`, each is on disk before it is yielded."""
    if options.calibration:
        options = replace(options, calibration=options.calibration.absolute())
    kept = out is not None
    jobs = [Job(path, Path.cwd(), options, kept and reports, export, kept) for path in paths]
    rows = [_row(_failure(job, "not analysed yet: run the batch again to resume").result, []) for job in jobs]
    if out:
        jobs = [replace(job, done_key=_done_key(out, job)) for job in jobs]
        # A summary from an earlier run must not pass for this one's, should this one be killed.
        _write_summary(out, rows)
    try:
        with closing(runner(grade, jobs)) as finished:
            for index, outcome in finished:
                job = jobs[index]
                if isinstance(outcome, Lost):
                    outcome = _failure(job, f"{job.path}: {outcome.cause}")
                if out:
                    outcome, names = _keep(out, job, outcome)
                    rows[index] = _row(outcome.result, names)
                yield index, outcome
    finally:
        if out:
            _write_summary(out, rows)


def _record_path(out: Path, job: Job) -> Path:
    return out / _RECORDS / f"{job.stem}.json"


def _read_record(out: Path, job: Job) -> dict[str, Any] | None:
    """None for a record that is missing or damaged: the file is simply analysed again."""
    try:
        record = json.loads(_record_path(out, job).read_bytes())
        require_readable(out, "batch folder", record["version"], _RECORD_VERSION)
        names = [n for n in record["files"] if n.startswith(job.stem) and Path(n).name == n]
        return {"key": record["key"], "files": names, "result": dict(record["result"])}
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None


def _done_key(out: Path, job: Job) -> str | None:
    record = _read_record(out, job)
    return record["key"] if record and all((out / _REPORTS / n).is_file() for n in record["files"]) else None


def _keep(out: Path, job: Job, outcome: FileResult) -> tuple[FileResult, list[str]]:
    """Store a new outcome or fetch the stored one. Also returns the names of its reports."""
    old = _read_record(out, job)
    if outcome.reused and old:
        return replace(outcome, result=old["result"]), old["files"]
    if outcome.reused:
        return _failure(job, f"{job.path}: its stored result was removed meanwhile: run again"), []
    # The record goes first and comes back last, so that it never vouches for another run's reports.
    for stale in (_record_path(out, job), *(out / _REPORTS / name for name in (old["files"] if old else ()))):
        stale.unlink(missing_ok=True)
    for name, content in outcome.files.items():
        write_atomic(out / _REPORTS / name, content)
    names = list(outcome.files)
    if outcome.key:
        record = {"version": _RECORD_VERSION, "key": outcome.key, "files": names, "result": outcome.result}
        write_atomic(_record_path(out, job), json.dumps(record))
    return replace(outcome, files={}), names


def _row(result: dict[str, Any], names: list[str]) -> list[Any]:
    defects = result.get("defects")
    cells = result | {f"peak_{axis}": value for axis, value in result.get("peak", {}).items()}
    cells |= {
        "file": result.get("source"),
        "defects": None if defects is None else len(defects),
        "worst_kind": defects[0]["kind"] if defects else None,
        "report": next((f"{_REPORTS}/{name}" for name in names if name.endswith(".html")), None),
        "warnings": " | ".join(result.get("warnings", ())),
    }
    return [cells.get(column) for column in _COLUMNS]


def _write_summary(out: Path, rows: list[list[Any]]) -> None:
    text = csv_text([_COLUMNS, *rows])
    # Excel reads UTF-8 only after a byte-order mark, which some other readers keep in the first heading.
    write_atomic(out / SUMMARY, text if text.isascii() else "\ufeff" + text)
    with suppress(FileExistsError):
        (out / _RECORDS).mkdir()
