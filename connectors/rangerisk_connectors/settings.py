"""Settings: flags beat RANGERISK_* variables, which beat rangerisk.toml."""

import codecs
import json
import logging
import os
import re
import tomllib
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    NoDecode,
    SettingsConfigDict,
    SettingsError,
)

from rangerisk.errors import InputError
from rangerisk.policy import (
    AlertPolicy,
    BookPolicy,
    CalendarRule,
    Limits,
    Policy,
    Scenario,
    ScreenPolicy,
    SymbolPolicy,
    SymbolRule,
)
from rangerisk.records import ALERT_KINDS
from rangerisk.spec import OWN_TAIL, ModelSpec
from rangerisk.volatility.models import check_model

log = logging.getLogger(__name__)

DEFAULT_CONFIG = Path("rangerisk.toml")
Seconds = Annotated[float, Field(ge=0, le=7 * 86400)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ModelChoices(Section):
    """What can be set for all symbols or for some. None leaves the choice to the level above."""

    calendar: str | None = None
    model: str | None = None
    proxy: str | None = None
    tail: str | None = None
    mean: str | None = None
    returns: str | None = None
    distribution: str | None = None
    p: int | None = None
    q: int | None = None
    window: int | None = None
    confidences: Annotated[tuple[float, ...] | None, NoDecode] = None
    horizons: Annotated[tuple[int, ...] | None, NoDecode] = None
    var_budget: float | None = Field(None, gt=0)
    external: str | None = None

    @field_validator("confidences", "horizons", mode="before")
    @classmethod
    def _split_list(cls, value: Any) -> Any:
        return value.strip("[] ").split(",") if isinstance(value, str) else value

    def over(self, base: SymbolPolicy, tail: str | None = None) -> SymbolPolicy:
        """`tail` is the one that the level above chose, if it did: otherwise each model has its own."""

        def chosen(kind: Any) -> dict[str, Any]:
            names = {item.name for item in fields(kind)}
            return {name: value for name, value in self if name in names and value is not None}

        spec = base.spec
        check_model(spec.model if self.model is None else self.model)
        if (
            self.model and self.model != spec.model
        ):  # a proxy and orders belong to the model they were set for
            spec = replace(spec, model=self.model, proxy=None, p=1, q=1, tail=tail or OWN_TAIL)
        choices = chosen(ModelSpec)
        if self.horizons:  # sessions are judged by the one-day level
            choices["horizons"] = tuple(sorted({1, *self.horizons}))
        return replace(base, spec=replace(spec, **choices), **chosen(SymbolPolicy))


class SymbolSettings(ModelChoices):
    currency: str | None = None
    multiplier: float | None = Field(None, gt=0)


class KafkaSecurity(Section):
    protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = "PLAIN"
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: SecretStr | None = None
    # For OAUTHBEARER. With a URL, the username and password are the client's id and secret.
    token_url: SecretStr | None = None
    token_file: Path | None = None
    scope: str | None = None
    extensions: dict[str, str] = {}


class Settings(BaseSettings, ModelChoices):
    model_config = SettingsConfigDict(
        env_prefix="RANGERISK_", env_nested_delimiter="__", env_ignore_empty=True
    )

    store: SecretStr = SecretStr("rangerisk.db")
    store_password: SecretStr | None = None
    redis: SecretStr | None = None
    redis_password: SecretStr | None = None
    webhook: SecretStr | None = None
    notify: Annotated[tuple[SecretStr, ...], NoDecode] = ()
    notify_kinds: Annotated[tuple[str, ...], NoDecode] = ALERT_KINDS
    http: str | None = None
    http_token: SecretStr | None = None
    http_hosts: Annotated[tuple[str, ...], NoDecode] = ()
    prune_after: int | None = Field(None, ge=1, le=36_500)  # days

    kafka: str | None = None
    topic: str | None = None
    trades_topic: str | None = None
    group: str = "rangerisk"
    session_timeout: float = Field(10.0, ge=1)
    kafka_client: Literal["confluent-kafka", "kafka-python"] | None = None  # unset: the first, if installed
    kafka_security: KafkaSecurity = KafkaSecurity()

    # How input is read: our field names mapped to the feed's, and the trade conditions to leave out.
    fields: dict[str, str] = {}
    feed: str | None = None
    only: dict[str, tuple[str, ...]] = {}
    price_scale: float | None = Field(None, ge=1e-18, le=1e18)
    schema_registry: SecretStr | None = None
    timezone: str | None = None
    date_format: str | None = None
    exclude_conditions: tuple[str, ...] = ()
    closing_conditions: tuple[str, ...] = ()  # those that mark an official closing print

    grace: Seconds = Policy.grace
    idle_close: Seconds = Policy.idle_close
    refit_delay: Seconds = Policy.refit_delay
    checkpoint_interval: Seconds = Policy.checkpoint_interval
    clock_skew: float = Field(Policy.clock_skew, ge=0, le=3e9)
    min_coverage: float = Field(Policy.min_coverage, ge=0, le=1)

    screen: ScreenPolicy = ScreenPolicy()
    alerts: AlertPolicy = AlertPolicy()
    limits: Limits = Limits()
    symbols: dict[str, SymbolSettings] = {}
    calendars: dict[str, CalendarRule] = {}
    books: dict[str, BookPolicy] = {}
    scenarios: dict[str, Scenario] = {}
    fx: dict[str, str] = {}

    @field_validator("only", mode="before")
    @classmethod
    def _spell_values(cls, entries: Any) -> Any:
        return dict(_only_entries(entries)) if isinstance(entries, dict) else entries

    @field_validator("notify", "notify_kinds", "http_hosts", mode="before")
    @classmethod
    def _split_words(cls, value: Any) -> Any:
        """A variable holds JSON, or items between spaces or commas. A comma inside a URL is part of it."""
        if not isinstance(value, str):
            return value
        if value.lstrip().startswith('["'):
            return json.loads(value)
        between = r",?\s+|,(?=\w+://)" if "://" in value else r"[,\s]+"
        return [item for item in re.split(between, value) if item]

    @field_validator("http_token")
    @classmethod
    def _check_token(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not re.fullmatch("[!-~]+", token.get_secret_value()):
            raise ValueError("write it in ASCII with no spaces, as `openssl rand -hex 32` does")
        return token

    @field_validator("fx")
    @classmethod
    def _check_pairs(cls, pairs: dict[str, str]) -> dict[str, str]:
        for pair in pairs:
            base, _, quote = pair.partition("/")
            if not re.fullmatch(r"[^/\s]+/[^/\s]+", pair) or base == quote:
                raise ValueError(f'a key names two currencies, as in "EUR/USD" = "EURUSD", not {pair!r}')
        return pairs

    @property
    def spec(self) -> ModelSpec:
        """The model for symbols that no pattern names."""
        return self.over(SymbolPolicy()).spec

    def store_url(self) -> str:
        """The store's path or URL, with any password that was given apart. Never show it."""
        store = self.store.get_secret_value()
        if self.store_password and "://" in store:
            password = quote(self.store_password.get_secret_value(), safe="")
            return f"{store}{'&' if '?' in store else '?'}password={password}"
        return store

    def policy(self) -> Policy:
        default = self.over(SymbolPolicy())
        # A symbol's own name beats any pattern; patterns apply in the order written.
        ordered = sorted(self.symbols.items(), key=lambda item: any(mark in item[0] for mark in "*?["))
        rules = tuple(
            SymbolRule(name, own.over(default, self.tail), own.calendar, own.currency, own.multiplier)
            for name, own in ordered
        )
        shared = {item.name: getattr(self, item.name) for item in fields(Policy) if hasattr(self, item.name)}
        return Policy(default=default, rules=rules, **shared)


def _only_entries(entries: dict[str, Any], under: str = "") -> Iterator[tuple[str, list[str]]]:
    """Values are compared as text. TOML takes an unquoted `a.b` for a table in a table."""
    for path, wanted in entries.items():
        if isinstance(wanted, dict):
            yield from _only_entries(wanted, f"{under}{path}.")
        else:
            values = wanted if isinstance(wanted, list | tuple) else [wanted]
            yield under + path, [str(own).lower() if isinstance(own, bool) else str(own) for own in values]


def secret(value: SecretStr | None) -> str | None:
    return value.get_secret_value() if value else None


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """The settings in force. Flags that are None were not given."""
    try:
        layers = [_read_file(config), EnvSettingsSource(Settings)()]
        layers.append({name: value for name, value in flags.items() if value is not None})
        merged: dict[str, Any] = {}
        for layer in layers:
            merged = _merge(merged, layer)
        settings = Settings(**merged)
    except SettingsError as error:
        raise InputError(f"a RANGERISK_ variable is not valid JSON: {error}") from None
    except ValidationError as error:
        # The offending values stay out of the message: they may be secrets.
        faults = (f"{'.'.join(map(str, fault['loc']))}: {_explain(fault)}" for fault in error.errors())
        raise InputError("bad setting " + "; ".join(faults)) from None
    settings.policy()
    _warn_of_unknown_variables()
    return settings


def flags_only(store: str, redis: str | None, http: str | None) -> Settings:
    """The default settings, whatever any file or variable says. Only the HTTP token is never ignored."""
    token = os.environ.get("RANGERISK_HTTP_TOKEN")
    return Settings.model_construct(
        store=SecretStr(store),
        redis=SecretStr(redis) if redis else None,
        http=http,
        http_token=SecretStr(token) if token else None,
    )


def _warn_of_unknown_variables() -> None:
    """Not an error: Kubernetes sets variables that start with a service's name."""
    for variable in os.environ:
        name = variable.lower().removeprefix("rangerisk_").partition("__")[0]
        if variable.upper().startswith("RANGERISK_") and name not in (*Settings.model_fields, "config"):
            log.warning("%s is no setting, so it has no effect", variable)


def _explain(fault: Any) -> str:
    unknown = fault["type"] in ("extra_forbidden", "unexpected_keyword_argument")
    return "there is no such setting" if unknown else str(fault["msg"]).removeprefix("Value error, ")


def _read_file(config: Path | None) -> dict[str, Any]:
    named = config or os.environ.get("RANGERISK_CONFIG")
    path = Path(named) if named else DEFAULT_CONFIG
    if not named and not path.exists():
        return {}
    try:
        content = path.read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell's > writes
        return tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\n"))
    except OSError as error:
        raise InputError(f"cannot read the settings in {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not valid TOML: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _merge(low: dict[str, Any], high: dict[str, Any]) -> dict[str, Any]:
    merged = dict(low)
    for name, value in high.items():
        nested = isinstance(value, dict) and isinstance(low.get(name), dict)
        merged[name] = _merge(low[name], value) if nested else value
    return merged
