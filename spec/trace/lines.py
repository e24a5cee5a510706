"""A file of JSON Lines, in any of the usual encodings."""

import codecs
import io
import itertools
import json
import math
from collections.abc import Generator
from os import PathLike
from typing import TextIO, TypeAlias

from spec.engine.report import Report
from spec.trace.spelling import PIECE, Fields, Malformed, parse, spelled

__all__ = ["MAX_LINE", "Fields", "Malformed", "Source", "TraceError", "spelled"]

Source: TypeAlias = str | PathLike[str]

MAX_LINE = 2**26  # characters
VALUE_SIZE = 64  # a value outside a long list of numbers counts as this many of them
NO_MEMORY = "there is not enough memory to judge it"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),  # as PowerShell redirects output
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TraceError(ValueError):
    """A trace that cannot be read.

    Attributes
    ----------
    line : int
        Where the fault is.
    report : Report
        From `verify`, the verdicts on the earlier lines.

    Examples
    --------
    >>> import pathlib
    >>> from spec.trace import verify
    >>> _ = pathlib.Path("run.jsonl").write_text("no JSON")
    >>> try:
    ...     verify("run.jsonl")
    ... except TraceError as error:
    ...     print(error.line)
    1
    """

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause
        self.report: Report | None = None

    def __str__(self) -> str:
        return f"line {self.line}: {self.cause}"


def plain(number: float) -> float | str:
    """JSON has no infinity, so that is a string."""
    return number if math.isfinite(number) else str(number)


def dumps(fields: Fields) -> str:
    return json.dumps(fields, separators=(",", ":"), allow_nan=False) + "\n"


def read_lines(path: Source, max_line: int = MAX_LINE) -> Generator[tuple[int, Fields], None, None]:
    """Each line that is not blank, with its number. Every JSON number becomes a float."""
    with open(path, "rb") as raw:
        head = raw.peek(4)[:4]
        if head.startswith(b"\x1f\x8b"):
            raise TraceError(1, "the file is compressed with gzip. Unpack it first")
        encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
        with io.TextIOWrapper(raw, encoding, errors="replace") as text:
            for number in itertools.count(1):
                try:
                    fields = _next_line(text, max_line)
                except EOFError:
                    return
                except Malformed as fault:
                    raise TraceError(number, str(fault)) from None
                except MemoryError:
                    raise TraceError(number, NO_MEMORY) from None
                if fields is not None:
                    yield number, fields


def _next_line(text: TextIO, max_line: int) -> Fields | None:
    if not (line := text.readline(max_line + 1)):
        raise EOFError
    complete = line.endswith("\n")
    if len(line) - complete > max_line:
        raise Malformed(f"it is longer than the limit, {max_line} characters")
    line = line.strip("\ufeff\x1a").strip()
    return parse(line, complete, max(max_line // VALUE_SIZE, PIECE)) if line else None
