"""Edits CXXRTL's output for speed. What no pattern matches stays as it was: slower, and right."""

import re
from collections import Counter
from collections.abc import Collection

_REGISTER = re.compile(r"^\twire<(\d+)> (\w+);$", re.MULTILINE)
_ASSIGNMENT = re.compile(r"^(\t+)(\w+)\.next = (.*);$", re.MULTILINE)
_COMMIT = re.compile(r"^\t\tif \((\w+)\.commit\(observer\)\) changed = true;\n", re.MULTILINE)
_MEMORY = re.compile(r"^\tmemory<(?=\d+> \w+ \{)", re.MULTILINE)
_COMMIT_END = "\t\treturn changed;\n"
_FIRST_METHOD = "\tvoid reset() override;\n"


def converges(source: str) -> bool:
    """Whether one evaluation settles all logic."""
    return "bool converged = true;" in source


def commit_only_changes(source: str, leave: Collection[str]) -> str:
    """Make a commit visit only the registers that changed, apart from those in `leave`."""
    source = _MEMORY.sub("\tQuietMemory<", source)
    if not converges(source) or not source.count(_COMMIT_END) == source.count(_FIRST_METHOD) == 1:
        return source
    uses = Counter(re.findall(r"(\w+)\.next\b", source))
    assigned = {match[2] for match in _ASSIGNMENT.finditer(source)}
    chunks = {
        name: -(-int(bits) // 32)
        for bits, name in _REGISTER.findall(source)
        if name in assigned and uses[name] == 1 and name not in leave
    }
    source = _ASSIGNMENT.sub(
        lambda match: (
            f"{match[1]}changes.stage({match[2]}, {match[3]});" if match[2] in chunks else match[0]
        ),
        source,
    )
    source = _COMMIT.sub(lambda match: "" if match[1] in chunks else match[0], source)
    member = f"\tChanges<{sum(chunks.values())}> changes;\n"
    source = source.replace(_FIRST_METHOD, member + _FIRST_METHOD)
    return source.replace(_COMMIT_END, "\t\treturn changes.commit() | changed;\n")
