"""Rig files and recipes: TOML as people type it, into a pydantic model."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from drivers.errors import InputError, suggestion
from drivers.files.text import PathLike, read_text
from drivers.version import require_readable

MAX_SETTINGS_BYTES = 1_000_000

Model = TypeVar("Model", bound=BaseModel)

_ASSIGNMENT = re.compile(r"(\s*[\w.\-\"]+\s*=\s*)([^#]*?)(\s*(?:#.*)?)")
_TYPOGRAPHY = str.maketrans("“”„‘’\xa0\u3000−＝", '"""\'\'  -=')
_MOST_REPAIRS = 200


def read_settings(path: PathLike, model: type[Model]) -> Model:
    """Keys match in any letter case. An unknown one is refused, unless its model allows extras."""
    try:
        table = _parse(read_text(path, max_bytes=MAX_SETTINGS_BYTES), model, path)
        return model.model_validate(_match(table, [model], path, ""))
    except ValidationError as error:
        problems = dict.fromkeys(_describe(problem) for problem in error.errors())
        raise InputError(f"{path}: {'; '.join(list(problems)[:5])}") from error
    except RecursionError as error:
        raise InputError(f"{path} nests its lists or tables too deeply") from error


def _parse(text: str, model: type[BaseModel], path: PathLike) -> dict[str, Any]:
    """Valid TOML is never touched. A line that is not gets mended, if it can mean only one thing."""
    lines = text.split("\n")
    first_error: dict[int, str] = {}
    for _ in range(_MOST_REPAIRS):
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except ValueError as error:
            place = re.search(r"\(at line (\d+)", str(error))
            index = min(int(place[1]), len(lines)) - 1 if place else len(text.rstrip().split("\n")) - 1
            first_error.setdefault(index, str(error).partition(" (at ")[0])
        mended = "" if _is_title(lines, index, model) else _mend(lines[index])
        if mended == lines[index]:
            break
        lines[index] = mended
    line = text.split("\n")[index].strip()
    advice = "write a path in single quotes" if "\\" in line else 'write key = 1.5, key = "text" or [section]'
    raise InputError(f"{path}, line {index + 1}, is not TOML ({first_error[index]}): {line[:80]!r}; {advice}")


def _is_title(lines: list[str], index: int, model: type[BaseModel]) -> bool:
    """Words above the first setting, which do not look like a setting that lost its equals sign."""
    words = re.findall(r"\w+", lines[index].lower())
    return (
        all(not line.strip() or line.lstrip().startswith("#") for line in lines[:index])
        and not re.search(r"[=＝\[\]]", lines[index])
        and any("=" in line for line in lines[index:])
        and not (words and get_close_matches(words[0], list(model.model_fields), cutoff=0.8))
    )


def _mend(line: str) -> str:
    line = line.translate(_TYPOGRAPHY)
    if line.lstrip().startswith(";"):
        return "#" + line
    if not line.strip(" \t,;"):
        return ""
    assignment = _ASSIGNMENT.fullmatch(line) if len(line) < 500 else None
    if not assignment:
        return line.rstrip(" \t,;")
    key, value, comment = assignment.groups()
    value = value.rstrip(" \t,;")
    if value.lower() in ("true", "false"):
        value = value.lower()
    elif re.fullmatch(r'"[^"\']*\\[^"\']*"', value):
        value = f"'{value[1:-1]}'"
    # 1,200 may be a thousand and two hundred, so it stays an error.
    elif re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", value) and not re.fullmatch(
        r"[+-]?[1-9]\d*,\d{3}", value
    ):
        value = value.replace(",", ".")
    elif re.fullmatch(r"\[[\d\s,.+-]*;[\d\s,.;+-]*\]", value):
        value = value.replace(",", ".").replace(";", ",")
    return key + value + comment


def _alternatives(annotation: Any) -> Iterator[Any]:
    """The plain types that an annotation allows."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif getattr(origin, "__name__", "") in ("Union", "UnionType"):
        for member in get_args(annotation):
            yield from _alternatives(member)
    else:
        yield annotation


def _fold(key: str) -> str:
    return re.sub(r"[\s-]+", "_", key.strip().casefold())


def _match(value: Any, annotations: list[Any], path: PathLike, where: str) -> Any:
    """`value`, with its keys and fixed choices spelt as the model spells them."""
    types = [plain for annotation in annotations for plain in _alternatives(annotation)]
    if isinstance(value, list):
        members = [member for plain in types for member in get_args(plain)]
        return [_match(item, members, path, f"{where}[{n}]") for n, item in enumerate(value, 1)]
    if isinstance(value, dict):
        return _match_table(value, types, path, where)
    if isinstance(value, str):
        if re.search(r"^[A-Za-z]:[\b\t\n\f\r]|^[A-Za-z]:\\.*[\b\t\n\f\r]", value):
            raise InputError(
                f"{path}: {where} has a backslash in double quotes; write a path in single quotes"
            )
        choices = [c for plain in types if get_origin(plain) is Literal for c in get_args(plain)]
        return next((c for c in choices if isinstance(c, str) and _fold(c) == _fold(value)), value)
    return value


def _match_table(table: dict[str, Any], types: list[Any], path: PathLike, where: str) -> dict[str, Any]:
    models = [t for t in types if get_origin(t) is None and isinstance(t, type) and issubclass(t, BaseModel)]
    mappings = [get_args(t) for t in types if get_origin(t) in (dict, Mapping) and get_args(t)]
    fields: dict[str, list[Any]] = {}
    for model in models:
        for name, field in model.model_fields.items():
            fields.setdefault(field.alias or name, []).append(field.annotation)
    spelling = {_fold(name): name for name in fields}
    closed = models and not mappings and all(m.model_config.get("extra") != "allow" for m in models)
    matched: dict[str, Any] = {}
    for key, value in table.items():
        name = spelling.get(_fold(key)) or _match(key, [keys for keys, _ in mappings], path, where)
        place = f"{where}.{name}" if where else name
        if closed and name not in fields:
            raise InputError(f"{path}: unknown key {place!r}; {suggestion(key, fields)}")
        if name in matched:
            raise InputError(f"{path}: {place} is given twice, in different spellings; keep one")
        matched[name] = _match(value, fields.get(name, [values for _, values in mappings]), path, place)
    return matched


def _describe(problem: Mapping[str, Any]) -> str:
    place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"]).lstrip(".")
    if problem["type"] == "missing":
        return f"{place} is missing"
    message = str(problem["msg"]).removeprefix("Value error, ").replace("Input should", "should")
    if problem["type"] != "value_error" and not isinstance(problem["input"], dict):
        message += f", got {repr(problem['input'])[:60]}"
    return f"{place}: {message}" if place else message


class _Versioned(BaseModel, extra="allow"):
    version: int = 1


def read_versioned(path: PathLike, model: type[Model], kind: str, newest: int) -> Model:
    """As `read_settings`, for a file with the key `version`."""
    # Asked first, since a later version's keys would otherwise be called misspelt.
    require_readable(path, kind, read_settings(path, _Versioned).version, newest)
    return read_settings(path, model)
