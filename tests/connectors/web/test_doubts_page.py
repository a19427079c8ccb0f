from playwright.sync_api import expect

from support.browsing import percent, visit
from support.market import App, daily
from support.scene import MARKUP, serving


def test_the_first_page_lists_each_doubt_with_both_readings(page, tmp_path):
    app, typo = App(tmp_path), daily(MARKUP)
    typo.loc[len(typo) - 1, "low"] *= 0.6
    app.load(daily(), typo)("refit")
    (doubt,) = app("review", "--json").rows
    with serving(app.store) as site:
        visit(page, site)
        panel = page.locator("section.panel", has=page.get_by_role("heading", name="Doubts"))
        expect(panel.get_by_role("link")).to_have_text([MARKUP])
        expect(panel).to_contain_text(doubt["message"])
        expect(panel).to_contain_text(f"{percent(doubt['var'])} as given, {percent(doubt['other_var'])} on")
