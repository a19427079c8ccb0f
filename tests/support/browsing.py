"""Reading the dashboard as a person does."""

from urllib.parse import quote


def visit(page, site, name="market", subject=""):
    page.goto(f"{site.url}/#/{name}/{quote(subject, safe='')}")


def row_of(page, name):
    """On the board or in a table."""
    return page.locator(".rows .row, tbody tr").filter(has=page.get_by_role("link", name=name, exact=True))


def board_symbols(page):
    page.locator(".rows .row").first.wait_for()
    return page.locator(".rows .row .name").all_text_contents()


def sort_by(page, title):
    page.get_by_role("button", name=title).first.click()


def tile(page, label):
    return page.locator(".tile").filter(has=page.get_by_text(label, exact=True)).locator("strong")


def looks_stale(element):
    return element.evaluate("element => getComputedStyle(element).filter") == "grayscale(1)"


def lines_of(page, title):
    """A chart's values by line, once it is drawn."""
    plot = page.locator(".chart", has_text=title).locator(".plot")
    plot.locator(".trace").first.wait_for(state="attached")
    return plot.evaluate("plot => Object.fromEntries(plot.data.map((line) => [line.name, line]))")


def percent(share, digits=2):
    return f"{share:.{digits}%}".replace("-", "−")


def money(amount):
    return f"{amount:,.0f}".replace("-", "−")
