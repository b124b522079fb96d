"""A seeded search for bad panels that pass: python -m tests.benchmarks.escapes --help

A panel is bad when the simulator's truth, through the observer, is over twice the limit. On a rig it is also
bad with a dead or stuck line, the wrong size, a mirrored picture or a fraction of its brightness. No bad
panel may pass in any way of judging, and 99 % of flawless panels must pass in every way.
"""

import argparse
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tests.benchmarks.escape_benches import calibrated_bench
from tests.benchmarks.escape_flaws import KINDS
from tests.benchmarks.escape_trial import SEE_CLOUDS, WAYS, Trial

VERDICTS = ("pass", "marginal", "fail", "error", "refused", "crash")
LEAST_YIELD = 0.99
FILE_SHARE = 0.35
STRICTER_SHARE = 0.2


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
