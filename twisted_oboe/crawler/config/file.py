"""A crawl's TOML file. Its keys are the flags' names."""

import difflib
import os
import tomllib
from typing import Any

from .settings import OF_CRAWL, OF_RESOURCE, ONLY_IN_FILE, Config, Key, Settings

_KINDS = {str: "a string", int: "a whole number", float: "a number", bool: "true or false"}


def read_config(path: str | os.PathLike[str]) -> Config:
    path = os.fspath(path)
    try:
        with open(path, encoding="utf-8-sig") as file:
            given = tomllib.loads(file.read())
        folder, tables = os.path.dirname(os.path.abspath(path)), given.pop("resources", {})
        if not (isinstance(tables, dict) and all(isinstance(t, dict) for t in tables.values())):
            raise ValueError("each resource is a table, as in [resources.users]")
        resources = {
            name: _checked(table, OF_RESOURCE | ONLY_IN_FILE, folder, f" in [resources.{name}]")
            for name, table in tables.items()
        }
        settings = _checked(given, OF_CRAWL | OF_RESOURCE, folder, "")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise ValueError(f"{path}: it is not UTF-8") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return Config(settings, resources, os.path.abspath(path))


def _checked(given: dict[str, Any], keys: dict[str, Key], folder: str, place: str) -> Settings:
    settings = {}
    for name, value in given.items():
        if name not in keys:
            raise ValueError(f"unknown key {name!r}{place}{_advice(name, keys)}")
        key = keys[name]
        if (name == "fields" and isinstance(value, dict)) or (
            name == "json" and not isinstance(value, str)
        ):
            settings[name] = _checked_table(name, value, place)
            continue
        values = value if key.repeats and isinstance(value, list) else [value]
        values = [str(each) if name == "metrics" and type(each) is int else each for each in values]
        if not all(
            type(each) in ((int, float) if key.kind is float else (key.kind,)) for each in values
        ):
            raise ValueError(
                f"{name}{place} must be {_KINDS[key.kind]}{', or a list of them' * key.repeats}"
            )
        if key.is_path:
            values = [each if "://" in each else os.path.join(folder, each) for each in values]
        if name == "json" and value.startswith("@"):
            values = ["@" + os.path.join(folder, value[1:])]
        settings[name] = values if key.repeats else values[0]
    return settings


def _checked_table(name: str, value: Any, place: str) -> Any:
    if name == "fields" and not all(isinstance(path, str) for path in value.values()):
        raise ValueError(
            f"fields{place} must give a path for each name; put a name with dots in quotes"
        )
    return value


def _advice(name: str, keys: dict[str, Key]) -> str:
    if name in OF_CRAWL:
        return "; it belongs at the top, before the first resource"
    if name in ONLY_IN_FILE:
        return "; it belongs to a resource"
    nearest = difflib.get_close_matches(name, [*keys, "resources"], 1, 0.5)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""
