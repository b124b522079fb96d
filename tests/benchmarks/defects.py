"""How well defects are found on random simulated panels: python -m tests.benchmarks.defects [PANELS]"""

import sys

import numpy as np

from tests.instrument.measurements.panels import trial

FIRST_SEED = 1000
"""The detector was developed on seeds below this."""


def main(panels=200):
    counts, ratios = trial(range(FIRST_SEED, FIRST_SEED + panels))
    found, right = (100 * counts[name] / counts["flaws"] for name in ("found", "right kind"))
    clean = counts["clean with a defect"]
    print(f"{counts['flaws']} flaws of 2 JND or more on {panels} panels")
    print(f"found               {found:.1f} % (at least 98)")
    print(f"with the right kind {right:.1f} % (at least 90)")
    print(f"missed under grain  {counts['missed under grain']} of {counts['flaws'] - counts['found']} missed")
    print(f"listed in excess    {counts['extra']}")
    print(f"clean panels with a defect: {clean} of {panels} (at most 1 in 100)")
    print(
        "listed JND over true JND, 5th, 50th, 95th percentile:", *np.percentile(ratios, [5, 50, 95]).round(2)
    )
    return 0 if found >= 98 and right >= 90 and clean <= panels / 100 else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
