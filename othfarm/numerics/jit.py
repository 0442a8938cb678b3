"""How our functions are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

TILE = 128
"""Kernels take toys in tiles of this many, which stay in the first-level cache."""

# numba notices edits to a kernel's own file only. Kernels call into this folder, so its content joins the cache key.
_STAMP = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: Function, variant: str = "") -> Function:
    """Compile on first call, release the GIL, and cache on disk if some folder is writable.

    Closures of one function need a `variant` each, to get cache files of their own.
    """
    function.__qualname__ = f"{function.__name__}_{variant}_{_STAMP:08x}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A helper that kernels call. It is inlined, so that their loops still vectorise."""
    return cast(Function, register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function))
