"""Fitting a lens to photos of a chessboard."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from calibration.geometry.lens import Lens
from drivers.errors import InputError, UntrustedError

Corners = NDArray[np.float32]

_LEAST_PHOTOS = 3
_SEARCH_SIDE_PX = (
    1280  # The search is slow and unsure on large photos, so only the refinement sees them whole.
)
_SIZE_SLACK_PX = 2
"""Editors and converters round a photo's size. That moves a corner less than the centre is known."""
_LEAST_TILT_DEG = 5.0
"""Between the photos. Views from one direction cannot tell focal length from distance."""
_FOCAL_DOUBT, _FOCAL_REFUSAL = 0.01, 0.05
"""Relative standard deviations of the focal length. The second would make the distortion useless."""
_RMS_DOUBT_PX = 1.0
"""Sharp photos of a flat board fit within 0.2 to 0.4 pixels."""
_RMS_REFUSAL = 0.05  # Of a square's side.
_LEAST_REACH = 0.6  # Of the way from the frame's centre to its corner.


@dataclass(frozen=True)
class LensFit:
    lens: Lens
    focal_sd_px: tuple[float, float]
    photo_rms_px: dict[str, float]
    """For each photo that was used."""
    warnings: tuple[str, ...]


def find_corners(pixels: NDArray[Any], board: tuple[int, int]) -> Corners | None:
    """The (x, y) of the inner corners, row by row, or None unless exactly such a board is in view."""
    grey = np.nan_to_num(np.asarray(pixels.mean(axis=2) if pixels.ndim == 3 else pixels, np.float32))
    if min(grey.shape) < 32:
        return None
    shrink = math.ceil(max(grey.shape) / _SEARCH_SIDE_PX)
    small = cv2.resize(grey, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    low, high = np.percentile(small, (0.5, 99.5))
    if high <= low:
        return None
    eight_bit = np.clip((small - low) * (255 / (high - low)), 0, 255).astype(np.uint8)
    found, coarse = cv2.findChessboardCorners(eight_bit, board, flags=cv2.CALIB_CB_ADAPTIVE_THRESH)
    if not found:
        found, coarse = cv2.findChessboardCornersSB(eight_bit, board)
    if not found:
        return None
    corners = np.asarray((coarse.reshape(-1, 2) + 0.5) * shrink - 0.5, np.float32)
    # A window that reaches a neighbouring corner is pulled towards it.
    half = max(2, round(_square_px(corners, board) / 4))
    stop = cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_COUNT, 50, 1e-3
    smooth = cv2.GaussianBlur(grey, (0, 0), max(0.8, shrink / 2))
    return np.asarray(cv2.cornerSubPix(smooth, corners, (half, half), (-1, -1), stop), np.float32).reshape(
        -1, 2
    )


def _square_px(corners: Corners, board: tuple[int, int]) -> float:
    """The shortest side of any square."""
    grid = corners.reshape(board[1], board[0], 2)
    return min(float(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min()) for axis in (0, 1))


def fit_lens(photos: Iterable[tuple[str, NDArray[Any]]], board: tuple[int, int]) -> LensFit:
    """`photos` are (name, pixels), and `board` counts the inner corners along and down."""
    views, size, warnings = _views(photos, board)
    fit = _calibrate(views, size, board)
    # A board that moved or bent spoils its own photo far more than the others.
    while len(views) > _LEAST_PHOTOS:
        errors = fit.photo_rms_px
        worst = max(errors, key=errors.__getitem__)
        if errors[worst] < max(0.5, 3 * float(np.median(list(errors.values())))):
            break
        warnings.append(f"{worst} is left out: it fits to {errors[worst]:.2f} px, far worse than the others")
        del views[worst]
        fit = _calibrate(views, size, board)
    warnings += _doubts(fit, views, board)
    return LensFit(fit.lens, fit.focal_sd_px, fit.photo_rms_px, tuple(warnings))


def _views(
    photos: Iterable[tuple[str, NDArray[Any]]], board: tuple[int, int]
) -> tuple[dict[str, Corners], tuple[int, int], list[str]]:
    found: list[tuple[str, Corners, tuple[int, int]]] = []
    warnings, count = [], 0
    for name, pixels in photos:
        count += 1
        if (corners := find_corners(pixels, board)) is None:
            warnings.append(f"{name} is left out: it shows no whole {board[0]} x {board[1]} board")
        else:
            found.append((name, corners, (pixels.shape[1], pixels.shape[0])))
    sizes = [own for _, _, own in found]
    size = max(sizes, key=sizes.count, default=(0, 0))
    views: dict[str, Corners] = {}
    for name, corners, own in found:
        if own != size:
            misfit = f"{own[0]} x {own[1]} pixels, but {found[sizes.index(size)][0]} is {size[0]} x {size[1]}"
            if np.abs(np.subtract(own, size)).max() > _SIZE_SLACK_PX:
                raise InputError(
                    f"{name} is {misfit}: use photos from one camera, uncropped and the same way up"
                )
            warnings.append(f"{name} is {misfit}: it was taken to share their top left corner")
        if twin := next((n for n, other in views.items() if np.abs(other - corners).max() < 1), None):
            warnings.append(f"{name} is left out: it is the same view as {twin}")
        else:
            views[name] = corners
    if len(views) < _LEAST_PHOTOS:
        raise InputError(
            f"found {len(views)} different view(s) of a {board[0]} x {board[1]} board in {count} photo(s), "
            f"and {_LEAST_PHOTOS} are needed. --board counts inner corners: 10 x 7 squares are 9x6. "
            "Keep the whole board in view"
        )
    return views, size, warnings


def _board_points(board: tuple[int, int]) -> Corners:
    # In squares: their size changes only the distance to the board, which is not kept.
    return np.array([(x, y, 0) for y in range(board[1]) for x in range(board[0])], np.float32)


def _calibrate(views: dict[str, Corners], size: tuple[int, int], board: tuple[int, int]) -> LensFit:
    try:
        rms, matrix, distortion, _, _, deviations, _, errors = cv2.calibrateCameraExtended(
            [_board_points(board)] * len(views), list(views.values()), size, np.eye(3), np.zeros(5)
        )
        k1, k2, p1, p2, k3 = distortion.ravel().tolist()
        lens = Lens(
            width=size[0],
            height=size[1],
            camera_matrix=matrix.tolist(),
            distortion=(k1, k2, p1, p2, k3),
            rms_px=rms,
        )
    except (cv2.error, ValueError) as error:
        raise _too_alike() from error
    sd_x, sd_y = deviations.ravel()[:2].tolist()
    return LensFit(lens, (sd_x, sd_y), dict(zip(views, errors.ravel().tolist(), strict=True)), ())


def _too_alike() -> UntrustedError:
    return UntrustedError(
        "lens",
        "the photos do not fix the focal length: add some with the board tilted by 20° to 40°, each way",
    )


def _tilt_spread_deg(lens: Lens, views: Iterable[Corners], board: tuple[int, int]) -> float:
    """The largest angle between the planes of two views."""
    model = np.array(lens.camera_matrix), np.array(lens.distortion)
    turns = [cv2.solvePnP(_board_points(board), corners, *model)[1] for corners in views]
    normals = np.array([cv2.Rodrigues(turn)[0][:, 2] for turn in turns])
    return math.degrees(math.acos(min(1, np.abs(normals @ normals.T).min())))


def _doubts(fit: LensFit, views: dict[str, Corners], board: tuple[int, int]) -> list[str]:
    lens, doubts = fit.lens, []
    advice = "use a flat board, hold it still, keep zoom and focus fixed, and check --board"
    if lens.rms_px > _RMS_REFUSAL * np.median([_square_px(corners, board) for corners in views.values()]):
        raise UntrustedError("lens", f"no one lens fits the photos ({lens.rms_px:.1f} px RMS): {advice}")
    spread = float(np.max(np.divide(fit.focal_sd_px, lens.focal_px)))
    if not spread < _FOCAL_REFUSAL or _tilt_spread_deg(lens, views.values(), board) < _LEAST_TILT_DEG:
        raise _too_alike()
    if lens.rms_px > _RMS_DOUBT_PX:
        doubts.append(f"the fit is poor, at {lens.rms_px:.1f} px RMS: {advice}")
    if spread > _FOCAL_DOUBT:
        doubts.append(
            f"the focal length is uncertain by {spread:.1%}: add photos with the board tilted further"
        )
    centre = np.array([lens.width, lens.height]) / 2
    reach = np.linalg.norm(np.concatenate(list(views.values())) - centre, axis=1).max() / np.linalg.norm(
        centre
    )
    if reach < _LEAST_REACH:
        doubts.append(
            f"the board reaches only {reach:.0%} of the way to the frame's corners, and beyond that the "
            "distortion is a guess: add photos with the board in the corners"
        )
    return doubts
