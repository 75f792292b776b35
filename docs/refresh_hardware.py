"""Redraws the schematics and refills the tables of the hardware pages, from the presets.

Run `python docs/refresh_hardware.py`. A table stands between the lines `<!-- parts: PRESET -->` and
`<!-- /parts -->`, or `<!-- wiring: PRESET -->` and `<!-- /wiring -->`. Changes may follow the
preset's name, as `link.enabled=true`.
"""

import re
from collections.abc import Iterable, Sequence
from functools import reduce
from pathlib import Path

from schematics.circuits import CIRCUITS
from schematics.drawing import draw

from undrift.boards.catalogue import find_board
from undrift.boards.wiring import Wire, wiring_table
from undrift.designs.design import Design
from undrift.designs.files import load_design

FOLDER = Path(__file__).parent / "hardware"
_TABLE = re.compile(r"^(<!-- (parts|wiring): (.+?) -->\n).*?^(<!-- /\2 -->)", re.S | re.M)


def _markdown(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (columns, ["---"] * len(columns), *rows))


def _parts(design: Design) -> str:
    def setting(key: str) -> str:
        return f"`{key} = {reduce(getattr, key.split('.'), design):g}`"

    rows = [
        (stage.name, stage.title, stage.part, stage.supply, ", ".join(map(setting, stage.keys)))
        for stage in CIRCUITS[design.name](design)
    ]
    return _markdown(("", "Stage", "Part", "Supply", "Realises"), rows)


def _place(wire: Wire) -> str:
    return f"{wire.connector} ({wire.fpga_pin})" + (f", {wire.note}" if wire.note else "")


def _wiring(design: Design) -> str:
    # The iCEstick has room only for the trackers without their link.
    names = ("icebreaker", "ulx3s", *(() if design.link.enabled else ("icestick",)))
    boards = [find_board(name) for name in names]
    rows = [
        (
            f"`{wires[0].signal}`",
            "out" if wires[0].output else "in, pulled up" if wires[0].pull_up else "in",
            *map(_place, wires),
        )
        for wires in zip(*(wiring_table(design, board) for board in boards), strict=True)
    ]
    return _markdown(("Signal", "At the FPGA", *(board.title for board in boards)), rows)


def refreshed(text: str) -> str:
    def fill(match: re.Match[str]) -> str:
        preset, *assignments = match[3].split()
        design = load_design(preset, dict(each.split("=") for each in assignments))
        return match[1] + (_parts if match[2] == "parts" else _wiring)(design) + match[4]

    return _TABLE.sub(fill, text)


def schematic(preset: str) -> str:
    return draw(f"{preset}: front end", CIRCUITS[preset](load_design(preset)))


if __name__ == "__main__":
    for name in CIRCUITS:
        page = FOLDER / f"{name}.md"
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
        page.with_suffix(".svg").write_text(schematic(name), encoding="utf-8")
