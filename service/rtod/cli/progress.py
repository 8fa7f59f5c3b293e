"""A progress bar on standard error, and a long job that Ctrl-C ends between its steps."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from rtod.cli.output import console, say

INTERRUPTED = 130
_LINES = 10


@contextmanager
def progress(what: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the count so far. A log gets a line for each tenth of a long job, and no bar."""
    out = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=out, transient=True, disable=not out.is_terminal) as bar:
        task = bar.add_task(what, total=total, completed=done)
        shown = done * _LINES // total

        def report(count: int) -> None:
            nonlocal shown
            bar.update(task, completed=count)
            if not out.is_terminal and count * _LINES // total > shown and (bar.tasks[0].elapsed or 0) > 5:
                shown = count * _LINES // total
                say(f"{what}: {count} of {total}", stderr=True)

        yield report


@contextmanager
def interruptible() -> Iterator[threading.Event]:
    """The event is set by Ctrl-C. CasADi would turn the usual exception into a failed solve, and carry on."""
    stop, signals = threading.Event(), (signal.SIGINT, signal.SIGTERM)
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return
    before = [signal.signal(number, lambda *_: stop.set()) for number in signals]
    try:
        yield stop
    finally:
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)
