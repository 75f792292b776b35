"""Draws a list of stages as one sheet."""

from itertools import pairwise

import schemdraw
from schemdraw import elements

from .stages import GROUND, Branch, Chip, InAmp, OpAmp, Passive, SallenKey, Stage

_Point = tuple[float, float]

_COLUMNS, _WIDTH = 2, 15.0
_FONT = 13
_PITCH, _PIN_PITCH = 1.3, 0.7
_INPUT_Y = 0.625
_LEFT, _BUS, _TAP, _INPUT, _OUTPUT, _END = -6.7, -2.0, -1.2, -0.6, 2.9, 3.7
_NET_COLOUR, _FPGA_COLOUR, _FAINT = "#1a4f9c", "#b3261e", "#666666"


class _Pen:
    """Draws one stage, around its own origin."""

    def __init__(self, sheet: schemdraw.Drawing, origin: _Point) -> None:
        self._sheet, self._origin = sheet, origin

    def _at(self, point: _Point) -> _Point:
        return self._origin[0] + point[0], self._origin[1] + point[1]

    def wire(self, *points: _Point, colour: str = "black") -> None:
        for start, end in pairwise(points):
            if start != end:
                line = elements.Line().endpoints(self._at(start), self._at(end))
                self._sheet.add(line.color(colour))

    def dot(self, point: _Point) -> None:
        self._sheet.add(elements.Dot().at(self._at(point)))

    def text(
        self, point: _Point, text: str, align: str = "center", colour: str = "black", size: int = 0
    ) -> None:
        label = elements.Label().right().at(self._at(point))
        options = {"halign": align, "valign": "center", "color": colour, "ofst": 0}
        self._sheet.add(label.label(text, loc="center", fontsize=size or _FONT, **options))

    def net(self, point: _Point, name: str, side: int) -> None:
        """End a wire that points left (`side` -1) or right (1)."""
        if name == GROUND:
            ground = elements.Ground(lead=False).theta(90 * side).at(self._at(point))
            self._sheet.add(ground)
            return
        colour = _FPGA_COLOUR if name[0].islower() else _NET_COLOUR
        self._sheet.add(elements.Dot(open=True).at(self._at(point)))
        place = (point[0] + 0.25 * side, point[1])
        self.text(place, name, "left" if side > 0 else "right", colour)

    def part(self, part: Passive | None, start: _Point, end: _Point, side: int = 1) -> None:
        """Its label is above a level one, and on `side` of an upright one."""
        if part is None:
            self.wire(start, end)
            return
        symbol = elements.Resistor() if part.letter == "R" else elements.Capacitor()
        self._sheet.add(symbol.endpoints(self._at(start), self._at(end)))
        x, y = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
        if start[1] == end[1]:
            self.text((x, y + 0.55), str(part))
        else:
            self.text((x + 0.45 * side, y), str(part), "left" if side > 0 else "right")

    def amplifier(self, output: str) -> None:
        symbol = elements.Opamp().right().anchor("in1").at(self._at((_INPUT, _INPUT_Y)))
        tip = self._sheet.add(symbol).out.x - self._origin[0]
        self.wire((tip, 0), (_END, 0))
        self.net((_END, 0), output, 1)

    def feedback(self, part: Passive | None, y: float, inner: float) -> None:
        """From an input's tap at the height `inner`, out to the height `y`, to the output."""
        back = 0 if abs(inner) == _INPUT_Y else inner
        self.wire((_TAP, inner), (_TAP, y))
        self.part(part, (_TAP, y), (_OUTPUT, y))
        self.wire((_OUTPUT, y), (_OUTPUT, back))
        self.dot((_OUTPUT, back))

    def branches(self, branches: list[Branch], sign: int) -> None:
        heights = [sign * (_INPUT_Y + _PITCH * index) for index in range(len(branches))]
        for (net, part), y in zip(branches, heights, strict=True):
            self.net((_LEFT, y), net, -1)
            self.part(part, (_LEFT, y), (_BUS, y))
            if y != heights[-1]:
                self.dot((_BUS, y))
        self.wire((_BUS, heights[-1]), (_BUS, heights[0]), (_INPUT, heights[0]))

    def follow(self) -> None:
        self.wire((_INPUT, _INPUT_Y), (_TAP, _INPUT_Y))
        self.feedback(None, 1.7, _INPUT_Y)


def _op_amp(pen: _Pen, stage: OpAmp) -> None:
    pen.amplifier(stage.output)
    pen.branches(stage.plus, -1)
    if stage.minus:
        pen.branches(stage.minus, 1)
    else:
        pen.follow()
    inner = _INPUT_Y
    for index, part in enumerate(stage.feedback):
        pen.dot((_TAP, inner))
        pen.feedback(part, 1.9 + _PITCH * index, inner)
        inner = 1.9 + _PITCH * index
    if stage.positive_feedback:
        pen.dot((_TAP, -_INPUT_Y))
        pen.feedback(stage.positive_feedback, -2.3, -_INPUT_Y)
    if stage.pull_up:
        pen.part(stage.pull_up, (_OUTPUT, 0), (_OUTPUT, 2.0))
        pen.wire((_OUTPUT, 2.0), (_END, 2.0))
        pen.net((_END, 2.0), "3V3", 1)


def _sallen_key(pen: _Pen, stage: SallenKey) -> None:
    y, middle = -_INPUT_Y, -3.9
    pen.amplifier(stage.output)
    pen.follow()
    pen.net((_LEFT - 0.3, y), stage.input, -1)
    pen.part(stage.resistors[0], (_LEFT - 0.3, y), (middle, y))
    pen.part(stage.resistors[1], (middle, y), (_TAP, y))
    pen.wire((_TAP, y), (_INPUT, y))
    pen.wire((middle, y), (middle, 1.7))
    pen.part(stage.to_output, (middle, 1.7), (_TAP, 1.7))
    pen.wire((_TAP, y), (_TAP, y - _PITCH))
    pen.part(stage.to_ground, (middle, y - _PITCH), (_TAP, y - _PITCH))
    pen.net((middle, y - _PITCH), GROUND, -1)
    for point in ((middle, y), (_TAP, y), (_TAP, 1.7)):
        pen.dot(point)


def _in_amp(pen: _Pen, stage: InAmp) -> None:
    back, top, y = -1.4, 1.9, 1.3
    pen.wire((back, top), (back, -top), (2.2, 0), (back, top))
    for height, sign, net in ((y, "+", stage.plus), (-y, "−", stage.minus)):
        pen.wire((_LEFT, height), (back, height))
        pen.net((_LEFT, height), net, -1)
        pen.text((back + 0.3, height * 0.93), sign)
    if stage.gain_resistor:
        pen.part(stage.gain_resistor, (_BUS - 0.3, 0.75), (_BUS - 0.3, -0.75), -1)
        for height in (0.75, -0.75):
            pen.wire((_BUS - 0.3, height), (back, height))
        pen.text((back + 0.15, 0), "RG", "left", size=10)
    pen.wire((0.4, -top / 2), (0.4, -top), (_END, -top))
    pen.text((0.4, -0.45), "REF", size=10)
    pen.net((_END, -top), stage.reference, 1)
    pen.wire((2.2, 0), (_END, 0))
    pen.net((_END, 0), stage.output, 1)


def _chip_height(stage: Chip) -> float:
    return _PIN_PITCH * (max(len(stage.left), len(stage.right)) + 0.6)


def _chip(pen: _Pen, stage: Chip) -> None:
    left, right, bottom = -3.7, 1.5, -_chip_height(stage)
    pen.wire((left, 0), (right, 0), (right, bottom), (left, bottom), (left, 0))
    for pins, edge, side in ((stage.left, left, -1), (stage.right, right, 1)):
        for index, (pin, net) in enumerate(pins):
            y = -_PIN_PITCH * (index + 0.8)
            pen.wire((edge, y), (edge + 0.9 * side, y))
            pen.net((edge + 0.9 * side, y), net, side)
            pen.text((edge - 0.25 * side, y), pin, "right" if side > 0 else "left", size=12)
    for index, line in enumerate(stage.note.splitlines()):
        pen.text(((left + right) / 2, bottom - 0.45 - 0.5 * index), line, colour=_FAINT)


def _reach(stage: Stage) -> tuple[float, float]:
    """How far its drawing goes above and below its origin."""
    if isinstance(stage, Chip):
        return 0.0, _chip_height(stage) + 0.5 * len(stage.note.splitlines())
    if not isinstance(stage, OpAmp):
        return 2.3, 2.2
    above = max(_PITCH * len(stage.minus), 1.3 + _PITCH * len(stage.feedback), 2.0)
    return above, max(_PITCH * len(stage.plus) - 0.3, 2.6 if stage.positive_feedback else 1.3)


_DRAW = {OpAmp: _op_amp, SallenKey: _sallen_key, InAmp: _in_amp, Chip: _chip}


def draw(title: str, stages: list[Stage]) -> str:
    """The sheet as SVG."""
    sheet = schemdraw.Drawing(canvas="svg", show=False)
    sheet.config(bgcolor="white", font="sans-serif", lw=1.4, inches_per_unit=0.45, margin=0.3)
    frame, right, top = _Pen(sheet, (0, 0)), _COLUMNS * _WIDTH, 0.0
    frame.text((0.3, 1.3), title, "left", size=20)
    legend = (
        "Nets of one name are joined. Red nets go to the FPGA. No board of this has been built."
    )
    frame.text((0.3, 0.5), legend, "left", _FAINT)
    for first in range(0, len(stages), _COLUMNS):
        frame.wire((0, top), (right, top), colour="#cccccc")
        row = stages[first : first + _COLUMNS]
        for column, stage in enumerate(row):
            x = column * _WIDTH
            frame.text((x + 0.3, top - 0.5), f"{stage.name}  {stage.title}", "left", size=15)
            frame.text((x + 0.3, top - 1.1), f"{stage.part} on {stage.supply}", "left", _FAINT)
            _DRAW[type(stage)](_Pen(sheet, (x + 8.9, top - 1.8 - _reach(stage)[0])), stage)
        top -= 2.3 + max(sum(_reach(stage)) for stage in row)
    frame.wire((0, top), (right, top), colour="#cccccc")
    frame.wire((_WIDTH, 0), (_WIDTH, top), colour="#cccccc")
    return str(sheet.get_imagedata("svg").decode()) + "\n"
