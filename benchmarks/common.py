"""What the benchmarks share."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import pd_models as pdm

ROOT = Path(__file__).parent.parent
MANUAL = ROOT / "docs" / "benchmarks.md"
REFERENCE = Path(os.environ.get("PD_MODELS_REFERENCE_DATA", ROOT / "../shared/data/reference"))


def holdouts(five=False):
    """Name, training rows, hold-out rows and features of each real data set that is at hand."""

    def thirds(name, table):
        held_out = np.arange(len(table)) % 3 == 0
        return name, table[~held_out], table[held_out], list(table.columns.drop("default"))

    if REFERENCE.exists():
        firms = pd.read_csv(REFERENCE / "slovak_sme.csv.gz")
        features = list(firms.columns.drop(["default", "year"]))
        yield "Slovak firms", firms.query("year < 2016"), firms.query("year == 2016"), features
        yield thirds("Polish firms", pd.read_csv(REFERENCE / "polish_5year.csv.gz"))
    yield thirds("Lending Club", pdm.datasets.lending_club())
    if five and REFERENCE.exists():
        yield thirds("Taiwan", pd.read_csv(REFERENCE / "taiwan_cards.csv.gz"))
        yield thirds("HELOC", pd.read_csv(REFERENCE / "heloc.csv.gz"))


def portfolio(rows, features, sectors, seed=1):
    """Simulated obligors, and the names of their features."""
    rng = np.random.default_rng(seed)
    x, sector = rng.normal(size=(rows, features)), rng.integers(sectors, size=rows)
    logits = rng.normal(-4, 0.5, sectors)[sector] + x @ rng.normal(0, features**-0.5, features)
    table = pd.DataFrame(x, copy=False).add_prefix("x")
    names = list(table)
    return table.assign(sector=sector, default=rng.binomial(1, expit(logits))), names


def with_few_defaults(table, rng, defaults=50):
    """A random subset with that many defaults, at the table's own default rate."""
    share = defaults / table["default"].sum()
    return table.groupby("default").sample(frac=share, random_state=rng)


def spread(values):
    """The range of a few runs, as text."""
    # From 9.95 on, two digits would print as "10.", with a stray point.
    low, high = (f"{x:,.0f}" if x >= 9.95 else f"{x:#.2g}" for x in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def write(name, table, digits=3, page=None):
    """Print a table, and put it in the manual if that has a place of its name."""

    def cell(value):
        if not isinstance(value, float):
            return str(value)
        if np.isnan(value):
            return ""
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.{digits}g}"

    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(object).map(cell).values]
    text = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    print(f"\n{name}\n{text}", flush=True)
    show_in_manual(name, text, page)


def show_in_manual(name, text, page=None):
    page = page or MANUAL
    place = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    page.write_text(place.sub(lambda _: f"\n{text}\n", page.read_text("utf-8"), count=1), "utf-8")
