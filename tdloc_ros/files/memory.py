"""Tables that Python already holds, as files, so that the same names, units and checks apply to them."""

import csv
import io
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tdloc_ros.files.id_cell import guard_text
from tdloc_ros.files.tables.cells import is_number
from tdloc_ros.files.text import MemoryFile, TextFile
from tdloc_ros.model.errors import InputError

Data = Any  # a path, an open file, a DataFrame, a structured array, or a mapping from names to columns


def as_file(data: Data) -> TextFile:
    """What the readers take. Raises `InputError` if the data is no table."""
    if isinstance(data, str | os.PathLike):
        return Path(data)
    if isinstance(data, MemoryFile):
        return data
    if hasattr(data, "columns") and hasattr(data, "reset_index"):  # pandas's, in which a named index is a column
        frame = data.reset_index(drop=not any(name and name not in data.columns for name in data.index.names))
        return _as_csv("the DataFrame", [(name, column.to_numpy()) for name, column in frame.items()])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _as_csv("the array", [(name, data[name]) for name in data.dtype.names])
    if isinstance(data, Mapping):
        return _as_csv("the columns", list(data.items()))
    if hasattr(data, "read"):
        content = data.read()
        encoded = content.encode(errors="replace") if isinstance(content, str) else content
        return MemoryFile(str(getattr(data, "name", "the open file")), encoded)
    raise InputError(
        f"cannot read a table from a {type(data).__name__}; give a path, an open file, a DataFrame, "
        'or columns by name, as in {"stamp": times, "beacon": ids, "range": metres}'
    )


def _as_csv(name: str, columns: list[tuple[Any, Any]]) -> MemoryFile:
    arrays = [np.asarray(values) for _, values in columns]
    if len({array.shape for array in arrays}) != 1 or arrays[0].ndim != 1:
        shapes = ", ".join(f"{key} {array.shape}" for (key, _), array in zip(columns, arrays, strict=True))
        raise InputError(f"{name}: each column must be a flat array, and all of one length; got {shapes or 'none'}")
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)  # a bare # would begin a comment
    writer.writerow(key for key, _ in columns)
    writer.writerows(zip(*map(_cells, arrays), strict=True))
    return MemoryFile(name, text.getvalue().encode(errors="replace"))


def _cells(array: Any) -> list[str]:
    if np.issubdtype(array.dtype, np.datetime64):
        return list(np.datetime_as_string(array, unit="ns"))
    if np.issubdtype(array.dtype, np.timedelta64):
        array = array / np.timedelta64(1, "s")
    return [_cell(value) for value in array.tolist()]


def _cell(value: Any) -> str:
    """One gap in a column of whole ids makes floats of them all, so 7.0 is written as 7."""
    if isinstance(value, float):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return value if is_number(value) else guard_text(value)
    return "" if value is None or str(value) == "<NA>" else str(value)
