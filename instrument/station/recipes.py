"""The recipes that a station offers, and the one in use."""

import json
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from drivers.errors import InputError, suggestion
from drivers.files.settings import MAX_SETTINGS_BYTES
from drivers.files.text import read_text
from instrument.inspection.recipe import Recipe, read_recipe, read_recipes, recipe_files
from instrument.station.record import StationError
from instrument.station.storage.audit import AuditEntry
from instrument.station.storage.store import Store

log = logging.getLogger(__name__)


class RecipeSet:
    """The choice outlasts a restart, and every change of the recipe in use goes into the audit trail.

    None is guessed: without an earlier choice, only a station's sole recipe or the `default` is taken.
    """

    def __init__(self, paths: Sequence[Path], store: Store, station: str, default: str | None = None) -> None:
        self._paths, self._store, self._station = paths, store, station
        self._contents: dict[Path, bytes] | None = None
        self._on_disk: list[Recipe] = []
        self.problems: list[str] = []
        """Why each file that cannot be used is left out."""
        self.why_none = "choose a recipe"
        self._audited = store.setting("recipe_id")
        self.recipes = self._read()
        if not self.recipes:
            raise InputError("; ".join(self.problems))
        self.current = self._at_start(default)
        if self.current:
            with suppress(StationError):  # On a full disk the station still starts.
                self._remember(self.current, None)

    def _at_start(self, default: str | None) -> Recipe | None:
        chosen = self._store.setting("recipe")
        # A file that is left out may be the recipe for the panels on the line.
        only = self.recipes[0] if len(self.recipes) == 1 and not self.problems else None
        if chosen is None:
            return only or _find(self.recipes, default or "")
        # To start with one recipe file that the last start was not given is to choose it.
        before = json.loads(self._store.setting("recipe_files") or "[]")
        named = all(path.is_file() and str(path.resolve()) not in before for path in self._paths)
        recipe = _find(self.recipes, chosen) or (only if named else None)
        if recipe is None:
            self.why_none = f"the chosen recipe {chosen} is gone or cannot be used: choose a recipe"
        elif self._store.accounts() and self._audited not in (None, recipe.id):
            self.why_none = f"the recipe {chosen} was changed or replaced: an engineer must choose a recipe"
            return None
        return recipe

    def select(self, wanted: str | int, permit: Callable[[], str | None]) -> None:
        """By name or number. The files are read again, so this also takes up an edit.

        `permit` is asked only for a change. It gives the account's name, or raises.
        """
        recipes = self._read()
        recipe = _find(recipes, wanted)
        if recipe is None:
            names = [each.name for each in recipes]
            advice = suggestion(wanted, names) if isinstance(wanted, str) else "set `number` in its file"
            if self.problems:
                advice = f"it may be in a file that cannot be used. {'; '.join(self.problems)}"
            raise StationError("recipe", f"there is no recipe {wanted!r}: {advice}")
        if recipe != self.current:
            self._remember(recipe, permit())
        self.recipes, self.current = recipes, recipe

    def _remember(self, recipe: Recipe, account: str | None) -> None:
        files, acts = list(self._contents or ()), []
        if recipe.id != self._audited:
            details = {"recipe_id": recipe.id, "text": _text(recipe, files)}
            acts.append(
                AuditEntry(
                    station=self._station, account=account, act="recipe", subject=recipe.name, details=details
                )
            )
        given = json.dumps([str(file.resolve()) for file in files])
        choice = {"recipe": recipe.name, "recipe_id": recipe.id, "recipe_files": given}
        self._store.remember(choice | {"station": self._station}, *acts)
        self._audited = recipe.id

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
        if self.current.id != self._audited:  # The disk was full at the start.
            self._remember(self.current, None)
        return self.current


def _text(recipe: Recipe, files: Sequence[Path]) -> str:
    """Its file, with the comments; or its settings, if the file has changed since it was read."""
    for file in files:
        with suppress(InputError, OSError):
            text = read_text(file, max_bytes=MAX_SETTINGS_BYTES)
            if read_recipe(file) == recipe:
                return text
    return recipe.model_dump_json()


def _find(recipes: Sequence[Recipe], wanted: str | int) -> Recipe | None:
    if isinstance(wanted, int):
        return next((recipe for recipe in recipes if recipe.number == wanted), None)
    return next((recipe for recipe in recipes if recipe.name.casefold() == wanted.strip().casefold()), None)
