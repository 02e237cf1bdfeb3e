"""pyarrow and Vortex, loaded without the parts that would double the start. A release that needed one fails every test."""

import importlib
import sys
from types import SimpleNamespace
from typing import Any

# pyarrow loads these wherever they are installed.
sys.modules.update(numpy=None, pandas=None)
sys.modules["vortex.dataset"] = SimpleNamespace(VortexDataset=None, open_dataset=None)
# Vortex asks this for its own version.
importlib.metadata = sys.modules["importlib.metadata"] = SimpleNamespace(version=str, PackageNotFoundError=LookupError)

import pyarrow as pa  # noqa: E402
import vortex  # noqa: E402

# pyarrow.compute first writes a wrapper, with its documentation, for each of some hundred functions.
from pyarrow._compute import CastOptions, TakeOptions, call_function  # noqa: E402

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
