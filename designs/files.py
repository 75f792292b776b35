"""Reads and writes design files."""

import difflib
import importlib.util
import json
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from ..support._cache import content_key
from ..support.errors import InputError
from .design import _FILE_FORMAT, Design
from .presets import PRESETS, _preset_class
from .quantity import Table, Unit, format_quantity, parse_quantity

__all__ = ["design_from_dict", "design_to_toml", "load_design"]

_AnyDesign = TypeVar("_AnyDesign", bound=Design)


def load_design(source: str | Path, changes: Mapping[str, object] | None = None) -> Design:
    """Load a preset by name or a design file, with `changes` by `table.key` on top."""
    if isinstance(source, str) and source in PRESETS:
        return design_from_dict(_override({"design": source}, changes or {}))
    path = Path(source)
    if not path.is_file():
        raise InputError(
            f"{source} is neither a design file nor a preset{_suggestion(str(source), PRESETS)}"
        )
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    return design_from_dict(_override(values, changes or {}), path.parent)


def design_from_dict(values: Mapping[str, Any], folder: Path = Path()) -> Design:
    """The inverse of `Design.to_dict`. A design's Python file is looked for in `folder`."""
    tables = dict(values)
    if (version := tables.pop("format", _FILE_FORMAT)) != _FILE_FORMAT:
        raise InputError(f"format = {version!r}: this undrift reads format {_FILE_FORMAT}")
    reference = tables.pop("design", None)
    if not isinstance(reference, str):
        raise InputError('the file must name its design, as in: design = "pwm-tracker"')
    return _validate(_design_class(reference, folder), tables)


def _design_class(reference: str, folder: Path) -> type[Design]:
    if reference in PRESETS:
        return _preset_class(reference)
    file, _, class_name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"design = {reference!r} is unknown{_suggestion(reference, PRESETS)}")
    found = getattr(_import_file(folder / file), class_name, None)
    if not (isinstance(found, type) and issubclass(found, Design)):
        raise InputError(f"{file} has no Design class named {class_name}")
    return found


def _import_file(path: Path) -> Any:
    path = path.resolve()
    name = f"undrift_user_{content_key(str(path))}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        if not path.is_file() or spec is None or spec.loader is None:
            raise InputError(f"the design's Python file {path} does not exist")
        # Its neighbours must stay importable, but never in place of an installed package.
        sys.path.append(str(path.parent))
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except Exception as error:
            del sys.modules[name]
            raise InputError(f"cannot load {path}: {type(error).__name__}: {error}") from error
    return sys.modules[name]


def _suggestion(word: str, known: Any) -> str:
    if near := difflib.get_close_matches(word, list(known), 1):
        return f"; did you mean {near[0]}?"
    return f"; choose from {', '.join(known)}"


def _override(values: Mapping[str, Any], changes: Mapping[str, object]) -> dict[str, Any]:
    merged = dict(values)
    for path, value in changes.items():
        table, dot, key = path.partition(".")
        if not dot or not isinstance(merged.get(table, {}), dict):
            raise InputError(f"{path} is not of the form table.key")
        merged[table] = {**merged.get(table, {}), key: value}
    return merged


def _preset_tables(kind: type[Design]) -> dict[str, Any]:
    return {
        name: field.get_default(call_default_factory=True)
        for name, field in kind.model_fields.items()
    }


def _validate(kind: type[_AnyDesign], tables: Mapping[str, Any]) -> _AnyDesign:
    """Keys that a table leaves out keep the preset's values."""
    defaults = _preset_tables(kind)
    merged = dict(tables)
    for name, given in tables.items():
        if isinstance(defaults.get(name), Table) and isinstance(given, dict):
            merged[name] = {**defaults[name].model_dump(), **given}
    try:
        return kind.model_validate(merged)
    except ValidationError as error:
        first = error.errors()[0]
        path = ".".join(map(str, first["loc"][:2]))
        if first["type"] == "extra_forbidden":
            known = [
                f"{name}.{key}"
                for name, table in defaults.items()
                if isinstance(table, Table)
                for key in type(table).model_fields
            ]
            raise InputError(f"unknown key {path}{_suggestion(path, known)}") from None
        rule = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{path} = {first['input']!r}: {rule}" if path else rule) from None


def _toml_value(value: Any, unit: str) -> str:
    if unit and isinstance(value, float):
        text = format_quantity(value, unit, 12)
        if parse_quantity(text, unit) == value:
            value = text
    return json.dumps(value, ensure_ascii=False)


def design_to_toml(design: Design) -> str:
    """A commented design file that loads back to `design`."""
    values = design.to_dict()
    lines = [f"# {design.title}", *([f"# After {design.paper}"] if design.paper else [])]
    lines += [f"{key} = {_toml_value(values[key], '')}" for key in ("format", "design")]
    for name in type(design).model_fields:
        table = getattr(design, name)
        lines += ["", f"[{name}]"]
        if not isinstance(table, Table):
            lines += [f"{json.dumps(key)} = {json.dumps(value)}" for key, value in table.items()]
            continue
        for key, field in type(table).model_fields.items():
            unit = next((each.symbol for each in field.metadata if isinstance(each, Unit)), "")
            setting = f"{key} = {_toml_value(values[name][key], unit)}"
            lines.append(f"{setting:<36} # {field.description}" if field.description else setting)
    return "\n".join(lines) + "\n"
