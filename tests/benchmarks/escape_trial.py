"""One panel in the search for escapes: giving it a flaw, seating it, and judging it in each way."""

import io
import math
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from drivers import PhotometerError
from drivers.simulated import Bench
from instrument import Parameters, Viewing, analyze, compare
from instrument.cli.app import run
from instrument.inspection.inspecting import inspect
from instrument.inspection.recipe import Recipe
from instrument.vision.sso.missing import fill_gaps
from instrument.vision.sso.observer import observe
from tests.benchmarks.escape_benches import OneCapture
from tests.benchmarks.escape_flaws import KINDS, Flaw, Site, pick, spread

RIG_WAYS = ("measure", "judge_all", "jnd", "worst_jnd", "defect_count")
WAYS = (*RIG_WAYS, "array", "file")
SEE_CLOUDS = ("judge_all", "worst_jnd")
PHOTO_RIM_PX = 4
"""--find-panel leaves off a blurred rim, and says so. In panel pixels, this is more than it needs here."""


class MirroringDisplay:
    def __init__(self, display, axis):
        self.panel, self._display, self._axis = display.panel, display, axis

    def show(self, image):
        self._display.show(np.flip(image, self._axis))


class Trial:
    """One panel on one bench, with its level, distance and limit."""

    def __init__(self, rng, specs, bench, calibration):
        self.rng, self.specs, self.bench, self.calibration = rng, specs, bench, calibration
        bench.brightness = 1.0
        bench.load_panel()
        self.pitch_mm, self.lit = self.bench.panel_spec.pitch_mm, self.bench.true_mask()
        self.level = (pick(rng, 128, 128, int(rng.integers(48, 209))),) * 3
        self.distance_mm = round(spread(rng, 16, 36) * self.pitch_mm / math.radians(1))
        self.viewing = Viewing.from_pitch(self.pitch_mm, self.distance_mm)
        self.limit = pick(rng, 1.0, 1.5, 2.0, 2.0, 3.0)
        self.model = pick(rng, "sso", "sso", "extended")
        self.form = pick(rng, "png", "csv", *["tif", "npy", "photo", "photo", "photo"] * bool(self.lit.all()))
        self.perfect = self.bench.true_luminance(self.level)
        self.flaw, self.truth = Flaw(), self.perfect

    def true_jnd(self, rim_px=0):
        inner = np.s_[rim_px : -rim_px or None, rim_px : -rim_px or None]
        image = self.truth[inner].copy()
        lit = None if self.lit.all() else fill_gaps(image, self.lit[inner], self.viewing)
        return observe(image, image, self.viewing, Parameters().for_capture(), lit).jnd

    def cloud_jnd(self):
        """Against the flawless panel at the same mean, since panels may differ in brightness."""
        if not self.flaw.broad:
            return 0.0
        return compare(self.truth * (self.perfect.mean() / self.truth.mean()), self.perfect, self.viewing).jnd

    def give(self, flaw):
        self.bench.load_panel(flaw.defects)
        self.flaw, self.truth = flaw, self.bench.true_luminance(self.level)

    def spoil(self, kind):
        """Draw flaws until one is bad. Gives its kind, its true JNDs and the ways that must not pass it."""
        rng, site, bad_jnd = self.rng, Site(self.lit, self.bench.sampling), 2 * self.limit
        for attempt in range(1, 1000):
            if flaw := kind(rng, site):
                self.give(flaw)
                if flaw.graded:
                    now_jnd = self.cloud_jnd() or self.true_jnd()
                    self.give(flaw.times(bad_jnd * spread(rng, 1.05, 2.5) / max(now_jnd, 0.01)))
                jnd, cloud_jnd = self.true_jnd(), self.cloud_jnd()
                ways = {*WAYS * (jnd > bad_jnd), *SEE_CLOUDS * (cloud_jnd > bad_jnd)}
                ways |= set(RIG_WAYS if flaw.gross else ())
                if "file" in ways and self.form == "photo" and not self._shows_in_a_photo():
                    self.form = "png"
                if ways:
                    against = f" ({cloud_jnd:.1f} against the flawless panel)" if cloud_jnd else ""
                    return kind.__name__, f"truly {jnd:.1f} JND{against}", ways
            if attempt % 20 == 0:  # This product has no place for the kind, such as no cut-out.
                kind = pick(rng, *KINDS)
        raise RuntimeError("no flaw came out over twice the limit")

    def _shows_in_a_photo(self):
        """Nothing in a photo tells a dark band along a whole edge from the surroundings."""
        shines = self.truth > 0.5 * self.perfect
        whole = all(edge.any() for edge in (shines[0], shines[-1], shines[:, 0], shines[:, -1]))
        return whole and self.true_jnd(PHOTO_RIM_PX) > 2 * self.limit

    def seat(self):
        """Put the panel in the fixture, with the ordinary differences in place and brightness."""
        rng, flaw, (seed, panel, lens, *others) = self.rng, self.flaw, self.specs
        if flaw.scale != 1:
            panel = replace(
                panel, pitch_mm=panel.pitch_mm * flaw.scale, **_scaled_cut_outs(panel, flaw.scale)
            )
            self.bench = Bench(seed, panel, replace(lens, sampling=lens.sampling * flaw.scale), *others)
        x_mm, y_mm = rng.uniform(-0.01, 0.01, 2) * panel.size_mm[0]
        turn_deg = rng.uniform(-0.3, 0.3) * (lens.rotation_deg != 0 or rng.random() < 0.3)
        self.bench.load_panel(flaw.defects, seat=(x_mm, y_mm, turn_deg))
        self.bench.brightness = flaw.brightness * rng.uniform(0.92, 1.08)
        # The seed fixes the sensor's flaws, which the calibration knows. Its noise must be new.
        self.bench._scene._noise_rng = np.random.Generator(np.random.SFC64(rng.integers(2**63)))
        rig = self.bench.rig
        if flaw.flip_axis is not None:
            rig = replace(rig, display=MirroringDisplay(rig.display, flaw.flip_axis))
        self.photometer = OneCapture(rig, self.calibration)
        self.noise, self.noise_seed = spread(rng, 2e-4, 8e-4), rng.integers(2**63)

    def judge(self, way):
        try:
            if way in ("measure", "judge_all"):
                options = {"judge_all": True, "model": self.model} if way == "judge_all" else {}
                report = self.photometer.measure(self.level, self.distance_mm, limit=self.limit, **options)
            elif way == "array":
                mask = None if self.lit.all() else self.lit
                report = analyze(self._noisy(self.truth), self.viewing, mask=mask, limit=self.limit)
            else:
                return self._by_file() if way == "file" else self._by_recipe(way)
            return report.verdict, getattr(report, "error", None) or f"{report.jnd:.2f} JND"
        except PhotometerError as error:
            return "refused", str(error)
        except Exception as error:
            return "crash", " ".join(repr(error).split())[:200]

    def _by_recipe(self, measurement):
        recipe = Recipe(
            name="search",
            distance_mm=self.distance_mm,
            patterns=[{"name": "grey", "level": self.level}],
            limits=[{"measurement": measurement, "max": 0 if measurement == "defect_count" else self.limit}],
        )
        outcome = inspect(self.photometer, recipe).outcome
        return outcome.verdict, outcome.error or outcome.checks[0].sentence()

    def _noisy(self, image):
        """With the shot and read noise of some averaged frames."""
        typical = self.perfect.max()
        sigma = self.noise * np.sqrt(typical * (image + 0.01 * typical))
        noise = np.random.default_rng(self.noise_seed).standard_normal(image.shape)
        return np.maximum(image + sigma * noise, 0).astype(np.float32)

    def _by_file(self):
        image, pitch_mm, options = self.truth, self.pitch_mm, []
        if self.form == "photo":
            image = cv2.GaussianBlur(np.pad(image.repeat(2, 0).repeat(2, 1), 24), (0, 0), 0.7)
            pitch_mm, options = pitch_mm / 2, ["--find-panel"]
        image = self._noisy(image)
        options += ["--pitch-mm", pitch_mm, "--distance-mm", self.distance_mm, "--limit", self.limit]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"panel.{self.form.replace('photo', 'png')}")
            _save(path, image, None if self.lit.all() else self.lit)
            with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
                status = run(["analyze", str(path), *map(str, options)])
        said = f"{self.form}: " + " ".join((err if status == 2 else out).getvalue().split())[:200]
        verdict = ("pass", "fail", "refused", "marginal")[status]
        return "crash" if "error: unexpected" in err.getvalue() else verdict, said


def _save(path, image, lit):
    """A file declares its cut-outs with transparent pixels or empty cells."""
    if path.suffix == ".csv":
        cells = np.where(True if lit is None else lit, image.astype(str), "")
        path.write_text("".join(",".join(row) + "\n" for row in cells))
    elif path.suffix == ".npy":
        np.save(path, image)
    elif path.suffix == ".png":
        counts = np.rint(image * (0.8 * 65535 / image.max()))
        counts = counts if lit is None else np.dstack([counts] * 3 + [65535 * lit])
        cv2.imwrite(str(path), counts.astype(np.uint16))
    else:
        cv2.imwrite(str(path), image)


def _scaled_cut_outs(panel, scale):
    return {
        "corner_radius_mm": panel.corner_radius_mm * scale,
        "notch_mm": panel.notch_mm and tuple(size * scale for size in panel.notch_mm),
        "holes_mm": tuple(tuple(size * scale for size in hole) for hole in panel.holes_mm),
    }
