"""How fast a 1080p table opens, and how far the JND of one image moves between file forms."""

import tempfile
import time
from pathlib import Path

import numpy as np

from drivers.files.images.reading import read_image
from instrument import Viewing, analyze
from instrument.offline.capture import analyze_file
from instrument.offline.options import Options
from tests.drivers.files.images.forms import matrix_text, writers


def processor_time_s(work, *arguments, **options):
    times = []
    for _ in range(3):
        start = time.process_time()
        work(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times)


def reading_speed(path):
    rng = np.random.default_rng(0)
    values = rng.normal(200, 2, (1080, 1920))
    tables = {
        "commas": matrix_text(values),
        "semicolons and decimal commas": matrix_text(values, ";", ","),
        "tabs, title, 5 % empty cells": "Panel 7\n"
        + matrix_text(np.where(rng.random(values.shape) < 0.05, np.nan, values), "\t", end="\t\n"),
    }
    path.write_text(tables["commas"])
    unit_s = processor_time_s(np.loadtxt, path, delimiter=",")
    print(f"numpy.loadtxt of a clean 1080p CSV: {unit_s:.2f} s")
    for name, text in tables.items():
        path.write_text(text)
        print(f"  {name}: {processor_time_s(read_image, path) / unit_s:.1f} times that")


def one_jnd(folder):
    y, x = np.mgrid[:120, :160]
    codes = np.rint(190 - 12 * np.exp(-((x - 90) ** 2 + (y - 50) ** 2) / 72)).astype(np.uint8)
    truth = analyze((codes / 255) ** 2.2, Viewing(30)).jnd
    errors = {}
    for name, write in writers(codes).items():
        write(folder / name)
        errors[name] = abs(100 * (analyze_file(folder / name, Options(ppd=(30, 30))).jnd / truth - 1))
    print(f"{truth:.2f} JND in {len(errors)} forms: JPEG off by {errors.pop('turned.jpg'):.2f} %,", end=" ")
    print(f"the others by at most {max(errors.values()):.3f} %")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        reading_speed(Path(scratch, "table.csv"))
        one_jnd(Path(scratch))
