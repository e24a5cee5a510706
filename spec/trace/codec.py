"""Any record to and from plain JSON values, by the annotations of its dataclass."""

import dataclasses
import difflib
import reprlib
from collections.abc import Iterable, Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from spec.problem.rounding import Indices, Vector
from spec.records import Block
from spec.trace.lines import plain
from spec.trace.spelling import Fields, Malformed, spelled, unquoted


@cache
def schema(kind: type) -> dict[str, tuple[object, object]]:
    """Each field's annotation, and its value when left out, which is MISSING if it must not be."""
    hints, table = get_type_hints(kind), {}
    for field in dataclasses.fields(kind):
        hint, default = hints[field.name], field.default
        if field.default_factory is not dataclasses.MISSING:
            default = field.default_factory()
        elif default is dataclasses.MISSING and NoneType in choices(hint):
            default = None
        elif default is dataclasses.MISSING and get_origin(choices(hint)[0]) is tuple:
            default = ()
        table[field.name] = hint, default
    return table


def choices(hint: object) -> tuple[object, ...]:
    """The members of a union, and else the annotation itself."""
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def classes(hint: object) -> list[type]:
    """The dataclasses that an annotation allows."""
    origins = (get_origin(choice) or choice for choice in choices(hint))
    return [kind for kind in origins if isinstance(kind, type) and dataclasses.is_dataclass(kind)]


def encode(record: object, *, named: bool = True) -> Fields:
    """A part of a record names its type only where there is a choice. None is left out."""
    kind: type = type(record)
    fields: Fields = {"type": kind.__name__} if named else {}
    for name, (hint, default) in schema(kind).items():
        value = getattr(record, name)
        if value is not None or default is not None:
            fields[name] = _plain(value, named=len(classes(hint)) > 1)
    return fields


def _plain(value: object, named: bool = False) -> object:
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else list(map(_plain, value.tolist()))
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, float):
        return plain(value)
    if isinstance(value, tuple):
        return [_plain(item, named) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return encode(value, named=named) if dataclasses.is_dataclass(value) else value


@dataclasses.dataclass(frozen=True)
class Decoder:
    """Vectors are rounded to `dtype`, and must have `size` entries unless that is None.

    `sizes` has the exceptions, by a part of the path to the vector.
    """

    size: int | None = None
    dtype: type[np.float32 | np.float64] = np.float64
    sizes: Mapping[str, int | None] = dataclasses.field(default_factory=dict)

    def record(
        self, value: object, kinds: Iterable[type], where: str, implied: Mapping[str, object] = {}
    ) -> object:
        """One of the `kinds`. `implied` has values for fields that are left out."""
        if not isinstance(value, dict):
            raise _wrong(where, "an object, in braces", value)
        kind = _kind(value, {kind.__name__: kind for kind in kinds}, where)
        fields, where = schema(kind), where or kind.__name__
        for key in value:
            if key not in fields and key != "type" and not key.startswith("_"):
                advice = f"{_hint(key, fields)} A key of your own must start with _"
                raise Malformed(f"{where} has no key {reprlib.repr(key)}. {advice}")
        decoder, values = self, dict[str, object]()
        for name, (hint, default) in fields.items():
            if value.get(name) is not None:
                item = decoder._value(value[name], hint, f"{where}.{name}")
            elif (item := default) is dataclasses.MISSING and (item := implied.get(name)) is None:
                raise Malformed(f"{where} lacks {name!r}")
            # What follows a block, or its indices, lives on that block.
            indices = item.indices if isinstance(item, Block) else item
            if isinstance(indices, np.ndarray) and indices.dtype.kind == "i":
                decoder = Decoder(indices.size, self.dtype)
            values[name] = item
        return kind(**values)

    def _value(self, value: object, hint: object, where: str) -> object:
        kinds, hint = classes(hint), choices(hint)[0]
        origin, arguments = get_origin(hint), get_args(hint)
        if kinds and (origin is not tuple or isinstance(value, dict)):
            return self.record(value, kinds, where)
        if isinstance(hint, TypeVar):
            return (
                self._indices(value, where)
                if where.endswith(".indices")
                else self._vector(value, where)
            )
        if origin is tuple:
            items = enumerate(_list(value, where))
            return tuple(self._value(item, arguments[0], f"{where}[{i}]") for i, item in items)
        if origin is dict:
            return _options(value, where)
        if origin is Literal:
            return _literal(value, arguments, where)
        return _scalar(value, hint, where)

    def _vector(self, value: object, where: str) -> Vector:
        items = _list(value, where)
        size = next((size for path, size in self.sizes.items() if path in where), self.size)
        if size is not None and len(items) != size:
            raise Malformed(f"{where} has {len(items)} entries, not {size}")
        if isinstance(items, list) and set(map(type, items)) - {float}:
            items = [_number(item, f"{where}[{i}]") for i, item in enumerate(items)]
        with np.errstate(over="ignore"):
            return np.asarray(items, dtype=self.dtype).astype(np.float64, copy=False)

    def _indices(self, value: object, where: str) -> Indices:
        numbers = Decoder()._vector(value, where)
        valid = (numbers == np.floor(numbers)) & (numbers >= 0) & (numbers < (self.size or 2**31))
        if not valid.all() or (np.diff(numbers) <= 0).any():
            raise _wrong(where, "increasing whole numbers below n, counted from 0", value)
        return numbers.astype(np.intp)


def _kind(fields: Fields, kinds: dict[str, type], where: str) -> type:
    name = fields.get("type", next(iter(kinds)) if where and len(kinds) == 1 else None)
    if name is None:
        raise Malformed(f"{where or 'the line'} lacks 'type'")
    if not isinstance(name, str) or name not in kinds:
        what = f"{where or 'the line'} cannot have the type {reprlib.repr(name)}"
        raise Malformed(f"{what}. {_hint(str(name), kinds)}")
    return kinds[name]


def _literal(value: object, allowed: tuple[object, ...], where: str) -> object:
    meant = spelled(value) if isinstance(value, str) and value not in allowed else value
    if not isinstance(meant, str | float) or meant not in allowed:
        raise _wrong(where, "one of " + ", ".join(map(repr, allowed)), value)
    return allowed[allowed.index(meant)]


def _scalar(value: object, kind: object, where: str) -> object:
    if kind is str:
        if not isinstance(value, str):
            raise _wrong(where, "a string", value)
        return value
    if kind is bool:
        meant = unquoted(value)
        if not isinstance(meant, bool | float) or meant not in (0, 1):  # as C prints them
            raise _wrong(where, "true or false", value)
        return bool(meant)
    number = _number(value, where)
    if kind is int and not (number.is_integer() and number >= 0):
        raise _wrong(where, "a whole number", value)
    return int(number) if kind is int else np.float64(number)  # which overflows without raising


def _number(value: object, where: str) -> float:
    number = spelled(value) if isinstance(value, str) else value
    if not isinstance(number, float):
        raise _wrong(where, "a number", value)
    return number


def _list(value: object, where: str) -> list[object] | Vector:
    if not isinstance(value, list | np.ndarray):
        raise _wrong(where, "a list, in square brackets", value)
    return value


def _options(value: object, where: str) -> dict[str, float]:
    if not isinstance(value, dict):
        raise _wrong(where, "an object, in braces", value)
    given = {k: unquoted(v) for k, v in value.items() if v is not None and k[:1] != "_"}
    return {k: v if isinstance(v, bool) else _number(v, f"{where}.{k}") for k, v in given.items()}


def _wrong(where: str, expected: str, value: object) -> Malformed:
    return Malformed(f"{where} must be {expected}, not {reprlib.repr(value)}")


def _hint(name: str, valid: Iterable[str]) -> str:
    by_case = {choice.lower(): choice for choice in valid}
    near = difflib.get_close_matches(name[:50].lower(), by_case, n=1)
    return (
        f"Did you mean {by_case[near[0]]!r}?"
        if near
        else f"It takes {', '.join(by_case.values())}."
    )
