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
    """Yields a function that takes ``advance=`` or ``completed=``, and a ``note=``."""
    if not show:
        yield lambda **update: None
        return
    extra = TimeElapsedColumn(), TextColumn("{task.fields[note]}")
    with Progress(*Progress.get_default_columns()[:3], *extra, console=Console(stderr=True)) as bar:
        task = bar.add_task(label, total=total, note="")
        yield lambda **update: bar.update(task, **update)


def activity(label: str, show: bool) -> AbstractContextManager:
    """A spinner for a wait of unknown length. It leaves no trace."""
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
    return event.install_listener("numba:compile", _FirstCompilation()) if show else nullcontext()
