"""Fits the host link to a design, and says what the board announces about itself."""

import json
from typing import Any

from ..hdl._frames import PIECE_BYTES, VERSION, LinkPlan
from ..hdl._link import Link
from ..hdl.loop import Loop
from ..support._text import quoted
from ..support.errors import InputError
from .design import Design
from .files import _validate, design_from_dict
from .presets import PRESETS

# What describes a simulation or a circuit board, and not the loop.
_UNANNOUNCED_TABLES = ("stimulus", "pins")
_HIDDEN_ENDINGS = ("_error", "_errors")


def _unfitted(design: Design, loop: Loop) -> LinkPlan:
    stream = design.link_stream
    return LinkPlan(
        clock_hz=design.clock_hz,
        baud=design.link.baud,
        lanes=stream.lanes,
        rate_hz=stream.rate_hz,
        value_bits=stream.value_bits,
        code_bits=stream.code_bits,
        reduced=stream.reduced,
        channels=design.channels,
        settings=loop.setting_list,
    )


def link_plan(design: Design, loop: Loop | None = None) -> LinkPlan:
    """The sizes of the design's frames. Refuses a data rate that does not fit."""
    try:
        return _unfitted(design, loop or design._sample_loop).fitted()
    except ValueError as error:
        raise InputError(f"{design.name}: {error}") from None


def needed_baud(design: Design) -> float:
    """The bits per second that the design's frames take at the least."""
    return min(plan.bits_per_s for plan in _unfitted(design, design._sample_loop).candidates())


def _layout(plan: LinkPlan) -> dict[str, Any]:
    """Lets a host notice that its idea of the design gives other frames than the board's."""
    return {
        "lanes": plan.lanes,
        "bits": [plan.value_bits, plan.code_bits, plan.period_bits],
        "registers": {each.name: each.shape.width for each in plan.settings},
    }


def announced_values(design: Design) -> dict[str, Any]:
    """The design as a host may know it: nominal values, and no path of the builder's."""
    values = design.to_dict()
    if values["design"] not in PRESETS:
        values["design"] = f"custom:{type(design).__name__}"
    return {
        name: {key: value for key, value in table.items() if not key.endswith(_HIDDEN_ENDINGS)}
        if isinstance(table, dict)
        else table
        for name, table in values.items()
        if name not in _UNANNOUNCED_TABLES
    }


def announcement(design: Design, plan: LinkPlan) -> bytes:
    """JSON, filled up with spaces to whole pieces."""
    content = {"link": VERSION, "layout": _layout(plan), "design": announced_values(design)}
    text = json.dumps(content, separators=(",", ":")).encode()
    return text + b" " * (-len(text) % PIECE_BYTES)


def announced_design(text: bytes, custom: Design | None = None) -> Design:
    """The design that a board announces. Only `custom` can supply one that is not a preset."""
    try:
        content = json.loads(text)
        layout, values = content["layout"], dict(content["design"])
        name = str(values["design"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("the board's announcement of its design cannot be read") from None
    if custom is not None and (given := announced_values(custom)["design"]) != name:
        raise InputError(f"the board runs {quoted(name)}, and the design given is {quoted(given)}")
    if custom is None and name not in PRESETS:
        raise InputError(
            f"the board runs {quoted(name)}, which is not a preset: give its design file (--design)"
        )
    advice = "build the bitstream again with this version of undrift"
    try:
        if custom is None:
            design = design_from_dict(values)
        else:
            tables = {key: table for key, table in values.items() if isinstance(table, dict)}
            design = _validate(type(custom), tables)
    except InputError as error:
        raise InputError(f"the board's design cannot be used ({error}); {advice}") from None
    if _layout(link_plan(design)) != layout:
        raise InputError(f"the board's frames are not those of {design.name}; {advice}")
    return design


def make_link(design: Design, loop: Loop) -> Link:
    plan = link_plan(design, loop)
    try:
        return Link(plan, announcement(design, plan))
    except ValueError as error:
        raise InputError(f"{design.name}: {error}") from None
