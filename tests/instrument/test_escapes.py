"""A small run of the search for escapes. The full one is `python -m tests.benchmarks.escapes`."""

import pytest

from tests.benchmarks.escape_flaws import KINDS
from tests.benchmarks.escapes import WAYS, Case, describe, search

SEED = 0


@pytest.fixture(scope="module")
def results():
    """Every kind of flaw on a product with cut-outs, and on a plain one under a square camera."""
    batches = [
        [
            Case(bench, group, n)
            for group, count in (("bad", len(KINDS)), ("flawless", 4))
            for n in range(count)
        ]
        for bench in (0, 1)
    ]
    return search(SEED, batches)[0]


def wrong(results, group):
    return "\n".join(
        describe(r, SEED, r.wrong_ways) for r in results if r.case.group == group and r.wrong_ways
    )


def test_no_bad_panel_passes(results):
    assert not wrong(results, "bad")


def test_flawless_panels_pass_in_every_way(results):
    assert not wrong(results, "flawless")


def test_nothing_crashes(results):
    assert not [describe(r, SEED, r.ways("crash")) for r in results if r.ways("crash")]


def test_every_kind_is_tried_and_every_way_gives_both_verdicts(results):
    assert {result.kind for result in results} == {"flawless", *(kind.__name__ for kind in KINDS)}
    for verdict in ("pass", "fail"):
        assert {way for result in results for way in result.ways(verdict)} == set(WAYS)
