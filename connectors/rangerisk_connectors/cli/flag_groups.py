"""Lets commands share a run of flags as one parameter."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as flags, and gather them again."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: item.annotation for name, item in own.items() if is_dataclass(item.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [item for name, item in own.items() if name not in groups]
    flat = [item.replace(kind=item.POSITIONAL_OR_KEYWORD) for item in flat]
    flat += [item for group in members.values() for item in group.values()]

    @wraps(command)
    def gathered(**values: Any) -> None:
        made = {name: groups[name](*map(values.pop, fields)) for name, fields in members.items()}
        command(**values, **made)

    gathered.__annotations__ = {item.name: item.annotation for item in flat}
    gathered.__dict__["__signature__"] = inspect.Signature(flat)
    return gathered
