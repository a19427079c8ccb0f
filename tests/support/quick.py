"""`pytest --quick`, a plugin for the edit loop.

It runs the first two cases of each test that is not marked `slow`, and skips a test at the moment that
it asks for a server, another program, a second Python or real market data. So there is no list to keep.
"""

import os
import sys
from collections import Counter

import pytest

_SLOW = 1.0  # seconds; a test that takes longer deserves the mark
_CASES = 2
_active = False


def leave_out(reason):
    if _active:
        pytest.skip(f"not quick: it {reason}")


def _on_audit(event, arguments):
    # Only Python and its scripts: libraries run small programs such as uname for their own ends.
    if event == "subprocess.Popen" and os.path.dirname(arguments[0]) == os.path.dirname(sys.executable):
        leave_out("starts another Python")


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="only the tests that are fast and need nothing else"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", f"slow: takes over {_SLOW:g} s, so --quick leaves it out")
    if config.getoption("quick"):
        sys.addaudithook(_on_audit)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Only within a test: xdist starts Pythons too."""
    global _active
    _active = item.config.getoption("quick")
    try:
        return (yield)
    finally:
        _active = False


def pytest_collection_modifyitems(config, items):
    if not config.getoption("quick"):
        return
    kept, others, cases = [], [], Counter()
    for item in items:
        test = item.nodeid.partition("[")[0]
        cases[test] += 1
        (others if cases[test] > _CASES or item.get_closest_marker("slow") else kept).append(item)
    items[:] = kept
    config.hook.pytest_deselected(items=others)
