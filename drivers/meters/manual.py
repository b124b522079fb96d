"""Any meter with a display of its own: a person types in what it shows."""

import re

from drivers.errors import InputError
from drivers.interfaces import Reading
from drivers.meters.readings import CD_M2_PER_FL, over_range, reading, too_dark
from drivers.operators import ask, say

_QUESTION = "Luminance in cd/m² (or add fL), then x and y if you have them; or 'dark' or 'over':"
_NUMBER = r"(\d{1,9}(?:[.,]\d{1,12})?(?:e[-+]?\d{1,2})?|[.,]\d{1,12})"
_GAP = r"(?:\s*;\s*|,?\s+)"
_TYPED = re.compile(rf"{_NUMBER}\s*(fl|ft-?l|cd/m\^?[2²]|nits?)?(?:{_GAP}{_NUMBER}{_GAP}{_NUMBER})?")


def parse_typed(text: str) -> Reading:
    text = text.strip().lower()
    if text == "dark":
        raise too_dark("as typed")
    if text == "over":
        raise over_range("as typed")
    if not (match := _TYPED.fullmatch(text)):
        raise InputError(f"cannot read {text!r}: type, for example, 120.5 or 35.2 fL or 120.5 0.313 0.329")
    luminance, unit, *rest = match.groups()
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", luminance):
        raise InputError(f"the comma in {luminance} could mark thousands: leave it out, or use a point")
    values = [float(number.replace(",", ".")) for number in (luminance, *rest) if number]
    xy = (values[1], values[2]) if len(values) == 3 else None
    result = reading(values[0] * (CD_M2_PER_FL if unit and unit.startswith("f") else 1), xy)
    if result.xy != xy:
        raise InputError(f"no light has x, y = {xy}: type the luminance first, then x, then y")
    return result


class ManualMeter:
    def __init__(self, name: str = "") -> None:
        self.name = f"{name or 'meter'}, read by hand"

    def read(self) -> Reading:
        while True:
            try:
                return parse_typed(ask(_QUESTION))
            except InputError as slip:
                say(str(slip))
