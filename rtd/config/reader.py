"""TOML files and tables to a Config, with faults explained in the file's own terms."""

import difflib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from decoders.printable import printable
from rtd.config.model import Config
from rtd.config.toml_text import parse_toml
from rtd.config.values import parse_path, read_text
from rtd.errors import UsageError

MAX_FAULTS_TOLD = 20
_URL_KEYS = "url", "push"
_LOGIN_KEYS = "user", "password", "logins", "token"


def read_tables(file: Path) -> dict[str, Any]:
    """Raises UsageError."""
    parse_path(str(file))
    tables: dict[str, Any] = _with_plain_texts(parse_toml(read_text(file), file), "", file)
    return tables


def _with_plain_texts(value: Any, key: str, file: Path) -> Any:
    """Every text but a login may be shown, logged or sent on as it is."""
    if key in _LOGIN_KEYS:
        return value
    if isinstance(value, dict):
        if any(":" in name.rpartition("@")[0] for name in value):
            raise UsageError(f'{file}: a URL stands in place of a key: write url = "…".')
        return {name: _with_plain_texts(each, name, file) for name, each in value.items()}
    if isinstance(value, list):
        return [_with_plain_texts(each, key, file) for each in value]
    if not isinstance(value, str):
        return value
    for each in value.strip():
        if not each.isprintable() and unicodedata.category(each) != "Zs":
            cure = "remove it, or put a path with backslashes in 'single quotes'"
            raise UsageError(f"{file}: {key} holds the character U+{ord(each):04X}: {cure}.")
    if key not in _URL_KEYS and ":" in value.rpartition("@")[0]:
        raise UsageError(f"{file}: {key} is not a URL's place: that goes under url.")
    return printable(value)  # a no-break space was meant as a blank


def load_config(file: Path) -> Config:
    return make_config(read_tables(file), file)


def make_config(tables: Mapping[str, Any], file: Path | None = None) -> Config:
    """From tables shaped as in TOML, such as {"rover": {"url": "tcp://…"}}. Raises UsageError.

    `file` is where they were read: errors name it, and relative paths start from its folder.
    """
    try:
        return Config.model_validate(tables, context=file.parent if file else Path())
    except ValidationError as error:
        faults = error.errors(include_input=False)
    # A misspelt key also shows as a missing one, which would only confuse.
    misspelt = {fault["loc"][:-1] for fault in faults if fault["type"] == "extra_forbidden"}
    faults = [f for f in faults if f["type"] != "missing" or f["loc"][:-1] not in misspelt]
    sentences = [_explain(f["type"], f["loc"], f["msg"]) for f in faults[:MAX_FAULTS_TOLD]]
    if len(faults) > MAX_FAULTS_TOLD:
        sentences.append(f"there are {len(faults) - MAX_FAULTS_TOLD} more faults.")
    raise UsageError(*(f"{file}: {text}" if file else text for text in sentences))


_SECTIONS: dict[str, type[BaseModel]] = {
    field.alias or name: (get_args(field.annotation) or (field.annotation,))[0]
    for name, field in Config.model_fields.items()
}
_REPEATED = {field.alias for field in Config.model_fields.values() if field.alias}


def _heading(section: str) -> str:
    return f"[[{section}]]" if section in _REPEATED else f"[{section}]"


def _explain(kind: str, location: tuple[int | str, ...], message: str) -> str:
    message = message.removeprefix("Value error, ").replace("Input should", "must").rstrip(".")
    if not location:
        return f"{message}."
    section, *keys = (part for part in location if isinstance(part, str))
    place = _heading(section)
    if len(location) > 1 and isinstance(location[1], int) and location[1]:
        place += f" number {location[1] + 1}"
    if kind == "extra_forbidden":
        key, known = (keys[0], _SECTIONS[section].model_fields) if keys else (section, _SECTIONS)
        where = f" under {place}" if keys else ""
        return f"unknown key {key:.60}{where}: {_suggestion(key[:60], list(known))}"
    if kind == "missing":
        return f"{place} needs the key {keys[0]}." if keys else f"the table {place} is missing."
    if not keys and kind in ("model_type", "list_type"):
        return f"{section} must be a table: head it with {place}, and put its keys below."
    if kind == "string_type":
        message = "must be text in quotes"
    elif kind in ("list_type", "sequence_str", "is_instance_of"):
        message = "must be a list in square brackets"
    return f"{place}{''.join(f' {key}' for key in keys[:1])}: {message}."


def _suggestion(key: str, known: list[str]) -> str:
    homes = [_heading(name) for name, table in _SECTIONS.items() if key in table.model_fields]
    nearest = difflib.get_close_matches(key.lower(), known, n=1)
    if nearest:
        return f"did you mean {nearest[0]}?"
    return (
        f"it belongs under {' or '.join(homes)}." if homes else f"the keys are {', '.join(known)}."
    )
