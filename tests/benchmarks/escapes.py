"""A seeded search for bad panels that pass: python -m tests.benchmarks.escapes --help

A panel is bad when the simulator's truth, through the observer, is over twice the limit. On a rig it is also
bad with a dead or stuck line, the wrong size, a mirrored picture or a fraction of its brightness. No bad
panel may pass in any way of judging, and 99 % of flawless panels must pass in every way.
"""

import argparse
import io
import math
import sys
import tempfile
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from calibration import calibrate
from drivers import PhotometerError
from drivers.simulated import Bench
from drivers.simulated.projection import footprint_px
from instrument import Parameters, Photometer, Viewing, analyze, compare
from instrument.cli.app import run
from instrument.inspection.inspecting import inspect
from instrument.inspection.recipe import Recipe
from instrument.vision.sso.missing import fill_gaps
from instrument.vision.sso.observer import observe
from tests.benchmarks.escape_flaws import KINDS, Flaw, Site, pick, spread

RIG_WAYS = ("measure", "judge_all", "jnd", "worst_jnd", "defect_count")
WAYS = (*RIG_WAYS, "array", "file")
SEE_CLOUDS = ("judge_all", "worst_jnd")
VERDICTS = ("pass", "marginal", "fail", "error", "refused", "crash")
LEAST_YIELD = 0.99
FILE_SHARE = 0.35
STRICTER_SHARE = 0.2
PHOTO_RIM_PX = 4
"""--find-panel leaves off a blurred rim, and says so. In panel pixels, this is more than it needs here."""


class Case(NamedTuple):
    """With the seed, all that is needed to make one panel again."""

    bench: int
    group: str
    number: int

    def __str__(self):
        return ":".join(map(str, self))


@dataclass(frozen=True)
class Result:
    case: Case
    kind: str
    words: str
    verdicts: dict
    """By way of judging: the verdict, and the reason or the reading."""

    def ways(self, *verdicts):
        return [way for way, (verdict, _) in self.verdicts.items() if verdict in verdicts]

    @property
    def wrong_ways(self):
        return self.ways("pass") if self.case.group == "bad" else self.ways(*VERDICTS[1:])


def random_specs(rng, index):
    """Like `Bench.random`, but small. The index sets its sort, so that a few benches hold every sort."""
    layout = {3: "rgb", 7: pick(rng, "rggb", "bggr", "grbg", "gbrg")}.get(index % 10, "mono")
    like = Bench.random(int(rng.integers(2**31)), layout)
    width, height = pick(rng, (88, 64), (96, 64), (96, 64), (104, 72))
    pitch_mm = rng.uniform(0.3, 0.5)
    width_mm, height_mm = width * pitch_mm, height * pitch_mm
    corners = {"corner_radius_mm": rng.uniform(0.06, 0.18) * height_mm}
    notch = {"notch_mm": (rng.uniform(0.15, 0.4) * width_mm, rng.uniform(0.05, 0.1) * height_mm)}
    hole = {"holes_mm": ((pick(rng, 0.15, 0.5) * width_mm, 0.12 * height_mm, 0.05 * height_mm),)}
    cut_outs = pick(rng, corners, notch, corners | notch, corners | hole, hole) if index % 2 == 0 else {}
    panel = replace(
        like.panel_spec,
        width_px=width,
        height_px=height,
        pitch_mm=pitch_mm,
        falloff=rng.uniform(0, 0.01),  # More would be mura on so small a panel.
        **{"corner_radius_mm": 0.0} | cut_outs,
    )
    sampling = rng.uniform(1.6, 2.4)
    lens = replace(like.lens_spec, sampling=sampling, principal_offset_px=tuple(rng.uniform(-4, 4, 2)))
    if layout not in ("mono", "rgb"):
        # A mosaic needs more pixels and a softer lens, or every capture is refused for its moiré.
        sampling = rng.uniform(2.6, 3.0)
        lens = replace(lens, sampling=sampling, blur_px=rng.uniform(1.3, 1.6))
    elif index % 5 == 1:
        # A square camera and a sharp lens: moiré runs straight along the rows and columns.
        square = {"rotation_deg": 0, "tilt_deg": (0, 0), "distortion": (0, 0)}
        sampling = pick(rng, 2.125, 2.125, 1.875, 2.1, 2.25)
        lens = replace(lens, sampling=sampling, blur_px=rng.uniform(0.55, 0.8), **square)
    columns, rows = 4 * np.ceil((footprint_px(panel, lens.rotation_deg) + 0.2 * width) * sampling / 4)
    # Most sensors have deep wells, which need fewer frames.
    depth = pick(rng, 1, 4, 8, 8, 16, 16) if layout == "mono" else 8
    sensor = replace(
        like.sensor_spec,
        width=int(columns),
        height=int(rows),
        full_well_e=like.sensor_spec.full_well_e * depth,
        sensitivity=like.sensor_spec.sensitivity * depth,
        bits=like.sensor_spec.bits if depth == 1 else max(like.sensor_spec.bits, 12),
    )
    return int(rng.integers(2**31)), panel, lens, sensor, like.meter_spec


def calibrated_bench(seed, index):
    """Specs, their bench and its calibration, and why benches drawn before it could not be calibrated."""
    rng, refusals = np.random.default_rng([seed, index]), []
    while len(refusals) < 10:
        specs = random_specs(rng, index)
        bench = Bench(*specs)
        try:
            return (specs, bench, calibrate(bench.rig)), refusals
        except PhotometerError as error:
            refusals.append(f"bench {index}: {error}")
    raise RuntimeError(f"no bench could be calibrated: {refusals}")


class MirroringDisplay:
    def __init__(self, display, axis):
        self.panel, self._display, self._axis = display.panel, display, axis

    def show(self, image):
        self._display.show(np.flip(image, self._axis))


def _remembered(develop):
    """Developing changes the frames in place, so a refusal is kept too, and not worked out again."""

    @cache
    def outcome():
        try:
            return develop()
        except PhotometerError as error:
            return error

    def answer():
        if isinstance(outcome(), PhotometerError):
            raise outcome()
        return outcome()

    return answer


def _once(take):
    return cache(lambda drive, light: _remembered(take(drive, light)))


class OneCapture(Photometer):
    """Answers a repeated request with the first capture or refusal, so that one serves every way."""

    def __init__(self, rig, calibration):
        super().__init__(rig, calibration)
        self._taken, self._panels, self._refusal = {}, {}, None

    def _on_panel(self, distance_mm, work):
        # A panel that could not be located is refused in every way, and need not be watched again.
        if self._refusal:
            raise self._refusal
        try:
            yield from super()._on_panel(distance_mm, work)
        except PhotometerError as error:
            self._refusal = None if self._panels else error
            raise

    def _seat(self, rig, shutter, viewing):
        """A recipe still chooses its own light, and decides for itself when to stop."""
        key = viewing, shutter.flicker_hz, rig.display._settling
        if key not in self._panels:
            panel = self._panels[key] = super()._seat(rig, shutter, viewing)
            panel.take, panel.take_briefly = _once(panel.take), _once(panel.take_briefly)
        return self._panels[key]

    def capture_levels(self, levels, distance_mm=500, **options):
        levels = list(levels)
        key = repr((levels, float(distance_mm), sorted((k, v) for k, v in options.items() if v is not None)))
        if key not in self._taken:
            try:
                self._taken[key] = list(super().capture_levels(levels, distance_mm, **options))
            except PhotometerError as error:
                self._taken[key] = error
        if isinstance(self._taken[key], PhotometerError):
            raise self._taken[key]
        yield from self._taken[key]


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


def try_panel(seed, case, rig, ways):
    bad = case.group == "bad"
    trial = Trial(np.random.default_rng([seed, case.bench, 1 + bad, case.number]), *rig)
    kind, truth, judged = "flawless", "", WAYS
    if bad:
        # Kinds come in turn, so that a short run has them all.
        kind, truth, judged = trial.spoil(KINDS[(7 * case.bench + case.number) % len(KINDS)])
    trial.seat()
    # A file costs as much as three other ways, and differs from the array only in how it is read.
    judged = set(judged) - {"array" if trial.rng.random() < FILE_SHARE else "file"}
    # These are stricter forms of measure and jnd, so a share of the flaws that are not clouds is enough.
    if bad and not trial.flaw.broad and trial.rng.random() > STRICTER_SHARE:
        judged -= set(SEE_CLOUDS)
    _, _, lens, sensor, _ = trial.specs
    words = (
        f"{trial.flaw.words}{truth and '; ' + truth}; limit {trial.limit:g}, level {trial.level[0]}, "
        f"{trial.pitch_mm:.2f} mm pixels at {trial.distance_mm} mm, {sensor.layout} at {lens.sampling:.3f}"
        + ("" if trial.lit.all() else ", cut-outs")
    )
    return Result(case, kind, words, {way: trial.judge(way) for way in ways if way in judged})


def try_bench(seed, ways, cases):
    start_s = time.process_time()
    rig, refusals = calibrated_bench(seed, cases[0].bench)
    results = [try_panel(seed, case, rig, ways) for case in cases]
    return results, refusals, time.process_time() - start_s


def plan(bad, flawless, benches):
    """The panels, dealt out to the benches."""
    cases = [
        Case(index % benches, group, index // benches)
        for group, count in (("bad", bad), ("flawless", flawless))
        for index in range(count)
    ]
    return [own for bench in range(benches) if (own := [case for case in cases if case.bench == bench])]


def search(seed, batches, ways=WAYS, workers=1):
    """Every panel's result, the calibrations that were refused, and the processor time in seconds."""
    job = partial(try_bench, seed, ways)
    if workers == 1:
        done = list(map(job, batches))
    else:
        with ProcessPoolExecutor(workers) as pool:
            done = list(pool.map(job, batches))
    results, refusals, seconds = zip(*done, strict=True)
    return [r for part in results for r in part], [r for part in refusals for r in part], sum(seconds)


def describe(result, seed, ways):
    head = f"--seed {seed} --only {result.case}  {result.kind}: {result.words}"
    return "\n".join([head, *(f"    {way}: {', '.join(result.verdicts[way])}" for way in ways)])


def print_counts(results):
    """Verdicts by kind of flaw and by way, so that a search in which everything is refused shows."""
    rows = defaultdict(Counter)
    for result in results:
        for way, (verdict, _) in result.verdicts.items():
            rows[0, result.kind][verdict] += result.case.group == "bad"
            rows[1 + (result.case.group != "bad"), f"{result.case.group}, {way}"][verdict] += 1
    print(f"\n{'verdicts':24}" + "".join(f"{verdict:>9}" for verdict in VERDICTS))
    for (_, name), counts in sorted(rows.items()):
        if counts.total():
            print(f"{name:24}" + "".join(f"{counts[verdict]:9}" for verdict in VERDICTS))


def _case(text):
    bench, group, number = text.split(":")
    if group not in ("bad", "flawless"):
        raise ValueError(group)
    return Case(int(bench), group, int(number))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bad", type=int, default=5000)
    parser.add_argument("--flawless", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--benches", type=int, help="default: one for 140 panels, and at least 10")
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    parser.add_argument("--only", type=_case, metavar="BENCH:GROUP:N", help="one panel, as a run printed it")
    given = parser.parse_args(arguments)
    benches = given.benches or max(10, (given.bad + given.flawless) // 140)
    batches = [[given.only]] if given.only else plan(given.bad, given.flawless, benches)
    if not batches:
        parser.error("there is no panel to try: raise --bad or --flawless")
    results, refusals, seconds = search(given.seed, batches, given.ways, given.workers)

    for result in results:
        if ways := list(result.verdicts) if given.only else result.wrong_ways:
            label = "ESCAPE" if result.case.group == "bad" else "NOT PASSED"
            print(label if result.wrong_ways else "right", describe(result, given.seed, ways))
    crashed = [result for result in results if result.ways("crash")]
    for result in crashed[:5]:
        print("CRASH", describe(result, given.seed, result.ways("crash")))
    for refusal in refusals:
        print("drawn again, as its calibration was refused:", refusal)
    print_counts(results)
    tried = Counter(result.case.group for result in results if result.verdicts)
    wrong = Counter(result.case.group for result in results if result.wrong_ways)
    passed = tried["flawless"] - wrong["flawless"]
    print(f"\nbad panels that passed in any way: {wrong['bad']} of {tried['bad']} (none may)")
    print(f"flawless panels that passed in every way: {passed} of {tried['flawless']} (at least 99 %)")
    print(f"panels with a crash: {len(crashed)} (none may)")
    print(f"{len(batches)} benches, {seconds:.0f} s of processor time")
    return int(bool(wrong["bad"] or crashed or passed < LEAST_YIELD * tried["flawless"]))


if __name__ == "__main__":
    sys.exit(main())
