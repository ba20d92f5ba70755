"""Real Chromium, and a page that fails its test on any sign of trouble."""

import re
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.data import program

QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
ANSWER = re.compile(r"responded with a status of (409|422)")


@contextmanager
def chromium():
    executable = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=QUIET)


@contextmanager
def watched_page(browser, **options):
    """Fails on a console error, a script's alert, or a request to any other host. A 409 or 422 is an answer."""
    context, problems = browser.new_context(**options), []
    expect.set_options(timeout=60_000)
    context.set_default_timeout(60_000)
    context.on(
        "console",
        lambda message: (
            message.type != "error" or ANSWER.search(message.text) or problems.append(message.text)
        ),
    )
    context.on("weberror", lambda error: problems.append(str(error.error)))
    context.on(
        "dialog",
        lambda dialog: (
            dialog.accept() if dialog.type == "confirm" else (problems.append("alert"), dialog.dismiss())
        ),
    )
    context.on(
        "request",
        lambda r: r.url.startswith(("http://127.0.0.1", "file:", "data:", "blob:")) or problems.append(r.url),
    )
    yield context.new_page()
    context.close()
    assert problems == []
