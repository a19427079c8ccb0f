"""How kernels are compiled."""

import inspect
import sys
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile with numba: without the GIL, and cached on disk wherever a cache can be written."""
    options = {"cache": True, "nogil": True, "error_model": "numpy", **options}

    def compile_lazily(function: Function) -> Function:
        # numba's cache only notices edits to a kernel's own file. Naming the kernel after the other
        # files that it calls into keeps an upgrade from running stale machine code.
        callees = sorted(_modules_called_from(function.__module__) - {function.__module__})
        if callees:
            function.__qualname__ += f"_{checksum(callees)}"
        try:
            return cast(Function, numba.njit(**options)(function))
        except RuntimeError:  # a read-only install has no cache folder
            return cast(Function, numba.njit(**options | {"cache": False})(function))

    return compile_lazily


def checksum(modules: list[str]) -> str:
    """Of their source."""
    return f"{zlib.crc32(b''.join(map(_source, modules))):08x}"


def _modules_called_from(module: str) -> set[str]:
    found, waiting = {module}, [module]
    while waiting:
        names = vars(sys.modules[waiting.pop()]).values()
        new = {value.py_func.__module__ for value in names if isinstance(value, Dispatcher)} - found
        found |= new
        waiting.extend(new)
    return found


@cache
def _source(module: str) -> bytes:
    return inspect.getsource(sys.modules[module]).encode()
