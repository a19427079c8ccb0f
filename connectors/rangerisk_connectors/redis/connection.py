"""Connects to Redis, and words its failures without the URL's secrets."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from urllib.parse import parse_qs, unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.commands.core import Script
from redis.retry import Retry

from rangerisk.errors import InputError, RangeRiskError

_TIMEOUT = 5  # seconds


class RedisConnection:
    def __init__(self, url: str, password: str | None = None) -> None:
        url = url if "://" in url else f"redis://{url}"
        try:
            parts = urlsplit(url)
            if "@" in parts.path + parts.query + parts.fragment:
                raise ValueError
            self.client = redis.Redis.from_url(
                url,
                password=password,
                socket_timeout=_TIMEOUT,
                socket_connect_timeout=_TIMEOUT,
                retry=Retry(NoBackoff(), 1),  # for a connection that a restart has closed
            )
            self.client.connection_pool.make_connection()  # checks the URL's options, and connects to nothing
            self.name = f"{parts.hostname}:{parts.port or 6379}" if parts.hostname else parts.path
            query = parse_qs(parts.query)
            given = password, unquote(parts.password or ""), *query.get("password", ())
            self._secrets = [secret for secret in given if secret]
            self._encrypted = parts.scheme == "rediss"
        except (ValueError, TypeError, redis.RedisError):
            raise InputError(
                "the Redis URL cannot be read: write redis://HOST:PORT/DB, or rediss:// for TLS, "
                "and percent-encode any @ : / # ? in its password"
            ) from None
        for name in ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile"):
            for path in query.get(name, ()):
                if not os.access(path, os.R_OK):
                    raise InputError(f"cannot read {path}, the {name} in the Redis URL")

    def script(self, name: str) -> Script:
        parts = (files(__package__) / f"{part}.lua" for part in ("guards", name))
        return self.client.register_script("".join(part.read_text() for part in parts))

    @contextmanager
    def errors_explained(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, OSError) as error:
            # After a failover the old primary still answers, and only a new connection finds the new one.
            self.client.connection_pool.disconnect()
            raise RangeRiskError(f"cannot publish to Redis at {self.name}: {self._cause(error)}") from None

    def _cause(self, error: Exception) -> str:
        cause = str(error).split(" script: ")[0].split(", with args beginning")[0].rstrip(".")
        if isinstance(error, redis.AuthenticationError):
            return "it refuses the password" if self._secrets else "it wants a password: set redis_password"
        if "read only replica" in cause:
            return "it is a read-only replica"
        if "certificate verify failed" in cause:
            cause += "; name its authority in the URL, as ?ssl_ca_certs=FILE"
        elif re.search("reset by peer|closed by server|Broken pipe", cause) and not self._encrypted:
            cause += "; if it takes only TLS, write rediss://"
        for secret in self._secrets:
            cause = cause.replace(secret, "***")
        return cause
