import re
from contextlib import nullcontext

import pytest

from benchmarks import common
from pd_models import DataWarning
from tests.manual import PAGES, run
from tests.support import ROOT

NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?")
ANNOUNCED_WARNINGS = {"obligor-models.md": "fits warned.*this is the ordinary logit"}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page):
    """Another processor gives other draws from one seed, so the numbers need only be near."""
    announced = ANNOUNCED_WARNINGS.get(page.name)
    with pytest.warns(DataWarning, match=announced) if announced else nullcontext():
        blocks = list(run(page))
    for block, printed in blocks:
        if (shown := block[3]) is not None:
            assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
            ours, theirs = (
                [float(x.replace(",", "")) for x in NUMBER.findall(t)] for t in (printed, shown)
            )
            assert ours == pytest.approx(theirs, rel=0.4, abs=0.015)


def test_every_notebook_is_listed():
    listed = re.findall(r"`(\w+\.ipynb)`", (ROOT / "docs/index.md").read_text(encoding="utf-8"))
    assert sorted(listed) == sorted(path.name for path in ROOT.glob("notebooks/*.ipynb"))


def test_a_benchmark_fills_its_own_table_and_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(common, "MANUAL", page := tmp_path / "page.md")
    page.write_text("<!-- a -->\n<!-- end -->\nText\n<!-- b -->\n<!-- end -->\n")
    common.show_in_manual("a", "| 1 |\n")
    assert (
        page.read_text() == "<!-- a -->\n\n| 1 |\n\n<!-- end -->\nText\n<!-- b -->\n<!-- end -->\n"
    )
    assert "-->\n<!-- end" not in (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8")
