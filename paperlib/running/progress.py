"""Telling the user what a run is doing: a log line for each event, and a progress bar."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm.auto import tqdm

log = logging.getLogger("paperlib")


class Progress:
    def __init__(self, title: str) -> None:
        self._title = title
        self._bar: tqdm | None = None
        self._has_compiled = False

    @contextmanager
    def bar(self, total: int, done: int) -> Iterator[None]:
        with tqdm(
            desc=self._title,
            total=total,
            initial=done,
            delay=2,
            leave=False,
            disable=True if os.environ.get("PAPERLIB_PROGRESS") == "0" else None,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        ) as self._bar:
            yield
        self._bar = None

    def tick(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def reach(self, done: int) -> None:
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def compiler_starts(self) -> None:
        if not self._has_compiled:
            log.info("compiling the kernels first: up to a minute more, once per installation")
        self._has_compiled = True
        if self._bar is not None:
            self._bar.set_description_str(f"{self._title} (compiling, once per installation)")

    def compiler_ends(self) -> None:
        if self._bar is not None:
            self._bar.set_description_str(self._title, refresh=False)
            self._bar.unpause()  # or the wait would enter the forecast
