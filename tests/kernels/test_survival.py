import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import expit

from pd_models.kernels import survival
from pd_models.kernels.survival import Later, Odds

ROWS, DRAWS, AGES, HORIZON = 4, 35, 9, 14
KNOTS = st.none() | st.sets(st.integers(2, 18), max_size=5).map(lambda knots: sorted({1, *knots}))
LAGS = st.lists(st.integers(0, 20), min_size=ROWS, max_size=ROWS) | st.just([0] * ROWS)
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def random_odds(seed, knots, lags):
    rng = np.random.default_rng(seed)

    def odds(rows):
        return np.exp(rng.normal(-0.7, 0.5, (rows, DRAWS)))

    later = None
    if knots:
        design = sparse.csr_array(rng.random((ROWS, 2)))
        effects = rng.normal(size=(len(knots), 2, DRAWS))
        shared = odds(AGES), np.array([odds(HORIZON + ROWS) for _ in knots[:3]])
        later = Later(np.array(knots), design, effects, *shared, np.array(lags))
    starts = 3 * np.arange(ROWS), np.arange(ROWS)
    return Odds(odds(ROWS), odds(AGES), odds(HORIZON + ROWS), *starts, later)


def written_out(odds):
    hazards = np.empty((ROWS, HORIZON, DRAWS))
    for row, step in np.ndindex(ROWS, HORIZON):
        source = odds
        by_period = odds.by_period
        logit = np.log(odds.own[row])
        if odds.later and (ahead := odds.later.lags[row] + step):
            source = odds.later
            by_period = source.by_period[np.sum(source.knots[:3] <= ahead) - 1]
            at_knots = source.effects.T.swapaxes(1, 2) @ source.design.toarray()[row]
            logit = np.array([np.interp(ahead, source.knots, of_draw) for of_draw in at_knots])
        logit += np.log(source.by_age[min(odds.ages[row] + step, AGES - 1)])
        logit += np.log(by_period[odds.times[row] + step])
        hazards[row, step] = expit(logit)
    return hazards


@quick
@given(KNOTS, LAGS)
def test_hazards_follow_the_knots_and_are_flat_after_the_last(knots, lags):
    odds = random_odds(0, knots, lags)
    expected = written_out(odds)
    np.testing.assert_allclose(odds.hazards(HORIZON), expected)
    steps = np.array([0, 5, 1, HORIZON - 1])
    own_steps = odds.hazards_at(steps[:, None])[:, 0]
    np.testing.assert_allclose(own_steps, expected[np.arange(ROWS), steps])


@quick
@given(KNOTS, KNOTS, LAGS, st.booleans())
def test_the_fused_losses_are_the_stakes_times_the_marginal_pds(knots, other_knots, lags, prepays):
    default = random_odds(0, knots, lags)
    prepayment = random_odds(1, other_knots, lags) if prepays else None
    stakes = np.random.default_rng(2).random((ROWS, 2, HORIZON))
    stakes *= np.arange(HORIZON) < np.array([[0, 14], [3, 9], [14, 1], [8, 8]])[..., None]
    marginals = survival.marginals(written_out(default), written_out(prepayment) if prepays else 0)
    for _ in range(2):  # the first call must leave the odds as they were
        np.testing.assert_allclose(survival.losses(stakes, default, prepayment), stakes @ marginals)


def test_odds_too_large_to_multiply_are_certain_events():
    default = random_odds(0, None, None)
    prepayment = random_odds(1, None, None)
    default.by_period[4:] = prepayment.by_period[2:] = 1e200
    stakes = np.full((ROWS, 2, HORIZON), 1e15)
    marginals = survival.marginals(written_out(default), written_out(prepayment))
    np.testing.assert_allclose(survival.losses(stakes, default, prepayment), stakes @ marginals)
