"""The keys that put a converter out of order for a time."""

from typing import Annotated

from pydantic import AfterValidator, Field

from ..analog_models.converter import Outage
from .quantity import Seconds

_Spans = tuple[tuple[Seconds, Seconds], ...]
HEALTHY: dict[str, object] = {"front_end.adc_outage": (), "front_end.dac_outage": ()}
"""The changes that take a design's outages away."""


def _in_order(spans: _Spans) -> _Spans:
    if not all(0 <= start <= end for start, end in spans):
        raise ValueError("needs 0 <= from <= to")
    return spans


Outages = Annotated[_Spans, Field(max_length=1), AfterValidator(_in_order)]


def outage(spans: Outages) -> Outage | None:
    return Outage(*spans[0]) if spans else None
