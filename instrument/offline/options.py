"""What a user says about saved images: their scale, their encoding and the part that matters."""

import math
from dataclasses import dataclass
from pathlib import Path

from drivers.errors import InputError
from instrument.offline.cut_outs import CutOut
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Pair, Viewing

_SQUARE_WITHIN = 0.05
"""Cameras have square pixels. A hand-made crop misses the panel's shape by less than this share."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is the command-line option of the same name."""

    ppd: Pair | None = None
    distance_mm: float | None = None
    pitch_mm: Pair | None = None
    panel_mm: Pair | None = None
    calibration: Path | None = None
    exposure_s: float | None = None

    page: int | None = None
    dump: str | None = None
    gamma: float | None = None
    white_cd_m2: float | None = None
    mean_cd_m2: float | None = None
    full_scale: int | None = None
    xyz: bool = False
    allow_clipped: bool = False
    crop: tuple[int, ...] | None = None
    find_panel: bool = False
    cut_out: tuple[CutOut, ...] = ()

    model: str = "sso"
    parameters: Parameters | None = None
    limit: float | None = None
    judge_all: bool = False

    def __post_init__(self) -> None:
        scales = self._given("ppd", "pitch_mm", "panel_mm", "calibration")
        if not scales:
            raise InputError(
                "the scale is missing: give --ppd (pixels per degree), or the viewer's --distance-mm "
                "with one of --pitch-mm, --panel-mm and --calibration"
            )
        for rivals in (scales, self._given("white_cd_m2", "mean_cd_m2")):
            if len(rivals) > 1:
                raise InputError(f"{' and '.join(rivals)} say the same thing in different ways: give one")
        if self.ppd is None and self.distance_mm is None:
            raise InputError(f"the scale is incomplete: {scales[0]} needs the viewer's --distance-mm too")
        if self.exposure_s is not None and self.calibration is None:
            raise InputError("--exposure-s is for raw frames: give --calibration too, or leave it out")
        if self.distance_mm is None and any(cut_out.numbers_mm for cut_out in self.cut_out):
            raise InputError("--cut-out is in millimetres: give the viewer's --distance-mm too")
        if self.judge_all and self.limit is None:
            raise InputError("--judge-all says which JNDs the limit holds for: give --limit too")
        positive = ("ppd", "distance_mm", "pitch_mm", "panel_mm", "exposure_s", "gamma", "full_scale")
        for name in (*positive, "white_cd_m2", "mean_cd_m2", "limit"):
            value = getattr(self, name)
            for number in value if isinstance(value, tuple) else () if value is None else (value,):
                if not (0 < number < math.inf or (name == "limit" and number == 0)):
                    raise InputError(f"{_flag(name)} must be a finite number above zero, got {number:g}")

    def _given(self, *names: str) -> list[str]:
        return [_flag(name) for name in names if getattr(self, name) not in (None, False, ())]

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        """An option that would be ignored is an error."""
        if given := self._given(*names):
            raise InputError(f"{reason}: leave out {' and '.join(given)}")

    def viewing(self, size_px: tuple[int, int]) -> tuple[Viewing, list[str]]:
        """The scale of an image of this width and height, and any warning about it."""
        if self.ppd or self.distance_mm is None:
            return Viewing(self.ppd or 0, self.distance_mm), []
        if self.calibration:
            from calibration import load

            self.refuse(("crop",), "--calibration gives the scale of a whole panel")
            panel = load(self.calibration).panel
            if size_px != (panel.width_px, panel.height_px):
                raise InputError(
                    f"the image has {size_px[0]} x {size_px[1]} pixels and the calibration's panel "
                    f"{panel.width_px} x {panel.height_px}: give --exposure-s if it is a raw frame, "
                    "or else the scale with --panel-mm or --ppd"
                )
            return Viewing.from_pitch(panel.pitch_xy_mm, self.distance_mm), []
        if not self.panel_mm:
            return Viewing.from_pitch(self.pitch_mm or 0, self.distance_mm), []
        (width_mm, height_mm), (width, height) = self.panel_mm, size_px
        pitch_mm = (width_mm / width, height_mm / height)
        warnings = []
        if abs(math.log(pitch_mm[0] / pitch_mm[1])) > _SQUARE_WITHIN:
            misfit = f"--panel-mm {width_mm:g}x{height_mm:g} has another shape than {width} x {height} pixels"
            if abs(math.log(height_mm / width / (width_mm / height))) < _SQUARE_WITHIN:
                raise InputError(f"{misfit}: give the width first, as the image shows it")
            warnings.append(
                f"{misfit}, so pixels were taken as oblong: check that the image is the whole panel, "
                "and if its pixels are oblong, give --pitch-mm XxY instead"
            )
        return Viewing.from_pitch(pitch_mm, self.distance_mm), warnings


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
