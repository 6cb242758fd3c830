"""A page in headless Chromium, with no network."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]


@contextmanager
def opened(path, width=1000):
    """Yields the page, drawn. Any console error, script error or request fails the test."""
    found = [shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome")]
    if not any(found):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    complaints = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=next(filter(None, found)), args=_FLAGS)
        page = browser.new_context(
            offline=True, viewport={"width": width, "height": 900}
        ).new_page()
        page.on("console", lambda entry: entry.type == "error" and complaints.append(entry.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith("http") and complaints.append(sent.url))
        page.goto(path.absolute().as_uri())
        try:
            page.wait_for_selector("body[data-ready]")
            yield page
        finally:
            browser.close()
            assert complaints == []
