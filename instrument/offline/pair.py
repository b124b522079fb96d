"""From two saved pictures, or two sequences, to the visibility of their difference."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.images.light import DEFAULT_GAMMA
from drivers.files.images.pixel_checks import sample
from drivers.files.images.reading import SavedImage, read_image
from instrument.measurements.verdict import Doubt
from instrument.offline.capture import (
    ASSUMED_WHITE_CD_M2,
    LEVEL_MODELS,
    decode,
    naming,
    set_level,
)
from instrument.offline.doubts import check_exposure, weigh_decoding
from instrument.offline.options import Options
from instrument.offline.picture import Picture
from instrument.reports.results import PairReport
from instrument.vision.colour import neutral_xyz
from instrument.vision.comparison import compare
from instrument.vision.inputs import check_light, luminance_of, size_text
from instrument.vision.sso.missing import fill_gaps
from instrument.vision.viewing import Viewing

_FLAT_FIELD_RATIO = 0.4
"""Darkest over brightest. A backlight falls off by less, and a natural picture has darker shadows."""
_MOST_LEVEL_RATIO = 3
"""Of two files' mean levels. A wrong gamma moves mid grey by less, and a wrong unit by far more."""


def compare_files(test: Path, reference: Path, options: Options, pooling: str | None = None) -> PairReport:
    paths = (test, reference)
    pictures = list(map(_open, paths, _encoded_alike(paths, options), (options,) * 2))
    first, second = pictures
    if first.image.shape[:2] != second.image.shape[:2]:
        raise InputError(
            f"the images differ in size: {test} is {size_text(first.image)} and {reference} is "
            f"{size_text(second.image)}. Crop or resample them to match"
        )
    flat_field = any(_is_flat_field(picture.image) for picture in pictures)
    for path, picture in zip(paths, pictures, strict=True):
        with naming(path):
            check_exposure(picture, options, flat_field=flat_field)
    _check_units(first, second)
    viewing, misfits = options.viewing((first.image.shape[1], first.image.shape[0]))
    doubts = [Doubt("shape", message) for message in misfits]
    if first.image.ndim != second.image.ndim:
        for picture in pictures:
            picture.image = picture.image if picture.image.ndim == 3 else neutral_xyz(picture.image)
    warnings = _leave_out_masked(first, second, viewing)
    factor = set_level(pictures, options)

    display: dict[str, Any] = {"pooling": pooling}
    if options.model not in ("sso", *LEVEL_MODELS):
        # These models work in grey levels, and must get back the very ones that the file holds.
        display["gamma"] = options.gamma or DEFAULT_GAMMA
        display["white_cd_m2"] = options.white_cd_m2 or (factor if second.saved.full_scale else None)
    comparison = compare(first.image, second.image, viewing, options.model, options.parameters, **display)
    for path, picture in zip(paths, pictures, strict=True):
        if options.model in ("sso", *LEVEL_MODELS):
            more_doubts, more_warnings = weigh_decoding(picture, options, comparison.jnd)
            picture.doubts += more_doubts
            picture.warnings += more_warnings
        doubts += [replace(doubt, message=f"{path}: {doubt.message}") for doubt in picture.doubts]
    return PairReport(
        comparison,
        viewing=viewing,
        test=first.image,
        reference=second.image,
        test_source=str(test),
        reference_source=str(reference),
        limit=options.limit,
        parameters=options.parameters,
        absolute=second.absolute,
        assumptions=_named(paths, [picture.assumptions for picture in pictures]),
        warnings=(
            *_named(paths, [picture.warnings for picture in pictures]),
            *warnings,
            *(doubt.message for doubt in doubts),
        ),
        doubts=tuple(doubts),
    )


def _read(path: Path, options: Options) -> SavedImage:
    with naming(path):
        return read_image(path, page=options.page, dump=options.dump)


def _encoded_alike(paths: tuple[Path, Path], options: Options) -> list[SavedImage]:
    """An editor may add or drop a profile and leave the pixels alone, which must read as no difference."""
    images = [_read(path, options) for path in paths]
    if options.model not in ("sso", *LEVEL_MODELS):
        return [replace(image, encoding=None) for image in images]  # These work in the file's grey levels.
    if images[0].full_scale != images[1].full_scale:
        return images
    return [replace(one, encoding=one.encoding or other.encoding) for one, other in (images, images[::-1])]


def _open(path: Path, saved: SavedImage, options: Options) -> Picture:
    with naming(path):
        picture = decode(saved, options, colour=options.model in LEVEL_MODELS)
        mask = picture.saved.mask
        picture.require_values(mask, "to leave them out, save the image as CSV with those cells empty")
        valued = (
            picture.image if mask is None else np.where(np.atleast_3d(mask), np.atleast_3d(picture.image), 0)
        )
        check_light("the image", valued.reshape(picture.image.shape), may_be_black=True)
        return picture


def _named(paths: tuple[Path, Path], notes: list[list[str]]) -> tuple[str, ...]:
    """What holds for one file only carries that file's name."""
    shared = [note for note in notes[0] if note in notes[1]]
    own = [
        f"{path}: {note}"
        for path, its in zip(paths, notes, strict=True)
        for note in its
        if note not in shared
    ]
    return (*shared, *own)


def _is_flat_field(image: NDArray[Any]) -> bool:
    low, high = np.nanpercentile(luminance_of(sample(image)), [0.5, 99.5])
    return bool(low > _FLAT_FIELD_RATIO * high)


def _check_units(test: Picture, reference: Picture) -> None:
    """Counts against cd/m² would read as one vast difference."""
    if test.saved.full_scale == reference.saved.full_scale:
        return
    low, high = sorted(float(np.nanmean(luminance_of(sample(p.image)))) for p in (test, reference))
    if high > _MOST_LEVEL_RATIO * low:
        raise InputError(
            f"the files are of different kinds and their mean levels are {low:.3g} and {high:.3g}, so they "
            "seem to be in different units: save both in the same way"
        )


def _leave_out_masked(test: Picture, reference: Picture, viewing: Viewing) -> list[str]:
    """Where either has no value, both get the same one."""
    masks = [picture.saved.mask for picture in (test, reference) if picture.saved.mask is not None]
    if not masks:
        return []
    valid = np.logical_and.reduce(masks)
    if not valid.any():
        raise InputError("the images have no pixel with a value in both: export them with the same mask")
    if len(masks) == 1 or not np.array_equal(masks[0], masks[1]):
        message = (
            "what is empty in only one image could hide a difference: give both the same mask, or --crop"
        )
        test.doubts.append(Doubt("empty", message))
    if (known := reference.saved.mask) is not None:
        mean = reference.image[known].mean(axis=0, dtype=float)
        if (filled := fill_gaps(reference.image, known, viewing)) is not None:
            reference.image[~filled] = mean
    test.image[~valid] = reference.image[~valid]
    return [f"{np.count_nonzero(~valid):,} pixels are empty in one image or both, and were not compared"]


def compare_sequence_files(
    test: Path,
    reference: Path,
    options: Options,
    *,
    frame_rate_hz: float | None,
    scan: Any,
    track: Callable[[Iterable[Any], int | None], Iterable[Any]],
) -> PairReport:
    """Videos, folders or patterns of numbered images, a frame at a time. `track` may show progress."""
    from drivers.files.video.reading import open_videos
    from instrument.vision.sarnoff import VideoDisplay, compare_sequences

    if options.model != "sarnoff":
        raise InputError("only the Sarnoff model sees time: add --model sarnoff for videos and sequences")
    options.refuse(
        ("mean_cd_m2", "parameters"), "a sequence is compared a frame at a time by the Sarnoff model"
    )
    assumptions: dict[str, None] = {}
    warnings: dict[str, None] = {}
    doubts: dict[Doubt, None] = {}

    def read_still(path: Path) -> NDArray[Any]:
        # A black or white frame is ordinary in a sequence, so exposure is not checked.
        picture = _open(Path(path), _read(Path(path), options), options)
        if picture.saved.mask is not None:
            raise InputError(f"{path} has empty or transparent pixels, which a sequence cannot leave out")
        set_level([picture], options)
        assumptions.update(dict.fromkeys(picture.assumptions))
        warnings.update(dict.fromkeys(picture.warnings))
        doubts.update(dict.fromkeys(picture.doubts))
        return picture.image if picture.image.ndim == 3 else neutral_xyz(picture.image)

    pair = open_videos(test, reference, read_still=read_still, frame_rate_hz=frame_rate_hz, scan=scan)
    display = None
    if pair.signal is not None:
        options.refuse(("crop", "page", "dump", "xyz", "full_scale"), "a video is read whole, as it is coded")
        white_cd_m2, gamma = options.white_cd_m2 or ASSUMED_WHITE_CD_M2, options.gamma or DEFAULT_GAMMA
        display = VideoDisplay(pair.signal, white_cd_m2=white_cd_m2, gamma=gamma)
        assumptions[f"the display has gamma {gamma:g} and a white of {white_cd_m2:g} cd/m²"] = None
    frames = iter(track(pair.test, pair.count or None))
    if (first := next(frames, None)) is None:
        raise InputError(f"{test} has no frames")
    viewing, misfits = options.viewing((first.shape[1], first.shape[0]))
    doubts.update(dict.fromkeys(Doubt("shape", message) for message in misfits))
    comparison = compare_sequences(
        chain([first], frames),
        pair.reference,
        viewing,
        frame_rate_hz=pair.frame_rate_hz,
        scan=pair.scan,
        display=display,
    )
    return PairReport(
        comparison,
        viewing=viewing,
        test_source=str(test),
        reference_source=str(reference),
        limit=options.limit,
        assumptions=tuple(assumptions),
        warnings=(*pair.warnings, *warnings, *(doubt.message for doubt in doubts)),
        doubts=tuple(doubts),
    )
