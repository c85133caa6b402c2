"""Reads settings from TOML, and names whatever is wrong with them."""

import copy
import difflib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

import tomli
from pydantic import BaseModel, ValidationError

from fcvd.config.settings import Settings
from fcvd.errors import InputError
from fcvd.text import quoted, read_text

M = TypeVar("M", bound=BaseModel)

_MAX_BYTES = 1_000_000
_MAX_DEPTH = 8
_MAX_NAMED = 3
_TYPOGRAPHY = str.maketrans("“”„‘’−\xa0", '"""\'\'- ')  # noqa: RUF001
_DECIMAL_COMMA = re.compile(r"^([^=#]+=\s*[-+]?\d+),(\d+\s*(#.*)?)$")
_SEMICOLON_LIST = re.compile(r"\[[-+\d\s,.\[\]]*;[-+\d\s,.;\[\]]*\]")
_CAPITAL_BOOL = re.compile(r"(=\s*)(true|false)(?=\s*(#|$))", re.IGNORECASE)


def load_settings(file: Path | None, overrides: Sequence[str] = ()) -> Settings:
    """The defaults, changed by the file and then by each `dotted.key=value`."""
    return validate(Settings, apply_overrides(read_toml(file) if file else {}, overrides), file)


def read_toml(file: Path) -> dict[str, Any]:
    """A file's tables, with every key in lower case."""
    text = read_text(file, _MAX_BYTES)
    try:
        try:
            tables = tomli.loads(text)
        except tomli.TOMLDecodeError:
            tables = tomli.loads(_as_toml(text))
            if not tables:
                raise ValueError("holds no settings, and is not TOML") from None
    except RecursionError:
        raise InputError(f"{file}: values are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        # Only the key is shown, because a value may hold a password.
        key = place and re.match(r"\s*([\w.]+)\s*=", text.split("\n")[int(place[1]) - 1])
        raise InputError(f"{file}: {key[1] + ': ' if key else ''}{error}") from error
    lowered: dict[str, Any] = _lower_keys(tables, str(file))
    return lowered


def apply_overrides(tables: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """A copy of `tables` with each `dotted.key=value` set. Text needs no quotes."""
    result = copy.deepcopy(dict(tables))
    for override in overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        *parents, name = key.lower().split(".")
        if not (equals and name and all(parents)):
            raise InputError(f"--set {quoted(override)}: need KEY=VALUE, as in camera.range_m=8")
        table = result
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {key}: {parent} is not a table")
        table[name] = _lower_keys(_override_value(key, text), f"--set {key}")
    return result


def validate(model: type[M], tables: Mapping[str, Any], source: Path | str | None = None) -> M:
    """Check `tables` against a model. Relative paths start at the folder of the file `source`."""
    try:
        checked = model.model_validate(tables)
    except ValidationError as error:
        faults = list(dict.fromkeys(_describe(model, fault) for fault in error.errors()))
        more = f"; and {len(faults) - _MAX_NAMED} more" if len(faults) > _MAX_NAMED else ""
        raise InputError(
            f"{source or 'settings'}: {'; '.join(faults[:_MAX_NAMED])}{more}"
        ) from None
    anchored: M = _anchor_paths(checked, Path(source).parent if source else Path())
    return anchored


def _as_toml(text: str) -> str:
    """Mend what people type that TOML forbids but that has one meaning. Lines keep their place."""
    lines = text.split("\n")
    for number, line in enumerate(lines):
        if "=" in line.partition("#")[0] or line.lstrip().startswith("["):
            break
        if not re.match(r"\s*\w*[_.]\w+\b", line):  # a title, not a setting that lacks its "="
            lines[number] = ""
    return "\n".join(map(_mend_line, lines))


def _mend_line(line: str) -> str:
    if line.lstrip().startswith((";", "//", "```")):
        return ""
    before, quote, text = line.partition('"')
    if quote:
        return before.replace("\xa0", " ") + quote + text
    line = _DECIMAL_COMMA.sub(r"\1.\2", line.translate(_TYPOGRAPHY))
    line = _SEMICOLON_LIST.sub(lambda found: found[0].replace(",", ".").replace(";", ","), line)
    return _CAPITAL_BOOL.sub(lambda found: found[0].lower(), line)


def _override_value(key: str, text: str) -> Any:
    try:
        return tomli.loads(_mend_line(f"value = {text}"))["value"]
    except (ValueError, RecursionError):
        if text.startswith(("[", "{", '"', "'")):
            raise InputError(f"--set {key}: {quoted(text)} is not a TOML value") from None
        return text


def _lower_keys(value: Any, source: str, depth: int = 0) -> Any:
    if depth > _MAX_DEPTH:
        raise InputError(f"{source}: values are nested too deeply")
    if isinstance(value, list):
        return [_lower_keys(entry, source, depth + 1) for entry in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, entry in value.items():
        if key.lower() in lowered:
            raise InputError(f"{source}: {key.lower()} is given twice")
        lowered[key.lower()] = _lower_keys(entry, source, depth + 1)
    return lowered


def _describe(model: type[BaseModel], fault: Mapping[str, Any]) -> str:
    names = [part for part in fault["loc"] if isinstance(part, str)]
    key = ".".join(names)
    if fault["type"] == "extra_forbidden":
        known = _keys(model)
        close = [other for other in known if other.rpartition(".")[2] == names[-1]]
        close = close or difflib.get_close_matches(key, known, 1, 0.75)
        return f"unknown setting {key}" + (f" (did you mean {close[0]}?)" if close else "")
    if fault["type"] == "missing":
        short = isinstance(fault["loc"][-1], int)
        return f"{key} has too few values" if short else f"{key} is missing"
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should be", "need")
    if fault["type"] == "too_long":
        reason = f"need {fault['ctx']['max_length']} values at most; write decimals with a point"
    elif fault["type"] == "model_type":
        return f"{key} must be a table, [{key}]"
    elif fault["type"] == "tuple_type":
        reason = "need a list in square brackets"
    if isinstance(fault["input"], dict) or "@" in str(fault["input"]):  # a URL's password
        return f"{key}: {reason}" if key else reason
    return f"{key} is {quoted(fault['input'])}: {reason}"


def _keys(model: type[BaseModel], prefix: str = "") -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        keys.append(prefix + name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
                keys += _keys(kind, f"{prefix}{name}.")
    return keys


def _anchor_paths(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return (folder / os.path.expanduser(value)).absolute()
    if isinstance(value, BaseModel):
        given = value.model_fields_set
        return value.model_copy(update={k: _anchor_paths(getattr(value, k), folder) for k in given})
    if isinstance(value, dict):
        return {key: _anchor_paths(entry, folder) for key, entry in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_anchor_paths(entry, folder) for entry in value)
    return value
