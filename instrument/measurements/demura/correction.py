"""A finished correction: its table, what it achieved, and its use on a picture."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from drivers.errors import InputError
from instrument.measurements.demura import exports, storage
from instrument.measurements.demura.rounding import round_unseen
from instrument.measurements.demura.sizing import Solution
from instrument.measurements.demura.solving import Field, checked_levels, limit_doubts
from instrument.measurements.demura.storage import Evidence, LevelResult, Outcome
from instrument.measurements.demura.table import Table
from instrument.measurements.verdict import NOTABLE_JND, Doubt, Interval, judge
from instrument.vision.grid import Image

_NOTABLE_CHANGE_PERCENT = 3.0
"""Of mean luminance: about one 8-bit step at level 64."""
_SLACK = 1e-6
"""By which arithmetic may carry a drive past 0 or 1."""


@dataclass(frozen=True, eq=False)
class Correction:
    """The demura of one panel: it turns a picture into the drive that shows it evenly.

    Attributes:
        results: For each grey, its `level`, `jnd_before`, `jnd_after` and `luminance_change_percent`.
        jnd_maps: The JND map before and after, for each of those greys. A file does not keep them.
        verified: Whether the result was measured again after the panel was moved. If not, dust in the
            camera may be in the correction.
        meets_target: Whether every JND after is within the target. None if there was no target, or if a
            doubt could hide a miss.
        size_bytes: Of the table, with its bits packed.
        doubts: What was filled in, assumed or skipped.
        warnings: The doubts' messages.

    Examples:
        >>> import numpy as np
        >>> from calibration import calibrate
        >>> from drivers.simulated import Bench, Spot
        >>> from instrument import Correction, Photometer
        >>> bench = Bench(1)
        >>> photometer = Photometer(bench.rig, calibrate(bench.rig))
        >>> bench.load_panel([Spot(x=40, y=25, sigma=2, contrast=-0.1)])
        >>> photometer.demura(levels=[128], frames=4).save("panel.demura")
        >>> drive = Correction.load("panel.demura").apply(np.full((200, 320, 3), 128 / 255))
        >>> bool(drive[100, 160, 1] > 131 / 255)
        True
    """

    _table: Table
    _outcome: Outcome
    jnd_maps: tuple[tuple[Image, Image], ...] = ()

    @property
    def results(self) -> tuple[LevelResult, ...]:
        return self._outcome.results

    @property
    def verified(self) -> bool:
        return self._outcome.evidence == "verified"

    @property
    def meets_target(self) -> bool | None:
        target = self._outcome.target_jnd
        if target is None:
            return None
        jnd = max(result.jnd_after for result in self.results)
        # From files there is nothing to verify with, and the target is that of the prediction.
        predicted = self._outcome.evidence == "predicted"
        doubts = [doubt for doubt in self.doubts if not (predicted and doubt.cause == "unverified")]
        verdict = judge(Interval.around(jnd), most=target, doubts=doubts).verdict
        return None if verdict == "error" else verdict == "pass"

    @property
    def size_bytes(self) -> int:
        return self._table.size_bytes

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return self._outcome.doubts

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(doubt.message for doubt in self.doubts)

    def as_json(self) -> dict[str, Any]:
        """The table's form and what it achieved, as `photometer demura --json` prints them."""
        table = self._table
        return {
            "kind": "demura",
            "version": 1,
            "width_px": table.shape[1],
            "height_px": table.shape[0],
            "table": {
                "levels": list(table.levels),
                "block_px": table.block_px,
                "bits": table.bits,
                "planes": table.values.shape[3],
                "size_bytes": table.size_bytes,
            },
            "verified": self.verified,
            "meets_target": self.meets_target,
            **self._outcome.model_dump(mode="json"),
            "warnings": list(self.warnings),
        }

    def apply(self, image: Any) -> Image:
        """The drive that shows a picture evenly on this panel.

        Args:
            image: (H, W, 3) drive levels from 0 to 1, on the panel's own pixels.

        Returns:
            The same, in steps of 1/255. A zero stays zero.

        Raises:
            InputError: The picture has another shape or range.
        """
        try:
            picture = np.asarray(image, np.float32)
        except (TypeError, ValueError):
            raise InputError("a picture is an array of numbers from 0 to 1") from None
        if picture.shape != (shape := (*self._table.shape, 3)):
            raise InputError(f"a picture for this panel has the shape {shape}, not {picture.shape}")
        if not (picture.min() >= -_SLACK and picture.max() <= 1 + _SLACK):
            raise InputError(
                f"a picture runs from 0 to 1, not from {picture.min():g} to {picture.max():g}: divide 8-bit "
                "values by 255"
            )
        drive = self._table.drive(np.clip(picture, 0, 1) * 255)
        return np.asarray(round_unseen(drive, self._outcome.luminance_shares).astype(float) / 255)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one versioned file, atomically.

        Args:
            path: The file, usually ending in .demura.

        Raises:
            InputError: It cannot be written.
        """
        storage.save(path, self._table, self._outcome)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Open a correction.

        Args:
            path: A file written by `save` or `photometer demura`.

        Returns:
            The correction.

        Raises:
            InputError: The file is missing, damaged, too large, or from a later release.
        """
        return cls(*storage.load(path))

    def export(self, folder: str | PathLike[str], level: int | None = None) -> dict[Path, str]:
        """Write gain maps, and the pictures that gamescope and ReShade read.

        Args:
            folder: Where to write them.
            level: The grey at which those two are right. By default, the middle one that was measured.

        Returns:
            Each file, with a sentence on how to use it.

        Raises:
            InputError: The level is not from 1 to 255, or a file cannot be written.
        """
        middle = self.results[len(self.results) // 2].level
        (level,) = checked_levels([middle if level is None else level])
        return exports.export(self._table, Path(folder), level)

    def __repr__(self) -> str:
        before = max(result.jnd_before for result in self.results)
        after = max(result.jnd_after for result in self.results)
        state = "verified" if self.verified else f"{self._outcome.evidence}, not verified"
        return f"<Correction from {before:.2f} to {after:.2f} JND, {state}, {self.size_bytes} bytes>"


def worst_of_each(doubts: Iterable[Doubt]) -> list[Doubt]:
    """One for each cause, since every level and every view repeats them."""
    ranked = sorted(doubts, key=lambda doubt: np.inf if doubt.hides_jnd is None else doubt.hides_jnd)
    return list({doubt.cause: doubt for doubt in ranked}.values())


def conclude(
    solution: Solution,
    table: Table,
    before: Sequence[Field],
    after: Sequence[Field],
    evidence: Evidence,
    target_jnd: float | None,
    assumptions: Iterable[str],
    doubts: Iterable[Doubt],
) -> Correction:
    pairs = list(zip(before, after, strict=True))
    results = [
        LevelResult(
            level=old.level,
            jnd_before=old.jnd,
            jnd_after=new.jnd,
            luminance_change_percent=100 * (new.mean / old.mean - 1),
        )
        for old, new in pairs
    ]
    doubts = [*doubts, *limit_doubts(solution.log_gains)]
    for result in results:
        reads = f"level {result.level} reads {result.jnd_after:.2f} JND with the correction"
        if result.jnd_after > np.hypot(result.jnd_before, NOTABLE_JND):
            message = f"{reads}, and {result.jnd_before:.2f} without: noise, 8-bit steps or a faulty pixel "
            doubts.append(Doubt("worse", f"{message}outweigh its mura, so it is better uncorrected", 0.0))
        if target_jnd is not None and result.jnd_after > target_jnd:
            doubts.append(Doubt("target", f"{reads}, which is over the target of {target_jnd:g}", 0.0))
        if abs(change := result.luminance_change_percent) > _NOTABLE_CHANGE_PERCENT:
            message = (
                f"the mean luminance of level {result.level} moved by {change:+.1f} %: let the panel settle, "
                "and look for pixels that the correction cannot reach"
            )
            doubts.append(Doubt("brightness", message, 0.0))
    outcome = Outcome.model_validate(
        {
            "created_utc": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            "evidence": evidence,
            "ppd": solution.viewing.ppd,
            "distance_mm": solution.viewing.distance_mm,
            "target_jnd": target_jnd,
            "luminance_shares": solution.shares,
            "results": results,
            "assumptions": tuple(dict.fromkeys(assumptions)),
            "doubts": tuple(dict.fromkeys(doubts)),
        }
    )
    return Correction(table, outcome, tuple((old.jnd_map, new.jnd_map) for old, new in pairs))
