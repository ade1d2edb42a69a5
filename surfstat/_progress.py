"""A progress bar on standard error that appears only when work turns out to be slow."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from surfstat._errors import warn

_PATIENCE = 1.0  # seconds before an unasked bar appears

#: Set by the command line, whose first run would otherwise sit silent while loops are compiled.
announce_compiling = False
_talks = False


def say(message: str) -> None:
    """Tell the user of the command what is being done. From Python, nothing is printed."""
    if _talks:
        print(message, file=sys.stderr)


def advise(message: str) -> None:
    """About the run and not its result, so a command says it without recording a warning."""
    (say if _talks else warn)(message)


@contextmanager
def talking() -> Iterator[None]:
    """The span of a command."""
    global _talks, announce_compiling
    before = _talks
    _talks, announce_compiling = True, announce_compiling or not before
    try:
        yield
    finally:
        _talks, announce_compiling = before, announce_compiling and before


@contextmanager
def progress_bar(
    label: str, total: int, show: bool | None = None
) -> Iterator[Callable[[int], None]]:
    """Yield `advance(steps)`. `show=None` draws a bar on slow runs in a terminal or notebook."""
    interactive = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    wanted = interactive if show is None else show
    due = time.monotonic() + (0 if show else _PATIENCE)
    done = 0
    bar: Any = None

    with ExitStack() as stack:

        def advance(steps: int) -> None:
            nonlocal done, bar
            done += steps
            if wanted and bar is None and time.monotonic() >= due:
                from rich.console import Console
                from rich.progress import Progress

                console = Console(stderr=True)
                bar = stack.enter_context(
                    Progress(console=console, transient=show is None, redirect_stdout=False)
                )
                bar.add_task(label, total=total, completed=done)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)

        yield advance
