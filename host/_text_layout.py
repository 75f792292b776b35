"""Finds the table in the first lines of a text file: delimiter, headings, units and time."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ..support._text import quoted
from ._labels import is_counter, is_time, is_unit, labelled, seconds_in, split_label, voltage_unit
from ._recording import Channel, Reader
from ._text_cells import is_clock, is_missing, is_value, number, split, uses_decimal_comma
from ._timebase import unix_unit

COMMENT_MARKS = ("#", "%", "//")
ONE_COLUMN = "\x1f"
"""The delimiter of a file that has none."""
_SAMPLE_CELLS = 4000
_NUMBER = r"(?P<value>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_JOINT = r"[\s:=,;\"']*"
_HERTZ = r"(?P<unit>k?(?:hz|sps|sa?/s)|hertz|samples(?:/s| per s))"
_RATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|abtastrate|s_?rate|sfreq|fs)"
        rf"(?:[ _]*[(\[]?(?P<ahead>k?hz)[)\]]?)?{_JOINT}{_NUMBER}(?![\d.]|[ ,]\d)[\s,;]*{_HERTZ}?",
        rf"(?:^\W*(?:rate|frequency)|sampled at){_JOINT}{_NUMBER}\s*{_HERTZ}",
    )
]
_INTERVALS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:^\W*interval|sampl(?:e|ing)[ _]?(?:interval|"
        rf"period)){_JOINT}{_NUMBER}\s*(?P<unit>\w+)",
        rf"^{_NUMBER}\s*(?P<unit>\w+)/sample",
    )
]
_COMMON_UNIT = re.compile(
    r"(?:^\W*(?:(?:vertical|signal|data) )?units?|(?:data|values|amplitudes?) (?:are )?in)"
    r"[\s:=,;\"']+([^\s,;\"']+?)\.?[\s,;\"']*$",
    re.IGNORECASE,
)


@dataclass
class Column:
    """A column of numbers or times."""

    position: int
    channel: Channel
    sample: list[str]
    decimal_comma: bool = False
    rate: float | None = None
    time: "Column | None" = None
    counter: "Column | None" = None

    @property
    def clock(self) -> bool:
        return is_clock(self.sample[0]) if self.sample else False

    def set_aside(self) -> None:
        self.channel = replace(self.channel, kind="auxiliary")


@dataclass
class Table:
    """The shape of a text file."""

    delimiter: str | None
    first_line: int
    width: int
    preamble: list[str]
    columns: list[Column] = field(default_factory=list)
    headed: bool = False


def is_comment(line: str) -> bool:
    return line.lstrip('" \t').startswith(COMMENT_MARKS)


def stated_rate(line: str) -> float | None:
    """The rate that a line above the table states."""
    for pattern in (*_RATES, *_INTERVALS):
        match = pattern.search(line)
        # 1,000 Hz is one or a thousand.
        if match is None or re.fullmatch(r"[1-9]\d?,\d{3}", match["value"]):
            continue
        value = float(match["value"].replace(",", "."))
        if pattern in _RATES:
            unit = match["unit"] or match.groupdict().get("ahead") or ""
            return value * (1000 if unit.lower().startswith("k") else 1) or None
        if value and (seconds := seconds_in(match["unit"])):
            return float(f"{1 / (value * seconds):.9g}")
    return None


def _delimiter(reader: Reader, lines: list[str]) -> str | None:
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        return declared[1]
    body = [line for line in lines if any(map(str.isdigit, line)) and not is_comment(line)]
    numeric = [
        line for line in body if 2 * sum(map(str.isalpha, line)) < sum(map(str.isdigit, line))
    ]
    sample = [line.strip(" \r\n") for line in numeric or body][-40:]

    def share(delimiter: str | None) -> float:
        rows = [split(line, delimiter) for line in sample]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows) and delimiter != ONE_COLUMN:
            return 0.0
        cells = [cell for row in rows for cell in row[:50] if cell]
        return sum(map(is_value, cells)) / max(1, len(cells))

    marks: tuple[str | None, ...] = (";", "\t", "|", ",", ONE_COLUMN, None)
    shares = {mark: share(mark) for mark in marks}
    best = max(
        marks, key=lambda mark: shares[mark] + (0.5 if shares[mark] and mark in marks[:3] else 0)
    )
    if best == ONE_COLUMN and shares[None] == shares[ONE_COLUMN]:
        return None
    if best == "," and all(
        re.fullmatch(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in sample
    ):
        return _comma_role(reader, lines)
    return best


def _comma_role(reader: Reader, lines: list[str]) -> str:
    """Lines such as `12,5` are one column with decimal commas or two of whole numbers."""
    rows = [line.strip() for line in lines if line.strip()]
    headings = [row for row in rows[:50] if not is_value(row) and stated_rate(row) is None]
    if headings and len(split(headings[-1], ",")) == 2:
        return ","
    proof = re.compile(r"[-−]0,\d+|[-+−]?\d+,0\d+|.*\d[eE].*|[-+−]?\d+")
    if any(proof.fullmatch(row) for row in rows[:-1] if is_value(row)):
        return ONE_COLUMN
    firsts = [number(row.split(",")[0], False) or 0.0 for row in rows if is_value(row)]
    if all(a < b for a, b in pairwise(firsts)):
        return ","
    if headings and not is_comment(headings[-1]):
        return ONE_COLUMN
    raise reader.refuse(
        f"{quoted(rows[-1])} may be one number with a decimal comma or two columns; "
        "add a line of column names"
    )


def _trimmed(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _first_data_row(rows: list[list[str]], numeric: list[int]) -> int | None:
    def cells(row: list[str]) -> list[str]:
        return [row[position] if position < len(row) else "" for position in numeric]

    def is_data(row: list[str]) -> bool:
        values = sum(map(is_value, cells(row)))
        return 2 * values >= len(numeric) and values + sum(map(is_missing, cells(row))) == len(
            numeric
        )

    first, run = None, 0
    for index, row in enumerate(rows):
        if is_data(row):
            first, run = index if first is None else first, run + 1
            if run == 3:
                break
        elif any(row) and not any(map(is_value, cells(row))) and not all(map(is_missing, row)):
            # Numbers above a row of headings were part of the title, unless no table follows.
            if any(map(is_data, rows[index : index + 20])) and not is_comment(row[0]):
                first, run = None, 0
    if first is None:
        return None
    # Rows with holes or a bad cell at the very start are data too.
    while first and len(rows[first - 1]) == len(rows[first]) and any(rows[first - 1]):
        above = cells(rows[first - 1])
        if not (is_value(above[0]) or all(is_value(cell) or is_missing(cell) for cell in above)):
            break
        first -= 1
    # pandas numbers unnamed columns.
    numbers = [cell for cell in rows[first] if cell]
    if len(numbers) > 1 and numbers == [str(n) for n in range(len(numbers))]:
        if any("." in cell for row in rows[first + 1 : first + 3] for cell in row):
            first += 1
    return first


def _heading_cells(line: str, table: Table) -> list[str]:
    if not re.match(r"#\s*[,;\t]", line):
        line = re.sub(r"^\s*(?:#+|%+|//) ?", "", line)
    if table.delimiter is not None:
        return split(line, table.delimiter)
    for pattern in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![(\[])"):
        cells = re.split(pattern, line.strip())
        if len(cells) == table.width:
            return [cell.strip("'\"") for cell in cells]
    return split(line, None)


def _is_units_row(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    if any(is_time(cell, None) or split_label(cell)[0] != cell for cell in cells):
        return False
    return bool(cells) and 2 * sum(map(is_unit, cells)) > len(cells) - any(map(voltage_unit, cells))


def _headings(reader: Reader, table: Table, used: int) -> tuple[list[str], list[str], list[str]]:
    """The rows of names, units and rates above the data. Each may be empty."""
    names: list[str] = []
    units: list[str] = []
    rates: list[str] = []
    lines = [
        line for line in table.preamble if line.strip(" \t\r\n,;") and not line.startswith("sep=")
    ]
    for line in reversed(lines[-12:]):
        row = _heading_cells(line, table)
        filled = [cell for cell in row if cell]
        if not filled or stated_rate(line) or re.fullmatch(r"[-=_\s,;|+]+", line):
            continue
        if all(re.fullmatch(r"[\d.,]+ ?Hz", cell) for cell in filled):
            rates = row
        elif not units and _is_units_row(row) and len(row) >= used:
            units = row
        elif used == 1 and (
            _COMMON_UNIT.search(line) or (is_comment(line) and not split_label(row[0])[1])
        ):
            continue
        elif len(row) >= used and _trimmed(row) <= table.width and 2 * len(filled) >= used:
            # A title padded with delimiters is no row of names.
            if used == 1 or len(filled) > 1 or not row[0]:
                names = row
            break
        elif (
            len(filled) > 1
            and not is_comment(line)
            and any(split_label(cell)[1] for cell in filled)
        ):
            cause = (
                ": are the decimal commas unquoted?"
                if table.delimiter == "," and len(row) < used
                else ""
            )
            if _trimmed(row) > table.width and table.delimiter is not None:
                reader.note(f"The rows end before the column {quoted(row[table.width])}.")
                names = row
                break
            raise reader.refuse(
                f"the heading has {len(row)} columns and the rows have {used}{cause}"
            )
    if not names and units:
        names, units = units, []
    return names, units, rates


def _settle_decimals(reader: Reader, table: Table) -> None:
    columns = [column for column in table.columns if not column.clock]
    proofs = [uses_decimal_comma(column.sample) for column in columns]
    proven = {proof for proof in proofs if proof is not None}
    for column, proof in zip(columns, proofs, strict=True):
        doubtful = next((cell for cell in column.sample if "," in cell), None)
        if proof is None and len(proven) == 1:
            proof = True in proven
        elif proof is None and doubtful:
            if table.delimiter not in (";", ONE_COLUMN):
                raise reader.refuse(
                    f"the comma in {quoted(doubtful)} may mark decimals or thousands; "
                    "save the file with decimal points"
                )
            proof = True
        column.decimal_comma = bool(proof)


def _numbers(column: Column) -> list[float]:
    return [number(cell, column.decimal_comma) or 0.0 for cell in column.sample]


def _counts(column: Column) -> bool:
    """Whether a column goes up in equal whole steps, perhaps wrapping."""
    steps = [b - a for a, b in pairwise(_numbers(column))]
    step, times = Counter(steps).most_common(1)[0] if steps else (0.0, 0)
    return step in (1, 2) and times >= max(3, 0.85 * len(steps))


def _rises(column: Column) -> bool:
    values = _numbers(column)
    steps = sorted(b - a for a, b in pairwise(values))
    return len(steps) > 2 and steps[0] > 0 and steps[len(steps) * 9 // 10] < 2.1 * steps[0]


def _is_unix_time(column: Column) -> bool:
    values = _numbers(column)
    return len(values) > 2 and bool(unix_unit(values[0])) and 0 < values[-1] / values[0] - 1 < 1e-5


def _assign_roles(reader: Reader, table: Table) -> None:
    times, counter = [], None
    for column in table.columns:
        name, unit = column.channel.name, column.channel.unit
        unnamed = name == f"column {column.position}" and len(table.columns) > 1
        leading = unnamed and column is table.columns[0]
        if column.clock or is_time(name, unit) or (unit is None and _is_unix_time(column)):
            times.append(column)
        elif column.channel.volts is None and (is_counter(name) or leading) and _counts(column):
            counter = counter or column
        elif (leading and unit is None and _rises(column)) or (
            seconds_in(unit) and column is table.columns[0] and _rises(column)
        ):
            times.append(column)
        elif not re.fullmatch(r"(?i)(sub ?)?frame", name):
            continue
        column.set_aside()
        if unnamed and not column.clock:
            reader.note(
                f"{name!r} rises steadily and was taken as time or a count, not as a signal."
            )

    # Stated units first, then clocks. Among equals, a signal follows the time column on its left.
    def rank(column: Column) -> int:
        return 0 if seconds_in(column.channel.unit) else 1 if column.clock else 2

    times = [column for column in times if column.sample]
    best = [column for column in times if rank(column) == min(map(rank, times))]
    for column in table.columns:
        left = [time for time in best if time.position <= column.position]
        paired = len(best) > 1 and best[1].position > best[0].position + 1
        column.time = left[-1] if left and paired else best[0] if best else None
        column.counter = counter


def find_table(reader: Reader, lines: list[str]) -> Table:
    """Where the numbers are. `name_columns` then says what they are."""
    delimiter = _delimiter(reader, lines)
    rows = [split(line, delimiter) for line in lines]
    body = [row for row in rows if any(map(is_value, row[:50])) and not is_comment(row[0])]
    if not body:
        shown = next((line.strip() for line in reversed(lines) if line.strip()), "")
        raise reader.refuse(f"it holds no rows of numbers (it has lines such as {quoted(shown)})")
    width = Counter(map(len, reversed(body[:-1] or body))).most_common(1)[0][0]
    if width > len(body) and width > 4096:
        raise reader.refuse(
            f"it has {width:,} columns; write one sample a row and one channel a column"
        )
    body = [row for row in body if len(row) == width]
    spread = body[:: max(1, len(body) * width // _SAMPLE_CELLS)]
    numeric = []
    for position in range(width):
        cells = [row[position] for row in spread if not is_missing(row[position])]
        if cells and 2 * sum(map(is_value, cells)) >= len(cells):
            numeric.append(position)
    first = _first_data_row(rows, numeric) if numeric else None
    if first is None:
        raise reader.refuse(
            f"it holds no table of numbers (it has lines such as {quoted(lines[-1].strip())})"
        )
    table = Table(delimiter, first, width, [line.rstrip("\r\n") for line in lines[:first]])
    data = [row for row in rows[first:] if len(row) == width][
        : max(50, 10 * _SAMPLE_CELLS // width)
    ]
    for position in range(width):
        cells = [row[position] for row in data]
        if position in numeric or all(map(is_missing, cells)):
            sample = [cell for cell in cells if is_value(cell)]
            table.columns.append(Column(position, Channel(f"column {position}"), sample))
    _settle_decimals(reader, table)
    return table


def name_columns(reader: Reader, table: Table) -> None:
    """Give the columns the names, units, rates and roles that the lines above them state."""
    used = (
        max(column.position for column in table.columns if column.sample) + 1
        if any(c.sample for c in table.columns)
        else 1
    )
    names, units, rates = _headings(reader, table, used)
    table.headed = bool(names)
    stated = {rate for line in table.preamble if (rate := stated_rate(line))}
    common = {match[1] for line in table.preamble if (match := _COMMON_UNIT.search(line))}
    common_unit = common.pop() if len(common) == 1 else ""

    def cell(row: list[str], column: Column) -> str:
        return row[column.position] if column.position < len(row) else ""

    table.columns = [column for column in table.columns if column.sample or cell(names, column)]
    for column in table.columns:
        label = cell(names, column)
        name, unit = split_label(label)
        below = cell(units, column).strip("()[] ")
        if below and unit and voltage_unit(below) != voltage_unit(unit):
            raise reader.refuse(f"the column {quoted(label)} has the unit {quoted(below)} under it")
        unit = below or unit
        if unit is None and label and voltage_unit(common_unit):
            unit = None if is_time(name, None) or is_counter(name) else common_unit
        column.channel = labelled(name or column.channel.name, unit, label, column.channel.name)
        column.rate = stated_rate(f"fs {cell(rates, column)}") or (
            min(stated) if len(stated) == 1 else None
        )
    _assign_roles(reader, table)
    if not names and voltage_unit(common_unit):
        for column in table.columns:
            if column.channel.kind == "signal":
                column.channel = labelled(column.channel.name, common_unit)
    kept = {column.position for column in table.columns}
    for position, label in enumerate(names[: table.width]):
        if position not in kept and voltage_unit(split_label(label)[1] or ""):
            raise reader.refuse(f"the column {quoted(label)} holds text, not plain numbers")
