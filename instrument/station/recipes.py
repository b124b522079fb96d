"""The recipes that a station offers, and the one in use."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from drivers.errors import InputError, suggestion
from instrument.inspection.recipe import Recipe, read_recipes, recipe_files
from instrument.station.record import StationError
from instrument.station.storage.store import Store

log = logging.getLogger(__name__)


class RecipeSet:
    """The choice outlasts a restart. Among several recipes none is guessed, unless there is a `default`."""

    def __init__(self, paths: Sequence[Path], store: Store, default: str | None = None) -> None:
        self._paths, self._store = paths, store
        self._contents: dict[Path, bytes] | None = None
        self._on_disk: list[Recipe] = []
        self.problems: list[str] = []
        """Why each file that cannot be used is left out."""
        self.recipes = self._read()
        if not self.recipes:
            raise InputError("; ".join(self.problems))
        # A file that is left out may be the recipe for the panels on the line.
        only = self.recipes[0] if len(self.recipes) == 1 and not self.problems else None
        self.current = only or _find(self.recipes, store.setting("recipe") or default or "")
        if only and store.setting("recipe") != only.name:
            with suppress(StationError):  # On a full disk the station still starts.
                store.remember({"recipe": only.name})

    def select(self, wanted: str | int) -> None:
        """By name or number. The files are read again, so this also takes up an edit."""
        recipes = self._read()
        recipe = _find(recipes, wanted)
        if recipe is None:
            names = [each.name for each in recipes]
            advice = suggestion(wanted, names) if isinstance(wanted, str) else "set `number` in its file"
            if self.problems:
                advice = f"it may be in a file that cannot be used. {'; '.join(self.problems)}"
            raise StationError("recipe", f"there is no recipe {wanted!r}: {advice}")
        if self._store.setting("recipe") != recipe.name:
            self._store.remember({"recipe": recipe.name})
        self.recipes, self.current = recipes, recipe

    def unused_edit(self) -> str | None:
        """A warning, if the recipe in use is no longer what its file says."""
        on_disk = self._read()
        if self.current is None or self.current in on_disk:
            return None
        return (
            f"the file of the recipe {self.current.name} has changed, and the earlier settings are still "
            "in use: choose the recipe again"
        )

    def _read(self) -> list[Recipe]:
        """This runs for every panel, so files are parsed only when one has changed."""
        contents = None
        with suppress(OSError):
            contents = {file: file.read_bytes() for path in self._paths for file in recipe_files(path)}
        if contents is None or contents != self._contents:
            problems: list[str] = []
            try:
                self._on_disk = read_recipes(self._paths, problems)
            except OSError as error:
                self._on_disk, problems = [], [str(error)]
            for problem in problems:
                if problem not in self.problems:
                    log.warning("a recipe is left out: %s", problem)
            self._contents, self.problems = contents, problems
        return self._on_disk

    def require(self) -> Recipe:
        if self.current is None:
            names = ", ".join(recipe.name for recipe in self.recipes)
            raise StationError("recipe", f"no recipe is chosen: choose from {names}")
        return self.current


def _find(recipes: Sequence[Recipe], wanted: str | int) -> Recipe | None:
    if isinstance(wanted, int):
        return next((recipe for recipe in recipes if recipe.number == wanted), None)
    return next((recipe for recipe in recipes if recipe.name.casefold() == wanted.strip().casefold()), None)
