"""Pictures of the features, as 8-bit RGB arrays."""

import cv2
import numpy as np
from numpy.typing import NDArray

from instrument.vision.detail.segmentation import Labels

Picture = NDArray[np.uint8]

STATES = ("resolved", "partly resolved", "unresolved")
# Apart in lightness too, so that they survive colour blindness and a grey print.
_STATE_COLOURS = np.array([(215, 220, 225), (240, 160, 0), (20, 60, 200)], np.uint8)
_LINE_PX = 24


def states(resolved: NDArray[np.bool_]) -> NDArray[np.int_]:
    """Each feature's index in STATES: resolved at every orientation, at some, or at none."""
    return np.asarray(2 - resolved.any(axis=1).astype(int) - resolved.all(axis=1))


def feature_picture(labels: Labels) -> Picture:
    """Each feature in a colour of its own, and masked pixels black."""
    palette = np.random.default_rng(0).integers(48, 256, (int(labels.max()) + 1, 3), dtype=np.uint8)
    palette[0] = 0
    return palette.take(labels, axis=0)


def resolution_picture(
    labels: Labels, state: NDArray[np.int_], luminance: NDArray[np.float32], title: str
) -> Picture:
    """The features that are not wholly resolved, coloured over a pale copy of the picture, above a key."""
    state_of_pixel = np.concatenate([[-1], state]).astype(np.int8)[labels]
    pale = (150 + 105 * np.sqrt(np.clip(luminance, 0, 1))).astype(np.uint8)
    picture = np.where(
        state_of_pixel[..., None] > 0, _STATE_COLOURS.take(state_of_pixel, axis=0), pale[..., None]
    )
    picture[state_of_pixel < 0] = 0

    # Small pictures are enlarged by a whole factor, so that single pixels show and the key fits.
    zoom = max(1, 640 // max(labels.shape))
    picture = picture.repeat(zoom, axis=0).repeat(zoom, axis=1)
    counts = np.bincount(state, minlength=len(STATES))
    key = np.full((_LINE_PX * 4 + 12, max(picture.shape[1], 480), 3), 255, np.uint8)
    _write(key, title, 8, 1)
    for line, (name, count, colour) in enumerate(zip(STATES, counts, _STATE_COLOURS, strict=True), 2):
        key[line * _LINE_PX - 14 : line * _LINE_PX + 2, 8:24] = colour
        _write(key, f"{name}: {count:,}", 32, line)
    margin = ((0, 0), (0, key.shape[1] - picture.shape[1]), (0, 0))
    return np.vstack([np.pad(picture, margin, constant_values=255), key])


def _write(key: Picture, text: str, x: int, line: int) -> None:
    cv2.putText(key, text, (x, line * _LINE_PX), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (0, 0, 0), 1, cv2.LINE_AA)
