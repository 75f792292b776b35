"""The designs that ship with undrift."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .design import Design

__all__ = ["PRESETS"]

PRESETS = (
    "pwm-tracker",
    "sar-tracker",
    "emg-servo",
    "step-reset",
    "fast-recovery",
    "mains-balance",
    "autorange",
)

_REFERENCES = {
    name: (f"{__package__}.{name.replace('-', '_')}", name.title().replace("-", ""))
    for name in PRESETS
}


def _preset_class(name: str) -> "type[Design]":
    module, class_name = _REFERENCES[name]
    found: type[Design] = getattr(import_module(module), class_name)
    return found
