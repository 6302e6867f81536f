import pytest


@pytest.fixture(scope="module")
def browser():
    from helpers.pages import CHROMIUM, playwright

    with playwright.sync_playwright() as driver:
        # To a name other than localhost, over HTTP, a browser sends no Sec-Fetch-Site.
        rule = "--host-resolver-rules=MAP *.test 127.0.0.1"
        yield driver.chromium.launch(executable_path=CHROMIUM, args=[rule, "--no-proxy-server"])


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        page, errors = context.new_page(), []
        page.on("pageerror", errors.append)
        yield page
        assert errors == []
