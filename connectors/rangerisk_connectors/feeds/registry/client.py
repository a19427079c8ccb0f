"""Asks the registry for schemas. Whatever is not a clear answer means that it must be asked again."""

import base64
import ssl
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote, unquote, urlsplit
from urllib.request import Request, urlopen

import msgspec

from rangerisk.errors import InputError
from rangerisk_connectors.feeds.decoding import DecoderWaiting

_TIMEOUT = 3  # seconds
_REPLY_BYTES = 4 * 2**20
_MOST_REFERENCES = 200
_NO_SUCH_SCHEMA = 40403


class UnusableSchema(Exception):
    """Waiting would not help: the records that name this schema are rejected."""


class Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class Registered(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[Reference] | None = None


class _Refusal(msgspec.Struct):
    error_code: int = 0


class RegistryClient:
    def __init__(self, url: str, ca_file: Path | None = None) -> None:
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise InputError("schema_registry takes a URL such as https://user:password@registry:8081")
        self.name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"  # which is safe to show
        self._base = self.name + parts.path.rstrip("/")
        login = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
        self._login = f"Basic {base64.b64encode(login.encode()).decode()}" if parts.username else None
        self._tls = ssl.create_default_context() if parts.scheme == "https" else None
        try:
            if self._tls and ca_file:
                self._tls.load_verify_locations(ca_file)
        except OSError:
            raise InputError(f"kafka_security.ca_file, {ca_file}, has no PEM certificate") from None

    def schema(self, number: int) -> tuple[Registered, dict[str, Registered]]:
        """The schema, and by name those that it refers to, each after its own."""
        schema, referred, seen = self._get(f"/schemas/ids/{number}"), {}, set()

        def gather(own: Registered) -> None:
            for reference in own.references or ():
                if reference.name not in seen:
                    seen.add(reference.name)
                    if len(seen) > _MOST_REFERENCES:
                        raise UnusableSchema(f"it refers to over {_MOST_REFERENCES} others")
                    other = self._get(
                        f"/subjects/{quote(reference.subject, '')}/versions/{reference.version}"
                    )
                    gather(other)
                    referred[reference.name] = other

        gather(schema)
        return schema, referred

    def _get(self, path: str) -> Registered:
        request = Request(self._base + path, headers={"Accept": "application/json"})
        if self._login:
            request.add_unredirected_header("Authorization", self._login)
        try:
            try:
                with urlopen(request, timeout=_TIMEOUT, context=self._tls) as reply:
                    return msgspec.json.decode(reply.read(_REPLY_BYTES), type=Registered)
            except HTTPError as error:
                with error:
                    fault = _refusal(error)
        except msgspec.DecodeError:
            fault = "does not answer as a schema registry does: check the URL"
        except (OSError, HTTPException) as error:
            fault = f"does not answer ({getattr(error, 'reason', None) or type(error).__name__})"
        raise DecoderWaiting(f"the schema registry at {self.name} {fault}")


def _refusal(error: HTTPError) -> str:
    # A proxy's 404, or one for a wrong path, says nothing about the schema.
    if (
        error.code == 404
        and msgspec.json.decode(error.read(_REPLY_BYTES), type=_Refusal).error_code == _NO_SUCH_SCHEMA
    ):
        raise UnusableSchema("the registry does not have it")
    return f"answers {error.code}" + ": check the user and password in its URL" * (error.code in (401, 403))
