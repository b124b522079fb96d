"""What a table of readings says about a panel's tone curve, in figures and as a plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from calibration.photometry.tone import ToneCurve, ToneKind, fit_tone
from drivers.errors import InputError
from drivers.files.pages.shell import INK, MUTED, SERIES, new_figure
from drivers.files.tables.gamma_headings import GREY
from drivers.files.tables.gamma_tables import GammaTable, Ramp

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {GREY: INK, "red": SERIES[1], "green": SERIES[2], "blue": SERIES[0]}
_DISAGREEMENT = 0.03
"""A meter repeats within 1 %, so a reading this far from a rising curve is bad."""
_POOR_FIT = 0.05
"""RMS. An sRGB curve lies within about 3 % of its best power law."""
_CLIPPED = 0.01  # The least that the top twentieth of the levels should add; gamma 2.2 adds 11 %.
# Nearer to black or to white than these, a meter's noise and drift move gamma more than the panel does.
_TELLING_LEVELS = 0.05, 0.97
_TELLING_SHARES = 0.005, 0.95  # Of the rise from the darkest reading to the brightest.
_LEAST_PRIMARY = 0.005  # Of white. Blue, the dimmest primary, gives about 7 %.


@dataclass(frozen=True)
class ToneSummary:
    ramp: Ramp
    """The readings that the figures are for: grey if there is any."""
    power: ToneCurve
    srgb: ToneCurve
    table: ToneCurve
    channels: dict[str, tuple[Ramp, ToneCurve]]
    absolute: bool
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    def figures(self) -> dict[str, Any]:
        white, black = self.table.white_cd_m2, self.table.black_cd_m2
        return {
            "gamma": self.power.gamma,
            "white_cd_m2": white if self.absolute else None,
            "black_cd_m2": black if self.absolute else None,
            "contrast_ratio": white / black if black > white * 1e-9 and self.ramp.levels.min() == 0 else None,
            "power_rms_percent": 100 * _rms(self.power, self.ramp),
            "srgb_rms_percent": 100 * _rms(self.srgb, self.ramp),
            "channel_gammas": {name: curve.gamma for name, (_, curve) in self.channels.items()},
            "readings": len(self.ramp.levels),
            "levels": self.table.levels,
            "luminance": self.table.table_cd_m2,
            "assumptions": self.assumptions,
            "warnings": self.warnings,
        }


def summarise_tone(readings: GammaTable) -> ToneSummary:
    warnings, ramps = list(readings.warnings), dict(readings.ramps)
    if GREY in ramps:
        ramp = ramps.pop(GREY)
    elif len(ramps) == 3:
        ramp = _sum_of_primaries(list(ramps.values()))
        warnings.append(
            "there is no grey ramp, so grey is the sum of red, green and blue; "
            "a panel that limits its power or has a white sub-pixel will differ"
        )
    else:
        name, ramp = next(iter(ramps.items()))
        warnings.append(f"there is no grey ramp: the figures, white included, are for {name} alone")
    power, srgb, table = (_fit_ramp(ramp, kind) for kind in ("power", "srgb", "table"))
    channels = {}
    for name, channel in ramps.items():
        try:
            if np.ptp(channel.luminance) < _LEAST_PRIMARY * table.white_cd_m2:
                raise InputError("its readings hardly rise above black, so they give no gamma")
            channels[name] = channel, _fit_ramp(channel, "power")
        except InputError as error:
            warnings.append(f"{name} is left out: {error}")
    if not readings.absolute:
        warnings.append("the file has no absolute scale, so white and black are not known in cd/m²")
    elif table.white_cd_m2 in (1, 100):
        warnings.append(f"white is exactly {table.white_cd_m2:g}: the readings may be relative, not in cd/m²")
    warnings += _doubts(ramp, power, srgb, table)
    return ToneSummary(
        ramp, power, srgb, table, channels, readings.absolute, readings.assumptions, tuple(warnings)
    )


def _fit_ramp(ramp: Ramp, kind: ToneKind = "table") -> ToneCurve:
    """Every gamma passes through black and white, so only a reading well between them can decide it."""
    curve = fit_tone(ramp.levels, ramp.luminance, kind)
    levels, shares = ramp.levels, (ramp.luminance - ramp.luminance.min()) / np.ptp(ramp.luminance)
    between = (levels > max(levels.min(), _TELLING_LEVELS[0])) & (levels < _TELLING_LEVELS[1] * levels.max())
    if not (between & (shares > _TELLING_SHARES[0]) & (shares < _TELLING_SHARES[1])).any():
        raise InputError(
            "no reading lies clearly between black and full drive, so a gamma would come from noise: "
            "add readings at middle levels"
        )
    return curve


def _sum_of_primaries(ramps: list[Ramp]) -> Ramp:
    curves = [_fit_ramp(ramp) for ramp in ramps]
    levels = np.unique(np.concatenate([ramp.levels for ramp in ramps]))
    # Each primary's readings hold the whole panel's black, which the sum must hold once.
    black = np.mean([curve.black_cd_m2 for curve in curves])
    return Ramp(levels, black + np.sum([c.luminance(levels) - c.black_cd_m2 for c in curves], axis=0))


def _rms(curve: ToneCurve, ramp: Ramp) -> float:
    return float(np.sqrt(np.mean(curve.errors(ramp.levels, ramp.luminance) ** 2)))


def _doubts(ramp: Ramp, power: ToneCurve, srgb: ToneCurve, table: ToneCurve) -> list[str]:
    doubts = []
    if ramp.levels.min() > 0:
        doubts.append("level 0 was not read, so black is extrapolated and may be far off")
    if ramp.levels.max() < 1:
        doubts.append("full drive was not read, so white is extrapolated")
    errors = np.abs(table.errors(ramp.levels, ramp.luminance))
    if count := np.count_nonzero(errors > _DISAGREEMENT):
        doubts.append(
            f"{count} reading(s) lie over {_DISAGREEMENT:.0%} from a rising curve, the worst at "
            f"{ramp.levels[errors.argmax()]:.1%} of full drive: the panel drifted, or the readings are bad"
        )
    if table.luminance(0.95) > (1 - _CLIPPED) * table.white_cd_m2:
        doubts.append("the top levels are all equally bright: the panel or the meter clips")
    if min(_rms(power, ramp), _rms(srgb, ramp)) > _POOR_FIT:
        doubts.append(
            f"a power law misses the readings by {_rms(power, ramp):.0%} RMS, so gamma is a rough summary"
        )
    return doubts


def plot_tone(summary: ToneSummary) -> Figure:
    figure, (linear, logarithmic, misfit) = new_figure(11, 3.6, columns=3)
    drive, power = np.linspace(0, 1, 512), summary.power
    unit = "Luminance (cd/m²)" if summary.absolute else "Relative luminance"
    for name, (ramp, curve) in {GREY: (summary.ramp, power), **summary.channels}.items():
        colour, label = (
            _COLOURS[name],
            f"{'Power law' if name == GREY else name.title()}, γ {curve.gamma:.2f}",
        )
        for axes in (linear, logarithmic):
            axes.plot(100 * ramp.levels, ramp.luminance, ".", color=colour, markersize=3, alpha=0.6)
            axes.plot(100 * drive, curve.luminance(drive), color=colour, linewidth=0.9, label=label)
    logarithmic.set(
        yscale="log", ylim=(max(power.black_cd_m2 / 2, power.white_cd_m2 / 1e5), 2 * power.white_cd_m2)
    )
    ramp = summary.ramp
    misfit.axhline(0, color=MUTED, linewidth=0.8)
    for curve, colour, label in ((power, INK, "Power law"), (summary.srgb, SERIES[4], "sRGB")):
        errors = 100 * curve.errors(ramp.levels, ramp.luminance)
        misfit.plot(100 * ramp.levels, errors, ".", color=colour, markersize=3, label=label)
    for axes, label in ((linear, unit), (logarithmic, unit), (misfit, "Reading above the curve (%)")):
        axes.set(xlabel="Drive level (%)", ylabel=label)
    for axes in (linear, misfit):
        axes.legend(frameon=False, fontsize=9)
    return figure
