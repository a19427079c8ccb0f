"""The questions about a book give over HTTP what the commands print."""

import json
from urllib.parse import urlencode

from support.scene import MARKUP
from support.workers import http_get


def test_the_routes_agree_with_the_commands_and_refuse_what_they_cannot_read(site, app):
    def get(path, **query):
        code, body = http_get(f"{site.url}/api/v1/{path}?{urlencode(query)}")
        return code, json.loads(body)

    what_if = app("portfolio", "Macro", "--add", "PAST=5", "--confidence", 0.95, "--json").rows[0]
    assert get("what-if/Macro", add="PAST=5", confidence=0.95) == (200, what_if)
    assert get("stress/Macro", shock="FALL=-5%") == (
        200,
        app("stress", "Macro", "--shock", "FALL=-5%", "--json").rows,
    )
    assert get("explain", name=MARKUP) == (200, app("explain", MARKUP, "--json").rows[0])
    assert [day["session"] for day in get("pnl-history/Macro")[1]] == ["2024-03-04"]
    refused = (
        get("explain/none"),
        get("what-if/Macro", horizon="0"),
        get("what-if/Macro", ad="A=1"),
        get("stress/Macro", start="x"),
    )
    assert [code for code, _ in refused] == [404, 400, 400, 400]
