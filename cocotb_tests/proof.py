"""Properties of gateware, written beside it and proved by induction."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from amaranth import ClockDomain, Fragment, Instance, Module, Mux, Signal, Value

__all__ = ["Proof", "Properties"]


class Properties:
    """Collects what must hold for a component. Its inputs and its reset are free.

    Attributes
    ----------
    m : Module
        For logic that only the proof needs.
    started : Signal
        Low in the first cycle after reset, where `past` has nothing to show.
    """

    def __init__(self, component: Any) -> None:
        self.m = m = Module()
        m.domains.sync = self._domain = ClockDomain()
        m.submodules.subject = self._fragment = Fragment.get(component, None)
        self.started = Signal()
        m.d.sync += self.started.eq(1)
        self._cells: dict[str, str] = {}
        self._free: list[Any] = []

    def _add(self, kind: str, name: str, condition: Any) -> None:
        cell = f"{kind}_{len(self._cells)}"
        self._cells[cell] = name
        self.m.submodules[cell] = Instance(f"${kind}", i_A=Value.cast(condition).bool(), i_EN=1)

    def always(self, name: str, condition: Any, *, when: Any = 1) -> None:
        """Assert `condition` in each cycle with `when`. A failure is reported under `name`."""
        self._add("assert", name, ~Value.cast(when).bool() | Value.cast(condition).bool())

    def assume(self, condition: Any) -> None:
        self._add("assume", "", condition)

    def cover(self, name: str, condition: Any) -> None:
        """`condition` must be reachable, which shows that the proof is about something."""
        self._add("cover", name, condition)

    def past(self, value: Any, cycles: int = 1) -> Any:
        """`value` as it was `cycles` ago; 0 if there was a reset since."""
        for _ in range(cycles):
            earlier = Signal(Value.cast(value).shape(), name="past")
            self.m.d.sync += earlier.eq(value)
            value = earlier
        return value

    def since(self, event: Any, most: int, *, init: int | None = None) -> Any:
        """Cycles since `event` was last high: 1 in the cycle after, up to `most`.

        After reset it counts from `init`, by default `most`.
        """
        age = Signal(range(most + 1), init=most if init is None else init, name="since")
        self.m.d.sync += age.eq(Mux(event, 1, Mux(age >= most, most, age + 1)))
        self.always("a proof's own counter stops at its end", age <= most)
        return age

    def constant(self, shape: Any) -> Any:
        """Any value, the same in every cycle."""
        value = Signal(shape, name="constant")
        self.m.submodules += Instance("$anyconst", p_WIDTH=len(value), o_Y=value)
        return value

    def inside(self, path: str) -> Any:
        """A signal that a submodule drives, by their names: `wait.count` or `pwm.low_left`."""
        *modules, name = path.split(".")
        fragment = self._fragment
        for module in modules:
            children = {key: child for child, key, _ in fragment.subfragments}
            if module not in children:
                raise LookupError(f"{path}: no submodule {module} among {list(children)}")
            fragment = children[module]
        driven = [
            signal
            for statements in fragment.statements.values()
            for signal in statements._lhs_signals()
        ]
        found = [signal for signal in driven if signal.name == name]
        if len(found) != 1:
            names = sorted(signal.name for signal in driven)
            raise LookupError(f"{path}: {len(found)} signals of that name among {names}")
        return found[0]


@dataclass(frozen=True)
class Proof:
    """`properties(p, component)` states what to prove. At least one cover is required."""

    name: str
    component: Any
    """New gateware, with the design's real values."""
    properties: Callable[[Properties, Any], None]
    depth: int = 4
    """Cycles of the base case, and at most of the induction."""
    small: Any = None
    """The same gateware with short waits. Covers and counterexamples are searched on it."""
    cover_depth: int = 40
