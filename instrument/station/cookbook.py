"""The recipes that a station offers, and the one in use."""

from collections.abc import Sequence
from pathlib import Path

from drivers.errors import InputError, suggestion
from instrument.station.recipe import Recipe, read_recipes
from instrument.station.record import StationError
from instrument.station.store import Store


class Cookbook:
    """The choice outlasts a restart. Among several recipes none is guessed, unless there is a `default`."""

    def __init__(self, paths: Sequence[Path], store: Store, default: str | None = None) -> None:
        self._paths, self._store = paths, store
        self.recipes = read_recipes(paths)
        only = self.recipes[0] if len(self.recipes) == 1 else None
        self.current = only or _find(self.recipes, store.setting("recipe") or default or "")

    def select(self, wanted: str | int) -> None:
        """By name or number. The files are read again, so this also takes up an edit."""
        try:
            recipes = read_recipes(self._paths)
        except (InputError, OSError) as error:
            raise StationError("recipe", str(error)) from error
        recipe = _find(recipes, wanted)
        if recipe is None:
            names = [each.name for each in recipes]
            advice = suggestion(wanted, names) if isinstance(wanted, str) else "set `number` in its file"
            raise StationError("recipe", f"there is no recipe {wanted!r}: {advice}")
        self._store.remember("recipe", recipe.name)
        self.recipes, self.current = recipes, recipe

    def require(self) -> Recipe:
        if self.current is None:
            names = ", ".join(recipe.name for recipe in self.recipes)
            raise StationError("recipe", f"no recipe is chosen: choose from {names}")
        return self.current


def _find(recipes: Sequence[Recipe], wanted: str | int) -> Recipe | None:
    if isinstance(wanted, int):
        return next((recipe for recipe in recipes if recipe.number == wanted), None)
    return next((recipe for recipe in recipes if recipe.name.casefold() == wanted.strip().casefold()), None)
