"""Features that give the outcome away, because they were recorded after it.

Strength alone is no evidence: a good rating has a Gini of 0.85, and its worst grade may default
more often than not. So a group of rows that a feature singles out is suspect only in three cases.

1. **A cliff.** Nearly all of the group defaulted, and the rows with the next values are ordinary.
   Sound risk rises by degrees, but a write-off is 0 until the default.
2. **A near copy.** The group holds nearly every defaulter, and hardly any survivor.
3. **Telling gaps.** The value is missing far more often for defaulters, as when they stop filing.

Each must also be beyond chance, so that a few defaults raise no false alarm.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types
from scipy.special import betainc, ndtr, ndtri, rel_entr

from pd_models.data import columns
from pd_models.data.errors import InputError, collecting_warnings
from pd_models.data.sample import BinomialCounts
from pd_models.kernels.threads import in_waves

_CHANCE = 1e-3  # of seeing as much in a sound feature
_FEWEST = 4  # defaults in a group, and obligors in a category that is not pooled with the rare
_LEAST_SHARE = 0.1  # of all defaults, in a group

_CLIFF_RATE = 0.75
_CLIFF_ODDS_RATIO = 100  # of the group against its neighbours
_SOUND_STEP = 5  # an odds ratio that neighbouring grades may well have
_STEP_DEVIANCE = 12  # high, since many cuts are tried
_FEWEST_NEIGHBOURS = 10

_COPY_SEPARATION = 0.87  # the group's share of the defaulters, less its share of the survivors
_FEWEST_IN_A_COPY = 15  # defaulters, and survivors, for an exact copy to need no other evidence
_SOUND_DISTANCE = 2.04  # between two unit normals that give a Gini of 0.85

_GAP_RATE = 0.25
_GAP_ODDS_RATIO = 7

_FEW_VALUES = 20


class _Groups(NamedTuple):
    """Groups of rows that one feature singles out. Each array has an entry for each group."""

    inside: BinomialCounts
    neighbours: BinomialCounts  # the rows that are most like the group's, by that feature
    describe: Callable[[int], str]  # ends "the rows where it ..."
    picked: np.ndarray | int = 1  # how many categories were picked for their outcomes
    are_gaps: bool = False
    are_tails: bool = False


def leaks(
    features: Sequence[pd.Series], outcomes: BinomialCounts, design_effect: float = 1.0
) -> dict[Hashable, str]:
    """A message for each feature that gives the outcome away. The counts may be fractional.

    The evidence is divided by the ``design_effect`` of repeated borrowers, but not the figures.
    """
    if not 0 < outcomes.defaults.sum() < outcomes.obligors.sum():
        return {}
    counted = outcomes.obligors > 0
    outcomes = outcomes.where(counted)

    def message_about(values: pd.Series) -> str | None:
        return _message(values[counted], outcomes, design_effect)

    messages = zip(features, in_waves(message_about, zip(features)), strict=True)
    return {values.name: message for values, message in messages if message}


def _message(values: pd.Series, outcomes: BinomialCounts, design_effect: float) -> str | None:
    """Of all suspect groups, it tells of the one that best parts defaulters from survivors."""
    total = BinomialCounts(outcomes.defaults.sum(), outcomes.obligors.sum())
    positions, distinct, is_ordered = _distinct(values)
    by_value = outcomes.by_bin(positions + 1, len(distinct) + 1)  # the gaps come first
    # Among many values, a heavy row is one observation and not a crowd that agrees by chance.
    unit = design_effect
    if len(distinct) > _FEW_VALUES:
        unit = max(unit, outcomes.defaults @ outcomes.defaults / total.defaults)
    families = _of_numbers if is_ordered else _of_categories
    best = -np.inf
    message = None
    for groups in families(_scaled(by_value, unit), distinct):
        suspects = np.flatnonzero(_are_suspect(groups, _scaled(total, unit)))
        inside = _scaled(groups.inside.where(suspects), 1 / unit)
        separation = _separation(inside, total)
        if len(suspects) and separation.max() > best + 1e-9:
            best = separation.max()
            i = int(separation.argmax())
            group = BinomialCounts(inside.defaults[i], inside.obligors[i])
            message = _worded(values.name, groups.describe(suspects[i]), group, total)
    return message


def _worded(name: Hashable, condition: str, inside: BinomialCounts, total: BinomialCounts) -> str:
    outside = _less(total, inside)
    return (
        f"Column {name!r} may leak the outcome: where it {condition}, {_tally(inside)} defaulted, "
        f"against {_tally(outside)} elsewhere. Check that its value was known before the outcome, "
        "and if not, remove it from the features."
    )


def _tally(counts: BinomialCounts) -> str:
    defaults = abs(counts.defaults)  # rounding may leave a hair below 0
    return f"{defaults:,.0f} of {counts.obligors:,.0f} ({defaults / counts.obligors:.1%})"


# Which groups there are
def _distinct(values: pd.Series) -> tuple[np.ndarray, pd.Index, bool]:
    """Each row's position among the values, or −1 for a gap; those; and whether they are sorted."""
    is_date = types.is_datetime64_any_dtype(values) or types.is_timedelta64_dtype(values)
    if is_date:
        positions, dates = pd.factorize(values, sort=True)
        return positions, dates, True
    try:
        with collecting_warnings():  # what is amiss with the column is for its encoder to say
            x = None if columns.is_text(values) else columns.numbers(values, gaps=True)
    except InputError:
        x = None
    if x is None:
        positions, labels = pd.factorize(values)
        return positions, labels, False
    known = ~np.isnan(x)
    positions = np.full(len(x), -1)
    distinct, positions[known] = np.unique(x[known], return_inverse=True)
    return positions, pd.Index(distinct), True


def _of_numbers(by_value: BinomialCounts, distinct: pd.Index) -> Iterator[_Groups]:
    """The gaps and the rest, both tails, single values, and all but the commonest value."""
    gaps = by_value.where(np.arange(1))
    known = by_value.where(np.arange(1, len(distinct) + 1))
    yield from _gaps_and_rest(gaps, _summed(known))
    if len(distinct) < 2:
        return

    def shown(position: int) -> str:
        value = distinct[position]
        return f"{value:.10g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")

    usual = int(known.obligors.argmax())
    commonest = known.where(np.array([usual]))
    yield _Groups(_less(_summed(known), commonest), commonest, lambda _: f"is not {shown(usual)}")

    heavy = np.flatnonzero(known.defaults >= _LEAST_SHARE * by_value.defaults.sum())
    before = _cumulated(known)
    yield _runs(before, heavy, heavy + 1, lambda i: f"is {shown(heavy[i])}")

    edges = np.flatnonzero(known.defaults)  # a tail is at its purest where it ends on a default
    first = np.zeros_like(edges)
    lower = _runs(before, first, edges + 1, lambda i: f"is {shown(edges[i])} or less")
    upper = _runs(before, edges, first + len(distinct), lambda i: f"is {shown(edges[i])} or more")
    yield lower._replace(are_tails=True)
    yield upper._replace(are_tails=True)


def _of_categories(by_value: BinomialCounts, distinct: pd.Index) -> Iterator[_Groups]:
    """The gaps and the rest; and the riskiest categories, among which the rare ones are one."""
    common = np.flatnonzero(by_value.obligors[1:] >= _FEWEST)
    keys = np.array([*map(columns.label_key, distinct[common])], object)
    is_named = ~columns.are_gaps(keys)
    names = [*map(repr, keys[is_named]), "a rare value", "missing"]
    bins = np.full(len(distinct) + 1, len(names) - 2)
    bins[0] = len(names) - 1
    bins[common + 1] = np.where(is_named, is_named.cumsum() - 1, len(names) - 1)
    by_name = by_value.by_bin(bins, len(names))
    gaps = by_name.where(np.array([-1]))
    yield from _gaps_and_rest(gaps, _less(_summed(by_name), gaps))

    filled = np.flatnonzero(by_name.obligors)
    rates = (by_name.defaults[filled] / by_name.obligors[filled]).round(9)
    _, ranks, tied = np.unique(-rates, return_inverse=True, return_counts=True)

    def describe(last: int) -> str:
        riskiest = sorted(names[i] for i in filled[ranks <= last])
        more = f" or one of {len(riskiest) - 3:,} more" if len(riskiest) > 3 else ""
        return "is " + " or ".join(riskiest[:3]) + more

    ends = np.arange(1, len(tied))
    by_rank = by_name.where(filled).by_bin(ranks)
    runs = _runs(_cumulated(by_rank), np.zeros_like(ends), ends, describe)
    yield runs._replace(picked=tied.cumsum()[:-1])


def _gaps_and_rest(gaps: BinomialCounts, rest: BinomialCounts) -> Iterator[_Groups]:
    yield _Groups(gaps, rest, lambda _: "is missing", are_gaps=True)
    yield _Groups(rest, gaps, lambda _: "has a value")


def _cumulated(ordered: BinomialCounts) -> BinomialCounts:
    """The counts before each value, and then the total."""
    return BinomialCounts(*(np.concatenate([[0], counts.cumsum()]) for counts in ordered))


def _runs(
    before: BinomialCounts, starts: np.ndarray, ends: np.ndarray, describe: Callable[[int], str]
) -> _Groups:
    """Runs of values. The neighbours on each side are a fifth as many, or more if they are tied."""
    inside = _less(before.where(ends), before.where(starts))
    reach = np.maximum(inside.obligors / 5, _FEWEST_NEIGHBOURS) - 1e-6
    low = np.searchsorted(before.obligors, before.obligors[starts] - reach, side="right") - 1
    high = np.searchsorted(before.obligors, before.obligors[ends] + reach)
    around = _less(before.where(high.clip(max=len(before.obligors) - 1)), before.where(low.clip(0)))
    return _Groups(inside, _less(around, inside), describe)


# Which of them are suspect
def _are_suspect(groups: _Groups, total: BinomialCounts) -> np.ndarray:
    fewest = np.maximum(_FEWEST, _LEAST_SHARE * total.defaults) - 1e-6
    suspect = (groups.inside.defaults >= fewest) & (groups.neighbours.obligors > 1e-6)
    is_fitted = groups.inside.defaults < _FEWEST * groups.picked - 1e-6
    inside = groups.inside.where(suspect)
    neighbours = groups.neighbours.where(suspect)
    found = _is_cliff(inside, neighbours, total)
    if groups.are_tails:  # a small sample of a sound score has cliffs by chance
        found[found] = _beyond_a_sound_score(inside.where(found), total)
    found |= _is_near_copy(inside, total) & ~is_fitted[suspect]
    if groups.are_gaps:
        found |= _are_telling_gaps(inside, neighbours)
    suspect[suspect] = found
    return suspect


def _is_cliff(
    inside: BinomialCounts, neighbours: BinomialCounts, total: BinomialCounts
) -> np.ndarray:
    found = inside.defaults >= _CLIFF_RATE * inside.obligors
    found &= neighbours.defaults <= max(0.5, total.rate) * neighbours.obligors
    found &= _odds_exceed(inside, neighbours, _CLIFF_ODDS_RATIO)
    inside = inside.where(found)
    has_no_survivor = inside.obligors - inside.defaults < 1e-6
    is_mostly_defaults = has_no_survivor | _beyond_chance(inside, 0.5)
    found[found] = is_mostly_defaults & _beyond_a_sound_step(inside, neighbours.where(found))
    return found


def _is_near_copy(inside: BinomialCounts, total: BinomialCounts) -> np.ndarray:
    found = _separation(inside, total) >= _COPY_SEPARATION
    found[found] = _beyond_a_sound_score(inside.where(found), total)
    if min(total.defaults, total.obligors - total.defaults) >= _FEWEST_IN_A_COPY:
        found |= _separation(inside, total) > 1 - 1e-9
    return found


def _beyond_a_sound_score(inside: BinomialCounts, total: BinomialCounts) -> np.ndarray:
    """Whether it holds more defaulters than a good score would, for as many survivors."""
    false_alarms = (inside.obligors - inside.defaults + 1) / (total.obligors - total.defaults + 2)
    sound_hit_rate = ndtr(_SOUND_DISTANCE + ndtri(false_alarms))
    hits = np.minimum(inside.defaults, total.defaults)
    return _beyond_chance(BinomialCounts(hits, total.defaults), sound_hit_rate)


def _are_telling_gaps(gaps: BinomialCounts, rest: BinomialCounts) -> np.ndarray:
    is_large = (gaps.defaults >= _GAP_RATE * gaps.obligors) & (gaps.obligors < rest.obligors)
    return is_large & _odds_exceed(gaps, rest, _GAP_ODDS_RATIO) & _beyond_a_sound_step(gaps, rest)


def _separation(inside: BinomialCounts, total: BinomialCounts) -> np.ndarray:
    survivors = (inside.obligors - inside.defaults) / (total.obligors - total.defaults)
    return inside.defaults / total.defaults - survivors


def _odds_exceed(one: BinomialCounts, other: BinomialCounts, ratio: float) -> np.ndarray:
    concordant = one.defaults * (other.obligors - other.defaults)
    return concordant >= ratio * other.defaults * (one.obligors - one.defaults)


def _beyond_a_sound_step(inside: BinomialCounts, neighbours: BinomialCounts) -> np.ndarray:
    """Whether a likelihood-ratio test rejects the odds ratio of a sound step, for a higher one."""
    defaults = inside.defaults + neighbours.defaults
    survivors = inside.obligors + neighbours.obligors - defaults
    # The group's expected defaults at that odds ratio, given all margins, solve a quadratic.
    a = _SOUND_STEP - 1
    b = _SOUND_STEP * (inside.obligors + defaults) + survivors - inside.obligors
    c = _SOUND_STEP * inside.obligors * defaults
    excess = inside.defaults - 2 * c / (b + np.sqrt(b**2 - 4 * a * c))
    cells = [
        (inside.defaults, excess),
        (inside.obligors - inside.defaults, -excess),
        (neighbours.defaults, -excess),
        (neighbours.obligors - neighbours.defaults, excess),
    ]
    deviance = 2 * sum(rel_entr(seen.clip(0), (seen - over).clip(1e-9)) for seen, over in cells)
    return (excess > 0) & (deviance >= _STEP_DEVIANCE)


def _beyond_chance(counts: BinomialCounts, rate: np.ndarray | float) -> np.ndarray:
    """Whether so many defaults are unlikely at this rate, by the binomial tail."""
    return betainc(counts.defaults, counts.obligors - counts.defaults + 1, rate) <= _CHANCE


def _summed(counts: BinomialCounts) -> BinomialCounts:
    return BinomialCounts(*(values.sum(keepdims=True) for values in counts))


def _less(whole: BinomialCounts, part: BinomialCounts) -> BinomialCounts:
    return BinomialCounts(whole.defaults - part.defaults, whole.obligors - part.obligors)


def _scaled(counts: BinomialCounts, unit: float) -> BinomialCounts:
    return BinomialCounts(counts.defaults / unit, counts.obligors / unit)
