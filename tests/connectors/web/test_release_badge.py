from playwright.sync_api import expect

from support.browsing import row_of, visit
from support.market import daily
from support.scene import TODAY, YESTERDAY, serving


def test_the_dashboard_says_when_a_release_raised_the_var(page, app):
    app.load(*(daily(symbol, until=YESTERDAY) for symbol in "AB"))
    app("events", "import", app.file(f"symbol,date\nA,{TODAY}\nUNKNOWN,{TODAY}"))
    app("refit", "--model", "argarch-har")
    with serving(app.store) as site:
        visit(page, site)
        expect(row_of(page, "A").locator(".badge")).to_have_text(["ok", "release"])
        expect(page.locator(".rows .row .badge")).to_have_count(3)
        visit(page, site, "symbol", "A")
        expect(page.locator("p.reason")).to_have_text("a scheduled release raises the VaR by 73%")
