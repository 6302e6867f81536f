"""The dashboard in headless Chromium."""

import os
import shutil

import pytest

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=20_000)
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
needs_chromium = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("CI"), reason="chromium is not on PATH"
)


def log_in(page, password="adminpass"):
    page.get_by_label("User", exact=True).fill("admin1")
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def driving(page, server):
    page.goto(server.web)
    log_in(page)
    expect(page.locator("#you")).to_have_text("admin1")
    return page.locator("#outcome")
