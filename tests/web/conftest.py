import pytest
from playwright.sync_api import expect, sync_playwright

from tests.helpers import PATIENCE_S, need

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
COUNT_BEEPS = """beeps = 0; const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (at) {
  beeps++; hz = this.frequency.value; start.call(this, at);
};"""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=need("chromium"), args=QUIET)


@pytest.fixture
def page(browser):
    """The smallest phone's."""
    with browser.new_page(
        viewport={"width": 320, "height": 568}, has_touch=True, ignore_https_errors=True
    ) as page:
        page.set_default_timeout(1000 * PATIENCE_S)
        page.requests, errors = [], []
        page.on("request", lambda request: page.requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.add_init_script(COUNT_BEEPS)
        yield page
    assert not errors and all(
        url.startswith(("http://127.0.0.1:", "https://127.0.0.1:", "data:"))
        for url in page.requests
    )
