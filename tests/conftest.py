import os
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

from paperlib.running import loop

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--stream", type=int, default=0, help="other random numbers, as another CPU would draw")


def pytest_configure(config):
    """Only this process changes, so leave out the slow tests, which compare it with others."""
    if stream := config.getoption("stream"):

        def sequence(seed, spawn_key):
            return np.random.SeedSequence([seed, stream], spawn_key=spawn_key)

        loop.np = SimpleNamespace(
            random=SimpleNamespace(default_rng=np.random.default_rng, SeedSequence=sequence)
        )


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed.")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)
