"""Keeps a socket's keys off the command line, and out of anything that a server echoes."""

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

from rangerisk.errors import InputError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_NAME = re.compile("key|secret|token|pass|sign|jwt|auth|login", re.IGNORECASE)
_SHORTEST, _SURELY_RANDOM = 4, 20


def expanded(text: str) -> str:
    """With each ${NAME} replaced by that variable of the environment."""
    for name in _VARIABLE.findall(text):
        if name not in os.environ:
            raise InputError(f"${{{name}}} is used, but the variable {name} is not set")
    return _VARIABLE.sub(lambda found: os.environ[found[1]], text)


def redactor(url: str, subscriptions: Sequence[str]) -> Callable[[str], str]:
    """Both are as the user gave them."""
    found = [os.environ.get(name, "") for text in (url, *subscriptions) for name in _VARIABLE.findall(text)]
    parts = urlsplit(expanded(url))
    found += [parts.username or "", parts.password or ""]
    pairs = (pair.partition("=") for pair in parts.query.split("&"))
    found += [value for name, _, value in pairs if _SECRET_NAME.search(name) or value.isalnum()]
    found += [step for step in parts.path.split("/") if len(step) >= _SURELY_RANDOM and "@" not in step]
    for text in map(expanded, subscriptions):
        try:
            found += _secrets_in(json.loads(text), False)
        except ValueError:
            found += text.split()[1:]
    secrets = {own for text in found for own in (text, unquote(text)) if len(own) >= _SHORTEST}
    # Samples are cut short, so the start of a secret counts too.
    choices = [
        re.escape(own[:n]) + "$" * (n < len(own)) for own in secrets for n in range(_SHORTEST, len(own) + 1)
    ]
    pattern = re.compile("|".join(sorted(choices, key=len, reverse=True)) or "(?!)")
    return lambda text: pattern.sub("***", text)


def _secrets_in(value: Any, secret: bool) -> Iterator[str]:
    if isinstance(value, dict):
        signs_in = any(own in ("auth", "authenticate", "login") for own in value.values())
        for name, own in value.items():
            if own not in ("auth", "authenticate", "login"):
                yield from _secrets_in(own, secret or signs_in or bool(_SECRET_NAME.search(name)))
    elif isinstance(value, list):
        for own in value:
            yield from _secrets_in(own, secret)
    elif isinstance(value, str) and (secret or (len(value) >= _SURELY_RANDOM and value.isalnum())):
        yield value
