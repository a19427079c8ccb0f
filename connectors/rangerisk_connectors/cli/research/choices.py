"""Which model each symbol is studied with: what a refit would use, but that a flag beats the file."""

from collections.abc import Callable
from dataclasses import replace

from rangerisk.arrays import Ints
from rangerisk.errors import InputError
from rangerisk.evaluation.history import with_external
from rangerisk.evaluation.summary import DAYS_AHEAD
from rangerisk.market.calendars import Calendars
from rangerisk.market.coming import likely_sessions
from rangerisk.spec import MODELS_WITH_ORDERS, OWN_TAIL, ModelSpec
from rangerisk.volatility.model import model_for
from rangerisk.volatility.models import MODELS
from rangerisk_connectors.cli.output import say
from rangerisk_connectors.cli.research.options import USUAL_RIVALS, Study
from rangerisk_connectors.settings import ModelChoices, Settings


class Choices:
    def __init__(self, study: Study, settings: Settings, model: str | None, tail: str | None) -> None:
        self._study, self._settings, self._policy = study, settings, settings.policy()
        self._flags = ModelChoices(model=model, tail=tail, **study.model_flags)
        self._said: set[str] = set()

    def spec(self, symbol: str) -> ModelSpec:
        spec = self._flags.over(self._policy.for_symbol(symbol), self._tail(symbol)).spec
        if self._study.proxy and model_for(spec).proxy is None:
            self._warn(f"{spec.model} takes no proxy, so --proxy has no effect")
        return self._checked([spec], symbol)[0]

    def rivals(self, chosen: list[str] | None, symbol: str) -> dict[str, ModelSpec]:
        """By label. The symbol's proxy and orders go to the rivals that can take them."""
        from rangerisk.evaluation.comparison import BASELINE  # it needs the research extra

        own = self._policy.for_symbol(symbol)
        # Orders are checked against a model, so the flags are laid over one that takes them.
        base = self._flags.over(replace(own, spec=replace(own.spec, model="rgarch"))).spec
        usual = (*USUAL_RIVALS, *["garch-x:external"] * bool(self._study.external))
        labels = [label.strip() for text in chosen or usual for label in text.split(",") if label.strip()]
        specs, tail = {}, self._tail(symbol) or OWN_TAIL
        for label in [BASELINE, *(one for word in labels for one in (MODELS if word == "all" else [word]))]:
            name, _, proxy = label.partition(":")
            p, q = (base.p, base.q) if name in MODELS_WITH_ORDERS else (1, 1)
            specs[label] = replace(base, model=name, proxy=proxy or base.proxy, tail=tail, p=p, q=q)
            if proxy and model_for(specs[label]).proxy is None:
                raise InputError(f"{name} takes no proxy, so there is no {label}")
        return dict(zip(specs, self._checked(list(specs.values()), symbol), strict=True))

    def check(self, choose: Callable[[str], object]) -> None:
        """Refuse a bad choice once, before any file is read, unless some symbols have their own."""
        if not self._policy.rules:
            choose("")

    def coming_sessions(self, symbol: str, days: Ints) -> tuple[int, ...]:
        """Those that a fit forecasts, if its model reads their dates."""
        rule = self._policy.rule_for(symbol)
        name = (rule and rule.calendar) or self._policy.calendar
        count = max(DAYS_AHEAD) if model_for(self.spec(symbol)).factors else 0
        return likely_sessions(days, count, Calendars(self._policy.calendars).get(name) if name else None)

    def _tail(self, symbol: str) -> str | None:
        """The one that was chosen, if any."""
        rule = self._policy.rule_for(symbol)
        own = self._settings.symbols[rule.pattern].tail if rule else None
        return self._flags.tail or own or self._settings.tail

    def _checked(self, specs: list[ModelSpec], symbol: str) -> list[ModelSpec]:
        study, dated = self._study, any(model_for(spec).factors for spec in specs)
        if study.events and not dated:
            self._warn(f"--events has no effect on {specs[-1].model}: only argarch-har reads release dates")
        if dated and not study.external and (name := self._policy.for_symbol(symbol).external):
            self._warn(
                f"the setting external names {name} in a store, which is not read: give --external FILE"
            )
        return with_external(specs, study.external is not None)

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            say(f"warning: {message}")
