"""What a serial number has been through, at this station and at those that share its database."""

import re
import uuid
from dataclasses import dataclass

from instrument.inspection.recipe import Recipe
from instrument.station.record import StationError, enters_yield
from instrument.station.storage.replication import Replicator
from instrument.station.storage.store import Attempt, Store

COUNTED_HERE = "the shared database is away, so attempts at other stations are not counted"
_NO_READ = re.compile(r"(?i:no[ _-]?read)|ERROR")
"""What scanners send when they cannot read a label."""
_INVENTED = re.compile(r"plc-[0-9a-f]{12}")


@dataclass(frozen=True)
class Past:
    serial: str
    attempts: list[Attempt]
    """Oldest first, with sign-offs among them."""
    complete: bool
    """False when the shared database did not answer."""
    rejected_lookalikes: list[str]
    """Other spellings of the serial number whose last verdict is not a pass."""

    @property
    def warnings(self) -> list[str]:
        found = [] if self.complete else [COUNTED_HERE]
        return found + [self._like(other) for other in self.rejected_lookalikes]

    def _like(self, other: str) -> str:
        return (
            f"{self.serial} looks like {other}, which did not pass: "
            "check Caps Lock and the input method, and scan it again"
        )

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
        if _INVENTED.fullmatch(self.serial):
            message = f"the recipe {recipe.name} limits retests, so it needs a serial number: write one first"
            raise StationError("request", message)
        judged = self.judged(recipe.name)
        # A spelling with verdicts of its own is judged by those.
        for other in [] if judged else self.rejected_lookalikes:
            # A pattern that admits both says that case tells panels apart.
            by_case = other.lower() == self.serial.lower() and recipe.serial_pattern
            if not (by_case and re.fullmatch(by_case, other)):
                raise StationError("retest", self._like(other))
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
    last = {each.serial: each for each in in_order if enters_yield(each.purpose, each.verdict, each.fault)}
    rejected = [other for other, each in last.items() if other != serial and each.verdict != "pass"]
    return Past(serial, [each for each in in_order if each.serial == serial], elsewhere is not None, rejected)


def invented_serial() -> str:
    """For a PLC that sends none."""
    return f"plc-{uuid.uuid4().hex[:12]}"


def check_serial(serial: str, recipe: Recipe) -> None:
    if _NO_READ.fullmatch(serial):
        raise StationError("request", f"the scanner sent {serial}, so it read no label: scan it again")
    if recipe.serial_pattern and not re.fullmatch(recipe.serial_pattern, serial):
        raise StationError(
            "request",
            f"{serial} is not a serial number of the recipe {recipe.name} ({recipe.serial_pattern}): "
            "scan it again, or choose this panel's recipe",
        )
