"""A recording's answers, sorted by what the bench looked like, for a run that asks in another order."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

from drivers.interfaces import Setup
from drivers.recording.format import Call, same_request

_PANEL_UNSEEN = (Setup.DARK.name, Setup.UNIFORM_SOURCE.name)
_BETWEEN_PANELS = (Setup.PANEL.name, Setup.METER.name)
_MOVES = (Setup.SHIFTED_PANEL.name, Setup.TURNED_PANEL.name)


@dataclass(frozen=True)
class State:
    """All that has been asked of the bench and that decides an answer."""

    setup: str = Setup.PANEL.name
    moves: int = 0
    """How often the panel has been moved. No two moves put it in the same place."""
    pattern: str | None = None
    panel_on: bool = True
    side_light_on: bool = False
    part: int = 0
    """Counts calibrations and measurements, each of which may be of another panel. One begins when the panel
    is asked for while it is in view already, or after the meter."""
    part_is_used: bool = False

    def after(self, call: str, asked: float | str | None) -> "State":
        match call:
            case "show":
                return replace(self, pattern=str(asked))
            case "switch":
                return replace(self, panel_on=asked == "on")
            case "side_light":
                return replace(self, side_light_on=asked == "on")
            case "prepare" if asked == Setup.PANEL.name and self.setup in _BETWEEN_PANELS:
                return replace(self, setup=str(asked), part=self.part + self.part_is_used, part_is_used=False)
            case "prepare":
                return replace(self, setup=str(asked), moves=self.moves + (asked in _MOVES))
        return replace(self, part_is_used=True)

    def view(self) -> "State":
        """Without what makes no difference to the light."""
        if self.setup in _PANEL_UNSEEN:
            return State(self.setup)
        moves = self.moves if self.setup in _MOVES else 0
        return replace(self, moves=moves, pattern=self.pattern if self.panel_on else None, part_is_used=True)

    def __str__(self) -> str:
        shown = (self.pattern or "the first pattern") if self.panel_on else "the panel switched off"
        return f"{shown}{' in the side light' * self.side_light_on} in the set-up {self.setup}"


@dataclass(frozen=True)
class Answer:
    number: int
    """Of its line, from 1."""
    call: Call
    pattern: str | None


@dataclass
class _Visit:
    """The frames, or the readings, taken one after another of one view."""

    view: State
    kind: str
    answers: list[Answer] = field(default_factory=list)


class Shelf:
    def __init__(self, calls: list[Call], done: int) -> None:
        """The first `done` calls have been replayed as they were recorded."""
        self._visits: list[_Visit] = []
        self._served = Counter(range(1, done + 1))
        self._at = -1
        self.setups = {Setup.PANEL.name, *(c.asked for c in calls if c.call == "prepare" and not c.fault)}
        state, last = State(), None
        for number, call in enumerate(calls, 1):
            if call.call in ("grab", "read"):
                if last != (last := (state.view(), call.call)):
                    self._visits.append(_Visit(*last))
                self._visits[-1].answers.append(Answer(number, call, state.pattern))
            if not call.fault and call.call != "name":
                state = state.after(call.call, call.asked)
            if number == done:
                self._at = len(self._visits) - 1

    def take(self, state: State, kind: str, exposure_s: float | None) -> Answer | None:
        """The best answer there is, or None. Once all that fit have been served, they come again."""
        view = state.view()
        fitting = [
            index for index, visit in enumerate(self._visits) if (visit.view, visit.kind) == (view, kind)
        ]
        if not fitting:
            return None
        # The nearest visit, and of two as near the later.
        self._at = min(fitting, key=lambda index: (abs(index - self._at), -index))

        def misfit(answer: Answer) -> tuple[float, bool, int, int]:
            call, served = answer.call, self._served[answer.number]
            if call.fault and kind == "grab" and (served or not same_request(call.asked, exposure_s)):
                distance = math.inf
            elif exposure_s is None or same_request(call.asked, exposure_s):
                distance = 0.0
            else:
                distance = abs(math.log(max(exposure_s, 1e-12) / max(call.exposure_s or 0, 1e-12)))
            return distance, answer.pattern != state.pattern, served, answer.number

        answer = min(self._visits[self._at].answers, key=misfit)
        self._served[answer.number] += 1
        return answer

    def is_repeat(self, answer: Answer) -> bool:
        return self._served[answer.number] > 1
