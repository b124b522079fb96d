"""`photometer demo`: the whole instrument, on the simulated bench."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from instrument.cli.console import JsonFlag, print_json

_LEVEL, _DISTANCE_MM, _LIMIT_JND = 128, 500.0, 1.0


def command(
    out: Annotated[Path, Option(metavar="DIR", help="Write the reports here.")] = Path("photometer-demo"),
    as_json: JsonFlag = False,
) -> None:
    """Calibrate a simulated camera, then measure a good panel and a blemished one."""
    from calibration import calibrate
    from drivers.simulated import Bench, Cloud, Line, Spot
    from instrument import Photometer, analyze
    from instrument.reports import report_json, summary, write_report

    out.mkdir(parents=True, exist_ok=True)
    bench = Bench(seed=0)
    print("Calibrating a simulated camera against a simulated colorimeter...", file=sys.stderr)
    photometer = Photometer(bench.rig, calibrate(bench.rig))
    blemishes = Spot(22, 16, 1.2, -0.13), Line(52, 8, 70, 20, 0.35, 0.08), Cloud(46, 34, 6, 0.07, 1.4, -15)
    lines, panels = [f"{'Panel':10} {'Measured JND':>14} {'True JND':>9}  Verdict (limit {_LIMIT_JND:g})"], []
    for name, defects in (("good", ()), ("blemished", blemishes)):
        bench.load_panel(defects)
        report = photometer.measure(_LEVEL, _DISTANCE_MM, limit=_LIMIT_JND, judge_all=True)
        true_jnd = analyze(bench.true_luminance(_LEVEL), report.viewing).jnd
        panels.append({"panel": name, "jnd": report.jnd, "true_jnd": true_jnd, "verdict": report.verdict})
        measured = f"{report.jnd:.2f} ± {report.jnd_uncertainty:.2f}"
        lines.append(f"{name:10} {measured:>14} {true_jnd:9.2f}  {str(report.verdict).upper()}")

    page = write_report(report, out)[1]
    photometer.calibration.write_certificate(out / "certificate.html")
    if as_json:
        print_json({"panels": panels, "report": report_json(report)})
    else:
        print("\n".join(lines), f"The blemished panel:\n{summary(report)}", f"Open {page}", sep="\n\n")
