"""A real browser, which fails a test on any script error or any request to another host."""

import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def chromium():
    if not (
        path := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    ):
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])
        yield browser
        browser.close()


@pytest.fixture
def page(chromium):
    context, errors, hosts = chromium.new_context(), [], set()
    page = context.new_page()
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", lambda dialog: (errors.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
    # A page that refuses something has its own status in the log, which is no error of a script's.
    refusal = "the server responded with a status of 4"
    page.on(
        "console", lambda line: line.type == "error" and refusal not in line.text and errors.append(line.text)
    )
    page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
    page.on(
        "response",
        lambda r: r.status >= 400 and not r.request.is_navigation_request() and errors.append(r.url),
    )
    yield page
    context.close()
    assert not errors, errors
    assert len(hosts) == 1, hosts
