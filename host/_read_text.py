"""Delimited text, read a block of lines at a time."""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from ..support._text import quoted
from ._labels import seconds_in
from ._recording import Floats, Reader, Signal, counted
from ._text_cells import Clock, is_missing, is_value, number, split
from ._text_dialects import describe_columns
from ._text_layout import Column, find_table, is_comment
from ._timebase import Stamps, timebase, times_from_counter, unit_of

_HEAD_LINES = 1500
_HEAD_CHARACTERS = 1 << 20
_BLOCK_CHARACTERS = 1 << 18


class _Rows:
    """Turns lines into numbers, and keeps count of the lines that were not plain data."""

    def __init__(self, reader: "TextReader", columns: list[Column]) -> None:
        self._reader, self._table, self._columns = reader, reader.table, columns
        self._parsers: list[Callable[[str], float | None]] = [
            Clock() if column.clock else partial(number, decimal_comma=column.decimal_comma)
            for column in columns
        ]
        self._commas = {column.decimal_comma for column in columns if not column.clock}
        self._line = self._table.first_line
        self._text: list[tuple[int, str]] = []
        self._skipped: list[tuple[int, str]] = []
        self._blank = self._inner_blank = 0
        self.ended = False

    def parse(self, lines: list[str]) -> Floats:
        """Rows × columns."""
        block = None if self._text else self._all_plain(lines)
        if block is None:
            rows = list(self._one_by_one(lines))
            block = np.array(rows, float).reshape(len(rows), len(self._columns))
        else:
            self._inner_blank += self._blank
            self._blank = 0
        self._line += len(lines)
        return block

    def _all_plain(self, lines: list[str]) -> Floats | None:
        """The quick way, for a block with nothing unusual in it."""
        delimiter, text = self._table.delimiter, "".join(lines)
        if len(self._commas) > 1 or "\n\n" in text or not lines[0].strip():
            return None
        if delimiter is None:
            if len(text.split()) != len(lines) * self._table.width:
                return None
        elif text.count(delimiter) != len(lines) * (self._table.width - 1):
            return None
        if True in self._commas:
            if delimiter == "," or re.search(r"(?<![:\d])\d{1,3}\.\d{3}\b", text):
                return None
            lines = text.replace(",", ".").split("\n")[: len(lines)]
        load = partial(
            np.loadtxt, lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2
        )
        plain = [index for index, column in enumerate(self._columns) if not column.clock]
        block = np.empty((len(lines), len(self._columns)))
        try:
            if plain:
                block[:, plain] = load(usecols=[self._columns[index].position for index in plain])
            for index, column in enumerate(self._columns):
                if column.clock:
                    cells = load(dtype=object, usecols=[column.position])[:, 0]
                    before = vars(self._parsers[index]).copy()
                    seconds = [self._parsers[index](cell.strip(" '")) for cell in cells]
                    if None in seconds:
                        vars(self._parsers[index]).update(before)
                        return None
                    block[:, index] = seconds
        except ValueError:
            return None
        return block

    def _one_by_one(self, lines: list[str]) -> Iterator[list[float | None]]:
        table = self._table
        for line_number, line in enumerate(lines, self._line + 1):
            cells = split(line, table.delimiter)
            if not any(cells):
                self._blank += 1
                continue
            if is_comment(line) and not is_missing(cells[0]):
                continue
            cells += [""] * (table.width - len(cells))
            values = [
                parse(cells[column.position])
                for parse, column in zip(self._parsers, self._columns, strict=True)
            ]
            lead = cells[table.columns[0].position]
            if None in values or not lead[-1:].isdigit() or self._text:
                if self._is_text(cells, lead):
                    if line.rstrip("\r\n") not in table.preamble[-2:] or table.width == 1:
                        self._text.append((line_number, line.strip()))
                    else:
                        self._skipped.append((line_number, line.strip()))
                    continue
                if self._starts_new_table():
                    return
            if None in values:
                column = self._columns[values.index(None)]
                raise self._reader.refuse(
                    f"line {line_number}: {quoted(cells[column.position])} in column "
                    f"{column.channel.name!r} is not a {'time' if column.clock else 'number'}"
                )
            if any(map(is_value, cells[table.width :])):
                raise self._reader.refuse(
                    f"line {line_number} has {len(cells)} columns, not {table.width}"
                )
            self._inner_blank += self._blank
            self._blank = 0
            yield values

    def _is_text(self, cells: list[str], lead: str) -> bool:
        """Whether a line is a remark, a heading or a row of totals."""
        if is_value(lead) or is_missing(lead):
            own = [cells[column.position] for column in self._table.columns]
            return not any(map(is_value, own)) and not all(map(is_missing, own))
        return not lead.lstrip("+-.")[:1].isdigit()

    def _starts_new_table(self) -> bool:
        """Settle the lines of text ahead of a row of numbers."""
        if not self._text:
            return False
        line_number, text = self._text[0]
        if (
            len(self._text) > 1
            and not self._blank
            and self._table.width > 1
            and not self._reader.sectioned
        ) or (self._table.width == 1 and not self._reader.sectioned):
            raise self._reader.refuse(f"line {line_number}: {quoted(text)} is not a row of numbers")
        if len(self._text) > 1 or self._reader.sectioned:
            self._reader.note(
                f"Another table starts on line {line_number} ({quoted(text, 30)}); only the first "
                f"was read."
            )
            self.ended = True
        else:
            self._skipped += self._text
        self._text = []
        return self.ended

    def report(self) -> None:
        if skipped := sorted(self._skipped + self._text):
            line_number, text = skipped[0]
            self._reader.note(
                f"Left out {counted(len(skipped), 'line')} of text among or after the data, "
                f"from line {line_number} ({quoted(text, 30)})."
            )
        if self._inner_blank and not any(column.time for column in self._columns):
            self._reader.note(
                f"Left out {counted(self._inner_blank, 'empty line')} among the data; "
                "write NaN where a sample is missing."
            )


class TextReader(Reader):
    def __init__(self, path: Path, encoding: str) -> None:
        super().__init__(path, "delimited text")
        self._encoding = encoding
        lines, size = [], 0
        with self._open() as file:
            while len(lines) < _HEAD_LINES and (size < _HEAD_CHARACTERS or len(lines) < 20):
                line = file.readline(_HEAD_CHARACTERS)
                if len(line) == _HEAD_CHARACTERS:
                    raise self.refuse(
                        f"line {len(lines) + 1} is over a million characters long; write one "
                        f"sample a row"
                    )
                if not line:
                    break
                lines.append(line)
                size += len(line)
        if not any(line.strip() for line in lines):
            raise self.refuse("the file is empty")
        self.table = find_table(self, lines)
        describe_columns(self, self.table)
        self.channels = [column.channel for column in self.table.columns]
        self.check_channels(len(self.channels))
        self.most_per_channel = path.stat().st_size * len(lines) // size
        self.sectioned = self.format in ("Vicon CSV", "LabChart text")
        if encoding == "cp1252" and any(not channel.name.isascii() for channel in self.channels):
            self.note("The file is not Unicode; its channel names were read as Windows-1252.")

    def _open(self) -> TextIO:
        return self.path.open(encoding=self._encoding, errors="replace")

    def _is_cut_off(self, last: str, before: list[str]) -> bool:
        """Whether a last line without its line end is only the start of a row."""
        delimiter = self.table.delimiter
        cells, earlier = split(last, delimiter), [split(line, delimiter) for line in before]
        earlier = [row for row in earlier if any(row)]
        if (
            not any(cells)
            or not earlier
            or not re.match(
                r"[-+\d\"']|$",
                (
                    cells[self.table.columns[0].position :][:1]
                    and cells[self.table.columns[0].position]
                )
                or "",
            )
        ):
            return False
        if len(cells) < min(sum(1 for _ in row) - (not row[-1]) for row in earlier):
            return True
        ends = [row[-1] for row in earlier]
        if len(cells) < len(earlier[-1]) or not all(map(is_value, ends)):
            return False

        # Where every number is printed alike, a shorter one has lost its end.
        def tail(cell: str) -> int:
            return len(re.sub(r"^[-+]?\d*", "", cell))

        alike = len(ends) >= 10 and len(set(map(tail, ends))) == 1
        return not is_value(cells[-1]) or (alike and tail(cells[-1]) < tail(ends[0]))

    def _blocks(self, rows: _Rows) -> Iterator[Floats]:
        with self._open() as file:
            for _ in islice(file, self.table.first_line):
                pass
            before: list[str] = []
            while not rows.ended and (lines := file.readlines(_BLOCK_CHARACTERS)):
                before = (before + lines[-31:])[-31:]
                if not lines[-1].endswith("\n") and self._is_cut_off(lines[-1], before[:-1]):
                    self.note(
                        f"The last line is cut off ({quoted(lines.pop().strip(chr(0)), 30)}) and "
                        f"was left out."
                    )
                if lines:
                    yield rows.parse(lines)

    @staticmethod
    def _stamps(column: Column, values: Floats) -> Stamps:
        # Times of day come from a computer's clock; elapsed times may too.
        seconds = 1.0 if column.clock else seconds_in(column.channel.unit)
        return Stamps(column.channel.name, values, seconds, column.clock)

    def _covers(
        self, column: Column, stores: dict[int, "array[float]"], duration: float, rate: float | None
    ) -> bool:
        if column.time is not None:
            times = stores[column.time.position]
            unit = unit_of(self._stamps(column.time, np.array(times[:1000]))) if times else None
            if unit is not None:
                # Stamps may be rounded or late, so read a little further.
                return (times[-1] - times[0]) * unit > 1.01 * duration + 1
        rate = column.rate or rate
        return rate is not None and len(stores[column.position]) > duration * rate + 2

    def read(
        self, picks: Sequence[int], duration: float | None, rate: float | None
    ) -> list[Signal]:
        picked = [self.table.columns[pick] for pick in picks]
        needed = {
            column.position: column
            for own in picked
            for column in (own, own.time or own.counter)
            if column is not None
        }
        rows = _Rows(self, list(needed.values()))
        stores = {position: array("d") for position in needed}
        count = 0
        for block in self._blocks(rows):
            for store, values in zip(stores.values(), block.T, strict=True):
                store.frombytes(values.tobytes())
            count += block.size
            self.check_size(count)
            if duration is not None and all(
                self._covers(column, stores, duration, rate) for column in picked
            ):
                break
        rows.report()
        if not count:
            raise self.refuse("it holds no whole row of numbers")
        data = {position: np.frombuffer(store) for position, store in stores.items()}
        several_rates = (
            len(
                {
                    (c.rate, c.time and c.time.position)
                    for c in self.table.columns
                    if c.channel.kind == "signal"
                }
            )
            > 1
        )
        timings: dict[object, tuple[float | None, Floats | None]] = {}
        signals = []
        for pick, column in zip(picks, picked, strict=True):
            values = data[column.position]
            if several_rates:
                # Slower channels end higher up the table.
                values = values[: len(values) - int(np.isfinite(values[::-1]).argmax())]
            key = (
                column.rate,
                len(values),
                *(c and c.position for c in (column.time, column.counter)),
            )
            if key not in timings:
                timings[key] = self._timing(column, data, len(values), rate)
            signals.append(Signal(self.channels[pick], values, *timings[key]))
        return signals

    def _timing(
        self, column: Column, data: dict[int, Floats], count: int, given: float | None
    ) -> tuple[float | None, Floats | None]:
        if column.time is not None:
            stamps = self._stamps(column.time, data[column.time.position][:count])
            return timebase(self, stamps, column.rate, given)
        rate = column.rate or given
        if column.counter is None or rate is None:
            return rate, None
        counts = data[column.counter.position][:count]
        return rate, times_from_counter(self, column.counter.channel.name, counts, rate)
