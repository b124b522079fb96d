"""Taking light from a panel until a recipe's limits and grades are decided, and no longer."""

import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from calibration.imaging.imager import FEWEST_FRAMES
from drivers.errors import UntrustedError
from instrument.inspection.deciding import bearable_floor_jnd, is_decided, reads_a_mean
from instrument.inspection.judging import check_limit, decide, each_limit, patterns_read
from instrument.inspection.quantities import MeasuredPattern
from instrument.inspection.recipe import Limit, Pattern, Recipe
from instrument.measurements.acquisition import Capture
from instrument.photometer.panel.light import Light
from instrument.photometer.panel.seated import SeatedPanel, Undeveloped

_LOOKS = (1.0, 1 / 3)
"""The noise of each look before full precision, as a share of the first's."""
_FLOOR_WITHOUT_LIMIT_JND = 1.0
"""For a pattern whose JND is only recorded: noise that is just visible."""
_FEWEST_FRAMES = 2
"""One frame shows neither flicker nor drift, nor how noisy it really is."""

Analyse = Callable[[Pattern, Capture], MeasuredPattern]
Measured = dict[str, tuple[Capture, MeasuredPattern]]
"""By pattern name."""


def measure_until_decided(panel: SeatedPanel, recipe: Recipe, analyse: Analyse) -> Measured:
    measured: Measured = {}
    waiting = list(recipe.patterns)
    try:
        for share in _LOOKS:
            lights = {pattern.name: _light(panel, recipe, pattern, share) for pattern in waiting}
            panel.expect([(p.level, light) for p in waiting if (light := lights[p.name])])
            measured |= _look(panel, waiting, lights, analyse)
            if not (waiting := _undecided(recipe, measured)):
                return measured
    except UntrustedError as error:
        # More light would only give the picture time to arrive or settle, and hide that it was late.
        if error.check in ("pattern", "stability") or not any(lights.values()):
            raise
        # A few dim frames may be refused where many are not, and two cannot tell drift from flicker.
        waiting = list(recipe.patterns)
    while waiting:
        measured |= _look(panel, waiting, {}, analyse)
        waiting = _undecided(recipe, measured)
    return measured


def measure_in_full(panel: SeatedPanel, recipe: Recipe, analyse: Analyse, frames: int | None) -> Measured:
    return _look(panel, list(recipe.patterns), {}, analyse, frames)


def _light(panel: SeatedPanel, recipe: Recipe, pattern: Pattern, share: float) -> Light | None:
    limits = _limits_on(recipe, pattern)
    floor_jnd = min(map(bearable_floor_jnd, limits), default=math.inf)
    floor_jnd = _FLOOR_WITHOUT_LIMIT_JND if floor_jnd == math.inf else floor_jnd
    # Flicker shows best in the shortest exposure, where more frames also cost least.
    brightest = pattern is max(recipe.patterns, key=lambda each: max(each.level))
    fewest = FEWEST_FRAMES if brightest or share < 1 or any(map(reads_a_mean, limits)) else _FEWEST_FRAMES
    # No limit bears a floor of more than half of itself, so a hidden pattern stays under each.
    return panel.light_for(pattern.level, share * floor_jnd, 2 * share * floor_jnd, fewest)


def _limits_on(recipe: Recipe, pattern: Pattern) -> list[Limit]:
    return [
        limit for _, limit, name in each_limit(recipe) if pattern.name in patterns_read(recipe, limit, name)
    ]


def _undecided(recipe: Recipe, measured: Measured) -> list[Pattern]:
    """The patterns that need more light. A panel that has failed for certain has no grade, and needs none."""
    fields = {name: field for name, (_, field) in measured.items()}
    checks, names, failed = [], set(), False
    for grade, limit, pattern in each_limit(recipe):
        checks.append(check := check_limit(recipe, fields, grade, limit, pattern))
        open_names = {
            name
            for name in patterns_read(recipe, limit, pattern)
            if not is_decided(limit, check, fields[name].report, fields[name].acquisition)
        }
        names |= open_names
        failed |= grade is None and check.verdict == "fail" and not open_names
    if failed and decide(checks).verdict == "fail":
        return []
    return [pattern for pattern in recipe.patterns if pattern.name in names]


def _look(
    panel: SeatedPanel,
    patterns: list[Pattern],
    lights: Mapping[str, Light | None],
    analyse: Analyse,
    frames: int | None = None,
) -> Measured:
    """Each pattern is developed and analysed while the next is exposed. Devices stay on this thread."""

    def finish(pattern: Pattern, undeveloped: Undeveloped) -> tuple[Capture, MeasuredPattern]:
        capture = undeveloped()
        return capture, analyse(pattern, capture)

    def jobs() -> Iterator[Callable[[], tuple[Capture, MeasuredPattern]]]:
        for pattern in patterns:
            light = lights.get(pattern.name)
            taken = panel.take_briefly(pattern.level, light) if light else panel.take(pattern.level, frames)
            yield partial(finish, pattern, taken)

    started: list[Future[tuple[Capture, MeasuredPattern]]] = []
    with ThreadPoolExecutor(2) as pool:
        for job in jobs():
            started.append(pool.submit(job))
            # A refusal ends the look, and no more than two patterns wait in memory.
            for future in started[:-2] + [future for future in started[-2:] if future.done()]:
                future.result()
    return {pattern.name: future.result() for pattern, future in zip(patterns, started, strict=True)}
