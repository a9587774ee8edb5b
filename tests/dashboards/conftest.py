"""A served dashboard and the system's Chromium. Every page fails its test on a console error or an outside request."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 120_000  # a first run compiles, on cores that other tests share
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture
def browser():
    found = os.environ.get("UQCORE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        reason = "Chromium is not on the PATH: install it, or set UQCORE_CHROMIUM"
        pytest.fail(reason) if os.environ.get("UQCORE_REQUIRE_BROWSER") else pytest.skip(reason)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def visit(browser):
    faults = []

    def open_page(url):
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append("a script ran"), dialog.dismiss()))
        page.route(
            lambda asked: not asked.startswith(url), lambda route: (faults.append(route.request.url), route.abort())
        )
        page.goto(url)
        return page

    yield open_page
    assert faults == []


@pytest.fixture
def serve():
    servers = []

    def start(*arguments, **environment):
        call = [sys.executable, "-m", "uqcore", "serve", "--port", "0", *map(str, arguments)]
        servers.append(subprocess.Popen(call, stdout=subprocess.PIPE, text=True, env={**os.environ, **environment}))
        return re.search(r"http\S+", servers[-1].stdout.readline())[0]

    yield start
    for server in servers:
        server.terminate()
        server.communicate()
