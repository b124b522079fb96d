"""The operator, lot, work order and fixture that a station puts in its records."""

from collections.abc import Mapping

from drivers.errors import suggestion
from instrument.station.record import Labels, StationError, clean_text
from instrument.station.storage.store import Store
from instrument.station.traceability.accounts import Accounts, User

Given = Mapping[str, str | None]
"""By name. Empty text clears a label, and None leaves it."""


class StandingLabels:
    """They hold until they are changed, also across a restart."""

    def __init__(self, store: Store, accounts: Accounts) -> None:
        self._store, self._accounts = store, accounts
        self.current = Labels.model_validate_json(store.setting("labels") or "{}")

    def change(self, given: Given) -> None:
        labels = self.for_panel(given, None)
        self._store.remember({"labels": labels.model_dump_json()})
        self.current = labels

    def for_panel(self, given: Given, user: User | None) -> Labels:
        changes: dict[str, str | None] = {}
        for name, text in given.items():
            if name not in Labels.model_fields:
                advice = suggestion(name, Labels.model_fields)
                raise StationError("request", f"there is no label {name!a}: {advice}")
            if text is not None:
                changes[name] = clean_text(text, name.replace("_", " ")) or None
        if self._accounts.roles():
            name_given, changes["operator"] = changes.get("operator"), user.name if user else None
            if name_given and name_given.casefold() != changes["operator"]:
                raise StationError(
                    "account", "this station has accounts: sign in to be named as the operator"
                )
            if user:
                self._accounts.role_of(user)
        return self.current.model_copy(update=changes)
