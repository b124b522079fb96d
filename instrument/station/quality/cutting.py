"""The limits on one value that agree best with ordered grades, and how well they do on other panels."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

Array = NDArray[Any]
FOLDS = 10


class Rate(NamedTuple):
    """So many of so many, with Clopper and Pearson's 95 % interval."""

    wrong: int
    of: int
    percent: float
    low_percent: float
    high_percent: float


def rate(wrong: Array) -> Rate:
    k, n = int(wrong.sum()), len(wrong)
    low = betaincinv(k, n - k + 1, 0.025) if k else 0
    high = betaincinv(k + 1, n - k, 0.975) if k < n else 1
    return Rate(k, n, 100 * k / n, 100 * float(low), 100 * float(high))


def best_cut(values: Array, worse: Array, escape_cost: float = 1) -> tuple[float, float]:
    """The max that best keeps out the `worse` panels, and its mistakes' cost. The stricter wins a tie."""
    levels, level_of = np.unique(values, return_inverse=True)
    bad, good = (np.bincount(level_of[which], minlength=len(levels)) for which in (worse, ~worse))
    costs = escape_cost * bad.cumsum() + good.sum() - good.cumsum()
    best = int(costs.argmin())
    if best + 1 == len(levels):
        return float(levels[best]), float(costs[best])
    return _round_between(float(levels[best]), float(levels[best + 1])), float(costs[best])


def _round_between(low: float, high: float) -> float:
    """The number with the fewest digits in the middle half of a gap."""
    middle = (low + high) / 2
    shorter = (float(f"{middle:.{digits}g}") for digits in range(1, 17))
    return next((cut for cut in shorter if abs(cut - middle) <= (high - low) / 4), low)


def fit(values: Array, ranks: Array, accepted: int, escape_cost: float) -> tuple[int, list[float]]:
    """The best column of `values`, and the max of each accepted grade on it. Rank `accepted` is a reject."""
    fits = []
    for column in values.T:
        limit, cost = best_cut(column, ranks == accepted, escape_cost)
        cuts = [limit]
        for rank in reversed(range(accepted - 1)):
            cuts.insert(0, min(best_cut(column, ranks > rank)[0], cuts[0]))
        fits.append((cost, int((graded(column, cuts) != ranks).sum()), cuts))
    best = min(range(len(fits)), key=lambda n: fits[n][:2])
    return best, fits[best][2]


def graded(values: Array, cuts: list[float]) -> Array:
    return np.searchsorted(cuts, values, side="left")


def cross_validated(values: Array, ranks: Array, accepted: int, escape_cost: float) -> Array:
    """Each panel's rank by a column and limits that were chosen without it."""
    shuffled = np.random.default_rng(0).permutation(len(ranks))
    folds = np.empty(len(ranks), int)
    # Each fold gets its share of each grade.
    folds[shuffled[np.argsort(ranks[shuffled], kind="stable")]] = np.arange(len(ranks)) % FOLDS
    predicted = np.empty(len(ranks), int)
    for fold in range(FOLDS):
        held = folds == fold
        column, cuts = fit(values[~held], ranks[~held], accepted, escape_cost)
        predicted[held] = graded(values[held, column], cuts)
    return predicted
