"""A correction as text and as a page."""

import json
from pathlib import Path
from typing import Any

from drivers.files.atomic import write_atomic
from drivers.files.pages.shell import render_page
from instrument.measurements.demura.correction import Correction
from instrument.reports.views import jnd_view
from instrument.vision.viewing import Viewing

_EVIDENCE = {
    "verified": "The JND after was verified with the panel in a second position.",
    "measured": "NOT verified: the JND after was measured without moving the panel.",
    "predicted": "NOT verified: the JND after is predicted, and was not measured.",
}
_MAP_PX = 500


def summary(correction: Correction) -> str:
    d = correction.as_json()
    rows = [
        f"{r.level:5}  {r.jnd_before:10.2f}  {r.jnd_after:9.2f}  {r.luminance_change_percent:+12.1f} %"
        for r in correction.results
    ]
    return "\n".join(["Level  JND before  JND after  Mean luminance", *rows, *_findings(d)])


def write_demura_report(correction: Correction, folder: Path, exports: dict[Path, str]) -> list[Path]:
    """demura.json and demura.html. `exports` are the files beside them, each with its note."""
    d = correction.as_json()
    d["exports"] = {path.name: note for path, note in exports.items()}
    viewing = Viewing(d["ppd"])
    maps = [[jnd_view(one, None, viewing, _MAP_PX) for one in pair] for pair in correction.jnd_maps]
    page = render_page(
        "instrument.reports", "demura.html", title="Demura report", d=d, findings=_findings(d), views=maps
    )
    write_atomic(folder / "demura.json", json.dumps(d, indent=1) + "\n")
    write_atomic(folder / "demura.html", page)
    return [folder / "demura.json", folder / "demura.html"]


def _findings(d: dict[str, Any]) -> list[str]:
    table = d["table"]
    planes = "each primary" if table["planes"] == 3 else "luminance"
    lines = [
        _EVIDENCE[d["evidence"]],
        f"The table takes {table['size_bytes']:,} bytes: blocks of {table['block_px']} x {table['block_px']} "
        f"pixels, {table['bits']} bits, for {planes}, at "
        f"level{'s' * (len(table['levels']) > 1)} {', '.join(map(str, table['levels']))}.",
    ]
    if d["target_jnd"] is not None:
        outcome = {True: "met", False: "NOT met", None: "NOT confirmed: see the warnings"}[d["meets_target"]]
        lines.append(f"The target of {d['target_jnd']:g} JND is {outcome}.")
    return lines
