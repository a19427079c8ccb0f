"""Libraries that only some feeds need."""

from importlib.util import find_spec

from rangerisk.errors import MissingExtra


def require_feeds_extra(purpose: str, *modules: str) -> None:
    if any(find_spec(module) is None for module in modules):
        raise MissingExtra(purpose, "feeds")
