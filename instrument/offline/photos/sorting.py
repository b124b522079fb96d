"""A folder's files, sorted into photos of each level, dark frames and dot patterns."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import cv2
import numpy as np

from drivers.errors import InputError, UntrustedError
from drivers.files.images.camera_raw import RAW_SUFFIXES
from drivers.files.images.heic import HEIC_SUFFIXES
from instrument.offline.doubts import MOST_CLIPPED
from instrument.offline.photos.dot_grid import DotGrid
from instrument.offline.photos.photo import Photo, open_photo

FEWEST_PHOTOS = 3
"""Of one level. With two, nothing says which of them has the dust."""
MOST_PHOTOS, MOST_OF_A_LEVEL = 60, 12
"""Each photo takes up to 20 MB, and the work on a level grows with the square of its photos."""
_PICTURE_SUFFIXES = HEIC_SUFFIXES | {".jpg", ".jpeg", ".png", ".tif", ".tiff"}
_NEXT_LEVEL = 1.3
"""A ratio of luminance. Stated exposures are rounded to a third of a stop, which is 1.26."""
_NEXT_LEVEL_UNSTATED = 1.6
"""The same where the files state no exposure, so that an automatic one may have wandered."""
_SURELY_NEXT_LEVEL = 3.0
"""An automatic exposure wanders less than this between photos of one scene. Grey 128 to 255 is 4.6."""
_DARK_BLUR_PX = 3
_SWITCHED_OFF = 0.05
"""Of the brightest grey: what a dark screen reflects of a lit room."""
_FIGURE = re.compile(r"[0-9]+(?:\.[0-9]+)?(?= times as wide| % of the screen)")
"""What was measured in one photo, within the cause for leaving it out."""


@dataclass
class Notes:
    """What the report must say about the photos."""

    assumptions: list[str] = field(default_factory=list)
    unmeasured: list[str] = field(default_factory=list)
    """Why a level that was photographed has no result."""
    brightest_unmeasured: bool = False
    left_out: list[tuple[str, str]] = field(default_factory=list)
    """Each file's name, and the cause."""

    def leave_out(self, photo: Photo | Path, cause: str) -> None:
        self.left_out.append((photo.name, cause))

    @property
    def warnings(self) -> list[str]:
        """Each cause once, with its photos. Figures that differ between them become a range."""
        alike: dict[str, list[tuple[str, str]]] = {}
        for name, cause in self.left_out:
            alike.setdefault(_FIGURE.sub("", cause), []).append((name, cause))
        lines = []
        for group in alike.values():
            names, causes = zip(*group, strict=True)
            figures = sorted({found[0] for cause in causes if (found := _FIGURE.search(cause))}, key=float)
            cause = _FIGURE.sub(" to ".join(figures[:1] + figures[1:][-1:]), causes[0], count=1)
            lines.append(f"{'Each of ' * (len(names) > 1)}{', '.join(names)} was left out: {cause}")
        return lines

    def too_few(self, count: int, *more: str) -> UntrustedError:
        message = f"{count} usable photo{'s' * (count != 1)} of one grey, and {FEWEST_PHOTOS} are needed"
        if count + len(self.left_out) < FEWEST_PHOTOS or more or not self.left_out:
            message += ": take five, and move the camera a little each time"
        return UntrustedError("photos", ". ".join([message, *self.warnings, *more]))


def open_folder(
    folder: Path, notes: Notes, progress: Callable[[int, int], None]
) -> tuple[list[Photo], list[DotGrid]]:
    """The photos that show a screen, less any dark frame, and the dot patterns."""
    paths = _list(folder, notes)
    photos: list[Photo] = []
    for done, path in enumerate(paths):
        progress(done, len(paths))
        try:
            photo = open_photo(path)
        except InputError as error:
            notes.leave_out(path, str(error).replace(str(path), "it"))
            continue
        if twin := next((other for other in photos if np.array_equal(other.image, photo.image)), None):
            notes.leave_out(photo, f"it is a copy of {twin.name}")
        else:
            photos.append(photo)
    photos = _of_one_camera(photos, notes)
    for photo in photos:
        if not (photo.outline or photo.dots or photo.dark):
            advice = (
                "Show the whole screen with a margin all round it, dim the room, and look for a dark part"
            )
            notes.leave_out(photo, f"no screen was found ({photo.problem}). {advice}")
    darks = [photo for photo in photos if photo.dark]
    if dotted := [photo.name for photo in photos if photo.dots]:
        notes.assumptions.append(
            f"{', '.join(dotted)} shows the dot pattern, which helped to measure the lens"
        )
    screens = [_less_dark(photo, darks) for photo in photos if photo.outline]
    if darks:
        notes.assumptions.append(
            f"{', '.join(dark.name for dark in darks)} is a dark frame, and was subtracted"
        )
    return screens, [photo.dots for photo in photos if photo.dots]


def by_level(photos: Sequence[Photo], notes: Notes) -> list[tuple[float, list[Photo]]]:
    """Each level's luminance, relative to the brightest, with its usable photos. Brightest first."""
    if len(photos) < FEWEST_PHOTOS:
        raise notes.too_few(len(photos))
    stated = all(photo.shot.exposure for photo in photos)
    light = np.array([photo.level / ((stated and photo.shot.exposure) or 1) for photo in photos])
    order = np.argsort(-light)
    steps = light[order[:-1]] / light[order[1:]]
    groups = np.split(order, np.flatnonzero(steps > (_NEXT_LEVEL if stated else _NEXT_LEVEL_UNSTATED)) + 1)
    if not stated:
        if sum(len(group) >= FEWEST_PHOTOS for group in groups) < 2:
            groups = np.split(order, np.flatnonzero(steps > _SURELY_NEXT_LEVEL) + 1)
        notes.assumptions.append(
            "the files state no exposure time, so "
            + ("all show one grey" if len(groups) == 1 else "all had one exposure, and differ by their grey")
        )
    levels, most = [], 0
    for group in groups:
        members = [photos[index] for index in sorted(group)]
        usable = [photo for photo in members if photo.clipped_share <= MOST_CLIPPED]
        for photo in members:
            if photo.clipped_share > MOST_CLIPPED:
                share = f"{100 * photo.clipped_share:.2g}" if photo.clipped_share < 0.99 else "100"
                notes.leave_out(photo, f"{share} % of the screen is clipped. Expose for less time")
        for photo in usable[MOST_OF_A_LEVEL:]:
            notes.leave_out(photo, f"{MOST_OF_A_LEVEL} photos of one grey are enough")
        most = max(most, len(usable))
        if len(usable) >= FEWEST_PHOTOS:
            levels.append((float(np.median(light[group])), usable[:MOST_OF_A_LEVEL]))
        elif levels and np.median(light[group]) < _SWITCHED_OFF * levels[0][0] and len(members) == 1:
            notes.leave_out(members[0], "the screen looks black. For a dark frame, cover the lens")
        elif usable or len(members) >= FEWEST_PHOTOS:
            notes.brightest_unmeasured |= not levels
            notes.unmeasured.append(
                f"the grey in {', '.join(photo.name for photo in members)} was not measured: it needs "
                f"{FEWEST_PHOTOS} usable photos. Take more, or take these out of the folder"
            )
    if not levels:
        greys = f"By their light and exposure, the photos show {len(groups)} different greys"
        raise notes.too_few(most, *[greys] * (len(groups) > 1))
    return [(level / levels[0][0], members) for level, members in levels]


def _list(folder: Path, notes: Notes) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: give the folder that holds the photos")
    files = [path for path in folder.iterdir() if not path.name.startswith(".") and path.is_file()]
    files.sort(key=lambda path: re.sub("[0-9]+", lambda digits: digits[0].zfill(12), path.name.lower()))
    raws = [path for path in files if path.suffix.lower() in RAW_SUFFIXES]
    pictures = [path for path in files if path.suffix.lower() in _PICTURE_SUFFIXES]
    if len(raws) >= FEWEST_PHOTOS and pictures:
        notes.assumptions.append(f"the raw files were read, and not the {len(pictures)} other pictures")
        pictures = []
    # A camera may save each photo twice.
    paths = pictures if len(pictures) >= FEWEST_PHOTOS else raws + pictures
    if not paths:
        raise InputError(f"{folder} holds no photos: looked for camera raw, HEIC, JPEG, PNG and TIFF files")
    if len(paths) > MOST_PHOTOS:
        raise InputError(
            f"{folder} holds {len(paths)} photos, and the limit is {MOST_PHOTOS}: keep five of each grey"
        )
    return paths


def _of_one_camera(photos: list[Photo], notes: Notes) -> list[Photo]:
    def camera(photo: Photo) -> tuple[object, ...]:
        return photo.shot.camera, photo.shot.raw, *sorted(photo.image.shape)

    if not (screens := [photo for photo in photos if photo.outline]):
        return photos
    usual = Counter(map(camera, screens)).most_common(1)[0][0]
    shape = Counter(photo.image.shape for photo in screens if camera(photo) == usual).most_common(1)[0][0]
    kept = []
    for photo in photos:
        if camera(photo) != usual:
            notes.leave_out(photo, "it has another size, format or camera than the rest")
        elif photo.image.shape == shape:
            kept.append(photo)
        elif photo.outline:
            kept.append(photo.on_its_side())
    return kept


def _less_dark(photo: Photo, darks: Sequence[Photo]) -> Photo:
    if not darks:
        return photo
    time_s = photo.shot.exposure_s or 1
    dark = min(darks, key=lambda dark: abs(np.log((dark.shot.exposure_s or 1) / time_s)))
    # One frame's noise would only be added, so its smooth part is taken: the offset and any glow.
    offset = cv2.GaussianBlur(cv2.medianBlur(dark.image, 5), (0, 0), _DARK_BLUR_PX)
    np.subtract(photo.image, offset, out=photo.image)
    return replace(photo, level=photo.level - float(np.median(offset[::4, ::4])))
