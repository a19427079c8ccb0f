"""A plugin for the last lines of a run: which broker served, and how to run the tests that skipped."""

import pytest

from support.programs import LACKING


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if broker := (getattr(item, "funcargs", None) or {}).get("kafka"):
        report.broker = broker.description  # reports are what xdist's workers send home
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)  # outermost, so that it writes below pytest's list of skips
def pytest_terminal_summary(terminalreporter, config):
    result = yield
    stats, say = terminalreporter.stats, terminalreporter.write_line
    reports = (report for group in stats.values() for report in group)
    for broker in sorted({report.broker for report in reports if hasattr(report, "broker")}):
        say(f"The broker was {broker}.")
    reasons = [str(report.longrepr) for report in stats.get("skipped", [])]
    if config.getoption("quick"):
        say("This was a part of the tests: `make test` runs the rest too.")
    if count := sum("MARKET_DATA" in reason for reason in reasons):
        say(f"Skipped for want of real market data, which is not shipped: {count}. See MARKET_DATA above.")
    if count := sum(LACKING in reason for reason in reasons):
        say(f"Skipped for want of a program: {count}. To install those and run them too (Debian, as root):")
        say("    .ci/run")
    return result
