"""The manual's splits of a cohort, one after another, in code that the model does not share."""

import numpy as np
from scipy import special, stats


def splits_of(grade, grades):
    """Each split's kind, the states that go on, and those that stop. The last state is default."""
    yield 0, [grades], [*range(grades)]
    for state in range(grade + 1, grades):
        is_first = state == grade + 1
        yield (
            1 if is_first else 3,
            [*range(state, grades)],
            [*range(0 if is_first else state - 1, state)],
        )
    for state in range(grade, 0, -1):
        yield 2 if state == grade else 4, [*range(state)], [state]


def shapes(chances, going_on, stopping, dispersion):
    p = chances[going_on].sum() / chances[going_on + stopping].sum()
    return 1 / (dispersion * (1 - p)), 1 / (dispersion * p)


def log_probability(counts, chances, grade, dispersion):
    """``dispersion`` is by kind of split."""
    total = 0.0
    for kind, going_on, stopping in splits_of(grade, len(counts) - 1):
        a, b = shapes(chances, going_on, stopping, dispersion[kind])
        k, n = counts[going_on].sum(), counts[going_on + stopping].sum()
        parts = stats.betabinom.logpmf(k, n, [a, a / 10], [b, b / 10])
        total += special.logsumexp(parts, b=[0.95, 0.05]) if kind in (1, 2) else parts[0]
    return total


def random_shares(rng, chances, grade, dispersion, size, outliers=0.05):
    """The chances that single cohorts meet, as [cohort, state]."""
    shares = np.ones((size, len(chances)))
    for kind, going_on, stopping in splits_of(grade, len(chances) - 1):
        is_outlier = (rng.random((size, 1)) < outliers) & (kind in (1, 2))
        loosened = dispersion[kind] * np.where(is_outlier, 10, 1)
        share = rng.beta(*shapes(chances, going_on, stopping, loosened))
        shares[:, going_on] *= share
        shares[:, stopping] *= 1 - share
    return shares
