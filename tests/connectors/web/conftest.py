import pytest
from playwright.sync_api import expect, sync_playwright

from support import scene
from support.programs import find_program

_PATIENCE = 60_000  # milliseconds; it only ends a test that would hang


@pytest.fixture(scope="session")
def noon_store(tmp_path_factory):
    return scene.build(tmp_path_factory.mktemp("noon")).store


@pytest.fixture
def site(noon_store, app):
    """The scene, served from a copy that `app` can change."""
    scene.copy_store(noon_store, app.store)
    with scene.serving(app.store) as served:
        yield served


@pytest.fixture(scope="module")  # Playwright holds the thread's event loop, which other tests may need
def browser():
    path = find_program("chromium")
    expect.set_options(timeout=_PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a dialog, or a request to another origin, even a blocked one."""
    faults = []

    def check_origin(request):
        if request.url.split("/")[2] != request.frame.url.split("/")[2]:
            faults.append(request.url)

    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        context.set_default_timeout(_PATIENCE)
        opened = context.new_page()
        opened.on("pageerror", faults.append)
        opened.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        opened.on("request", lambda request: request.is_navigation_request() or check_origin(request))
        # Plotly's script carries a style sheet for maps, which is refused and not needed.
        opened.on(
            "console",
            lambda said: (
                "Content Security Policy" in said.text
                and "inline style" not in said.text
                and faults.append(said.text)
            ),
        )
        yield opened
    assert faults == []
