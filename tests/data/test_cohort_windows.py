import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import pd_models as pdm
from pd_models import risk
from pd_models.data.overlaps import seem_to_overlap
from pd_models.kernels.vasicek import conditional_pd
from tests.invariants.call import in_this_process
from tests.support import fixed_fit

QUARTERS = pd.date_range("2012-03-31", periods=40, freq="QE")
NEW_DEFAULTS = np.random.default_rng(0).poisson(5, 43)
SINGLE = pd.DataFrame({"year": QUARTERS, "obligors": 1000, "defaults": NEW_DEFAULTS[3:]})
OVERLAPPING = SINGLE.assign(defaults=np.convolve(NEW_DEFAULTS, np.ones(4, int), "valid"))


def by_grade(table):
    return pd.concat([table.assign(rating="BB", obligors=4000), table.assign(rating="B")])


@pytest.mark.parametrize(
    "factory", [pdm.binomial, pdm.vasicek, pdm.vasicek_ar1, pdm.rating_vasicek]
)
def test_overlapping_years_give_the_model_of_the_years_that_do_not_overlap(factory):
    table = by_grade(OVERLAPPING) if factory is pdm.rating_vasicek else OVERLAPPING
    model = factory(table.iloc[::-1], window="year")
    decembers = factory(table[table["year"].dt.month == 12])
    pd.testing.assert_frame_equal(model.training_table, decembers.training_table)
    assert model.spec.rows.frequency == "year"
    assert f"{len(table) * 3 // 4} rows that overlap" in repr(model)
    with pytest.warns(pdm.DataWarning, match="pass window='year'"):
        factory(table)


def test_a_short_table_whose_columns_tell_of_years_is_doubted():
    short = OVERLAPPING.head(6)
    assert pdm.binomial(short).spec.period == "quarter"
    with pytest.warns(pdm.DataWarning, match="pass window='year'"):
        pdm.binomial(short.rename(columns={"defaults": "bad_12m"}), defaults="bad_12m")
    with_ends = short.assign(until=short["year"] + pd.offsets.MonthEnd(12))
    with pytest.warns(pdm.DataWarning, match="pass window='year'"):
        pdm.binomial(with_ends)
    assert pdm.binomial(with_ends, window="quarter").spec.period == "quarter"


def test_each_default_is_counted_once_up_to_the_last_row():
    fitted = pdm.binomial(OVERLAPPING.iloc[2:-1], window="year").training_table
    assert fitted["defaults"].sum() == NEW_DEFAULTS[2:-1].sum()


def test_maximum_likelihood_takes_overlapping_years_if_they_are_declared():
    table = OVERLAPPING.assign(defaults=OVERLAPPING["defaults"] * (1 + QUARTERS.year % 3))
    found = pdm.classical.vasicek(table, window="year")
    assert found.params.equals(pdm.classical.vasicek(table.iloc[3::4]).params)
    with pytest.raises(pdm.InputError, match="window='year'"):
        pdm.classical.vasicek(OVERLAPPING)


def test_the_long_run_average_is_that_of_all_one_year_rates():
    mean = OVERLAPPING["defaults"].mean() / 1000
    assert risk.long_run_average(OVERLAPPING, window="year") == pytest.approx(mean)
    with pytest.warns(pdm.DataWarning, match="window='year'"):
        found = risk.long_run_average(by_grade(OVERLAPPING), by="rating")
    assert found.to_dict() == pytest.approx({"BB": mean / 4, "B": mean})


def test_single_quarters_are_compounded_once_they_are_declared():
    with pytest.raises(pdm.InputError, match=r"window='year'.*window='quarter'"):
        risk.long_run_average(SINGLE)
    survival = (1 - SINGLE["defaults"] / 1000).mask(SINGLE.index == 9).rolling(4).apply(np.prod)
    found = risk.long_run_average(SINGLE.drop(index=9), window="quarter")
    assert found == pytest.approx(1 - survival.mean())
    with pytest.raises(pdm.InputError, match="no whole year"):
        risk.long_run_average(SINGLE.head(3), window="quarter")


def test_a_declared_window_may_be_shorter_than_the_spacing():
    table = SINGLE.head(6).assign(year=pd.date_range("2020-01-31", periods=6, freq="2ME"))
    with pytest.raises(pdm.InputError, match=r"2 months apart.*window="):
        pdm.binomial(table)
    assert pdm.binomial(table, window="month").coords["year"][:2] == ("2020-01", "2020-03")
    with pytest.raises(pdm.InputError, match="closer together"):
        pdm.binomial(table.assign(year=pd.date_range("2020-01-01", periods=6, freq="W")))


def test_the_hint_of_overlap_is_rare_on_single_quarters_and_usual_on_sums():
    rng = np.random.default_rng(0)
    alarms = []
    for _ in range(40):
        obligors = int(10 ** rng.uniform(3, 5))
        tau = rng.uniform(0, 0.95)
        factor = signal.lfilter([np.sqrt(1 - tau**2)], [1, -tau], rng.normal(size=143))[100:]
        single = rng.binomial(obligors, conditional_pd(0.005, rng.uniform(0, 0.15), factor))
        tables = single[3:], np.convolve(single, np.ones(4), "valid")
        alarms.append([seem_to_overlap(np.arange(40), d, np.full(40, obligors), 4) for d in tables])
    false, true = np.sum(alarms, axis=0)
    assert false <= 2  # at a rate of 0.5%, more has a chance of 0.001
    assert true >= 30  # and so has fewer, at a rate of 90%


@pytest.mark.parametrize(
    "defaults", [np.full(40, 5), np.arange(40), np.round(20 + 9 * np.sin(np.arange(40) / 4))]
)
def test_invented_smooth_counts_give_no_hint(defaults):
    assert not seem_to_overlap(np.arange(40), defaults, np.full(40, 1000), 4)


@pytest.mark.parametrize(
    "parts",
    [
        {"quarter": QUARTERS.quarter},
        {"Qtr": "Q" + QUARTERS.quarter.astype(str)},
        {"month": QUARTERS.month_name(), "quarter": QUARTERS.quarter},
        {"report_date": QUARTERS},
        {"start": QUARTERS - pd.offsets.QuarterEnd(), "end": QUARTERS},
    ],
    ids=lambda parts: next(iter(parts)),
)
def test_a_year_and_its_part_may_be_in_two_columns(parts):
    table = SINGLE.assign(year=QUARTERS.year, **parts)
    model = pdm.binomial(table)
    assert model.training_table.equals(pdm.binomial(SINGLE).training_table)
    assert model.spec.rows.years(table).tolist() == model.spec.years


def test_dates_of_other_years_do_not_divide_a_repeated_year():
    table = SINGLE.assign(year=QUARTERS.year, due=QUARTERS + pd.DateOffset(years=5))
    with pytest.raises(pdm.InputError, match="a repeated year"):
        pdm.binomial(table)


def test_half_years_give_the_twelve_month_pd_of_two_periods():
    fit = fixed_fit(pdm.binomial(SINGLE.iloc[1::2]), draws=10, pd=0.01)
    forecast = fit.forecast(2)
    assert forecast.index.tolist() == ["2022H1", "2022H2"]
    loss = risk.expected_credit_loss(fit, 1, 1, stage=1, progressbar=False)
    assert loss["mean"].item() == pytest.approx(1 - 0.99**2)


def test_the_factories_warn_of_defaults_that_are_not_reported_yet():
    late = SINGLE.assign(obligors=10_000, defaults=np.random.default_rng(0).poisson(50, 40))
    late.loc[38:, "defaults"] = 0
    with pytest.warns(pdm.DataWarning, match="not to be reported yet: from 2021Q3"):
        pdm.binomial(late)


def moves_of(table):
    stay = table.assign(rating="B", to="B", obligors=table["obligors"] - table["defaults"])
    default = table.assign(rating="B", to="D", obligors=table["defaults"])
    better = table.assign(rating="BB", to="BB")
    return pd.concat([better, stay, default]).drop(columns="defaults")


def test_overlapping_moves_give_the_model_of_the_years_that_do_not_overlap():
    moves = moves_of(OVERLAPPING)
    model = pdm.migration(moves, window="year")
    decembers = pdm.migration(moves[moves["year"].dt.month == 12])
    pd.testing.assert_frame_equal(model.training_table, decembers.training_table)
    assert "30 dates between them are left out" in repr(model)
    with pytest.warns(pdm.DataWarning, match="pass window='year'"):
        pdm.migration(moves)


def test_the_period_of_moves_may_take_two_columns():
    moves = moves_of(SINGLE.head(8))
    split = moves.assign(year=moves["year"].dt.year, quarter=moves["year"].dt.quarter)
    wide = split.pivot_table("obligors", ["year", "quarter", "rating"], "to", "sum", fill_value=0)
    expected = pdm.migration(moves).training_table
    for table in (split, wide.reset_index()):
        pd.testing.assert_frame_equal(pdm.migration(table).training_table, expected)


def test_a_back_test_of_quarters_scores_each_by_its_distance_from_the_last():
    model = pdm.vasicek_ar1(SINGLE.head(36))
    last = np.full(36, -2.0)
    fit = fixed_fit(model, pd=0.005, rho=0.1, tau=0.9, factor=last, conditional_pd=0 * last + 0.02)
    result = in_this_process(pdm.rolling_backtest, {"known": lambda _: fit}, SINGLE, 2021)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    carried = 0.9 ** np.c_[1:5]
    rates = conditional_pd(0.005, 0.1, -2 * carried + np.sqrt(1 - carried**2) * nodes)
    chances = stats.binom.pmf(np.c_[SINGLE["defaults"].tail(4)], 1000, rates) @ weights
    expected = np.log(chances / weights.sum())
    np.testing.assert_allclose(result.forecasts["log_score"], expected, rtol=1e-4)


def test_held_out_rows_must_be_of_the_fits_period():
    decembers = OVERLAPPING[OVERLAPPING["year"].dt.month == 12]
    for factory, shaped in [(pdm.vasicek, pd.DataFrame), (pdm.migration, moves_of)]:
        rows = factory(shaped(decembers)).spec.rows
        with pytest.raises(pdm.InputError, match="a quarter apart"):
            rows.labelled(shaped(SINGLE.tail(2)))
        with pytest.warns(pdm.DataWarning, match="2021Q4 is taken to count a whole year"):
            rows.labelled(shaped(SINGLE.tail(1).assign(year="2021Q4")))
    rows = pdm.migration(moves_of(OVERLAPPING), window="year").spec.rows
    with pytest.warns(pdm.DataWarning, match="6 dates are left out"):
        held_out = rows.labelled(moves_of(OVERLAPPING.tail(8)))
    assert held_out["defaults"].sum() == decembers["defaults"].tail(2).sum()


def test_a_date_of_release_does_not_overrule_year_and_quarter():
    macro = pd.DataFrame(
        {"year": QUARTERS.year, "quarter": QUARTERS.quarter, "u": NEW_DEFAULTS[3:]}
    )
    released = macro.assign(release_date=QUARTERS + pd.Timedelta(days=30))
    drivers = [pdm.vasicek(SINGLE, macro=table).spec.drivers for table in (macro, released)]
    assert drivers[1].first == drivers[0].first
    np.testing.assert_array_equal(drivers[1].history, drivers[0].history)
