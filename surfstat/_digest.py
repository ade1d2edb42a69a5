"""A digest of any value by its contents, which is the same in every process."""

import hashlib
import math
import os
import sys
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

#: The attributes of our own objects that cannot change a result. Every other one counts.
_NO_EFFECT = {"memo", "progress", "memory", "n_jobs", "client", "checkpoint"}
_PLAIN = (str, bytes, Number, np.bool_, np.dtype, range, slice, os.PathLike, type(None))
_BATCH = 2**21  # values of an array that are read at once


def digest(value: object) -> str:
    """Reads arrays (those on disk too), tables, containers, attributes and functions."""
    seen: dict[int, tuple[object, bytes]] = {}  # Holding each object keeps its id from reuse.

    def walk(item: Any) -> bytes:
        if isinstance(item, _PLAIN):
            text = repr(item.item() if isinstance(item, np.generic) else item)
            return hashlib.sha256(text.encode()).digest()
        if id(item) not in seen:
            seen[id(item)] = item, b"a reference to itself"
            total = hashlib.sha256()
            if isinstance(item, Mapping | Set):
                members = item.items() if isinstance(item, Mapping) else item
                total.update(b"unordered" + b"".join(sorted(map(walk, members))))
            else:
                for part in _parts(item):
                    total.update(part if isinstance(part, memoryview) else walk(part))
            seen[id(item)] = item, total.digest()
        return seen[id(item)][1]

    return walk(value).hex()


def _parts(item: Any) -> Iterator[Any]:
    library = type(item).__module__.partition(".")[0]
    if isinstance(item, list | tuple):
        yield from item
    elif isinstance(item, type | ModuleType):
        yield item.__name__
    elif isinstance(item, FunctionType):
        yield from _function_parts(item)
    elif isinstance(item, CodeType):
        yield from (item.co_code, item.co_consts, item.co_names)
    elif isinstance(item, MethodType):
        yield from (item.__func__, item.__self__)
    elif isinstance(item, partial):
        yield from (item.func, item.args, item.keywords)
    elif library == "pandas" and hasattr(item, "columns"):
        yield from item.items()
    elif library == "pandas" and hasattr(item, "tolist"):
        yield repr(item.tolist())
        yield from (getattr(item, "index", None), getattr(item.dtype, "categories", None))
    elif library == "scipy" and hasattr(item, "tocoo"):
        entries = item.tocoo()
        yield from (entries.shape, entries.row, entries.col, entries.data)
    elif all(hasattr(item, name) for name in ("shape", "dtype", "__getitem__")):
        yield from _array_parts(item)
    else:
        yield from (type(item), getattr(item, "__name__", None), _attributes(item, library))
        yield from (type(item).__call__,) * callable(item)


def _array_parts(array: Any) -> Iterator[Any]:
    shape, dtype = tuple(array.shape), np.dtype(array.dtype)
    yield from (shape, dtype)
    if isinstance(array, np.ma.MaskedArray):
        yield np.ma.getmaskarray(array)
        array = array.filled()
    if dtype.hasobject or not shape:
        yield np.asarray(array).tolist()
        return
    step = max(_BATCH // max(math.prod(shape[1:]), 1), 1)
    for start in range(0, shape[0], step):
        yield np.ascontiguousarray(array[start : start + step]).reshape(-1).view(np.uint8).data


def _attributes(item: Any, library: str) -> dict[str, Any]:
    """All but what is worked out on demand, and the fields that a dataclass does not compare."""
    names = set(getattr(item, "__dict__", ()))
    if is_dataclass(item):
        names = {field.name for field in fields(item) if field.compare}
    return {
        name: getattr(item, name, None)
        for name in sorted(names - _NO_EFFECT if library == "surfstat" else names)
        if not isinstance(getattr(type(item), name, None), cached_property)
    }


def _function_parts(function: FunctionType) -> Iterator[Any]:
    """A library's function is known by its name; a user's by its code and the globals it reads.

    A list that a user's function refers to is left out, as a log or a counter of its calls.
    """
    code, library = function.__code__, str(function.__module__).partition(".")[0]
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            values.append(cell.cell_contents)
    if library in {"surfstat", *sys.stdlib_module_names} or "-packages" in code.co_filename:
        yield from (library, function.__qualname__, values)
    else:
        values += [function.__globals__.get(name) for name in sorted(_names_in(code))]
        yield from (code, function.__defaults__, function.__kwdefaults__)
        yield from (value for value in values if not isinstance(value, list))


def _names_in(code: CodeType) -> set[str]:
    nested = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*nested)
