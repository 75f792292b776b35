"""The timing diagram of one correction."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Diagram:
    first: int
    last: int
    clock_hz: float
    waves: dict[str, tuple[int, list[tuple[int, int]]]]
    """Each port's width, and its values with the cycles in which they begin."""
    spans: dict[str, tuple[int, int]]
