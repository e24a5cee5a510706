"""One line of JSON, read as the print statements of many languages write it.

Python's own values take up to 40 bytes for each character of JSON. So on a long line the lists of
numbers are read straight into arrays, and what else it may hold is limited.
"""

import json
import re
from collections.abc import Iterator
from typing import TypeAlias, cast

import numpy as np

from spec.problem.rounding import Vector

Fields: TypeAlias = dict[str, object]

PIECE = 2**18  # characters that are given to Python's parser at once
LONG_LIST = 128  # characters from which an array is smaller than a list

_STRING, _BARE = r'"(?:[^"\\]++|\\.)*+"?', r'[^\s"\[\]{},:]++'
_TOKEN = re.compile(f"{_STRING}|{_BARE}")
_PART = re.compile(rf"(\[[^\[\]{{}}:]{{{LONG_LIST},}}+\])|{_STRING}|{_BARE}|[\[{{]")
# Fortran writes 1d0, and 1.0-100 for lack of room. Julia writes 1f0 and Inf32.
_DECIMAL = re.compile(r"([+-]?(?:\d++\.?+\d*+|\.\d++))(?:[edf]([+-]?\d++)|([+-]\d{3}))?", re.ASCII)
_SPECIAL = re.compile(r"([+-]?(?:inf|infinity|nan))(?:32|\(\w*\))?")
_TRUTHS = {"true": True, "t": True, ".true.": True, "false": False, "f": False, ".false.": False}
_NULLS = ("null", "none", "nothing")
_ARRAY = "\0"  # the key of an object that stands for an array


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


def unquoted(value: object) -> object:
    """The number or the truth value that a string spells. Anything else is returned as it is."""
    if not isinstance(value, str):
        return value
    number = spelled(value)
    return _TRUTHS.get(value.strip().lower(), value) if number is None else number


def parse(line: str, complete: bool, most_values: int) -> Fields:
    """Every number becomes a float. `most_values` limits those outside long lists of numbers."""
    if "\0" in line:
        raise Malformed("it has NUL bytes: the file is binary, or UTF-16 with no byte-order mark")
    arrays: list[Vector] = []
    if len(line) > PIECE:
        line = "".join(_without_arrays(line, arrays, most_values))
    try:
        value = _loads(line, arrays)
    except json.JSONDecodeError as error:
        line = error.doc
        if error.pos >= len(line) or error.msg.startswith("Unterminated") or not complete:
            cause = "the line ends too early. It is truncated, or the record spans several lines"
            if line.startswith("{") and not line.endswith("}"):
                raise Malformed(cause) from None
        raise _not_json(error) from None
    except RecursionError:
        raise Malformed("it is nested too deeply") from None
    if not isinstance(value, dict):
        raise Malformed("a line must hold one JSON object, in braces")
    return value


def _not_json(error: json.JSONDecodeError) -> Malformed:
    near = error.doc[max(error.pos - 20, 0) : error.pos + 20]
    cause = f"it is not JSON: {error.msg.lower()} near {near!r}"
    if re.search(r",\s*[\]}]", near):
        cause += ". No comma may come before a closing bracket"
    elif error.pos <= 1:
        cause += ". Each line holds one object in braces, with no comments and no list around them"
    return Malformed(cause)


def _without_arrays(line: str, arrays: list[Vector], most_values: int) -> Iterator[str]:
    """The line in parts, with each long list of numbers moved to `arrays`."""
    done = 0
    for count, part in enumerate(_PART.finditer(line)):
        if count == most_values:
            raise Malformed(
                f"it has more than {most_values} values outside long lists of numbers."
                " If that is right, raise the limit on a line"
            )
        if part.lastindex and (array := _array(line, part.start() + 1, part.end() - 1)) is not None:
            yield line[done : part.start()]
            yield json.dumps({_ARRAY: len(arrays)})
            arrays.append(array)
            done = part.end()
    yield line[done:]


def _array(line: str, start: int, end: int) -> Vector | None:
    """The numbers between two brackets. A short list of anything else is left to the decoder."""
    array, filled, short = np.empty(line.count(",", start, end) + 1), 0, end - start < 1000
    while filled < array.size:
        comma = line.find(",", start + PIECE, end)
        stop = end if comma < 0 else comma
        try:
            items = _loads(f"[{line[start:stop]}]", [])
        except json.JSONDecodeError as error:
            if short:
                return None
            raise _not_json(error) from None
        assert isinstance(items, list)
        if set(map(type, items)) != {float}:
            items = list(map(unquoted, items))
            for wrong in (item for item in items or [""] if not isinstance(item, float)):
                if short:
                    return None
                raise Malformed(f"a long list must hold numbers, not {str(wrong)[:20]!r}")
        array[filled : filled + len(items)] = cast(list[float], items)
        filled, start = filled + len(items), stop + 1
    return array


def _loads(text: str, arrays: list[Vector]) -> object:
    def fields_of(pairs: list[tuple[str, object]]) -> Fields | Vector:
        fields: Fields = {}
        for key, value in pairs:
            if key == _ARRAY and isinstance(value, float) and 0 <= value < len(arrays):
                return arrays[int(value)]
            if key in fields:
                raise Malformed(f"the key {key[:50]!r} comes twice")
            fields[key] = value
        return fields

    try:
        return json.loads(text, parse_int=float, object_pairs_hook=fields_of)
    except json.JSONDecodeError:
        if len(text) > 2 * PIECE and text[0] == "[":  # numbers with no commas between them
            raise
        return json.loads(_TOKEN.sub(_standard, text), parse_int=float, object_pairs_hook=fields_of)


def _standard(match: re.Match[str]) -> str:
    """A bare word or number as Python's JSON spells it."""
    token = match[0]
    meant = None if token.lower() in _NULLS else unquoted(token)
    return token if meant is token else json.dumps(meant)
