"""pyarrow and Vortex, and the few of pyarrow's functions that a merge calls."""

import sys
from typing import Any

# pyarrow would load these wherever they are installed, and a merge needs neither.
sys.modules.update(numpy=None, pandas=None)  # type: ignore[call-overload]

import pyarrow as pa  # noqa: E402
import vortex  # noqa: E402
from pyarrow.compute import CastOptions, TakeOptions, call_function  # noqa: E402

__all__ = ["cast", "compute", "pa", "parquet", "take", "vortex"]

UNCHECKED = TakeOptions(boundscheck=False)


def compute(name: str, *arguments: Any, options: Any = None) -> Any:
    return call_function(name, list(arguments), options)


def cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    return array if array.type == kind else compute("cast", array, options=CastOptions.safe(kind))


def take(array: pa.Array, indices: pa.Array) -> pa.Array:
    """The caller knows the indices to be within the array."""
    return compute("array_take", array, indices, options=UNCHECKED)


def parquet() -> Any:
    """Loaded on demand, since most merges convert nothing."""
    import pyarrow.parquet

    return pyarrow.parquet
