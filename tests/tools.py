"""Programs that some tests need and pip does not bring."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from xapp.cli.main import app

ROOT = Path(__file__).parents[1]


def tool(*names):
    """The first of these that is installed. Without any, the test is skipped, or fails if CI is set."""
    folders = os.pathsep.join([os.environ["PATH"], str(Path(sys.executable).parent)])
    for name in names:
        if path := shutil.which(name, path=folders):
            return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")


def watched_page(playwright):
    """A page in Chromium, with the lists that collect its errors and the addresses that it asks for."""
    path = tool("chromium", "chromium-browser", "google-chrome")
    page = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"]).new_page()
    errors, requested = [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requested.append(request.url))
    return page, errors, requested


def train(*arguments, **variables):
    """`beammap train` in this process, which has torch loaded already. Gives what it prints."""
    result = CliRunner().invoke(app, ["train", *map(str, arguments)], env=variables, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output
