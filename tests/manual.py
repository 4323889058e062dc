"""Runs the manual's examples.

``python -m tests.manual [page ...]`` rewrites the output under each, by default on all pages.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
from pathlib import Path

from pd_models.cli import main
from tests.support import ROOT

BLOCK = re.compile(r"```(python|sh)\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


def run(page):
    """Each block's match and what it prints. A page runs from the top, in an empty folder."""
    names = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                if block[1] == "python":
                    exec(block[2], names)
                for command in re.findall(
                    "^pd-models (.*)", block[2].replace("\\\n", ""), re.MULTILINE
                ):
                    assert main(shlex.split(command)) == 0, command
            yield block, re.sub(" +\n", "\n", printed.getvalue())


def rewrite(page):
    """Replace the output under each example by what it prints now."""
    text = page.read_text(encoding="utf-8")
    for block, printed in reversed(list(run(page))):
        if block[3] is not None:
            text = text[: block.start(3)] + printed + text[block.end(3) :]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for page in named or [page for page in PAGES if "```text" in page.read_text(encoding="utf-8")]:
        rewrite(page)
