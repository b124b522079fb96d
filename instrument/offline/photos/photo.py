"""One photo, opened: its light on the sensor's own axes, and what it shows."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from calibration.geometry.find_panel import Outline, find_panel, inside
from calibration.sensor.mosaic import Array
from drivers.errors import InputError
from drivers.files.images.light import to_light
from drivers.files.images.pixel_checks import find_clipping
from drivers.files.images.reading import read_image
from drivers.files.images.saved import SavedImage
from drivers.files.images.shot import Shot
from instrument.measurements.verdict import Doubt
from instrument.offline.photos.dot_grid import DotGrid, find_dot_grid

_LONGEST_PX = 2400
"""Photos are reduced to this. It leaves about 40 pixels a degree on a laptop's screen at arm's length."""
_SMALLEST_PX = 120
_TURNS_TO_SENSOR = {3: 2, 6: 1, 8: 3}
_DARK = 0.01
"""Of full scale. With the lens covered, all but hot pixels stay under this."""
_KEPT_SIDE_PX = 400


@dataclass(frozen=True, eq=False)
class Photo:
    path: Path
    image: Array
    """Linear light, reduced, as the sensor lay: dust keeps its place in it. Full scale is 1."""
    shot: Shot
    outline: Outline | None = None
    """Of the screen. Its first corner is the top left one in the upright picture."""
    dots: DotGrid | None = None
    dark: bool = False
    problem: str = ""
    """Why a photo shows none of those three."""
    level: float = 0.0
    """The screen's median light."""
    room: float = 0.0
    """The light around the screen, as a multiple of the screen's."""
    clipped_share: float = 0.0
    clipped_patch: bool = False
    encoded: SavedImage | None = None
    """Some rows from the middle of the screen, if the file's values went through a tone curve."""
    doubts: tuple[Doubt, ...] = ()

    @property
    def name(self) -> str:
        return self.path.name

    def on_its_side(self) -> "Photo":
        """For a picture that a program turned upright, keeping no tag of how the sensor lay."""
        assert self.outline
        x, y = self.outline.corners.T
        outline = replace(self.outline, corners=np.column_stack([y, self.image.shape[1] - 1 - x]))
        return replace(self, image=np.ascontiguousarray(np.rot90(self.image)), outline=outline)


def open_photo(path: Path) -> Photo:
    saved = read_image(path)
    if min(saved.pixels.shape[:2]) < _SMALLEST_PX:
        raise InputError(f"{path} is under {_SMALLEST_PX} pixels wide or high: give the camera's own file")
    shot, light = saved.shot or Shot(), to_light(saved)
    turns = _TURNS_TO_SENSOR.get(shot.orientation, 0)
    factor = -(-max(light.image.shape) // _LONGEST_PX)
    image = _reduced(np.rot90(light.image, turns), factor)
    photo = Photo(path, image, shot, doubts=tuple(Doubt("encoding", text) for text in light.doubts))
    del light
    if dots := find_dot_grid(image):
        return replace(photo, dots=dots)
    try:
        outline = _find_screen(image)
    except InputError as error:
        dark = bool(np.percentile(cv2.blur(image, (5, 5))[::4, ::4], 99.9) < _DARK and saved.full_scale)
        return replace(photo, dark=dark, problem=str(error).partition(". Choose")[0].partition(": ")[2])
    screen = inside(outline, image.shape)
    level = float(np.median(image[::4, ::4][screen[::4, ::4]]))
    around = image[::4, ::4][~screen[::4, ::4]]
    photo = replace(
        photo,
        outline=replace(outline, corners=np.roll(outline.corners, turns, axis=0)),
        level=level,
        room=float(np.percentile(around, 75)) / level if around.size else 0.0,
    )
    return _with_exposure(photo, saved, np.rot90(screen, -turns), outline.margin_px)


def _reduced(light: Array, factor: int) -> Array:
    light = np.ascontiguousarray(light)
    np.nan_to_num(light, copy=False, posinf=0, neginf=0)
    if factor == 1:
        return light
    # Means of blocks alone would beat with the screen's pixels, and make moiré of their own.
    light = cv2.GaussianBlur(light, (0, 0), factor / 2)
    height, width = (n // factor for n in light.shape)
    whole = light[: height * factor, : width * factor]
    return np.asarray(cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA))


def _find_screen(image: Array) -> Outline:
    # Noise and hot pixels would break up the edges of a dim screen.
    image = cv2.medianBlur(image, 3)
    try:
        if outline := find_panel(image):
            return outline
        cause = InputError("no panel was found: the picture shows no edge of a screen")
    except InputError as error:
        cause = error
    # A silver bezel is dark when the contrast is raised, and a white one is dark in the negative.
    if (bright := float(np.percentile(image[::4, ::4], 99))) > _DARK:
        relative = np.clip(image / bright, 1 / 30, 1)
        for power in (3, -3):
            with suppress(InputError):
                if outline := find_panel(relative**power):
                    return outline
    raise cause


def _with_exposure(photo: Photo, saved: SavedImage, screen: Array, margin_px: int) -> Photo:
    """Clipping is looked for in the file's own values, and only on the screen: a lamp beside it may clip."""
    inner = cv2.erode(
        np.ascontiguousarray(screen).view(np.uint8), np.ones((2 * margin_px + 1,) * 2, np.uint8)
    )
    mask = cv2.resize(inner, saved.pixels.shape[1::-1], interpolation=cv2.INTER_NEAREST)
    left, top, width, height = cv2.boundingRect(mask)
    box = np.s_[top : top + height, left : left + width]
    shown = replace(saved, pixels=saved.pixels[box], mask=mask[box].view(bool))
    if not photo.shot.raw and (saved.shot or saved.pixels.ndim == 3 or saved.full_scale == 255):
        middle = shown.pixels[height // 3 : -height // 3, width // 3 : -width // 3]
        rows = middle[:: len(middle) // _KEPT_SIDE_PX + 1, :_KEPT_SIDE_PX].copy()
        photo = replace(photo, encoded=replace(saved, pixels=rows, mask=None))
    if (clipping := find_clipping(shown)) is None:
        return photo
    at = (np.atleast_3d(shown.pixels) >= clipping.level).any(axis=2) & mask[box].view(bool)
    # Lone clipped pixels are the sensor's hot ones, which the other photos outvote.
    patch = (at[1:, 1:] & at[:-1, 1:] & at[1:, :-1] & at[:-1, :-1]).any()
    return replace(photo, clipped_share=clipping.share, clipped_patch=bool(patch))
