"""The size of a 4K panel's page, and the cost of writing it: python -m tests.benchmarks.report_page"""

import tempfile
import time

import numpy as np

from instrument import Viewing, analyze
from instrument.reports import write_report


def panel(noise, defects):
    random = np.random.default_rng(0)
    image = random.normal(100, 100 * noise, (2160, 3840)).astype(np.float32)
    y, x = np.mgrid[-60:60, -60:60]
    for index in range(defects):
        row, column = 100 + 200 * (index // 10), 150 + 370 * (index % 10)
        image[row : row + 120, column : column + 120] *= 1 - 0.3 * np.exp(-(x**2 + y**2) / 600)
    return image


def main():
    for noise, defects in ((0.003, 0), (0.05, 100)):
        image = panel(noise, defects)
        for _ in range(2):  # as in a batch, where the libraries and the filters are loaded
            start = time.process_time()
            report = analyze(image, Viewing.from_pitch(0.16, 500), limit=2)
            analysed = time.process_time()
            with tempfile.TemporaryDirectory() as folder:
                size_mb = write_report(report, folder)[1].stat().st_size / 1e6
            writing_s = time.process_time() - analysed
        print(
            f"{noise:.1%} noise, {len(report.defects)} defects: {size_mb:.1f} MB, written in "
            f"{writing_s:.2f} CPU-seconds, {writing_s / (analysed - start):.1f} times the analysis"
        )


if __name__ == "__main__":
    main()
