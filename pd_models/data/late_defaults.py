"""The warning that a table's last periods lack defaults that have not been reported yet.

The defaults that are *due* in a stretch of periods are those that the rate just before it would
give. Good and bad times make the count stray from that:

    defaults ~ Poisson(due × exp(swing)),    swing ~ Normal(0, volatility)

The volatility is learnt from how far earlier stretches of the same length strayed. So a steady
monthly book is held to a narrow range, and a cyclical yearly series may have a year of no defaults.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pd_models.data.errors import warn
from pd_models.data.periods import Frequency

_LEVEL = 5e-4  # of each stretch that is tried; the stretches overlap, so their alarms do too
_LEVEL_OF_NONE = 5e-3  # no default at all is just what a lag leaves, so less evidence will do
_LARGEST_SHARE = 0.5  # of the defaults due: a smaller shortfall is not plain, however certain
_LONGEST_LAG_IN_YEARS = 2
_FEWEST_EARLIER_PERIODS = 3
# The volatility's prior is log-normal. Its median grows with the stretch, up to a year.
_YEARLY_VOLATILITY = 0.6
_PRIOR_LOG_SD = 0.6
_NORMAL_GRID = np.linspace(-6, 6, 61)


class _Shortfall(NamedTuple):
    """The defaults of the last few periods, against those that were due."""

    chance: float  # of so few, were all of them reported
    length: int  # in periods
    seen: float
    due: float

    @property
    def is_plain(self) -> bool:
        level = _LEVEL if self.seen else _LEVEL_OF_NONE
        return self.chance < level and self.seen < _LARGEST_SHARE * self.due

    @property
    def deviance(self) -> float:
        """It is largest for the stretch that begins where the defaults fall away."""
        return float(2 * special.kl_div(self.seen, self.due))


def warn_if_defaults_are_late(
    periods: ArrayLike,
    defaults: ArrayLike,
    at_risk: ArrayLike,
    frequency: Frequency,
    grades: ArrayLike | None = None,
) -> bool:
    """Warn, and return True, if the last periods have far fewer defaults than are due.

    Each argument has a value for each row, and many rows may share a period, which is given as its
    ordinal. ``at_risk`` may be one number for all rows. With ``grades``, a book that shifts
    towards its safer grades is not taken for one whose defaults are missing.
    """
    ordinals, period = np.unique(np.asarray(periods), return_inverse=True)
    defaults = np.asarray(defaults, float)
    exposure = np.broadcast_to(np.asarray(at_risk, float), defaults.shape)
    if grades is not None:
        exposure = _weighted_by_risk(exposure, defaults, pd.factorize(np.asarray(grades))[0])
    exposure = np.bincount(period, exposure)
    is_held = exposure > 0
    defaults = np.bincount(period, defaults)[is_held]
    exposure = exposure[is_held]
    ordinals = ordinals[is_held]

    # Periods of unknown length are given the room to swing that years have.
    per_year = frequency.or_else(Frequency.YEAR).per_year
    longest_lag = _LONGEST_LAG_IN_YEARS * frequency.or_else(Frequency.MONTH).per_year
    longest = min(longest_lag, len(ordinals) // 2, len(ordinals) - _FEWEST_EARLIER_PERIODS)
    tried = [_shortfall(defaults, exposure, length, per_year) for length in range(1, longest + 1)]
    plain = [shortfall for shortfall in tried if shortfall.is_plain]
    if not plain:
        return False
    worst = max(plain, key=lambda shortfall: shortfall.deviance)
    first = int(ordinals[-worst.length])
    since = frequency.label(first) if frequency.is_known else f"period {first}"
    warn(
        f"The last defaults seem not to be reported yet: from {since} on there are "
        f"{worst.seen:,.0f}, where the periods before make about {worst.due:,.0f} due. That would "
        "be taken for good times, and lower the PDs. Leave out the periods that are incomplete."
    )
    return True


def _weighted_by_risk(at_risk: np.ndarray, defaults: np.ndarray, grade: np.ndarray) -> np.ndarray:
    """Each row's defaults, were its grade's rate the same in all periods."""
    held = np.bincount(grade, at_risk)
    rates = np.bincount(grade, defaults) / np.where(held > 0, held, 1)
    return at_risk * rates[grade]


def _shortfall(
    defaults: np.ndarray, exposure: np.ndarray, length: int, per_year: int
) -> _Shortfall:
    """Cut the periods into stretches of this length, and judge the last by the others."""
    defaults_before = np.r_[0, defaults.cumsum()]
    exposure_before = np.r_[0, exposure.cumsum()]
    starts = np.arange(len(defaults) - length, 0, -length)  # the last stretch comes first
    ends = starts + length
    recent = np.maximum(starts - max(length, per_year, _FEWEST_EARLIER_PERIODS), 0)

    seen = defaults_before[ends] - defaults_before[starts]
    recent_defaults = defaults_before[starts] - defaults_before[recent] + 0.5  # Jeffreys' prior
    rates = recent_defaults / (exposure_before[starts] - exposure_before[recent])
    # The end of a crisis is no shortfall, so no more are due than at the long-run rate.
    rates[0] = min(rates[0], (defaults_before[starts[0]] + 0.5) / exposure_before[starts[0]])
    due = rates * (exposure_before[ends] - exposure_before[starts])

    # As [volatility, stretch]. The recent rate's own error adds to the swing's variance.
    median = _YEARLY_VOLATILITY * np.cbrt(min(length / per_year, 1))
    volatility = median * np.exp(_PRIOR_LOG_SD * _NORMAL_GRID[:, None])
    variance = volatility**2 + 1 / recent_defaults
    # The earlier stretches teach the volatility. Their log ratios are close enough to normal.
    log_ratio = np.log((seen + 0.5) / (due + 0.5))
    with_counting = variance + 2 / (seen + due + 1)
    log_likelihood = -(log_ratio**2 / with_counting + np.log(with_counting)) / 2
    posterior = special.softmax(log_likelihood[:, 1:].sum(axis=1) - _NORMAL_GRID**2 / 2)

    swings = np.sqrt(variance[:, :1]) * _NORMAL_GRID
    so_few = special.gammaincc(seen[0] + 1, due[0] * np.exp(swings))  # the Poisson's CDF
    chance = posterior @ so_few @ special.softmax(-(_NORMAL_GRID**2) / 2)
    return _Shortfall(float(chance), length, seen[0], due[0])
