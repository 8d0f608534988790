"""Headless Chromium, with every page held to no errors and no requests beyond its own origin."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.tools import require

DESKTOP = {"width": 1280, "height": 800}
PHONE = {"width": 390, "height": 844}
LOOPBACK_ONLY = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@contextmanager
def chromium():
    path = require("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[LOOPBACK_ONLY])
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visit(browser, url, viewport=DESKTOP, **options):
    """Open `url`. Leaving the block fails on a script error or a request to anywhere else."""
    faults = []
    own = (url if url.startswith("file:") else "/".join(url.split("/")[:3]) + "/", "data:", "blob:")

    def check(request):
        if not request.url.startswith(own):
            faults.append(f"request to {request.url}")

    def note(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    with browser.new_context(viewport=viewport, **options) as context:
        context.set_default_timeout(60_000)
        context.on("request", check)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", note)
        page.goto(url)
        yield page
    assert not faults, faults


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > window.innerWidth")
