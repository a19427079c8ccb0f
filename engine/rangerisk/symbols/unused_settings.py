"""Settings that are valid and yet have no effect on these symbols. Most are slips, so each is said."""

from collections.abc import Collection, Iterator
from dataclasses import fields

from rangerisk.market.calendars import canonical_name
from rangerisk.policy import Policy, SymbolPolicy, SymbolRule
from rangerisk.volatility.model import model_for


def unused_settings(policy: Policy, symbols: Collection[str], calendars: Collection[str]) -> Iterator[str]:
    yield from _of_model(policy, policy.default, "")
    for rule in policy.rules:
        if rule.policy != policy.default:
            yield from _of_model(policy, rule.policy, f" under [symbols.{rule.pattern!r}]")
    if symbols:
        yield from _of_rules(policy, symbols)
        for name in policy.calendars:
            if canonical_name(name) not in calendars:
                yield f"no symbol trades on the calendar of [calendars.{name}]"
    if policy.alerts.spike_reset > policy.alerts.spike_ratio:
        yield "alerts.spike_reset is above alerts.spike_ratio, so that stands for it"


def _of_model(policy: Policy, own: SymbolPolicy, where: str) -> Iterator[str]:
    spec, model = own.spec, model_for(own.spec)
    if spec.proxy and model.proxy is None:
        yield f"{spec.model} takes no proxy, so `proxy`{where} has no effect"
    if own.external and model.proxy != "external" and not model.factors:
        yield f'`external`{where} has no effect on {spec.model} without proxy = "external"'
    if (wanted := policy.alerts.breach_confidence) not in spec.confidences:
        nearest = min(spec.confidences, key=lambda confidence: abs(confidence - wanted))
        yield f"the confidences{where} lack alerts.breach_confidence, so breaches are judged at {nearest:g}"


def _of_rules(policy: Policy, symbols: Collection[str]) -> Iterator[str]:
    for place, rule in enumerate(policy.rules):
        named = [rule.pattern] if rule.pattern in symbols else []
        matched = [s for s in symbols if rule.matches(s)] if set("*?[") & set(rule.pattern) else named
        if not matched and _choices(policy, rule):
            yield f"no symbol in the store matches [symbols.{rule.pattern!r}]"
        for symbol in matched if place else ():
            first = policy.rule_for(symbol) or rule
            if lost := _choices(policy, rule) - _choices(policy, first):
                yield (
                    f"{symbol} takes [symbols.{first.pattern!r}] alone, so it lacks the "
                    f"{', '.join(sorted(lost))} of [symbols.{rule.pattern!r}]"
                )
                break


def _choices(policy: Policy, rule: SymbolRule) -> set[str]:
    """What the rule changes in a symbol's own record. Its currency and multiplier are for books."""
    pairs = (rule.policy, policy.default), (rule.policy.spec, policy.default.spec)
    changed = {
        f.name for own, usual in pairs for f in fields(own) if getattr(own, f.name) != getattr(usual, f.name)
    }
    return changed - {"spec"} | ({"calendar"} if rule.calendar else set())
