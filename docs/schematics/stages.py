"""The kinds of stage that the circuits are made of. Stages are joined by the names of nets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from undrift.designs.quantity import format_quantity

GROUND = "GND"
GAIN_RESISTANCE = {"INA821": 49.4e3, "INA333": 100e3}
"""An instrumentation amplifier's gain is 1 + this / RG."""

_E12 = (10, 12, 15, 18, 22, 27, 33, 39, 47, 56, 68, 82)
_E24 = (*_E12, 11, 13, 16, 20, 24, 30, 36, 43, 51, 62, 75, 91)
_E96 = tuple(round(10 ** (1 + step / 96), 1) for step in range(96))
_STOCK = sorted({value * 10.0**decade for value in (*_E24, *_E96) for decade in range(-2, 7)})


@dataclass(eq=False)
class Passive:
    """A resistor or a capacitor. Several `values` are resistors in series."""

    letter: str
    values: tuple[float, ...]
    name: str = ""

    @property
    def value(self) -> float:
        return sum(self.values)

    def __str__(self) -> str:
        unit = "Ω" if self.letter == "R" else "F"
        return f"{self.name}  {' + '.join(format_quantity(each, unit) for each in self.values)}"


def resistor(ohms: float, tolerance: float = 1e-3) -> Passive:
    """The nearest stock value, or two in series where one is further off than `tolerance`."""

    def nearest(wanted: float) -> float:
        return min(_STOCK, key=lambda value: abs(math.log(value / wanted)))

    if abs(nearest(ohms) / ohms - 1) <= tolerance:
        return Passive("R", (nearest(ohms),))
    main = max(value for value in _STOCK if value < ohms)
    return Passive("R", (main, nearest(ohms - main)))


def resistors(*ratios: float, low: float, high: float) -> list[Passive]:
    """Resistors in these ratios to a base from `low` to `high`, chosen to need the fewest parts."""
    bases = (base for base in _STOCK if low <= base <= high)
    choices = ([resistor(base * ratio) for ratio in ratios] for base in bases)
    return min(choices, key=lambda parts: sum(len(part.values) for part in parts))


def capacitor(farads: float) -> Passive:
    return Passive("C", (farads,))


Branch = tuple[str, Passive | None]
"""From a net, through a part or a plain wire."""


@dataclass(kw_only=True)
class Stage:
    title: str
    part: str
    supply: str
    keys: tuple[str, ...] = ()
    """The design's values that it realises."""
    name: str = ""

    def passives(self) -> list[Passive]:
        return []

    def nets(self) -> set[str]:
        raise NotImplementedError

    def spice(self) -> Iterator[str]:
        raise NotImplementedError


def _join(part: Passive, first: str, second: str) -> str:
    return f"{part.name} {first} {second} {part.value:.9g}"


@dataclass(kw_only=True)
class OpAmp(Stage):
    """Without `minus` branches, a follower. With `pull_up`, an open-collector comparator."""

    output: str
    plus: list[Branch]
    minus: list[Branch] = field(default_factory=list)
    feedback: list[Passive] = field(default_factory=list)
    positive_feedback: Passive | None = None
    pull_up: Passive | None = None

    def passives(self) -> list[Passive]:
        inputs = [part for _, part in (*self.minus, *self.plus)]
        return [*filter(None, (*inputs, *self.feedback, self.positive_feedback, self.pull_up))]

    def nets(self) -> set[str]:
        return {self.output, *(net for net, _ in (*self.plus, *self.minus))}

    def spice(self) -> Iterator[str]:
        plus, minus = (
            next((net for net, part in branches if part is None), default)
            for branches, default in (
                (self.plus, f"{self.name}p"),
                (self.minus, f"{self.name}m" if self.minus else self.output),
            )
        )
        for branches, node in ((self.plus, plus), (self.minus, minus)):
            yield from (_join(part, net, node) for net, part in branches if part)
        yield from (_join(part, minus, self.output) for part in self.feedback)
        if self.positive_feedback:
            yield _join(self.positive_feedback, plus, self.output)
        if self.pull_up:
            # The analysis sets a comparator's output, and reads how far it is from switching.
            yield f"E{self.name} {self.output}_margin 0 {plus} {minus} 1"
        else:
            yield f"E{self.name} {self.output} 0 {plus} {minus} 1e8"


@dataclass(kw_only=True)
class SallenKey(Stage):
    """A second-order low-pass with a gain of 1."""

    input: str
    output: str
    resistors: tuple[Passive, Passive]
    to_output: Passive
    to_ground: Passive

    def passives(self) -> list[Passive]:
        return [*self.resistors, self.to_output, self.to_ground]

    def nets(self) -> set[str]:
        return {self.input, self.output}

    def spice(self) -> Iterator[str]:
        middle, plus = f"{self.name}a", f"{self.name}p"
        yield _join(self.resistors[0], self.input, middle)
        yield _join(self.resistors[1], middle, plus)
        yield _join(self.to_output, middle, self.output)
        yield _join(self.to_ground, plus, GROUND)
        yield f"E{self.name} {self.output} 0 {plus} {self.output} 1e8"


@dataclass(kw_only=True)
class InAmp(Stage):
    plus: str
    minus: str
    reference: str
    output: str
    gain_resistor: Passive | None

    def passives(self) -> list[Passive]:
        return [self.gain_resistor] if self.gain_resistor else []

    def nets(self) -> set[str]:
        return {self.plus, self.minus, self.reference, self.output}

    def spice(self) -> Iterator[str]:
        gain = 1 + sum(GAIN_RESISTANCE[self.part] / part.value for part in self.passives())
        yield f"E{self.name} {self.output} {self.reference} {self.plus} {self.minus} {gain:.9g}"


@dataclass(kw_only=True)
class Chip(Stage):
    """A box with (pin, net) on each side. `behaviour` is what of it the analysis needs."""

    left: list[tuple[str, str]]
    right: list[tuple[str, str]]
    note: str = ""
    behaviour: tuple[str, ...] = ()

    def nets(self) -> set[str]:
        return {net for _, net in (*self.left, *self.right)}

    def spice(self) -> Iterator[str]:
        yield from self.behaviour


def numbered(*stages: Stage) -> list[Stage]:
    """Give every part its designator."""
    counts = {"R": 0, "C": 0}
    for index, stage in enumerate(stages):
        stage.name = f"U{index + 1}"
        for part in stage.passives():
            counts[part.letter] += 1
            part.name = f"{part.letter}{counts[part.letter]}"
    return list(stages)


def netlist(stages: list[Stage]) -> str:
    """With ideal amplifiers. SPICE takes GND for its node 0."""
    return "\n".join(line for stage in stages for line in stage.spice())
