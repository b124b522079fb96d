"""Limits and grade bins proposed from inspectors' grades: as recipe text, JSON and a plot."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files.atomic import atomic_file
from drivers.files.pages.shell import INK, SERIES, new_figure
from instrument.station.quality.cutting import FOLDS, Array, Rate, cross_validated, fit, graded, rate
from instrument.station.quality.graded_panels import GradedPanels

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_KEEP = "keep a limit on worst_jnd too."
_CHANCE = 0.05
"""Limits are refused when grades given at random would go with the readings as well this often."""


@dataclass(frozen=True, eq=False)
class Proposal:
    panels: GradedPanels
    measurement: str
    values: Array
    cuts: list[float]
    """The max of each accepted grade. The last one is the limit."""
    escapes: Rate
    false_rejects: Rate
    same_grade_percent: float

    @property
    def disagreeing(self) -> list[str]:
        """Panels that the limit and the inspectors put on different sides."""
        reject = len(self.cuts)
        wrong = (graded(self.values, self.cuts) == reject) != (self.panels.ranks == reject)
        return [self.panels.serials[n] for n in np.flatnonzero(wrong)]

    def recipe_text(self) -> str:
        def said(found: Rate, whose: str) -> str:
            interval = f"95 % interval {found.low_percent:.1f} to {found.high_percent:.1f} %"
            return f"{found.wrong} of {found.of} {whose} panels, {found.percent:.1f} % ({interval})"

        lines = [
            f"# From {len(self.values)} panels of the recipe {_quoted(self.panels.recipe)}.",
            f"# Cross-validated in {FOLDS} folds, without guard bands or other limits:",
            f"#   Escapes: {said(self.escapes, 'rejected')}",
            f"#   False rejects: {said(self.false_rejects, 'accepted')}",
            f"#   Same grade as the inspectors: {self.same_grade_percent:.1f} %",
            *(
                []
                if self.measurement == "worst_jnd"
                else [f"# {self.measurement} alone can miss a flaw: {_KEEP}"]
            ),
            *("", "[[limits]]", f'measurement = "{self.measurement}"', f"max = {self.cuts[-1]!r}"),
        ]
        for n, name in enumerate(self.panels.accepted if len(self.cuts) > 1 else ()):
            lines += ["", "[[grades]]", f"name = {_quoted(name)}"]
            if n < len(self.cuts) - 1:
                lines.append(f'limits = [{{ measurement = "{self.measurement}", max = {self.cuts[n]!r} }}]')
        return "\n".join(lines) + "\n"

    def as_json(self) -> dict[str, Any]:
        return {
            "version": 1,
            "recipe": self.panels.recipe,
            "panels": len(self.values),
            "measurement": self.measurement,
            "max": self.cuts[-1],
            "grades": [
                {"name": n, "max": cut} for n, cut in zip(self.panels.accepted, self.cuts, strict=True)
            ],
            "escapes": self.escapes._asdict(),
            "false_rejects": self.false_rejects._asdict(),
            "same_grade_percent": self.same_grade_percent,
            "disagreeing": self.disagreeing,
            "recipe_text": self.recipe_text(),
            "warnings": self.panels.warnings,
        }

    def save_plot(self, path: Path) -> None:
        figure, (spread, trade) = new_figure(height_in=3.6, columns=2)
        ranks, names = self.panels.ranks, [*self.panels.accepted, "/".join(self.panels.rejected)]
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(ranks))
        agrees = graded(self.values, self.cuts) == ranks
        for which, marker, label in ((agrees, "o", "same grade"), (~agrees, "x", "another grade")):
            spread.plot(self.values[which], (ranks + jitter)[which], marker, markersize=4, label=label)
        # The plot's font has no Chinese or Korean letters.
        labels = [name if name.isascii() else f"grade {n + 1}" for n, name in enumerate(names)]
        spread.set_yticks(range(len(names)), labels, parse_math=False)
        spread.set(xlabel=self.measurement, ylabel="Inspectors' grade")
        for cut in self.cuts[:-1]:
            spread.axvline(cut, color=INK, linestyle=":", linewidth=1)
        limits, rejected = np.unique(self.values), ranks == len(self.cuts)
        bad, good = (
            100 * np.searchsorted(np.sort(self.values[which]), limits, side="right") / which.sum()
            for which in (rejected, ~rejected)
        )
        trade.step(limits, bad, where="post", color=SERIES[1], label="escapes")
        trade.step(limits, 100 - good, where="post", color=SERIES[0], label="false rejects")
        trade.set(xlabel=f"Limit on {self.measurement}", ylabel="On these panels (%)")
        for axes in (spread, trade):
            axes.axvline(self.cuts[-1], color=INK, linewidth=1.2, label=f"limit {self.cuts[-1]:g}")
            axes.legend(fontsize=8, frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
        with atomic_file(path) as stream:
            figure.savefig(stream, format=path.suffix[1:].lower(), dpi=130)


def propose(panels: GradedPanels, escape_cost: float) -> Proposal:
    """`escape_cost` is how many false rejects are as bad as one escape."""
    from scipy.stats import mannwhitneyu

    ranks, reject = panels.ranks, len(panels.accepted)
    column, cuts = fit(panels.values, ranks, reject, escape_cost)
    values, bad = panels.values[:, column], ranks == reject
    if not mannwhitneyu(values[bad], values[~bad], alternative="greater").pvalue < _CHANCE / len(
        panels.candidates
    ):
        raise InputError(
            "the rejected panels read no higher than the accepted ones, so no limit agrees with the grades: "
            "check the serial numbers, --accept and --reject, and that the inspectors judged mura"
        )
    predicted = cross_validated(panels.values, ranks, reject, escape_cost)
    return Proposal(
        panels,
        panels.candidates[column],
        values,
        cuts,
        escapes=rate(predicted[bad] < reject),
        false_rejects=rate(predicted[~bad] == reject),
        same_grade_percent=100 * float((predicted == ranks).mean()),
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
