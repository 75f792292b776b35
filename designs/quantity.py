"""Tables of a design file, and the typed values in them."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema
from quantiphy import Quantity

from ..support.errors import InputError

__all__ = [
    "Amperes",
    "Farads",
    "Hertz",
    "Ohms",
    "Ratio",
    "Seconds",
    "Table",
    "Unit",
    "Volts",
    "VoltsPerSecond",
    "format_quantity",
    "parse_quantity",
]


def parse_quantity(value: object, unit: str) -> float:
    """An SI number, or text such as `75 uV`, as a number of `unit`."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"expected a number{' in ' + unit if unit else ''}")
    try:
        parsed = Quantity(value)
    except ValueError:
        raise InputError(f"expected a number{' in ' + unit if unit else ''}") from None
    if parsed.units == "%" and not unit:
        return float(parsed) / 100
    if parsed.units not in ("", unit):
        raise InputError(f"expected {unit or 'a plain number'}, not {parsed.units}")
    return float(parsed)


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """`75 µV`, for people to read."""
    if not unit:
        return f"{value:.{digits}g}"
    return str(Quantity(value, unit).render(prec=digits - 1)).replace(" u", " µ")


@dataclass(frozen=True)
class Unit:
    """Marks a float field as a quantity in `symbol`."""

    symbol: str

    def __get_pydantic_core_schema__(self, source: Any, inner: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(
            lambda value: parse_quantity(value, self.symbol), inner(source)
        )


Amperes = Annotated[float, Unit("A")]
Farads = Annotated[float, Unit("F")]
Hertz = Annotated[float, Unit("Hz")]
Ohms = Annotated[float, Unit("Ω")]
Ratio = Annotated[float, Unit("")]
Seconds = Annotated[float, Unit("s")]
Volts = Annotated[float, Unit("V")]
VoltsPerSecond = Annotated[float, Unit("V/s")]


class Table(BaseModel):
    """One table of a design file. Declare keys with `pydantic.Field(default, description=...)`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
