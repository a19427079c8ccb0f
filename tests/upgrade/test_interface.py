"""A program written against a release keeps working."""

from upgrade.interface import INTERFACES, interface


def test_nothing_that_was_released_has_gone(tmp_path, redis_server):
    released = {line for listing in INTERFACES.iterdir() for line in listing.read_text().splitlines()}
    kinds = {"command", "flag", "setting", "python", "route", "redis", "field", "metric", "label"}
    assert {line.split()[0] for line in released} == kinds
    assert sorted(released - interface(tmp_path, redis_server)) == []
