"""The progress bar. It goes to standard error, so that results can be piped."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from numba.core import event
from rich.console import Console
from rich.progress import Progress, TextColumn, TimeElapsedColumn

_COMPILING = "Compiling machine code. This happens once: it is kept on disk for later fits."


@contextmanager
def progress_bar(label: str, total: int, show: bool) -> Iterator[Callable[..., None]]:
    """Yield a function that updates the bar, by ``advance=`` or ``completed=`` and a ``note=``."""
    if not show:
        yield lambda **update: None
        return
    description, gauge, percentage, *_ = Progress.get_default_columns()
    note = TextColumn("{task.fields[note]}")
    columns = [description, gauge, percentage, TimeElapsedColumn(), note]
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task(label, total=total, note="")
        yield lambda **update: bar.update(task, **update)


def activity(label: str, show: bool) -> AbstractContextManager:
    """Show a spinner during a wait of unknown length, and erase it afterwards."""
    console = Console(stderr=True)
    return console.status(label) if show and console.is_terminal else nullcontext()


class _FirstCompilation(event.Listener):
    said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said:
            self.said = True
            print(_COMPILING, file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        """Nothing to say."""


def compiling_notice(show: bool) -> AbstractContextManager:
    """Explain the wait, once, if Numba starts to compile within the block."""
    return event.install_listener("numba:compile", _FirstCompilation()) if show else nullcontext()
