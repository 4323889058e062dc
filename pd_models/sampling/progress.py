"""The progress bar. It goes to standard error, so that results can be piped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TextColumn, TimeElapsedColumn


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
