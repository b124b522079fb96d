"""What a serial number has been through, at this station and at those that share its database."""

import re
from dataclasses import dataclass

from instrument.inspection.recipe import Recipe
from instrument.station.record import StationError, enters_yield
from instrument.station.storage.replication import Replicator
from instrument.station.storage.store import Attempt, Store

COUNTED_HERE = "the shared database is away, so attempts at other stations are not counted"


@dataclass(frozen=True)
class Past:
    serial: str
    attempts: list[Attempt]
    """Oldest first, with sign-offs among them."""
    complete: bool
    """False when the shared database did not answer."""

    @property
    def next_attempt(self) -> int:
        # Stations that were cut off can give a number twice, so the count may be above the highest.
        numbers = [each.attempt or 0 for each in self.attempts if each.purpose != "sign_off"]
        return max([len(numbers), *numbers]) + 1

    def judged(self, recipe: str | None = None) -> list[Attempt]:
        """A pass by another recipe is an earlier step of the line. A reject counts under any recipe."""
        return [
            each
            for each in self.attempts
            if enters_yield(each.purpose, each.verdict, each.fault)
            and (each.verdict != "pass" or recipe in (None, each.recipe))
        ]

    def check_retest(self, recipe: Recipe) -> None:
        if not (rule := recipe.retest):
            return
        judged = self.judged(recipe.name)
        count = sum(each.purpose == "panel" for each in judged)
        why = None
        if count >= rule.max_attempts:
            why = f"allows {rule.max_attempts} {'attempt' if rule.max_attempts == 1 else 'attempts'}"
        elif judged and judged[-1].verdict not in rule.after:
            why = "allows no retest after that"
        if why:
            raise StationError(
                "retest",
                f"the last verdict of {self.serial} is {judged[-1].verdict}, and the recipe {recipe.name} "
                f"{why}: if this is another panel, send its own serial number",
            )
        if not self.complete and rule.when_offline == "stop":
            raise StationError("storage", f"{COUNTED_HERE}, and the recipe limits retests: bring it back")


def past_of(serial: str, store: Store, replicator: Replicator | None) -> Past:
    elsewhere = replicator.attempts(serial) if replicator else []
    # A record that is on the server has its number there, which an upgrade counted over all stations.
    known = {each.id: each for each in (*store.attempts(serial), *(elsewhere or ()))}
    in_order = sorted(known.values(), key=lambda each: (each.attempt or 0, each.purpose == "sign_off"))
    return Past(serial, in_order, elsewhere is not None)


def check_serial(serial: str, recipe: Recipe) -> None:
    if recipe.serial_pattern and not re.fullmatch(recipe.serial_pattern, serial):
        raise StationError(
            "request",
            f"{serial} is not a serial number of the recipe {recipe.name} ({recipe.serial_pattern}): "
            "scan it again, or choose this panel's recipe",
        )
