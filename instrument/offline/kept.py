"""A capture that a station kept, to a report."""

from pathlib import Path

from drivers.errors import InputError
from instrument.inspection.capture_file import read_captures
from instrument.measurements.mura import analyze
from instrument.measurements.report import Report
from instrument.offline.options import Options
from instrument.vision.viewing import Viewing


def kept_scale(path: Path) -> tuple[float, str]:
    """The viewing distance, and the pitch as `--pitch-mm` takes it."""
    header, _ = read_captures(path)
    return header.distance_mm, "{!r}x{!r}".format(*header.pitch_mm)


def analyze_kept(path: Path, options: Options) -> Report:
    """One pattern, with its uncertainty and doubts from the line, but without the recipe's masks."""
    decoding = ("gamma", "white_cd_m2", "mean_cd_m2", "full_scale", "xyz", "allow_clipped", "exposure_s")
    options.refuse((*decoding, "crop", "find_panel", "cut_out"), "a kept capture is a whole panel in cd/m²")
    header, captures = read_captures(path)
    if not 1 <= (page := options.page or int(len(captures) == 1)) <= len(captures):
        pages = ", ".join(f"{n} for level {c.acquisition.level}" for n, c in enumerate(captures, 1))
        raise InputError(f"choose one of its patterns with --page: {pages}")
    capture = captures[page - 1]
    viewing, warnings = options.viewing((capture.image.shape[1], capture.image.shape[0]))
    if viewing.ppd != Viewing.from_pitch(header.pitch_mm, header.distance_mm).ppd:
        warnings.append(
            f"captured for {header.distance_mm:g} mm and a pitch of {header.pitch_mm[0]:g} mm: "
            "its checks and uncertainty are for that scale"
        )
    return analyze(
        capture.image,
        viewing,
        model=options.model,
        parameters=options.parameters,
        mask=capture.mask,
        limit=options.limit,
        judge_all=options.judge_all,
        acquisition=capture.acquisition,
        source=str(path),
        warnings=(*capture.warnings, *warnings),
    )
