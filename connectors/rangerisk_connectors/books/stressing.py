"""Stress tests on the store's history."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache

from rangerisk.books.prices import Closes, closes_of
from rangerisk.books.records import BookRecord
from rangerisk.books.stress import EPISODES, NoHistory, Stress, StressResult
from rangerisk.errors import InputError
from rangerisk.market.bars import unpack
from rangerisk.policy import Policy, Scenario
from rangerisk.symbols.inputs import since_listing
from rangerisk_connectors.books.inputs import read_states
from rangerisk_connectors.store.bar_blocks import read_bars
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import states_since

WORST_DAYS = 5
_MOST_PROXIES = 200  # of the store's longest histories


def named_scenarios(policy: Policy, names: Collection[str] = ()) -> dict[str, Scenario]:
    """The episodes and the settings' scenarios: the named ones, or all."""
    known = {**EPISODES, **policy.scenarios}
    spelled = {name.casefold(): name for name in known} | {name: name for name in known}
    found = {}
    for name in names:
        if not (own := spelled.get(name) or spelled.get(name.casefold())):
            raise InputError(f"there is no scenario {name!r}: choose from {', '.join(known)}")
        found[own] = known[own]
    return found or known


class Stresser:
    """Reads each symbol's history once, for any number of books."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._closes: dict[str, Closes] = {}
        self._proxies = cache(self._read_proxies)

    def run(self, record: BookRecord, scenarios: Mapping[str, Scenario]) -> list[StressResult]:
        stress = self._stress(record, scenarios.values())
        return [stress.run(name, scenario) for name, scenario in scenarios.items()]

    def usual(self, record: BookRecord, policy: Policy) -> tuple[list[StressResult], list[str]]:
        """Every named scenario and the worst days, and why any scenario could not be run."""
        scenarios = named_scenarios(policy)
        stress, results, skipped = self._stress(record, scenarios.values()), [], []
        for name, scenario in scenarios.items():
            try:
                results.append(stress.run(name, scenario))
            except NoHistory as error:
                skipped.append(f"{name}: {error}")
        return results + stress.worst_days(WORST_DAYS), skipped

    def _stress(self, record: BookRecord, scenarios: Collection[Scenario]) -> Stress:
        held = {leg.symbol for component in record.components for leg in component.legs}
        return Stress(
            record, self._read([*held, *(s for own in scenarios for s in own.shocks)]), self._proxies
        )

    def _read(self, symbols: Sequence[str]) -> dict[str, Closes]:
        if new := set(symbols) - self._closes.keys():
            with self._database.reading() as connection:
                states = read_states(connection, new)
                for symbol, bars in read_bars(connection, new).items():
                    state = states[symbol]
                    self._closes[symbol] = closes_of(
                        unpack(since_listing(bars, state.listed_on)), state.actions
                    )
        return {symbol: self._closes[symbol] for symbol in sorted(symbols) if symbol in self._closes}

    def _read_proxies(self) -> dict[str, Closes]:
        with self._database.reading() as connection:
            states = sorted(states_since(connection, 0), key=lambda state: (-state.bar_count, state.symbol))
        return self._read([state.symbol for state in states[:_MOST_PROXIES]])
