"""How far a colour camera's x and y are off, with the real spectra and patches in ../shared/data.

python -m tests.benchmarks.colour [--every 4]
"""

import argparse
import json

import numpy as np
from scipy.optimize import nnls

from calibration import calibrate
from drivers import UntrustedError
from instrument import Photometer
from tests.benches import small_bench
from tests.paths import SHARED_DATA

NM = np.arange(380, 781)
DISPLAYS = ("C2", "X310", "VG246")
LEVELS = [(128, 128, 128), (255, 90, 90), (90, 255, 90), (110, 110, 255), (224, 160, 128), (80, 160, 220)]


def cameras():
    """Rows of (nm, red, green, blue), by name."""
    folder = SHARED_DATA / "spectra"
    found = {"IDS U3-3800CP": np.loadtxt(folder / "ids_u3_3800cp.csv", delimiter=",", skiprows=1)}
    for path in sorted((folder / "cameras").glob("*.json")):
        rows = json.loads(path.read_text(encoding="utf-8"))["spectral_data"]["data"]["main"]
        found[path.stem.removesuffix("_380_780_5")] = np.array(
            [[float(nm), *rgb] for nm, rgb in rows.items()]
        )
    return found


def observer():
    table = np.loadtxt(SHARED_DATA / "spectra" / "ciexyz31_1.csv", delimiter=",")
    return table[np.isin(table[:, 0], NM), 1:]


def colours(display):
    """The measured spectra, without the two that the VG246 could not show."""
    spectra = np.loadtxt(SHARED_DATA / "spectra" / "displays" / f"{display}_Spectra.csv", delimiter=",")
    return np.delete(spectra, [1, 4], axis=0) if display == "VG246" else spectra


def primaries(display):
    """Rows of (nm, red, green, blue). The files hold mixtures, so each primary is unmixed from them."""
    spectra = colours(display)
    own = [
        np.argmax(spectra @ band / spectra.sum(axis=1)) for band in (NM > 590, abs(NM - 535) < 35, NM < 480)
    ]
    mixed = spectra[own]
    # Each primary is nearly alone at its peak.
    bands = np.array(
        [
            abs(NM - NM[np.argmax(m * b)]) <= 5
            for m, b in zip(mixed, (NM > 590, abs(NM - 535) < 35, NM < 480), strict=True)
        ]
    )
    shares = mixed @ bands.T
    return np.column_stack([NM, np.array([nnls(shares, column)[0] for column in mixed.T])])


def xy(xyz):
    return xyz[..., :2] / xyz.sum(axis=-1, keepdims=True)


def bench_of(camera, display):
    return small_bench(panel={"spectra": primaries(display)}, sensor={"layout": "rgb", "spectra": camera})


def simulated_errors(calibration, camera, display):
    """The worst error in x or y, and in percent of luminance, over flat fields of several colours."""
    bench = bench_of(camera, display)
    captures = Photometer(bench.rig, calibration).capture_levels(LEVELS, 1500, frames=2)
    seen = np.array([capture.image.mean(axis=(0, 1), dtype=float) for capture in captures])
    true = np.array([bench.true_xyz(level).mean(axis=(0, 1), dtype=float) for level in LEVELS])
    return np.abs(xy(seen) - xy(true)).max(), 100 * np.abs(seen[:, 1] / true[:, 1] - 1).max()


def matrix_errors(signals, xyz, fitted, tried):
    """Errors in x or y, and in percent of luminance, of a 3 x 3 matrix fitted to other rows."""
    weight = 1 / xyz[fitted].sum(axis=1, keepdims=True)
    seen = signals[tried] @ np.linalg.lstsq(signals[fitted] * weight, xyz[fitted] * weight)[0]
    return np.abs(xy(seen) - xy(xyz[tried])).max(axis=1), 100 * np.abs(seen[:, 1] / xyz[tried, 1] - 1)


def left_out(signals, xyz):
    rows = np.arange(len(xyz))
    return np.hstack([matrix_errors(signals, xyz, rows != row, rows == row) for row in rows])


def report(name, errors):
    (middle_xy, middle_percent), (worst_xy, worst_percent) = np.median(errors, axis=0), np.max(errors, axis=0)
    print(
        f"{name}: x, y {middle_xy:.4f} median, {worst_xy:.4f} worst; "
        f"luminance {middle_percent:.1f} % and {worst_percent:.1f} % (n = {len(errors)})",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=4, help="simulate every Nth camera")
    every, curves = parser.parse_args().every, list(cameras().items())

    patches = np.loadtxt(SHARED_DATA / "camera_colour" / "patches.csv", delimiter=",", skiprows=1)
    report("real patches, each left out of the fit", left_out(patches[:, 1:4], patches[:, 4:]).T)

    spectra = np.vstack([colours(display) for display in DISPLAYS])
    panel = np.repeat(DISPLAYS, [len(colours(display)) for display in DISPLAYS])
    xyz, own, other = spectra @ observer(), [], []
    for _, curve in curves:
        signals = spectra @ np.column_stack([np.interp(NM, curve[:, 0], c, 0, 0) for c in curve.T[1:]])
        for a in DISPLAYS:
            own.append(np.max(matrix_errors(signals, xyz, panel == a, panel == a), axis=1))
            other += [
                np.max(matrix_errors(signals, xyz, panel == a, panel == b), axis=1)
                for b in DISPLAYS
                if b != a
            ]
    for n, display in enumerate(DISPLAYS):
        report(f"measured spectra, the matrix's own panel, {display}", own[n :: len(DISPLAYS)])
    report("measured spectra, another panel", other)

    own, other = [], []
    for n, (name, curve) in enumerate(curves[::every]):
        display, another = DISPLAYS[n % 3], DISPLAYS[(n + 1 + n // 3 % 2) % 3]
        try:
            calibration = calibrate(bench_of(curve, display).rig, frames=8)
            own.append(simulated_errors(calibration, curve, display))
            print(f"  {name} on the {display}: {len(calibration.warnings)} warnings", *calibration.warnings)
            other.append(simulated_errors(calibration, curve, another))
        except UntrustedError as error:
            print(f"  {name}, {display} then {another}, refused: {error}")
    report("simulated bench, the calibration's own panel", own)
    report("simulated bench, another panel", other)


if __name__ == "__main__":
    main()
