"""JSON Lines, read as the print statements of many languages write them."""

import codecs
import io
import json
import math
import re
from collections.abc import Generator
from os import PathLike
from typing import TypeAlias

from spec.engine.report import Report

Source: TypeAlias = str | PathLike[str]
Fields: TypeAlias = dict[str, object]

MAX_LINE = 2**26  # characters

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),  # as PowerShell redirects output
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"?|[^\s"\[\]{},:]+')
# Fortran writes 1d0, and 1.0-100 for lack of room. Julia writes 1f0 and Inf32.
_DECIMAL = re.compile(r"([+-]?(?:\d++\.?+\d*+|\.\d++))(?:[edf]([+-]?\d++)|([+-]\d{3}))?", re.ASCII)
_SPECIAL = re.compile(r"([+-]?(?:inf|infinity|nan))(?:32|\(\w*\))?")
_WORDS = {"true": "true", "false": "false", "null": "null", "none": "null", "nothing": "null"}


class TraceError(ValueError):
    """A trace that cannot be read. From `verify`, `report` has the verdicts on earlier lines."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause
        self.report: Report | None = None

    def __str__(self) -> str:
        return f"line {self.line}: {self.cause}"


class Malformed(Exception):
    """Carries what is wrong with a line. The reader adds which line it is."""


def spelled(text: str) -> float | None:
    """The number that `text` spells, if any."""
    text = text.strip().lower()
    if match := _DECIMAL.fullmatch(text):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if match := _SPECIAL.fullmatch(text):
        return float(match[1])
    try:
        return float.fromhex(text) if text.lstrip("+-").startswith("0x") else None
    except (ValueError, OverflowError):
        return None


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
            for number, line in enumerate(iter(lambda: text.readline(max_line + 1), ""), start=1):
                if len(line.rstrip("\n")) > max_line:
                    raise TraceError(number, f"it is longer than the limit, {max_line} characters")
                if content := line.strip("\ufeff\x1a").strip():
                    try:
                        yield number, _parse(content, complete=line.endswith("\n"))
                    except Malformed as fault:
                        raise TraceError(number, str(fault)) from None


def _parse(line: str, complete: bool) -> Fields:
    if "\0" in line:
        raise Malformed("it has NUL bytes: the file is binary, or UTF-16 with no byte-order mark")
    try:
        try:
            value = _loads(line)
        except json.JSONDecodeError:
            value = _loads(line := _TOKEN.sub(_standard, line))
    except json.JSONDecodeError as error:
        if error.pos >= len(line) or error.msg.startswith("Unterminated") or not complete:
            cause = "the line ends too early. It is truncated, or the record spans several lines"
            if line.startswith("{") and not line.endswith("}"):
                raise Malformed(cause) from None
        near = line[max(error.pos - 20, 0) : error.pos + 20]
        raise Malformed(f"it is not JSON: {error.msg.lower()} near {near!r}") from None
    except RecursionError:
        raise Malformed("it is nested too deeply") from None
    if not isinstance(value, dict):
        raise Malformed("a line must hold one JSON object, in braces")
    return value


def _loads(line: str) -> object:
    return json.loads(line, parse_int=float, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, object]]) -> Fields:
    fields: Fields = {}
    for key, value in pairs:
        if key in fields:
            raise Malformed(f"the key {key!r} comes twice")
        fields[key] = value
    return fields


def _standard(match: re.Match[str]) -> str:
    """A bare word or number as Python's JSON spells it."""
    token = match[0]
    number = spelled(token)
    return _WORDS.get(token.lower(), token) if number is None else json.dumps(number)
