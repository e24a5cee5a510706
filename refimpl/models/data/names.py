"""The names of a data frame's columns, and how later arguments are matched to them."""

import warnings
from collections.abc import Hashable
from typing import Any, TypeAlias

Names: TypeAlias = tuple[Hashable, ...]


def column_names(value: Any) -> Names | None:
    """Those of a data frame of pandas, Polars or Dask. None for anything else."""
    if not hasattr(type(value), "columns") or not hasattr(value, "dtypes"):
        return None
    return tuple(value.columns)


def columns_in_order(value: Any, names: Names | None, argument: str) -> object:
    """A data frame with its columns in the order of `names`. Anything else is left as it is."""
    order = _order(column_names(value), names, argument)
    return value if order is None else value[order]


def entries_in_order(value: Any, names: Names | None, argument: str) -> object:
    """The same for a series or a frame of pandas whose index names the columns."""
    order = _order(tuple(value.index) if hasattr(value, "loc") else None, names, argument)
    return value if order is None else value.loc[order]


def _order(given: Names | None, names: Names | None, argument: str) -> list[Hashable] | None:
    """The labels to select, or None to go by position."""
    if given is None or names is None or given == names:
        return None
    if len(set(names)) == len(names) == len(given) and set(given) == set(names):
        return list(names)
    # Labels that are not strings are often mere positions, which pandas made up.
    if not all(isinstance(name, str) for name in (*given, *names)):
        return None
    known, present = set(names), set(given)
    missing = [name for name in names if name not in present]
    unknown = [name for name in given if name not in known]
    fault = f"the names in {argument} are not those of the fitted columns"
    for kind, found in (("Missing", missing), ("Unknown", unknown)):
        if found:
            fault += f". {kind}: {', '.join(map(repr, found[:5]))}{', ...' * (len(found) > 5)}"
    if len(given) != len(names) or any(
        new != old and new in known for new, old in zip(given, names, strict=True)
    ):
        raise ValueError(fault)
    warnings.warn(f"{fault}. They are matched by position", UserWarning, stacklevel=4)
    return None
