"""Reads and writes design files."""

import importlib.util
import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from ..support._cache import content_key
from ..support._text import quoted
from ..support.errors import InputError
from ._refusals import explain, shown, suggestion, unknown_key, with_changes
from ._toml import read_toml
from .design import _FILE_FORMAT, Design
from .presets import PRESETS, _preset_class
from .quantity import Table, _unit_of, format_quantity, parse_quantity

__all__ = ["design_from_dict", "design_to_toml", "load_design"]

_AnyDesign = TypeVar("_AnyDesign", bound=Design)


def load_design(source: str | Path, changes: Mapping[str, object] | None = None) -> Design:
    """Load a preset by name or a design file, with `changes` by `table.key` on top."""
    if isinstance(source, str) and source in PRESETS:
        return design_from_dict(_override({"design": source}, changes or {}))
    path = Path(source)
    if path.is_dir():
        raise InputError(f"{source} is a folder, not a design file")
    if not path.is_file():
        if path.suffix or path.name != str(source):
            raise InputError(f"{source}: no such design file")
        hint = suggestion(str(source), PRESETS)
        raise InputError(f"{quoted(source)} is neither a design file nor a preset{hint}")
    try:
        values = read_toml(path)
        if "design" not in values:
            values["design"] = _recognise(values, path.stem)
        return design_from_dict(_override(values, changes or {}), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _recognise(values: Mapping[str, Any], file_name: str) -> str:
    """The one preset that a file without a `design` key can be for."""
    keys = [
        (name, key) for name, table in values.items() if isinstance(table, dict) for key in table
    ]
    known = {}
    for preset in PRESETS:
        defaults = _preset_tables(_preset_class(preset))
        known[preset] = sum(key in dict(defaults.get(name, ())) for name, key in keys)
    best = [preset for preset in PRESETS if known[preset] == max(known.values())]
    named = [preset for preset in PRESETS if preset in file_name.lower().replace("_", "-")]
    for candidates in (best, [preset for preset in named if preset in best]):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f'it does not name its design; above the first table, add design = "{best[0]}" '
        f"(or {', '.join(best[1:])})"
    )


def design_from_dict(values: Mapping[str, Any], folder: Path = Path()) -> Design:
    """The inverse of `Design.to_dict`. A design's Python file is looked for in `folder`."""
    tables = dict(values)
    if str(version := tables.pop("format", _FILE_FORMAT)).strip() not in (
        f"{_FILE_FORMAT}",
        f"{_FILE_FORMAT}.0",
    ):
        raise InputError(f"format = {shown(version)}: this undrift reads format {_FILE_FORMAT}")
    reference = tables.pop("design", None)
    if not isinstance(reference, str):
        raise InputError('the design must be named, as in: design = "pwm-tracker"')
    return _validate(_design_class(reference.strip(), folder), tables)


def _design_class(reference: str, folder: Path) -> type[Design]:
    if (preset := reference.lower().replace("_", "-")) in PRESETS:
        return _preset_class(preset)
    file, _, class_name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"design = {shown(reference)} is unknown{suggestion(reference, PRESETS)}")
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


def _override(values: Mapping[str, Any], changes: Mapping[str, object]) -> dict[str, Any]:
    merged = dict(values)
    for path, value in changes.items():
        table, dot, key = path.partition(".")
        if table in ("design", "format") or not isinstance(merged.get(table, {}), dict):
            raise InputError(f"{quoted(path)} cannot be set: only a table.key can")
        # A key without its table is refused later, when the right table can be suggested.
        merged[table] = {**merged.get(table, {}), key: value} if dot else value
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
    # An unknown key comes first: the other errors may only follow from it.
    for name, given in tables.items():
        if name not in defaults:
            raise InputError(unknown_key(name, given, defaults))
    try:
        return kind.model_validate(merged)
    except ValidationError as error:
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(explain(first, tables, defaults)) from None
    except ArithmeticError as error:
        rule = f"the values are too large or too small to work with: {error}"
        raise InputError(with_changes(rule, tables, defaults)) from error


def _toml_value(value: Any, unit: str) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_toml_value(item, unit) for item in value)}]"
    if unit and isinstance(value, float):
        text = format_quantity(value, unit, 12)
        with suppress(InputError):
            value = text if parse_quantity(text, unit) == value else value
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
            value = values[name][key]
            setting = f"{key} = {_toml_value(value, _unit_of(field))}"
            if value is None:
                setting = f"# {key} ="
            lines.append(f"{setting:<36} # {field.description}" if field.description else setting)
    return "\n".join(lines) + "\n"
