"""How kernels are compiled."""

import inspect
import logging
import sys
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])


class _FirstCompile(event.Listener):
    """Explains the wait, once. numba reports only what it did not find in its cache."""

    said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("rangerisk"):
            self.said = True
            log.info("compiling kernels for their first use, which can take a minute")

    def on_end(self, ended: event.Event) -> None:
        return None


event.register("numba:compile", _FirstCompile())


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
