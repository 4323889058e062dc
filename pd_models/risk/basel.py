"""Risk weights and capital under the internal-ratings-based approach (CRE31 and CRE32)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice, check_fraction, warn
from pd_models.data.frames import takes_tables
from pd_models.likelihoods.vasicek import basel_correlation, conditional_pd
from pd_models.models.views import (
    Predictor,
)
from pd_models.results.summaries import COLUMNS, row_slices, summarise
from pd_models.risk.sources import Source, with_total

_FLOORS = {"corporate": 0.0005, "mortgage": 0.0005, "revolving": 0.001, "other_retail": 0.0005}
_LOWEST_PD = 1e-5  # the maturity adjustment has a pole at 2.93e-6
_LONGEST_MATURITY, _LARGEST_SALES = 50, 1e6  # beyond these, the unit is in doubt
_AS_IF_DEFAULTED = 0.99  # default grades are often coded just below 1


def _requirement(
    source: Source, lgd: Any, maturity: Any, sales: Any, asset_class: str, floor: float | None
) -> tuple[Predictor, np.ndarray]:
    """K, the capital for each unit of exposure: draw by draw, and at each row's mean PD."""
    check_choice("asset_class", asset_class, _FLOORS)
    least = _FLOORS[asset_class] if floor is None else check_fraction("floor", floor, closed=True)
    loss, years = source.fractions("lgd", lgd), source.amounts("maturity", maturity)
    if years.max() > _LONGEST_MATURITY:
        warn(f"maturity reaches {years.max():g}, and is read as years. Is it in months or days?")
    years, relief = np.clip(years, 1, 5), np.zeros(len(loss))
    if sales is not None:
        if asset_class != "corporate":
            raise InputError("sales applies only to asset_class='corporate'.")
        values = source.series("sales", sales)
        millions = np.nan_to_num(columns.numbers(values, gaps=True), nan=50)
        columns.refuse(values, millions < 0, "negative values", "Give sales in EUR million.")
        if millions.max() > _LARGEST_SALES:
            warn(f"sales reach {millions.max():g}, and are read as EUR million. Check the unit.")
        relief = 0.04 * (1 - (np.clip(millions, 5, 50) - 5) / 45)

    def requirement(part: slice, unfloored: np.ndarray) -> np.ndarray:
        pds = np.maximum(unfloored, least)
        rho, adjustment = {"mortgage": 0.15, "revolving": 0.04}.get(asset_class), 1.0
        if asset_class == "other_retail":
            rho = basel_correlation(pds, 0.03, 0.16, 35)
        elif asset_class == "corporate":
            if np.any((pds > 0) & (pds < _LOWEST_PD)):
                raise InputError(
                    f"The maturity adjustment breaks down for PDs below {_LOWEST_PD:g}. "
                    "Set floor to that or more."
                )
            rho = basel_correlation(pds) - relief[part, None]
            b = (0.11852 - 0.05478 * np.log(np.maximum(pds, _LOWEST_PD))) ** 2
            adjustment = (1 + (years[part, None] - 2.5) * b) / (1 - 1.5 * b)
        return loss[part, None] * (conditional_pd(pds, rho, -ndtri(0.999)) - pds) * adjustment

    means = source.means()
    if len(defaulted := source.rows.index[np.maximum(means[:, 0], least) >= _AS_IF_DEFAULTED]):
        warn(
            f"The PD is 1, or nearly, in row {columns.listed(defaulted)}, which gets next to no "
            "capital: the formula covers unexpected loss alone, and is not for defaulted "
            "exposures. Leave those out, and compute their capital and provisions separately."
        )
    return lambda part: requirement(part, source.pds(part)), requirement(slice(None), means)[:, 0]


@takes_tables
def risk_weight(
    pds: Any,
    lgd: Any = 0.45,
    maturity: Any = 2.5,
    *,
    rows: pd.DataFrame | None = None,
    sales: Any = None,
    asset_class: str = "corporate",
    floor: float | None = None,
    prob: float = 0.95,
) -> Any:
    """The Basel risk weight, as a fraction of exposure.

    Parameters
    ----------
    pds
        Plain PDs or a column of ``rows``, which give plain weights: a Series if any argument is
        labelled. Or a `Fit` or a [row, draw] array, which give each row's ``mean``, ``sd``,
        ``lower`` and ``upper`` over the draws, each floored first, and ``plug_in``, the weight at
        the mean PD. A supervisor expects ``plug_in``, since the rule takes one PD for each grade.
        The formula is mostly concave, so ``mean`` is usually lower. A PD of 0.99 or more raises a
        warning: defaulted exposures are not covered.
    lgd, maturity, sales
        One value, one for each row, or a column of ``rows``. Maturity is in years, held to 1..5,
        and plays no part in retail. Sales, in EUR million, bring the SME adjustment, unless NaN.
    rows
        For a fit: the obligors or grades. By default, those that it was fitted to.
    asset_class
        ``"corporate"``, or retail: ``"mortgage"``, ``"revolving"`` or ``"other_retail"``.
    floor
        The least PD: by default 0.05%, and 0.10% for revolving. Revolving accounts that are repaid
        in full each period take 0.0005. Basel II had 0.0003.
    prob
        The intervals' probability.

    References
    ----------
    Basel Committee on Banking Supervision, Basel Framework, chapters CRE31 and CRE32.

    Examples
    --------
    >>> round(pdm.risk.risk_weight(0.01, lgd=0.45, maturity=2.5), 4)
    0.9232
    """
    source = Source.of(pds, rows, lgd, maturity, sales).yearly()
    requirement, plug_in = _requirement(source, lgd, maturity, sales, asset_class, floor)
    weights = source.result(lambda part: 12.5 * requirement(part), prob)
    return weights.assign(plug_in=12.5 * plug_in) if source.draws > 1 else weights


@takes_tables
def capital(
    pds: Any,
    exposure: Any,
    lgd: Any = 0.45,
    maturity: Any = 2.5,
    *,
    rows: pd.DataFrame | None = None,
    by: Any = None,
    sales: Any = None,
    asset_class: str = "corporate",
    floor: float | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Capital, 8% of risk-weighted exposure, in ``total`` and for each group of ``by``.

    The columns are ``mean``, ``sd``, ``lower`` and ``upper``. It is summed draw by draw, so the
    interval allows for the rows' shared parameters. For a fit or draws there is also ``plug_in``,
    the capital at the mean PDs, which is the figure that a supervisor expects. ``exposure`` is each
    row's, also where it is one number. The other arguments are as for `risk_weight`.

    ``pds``, ``lgd``, ``maturity``, ``rows``, ``sales``, ``asset_class`` and ``floor`` are as for
    `risk_weight`. ``prob`` is the intervals' probability.

    Examples
    --------
    >>> round(float(pdm.risk.capital([0.01, 0.01], exposure=[60, 40]).loc["total", "mean"]), 2)
    7.39
    """
    source = Source.of(pds, rows, exposure, lgd, maturity, sales, by).yearly()
    requirement, plug_in = _requirement(source, lgd, maturity, sales, asset_class, floor)
    amounts, (group, labels) = source.amounts("exposure", exposure), source.groups(by)
    sums = np.zeros((group.max() + 1, source.draws))
    for part in row_slices(len(group), source.draws):
        np.add.at(sums, group[part], amounts[part, None] * requirement(part))
    draws = with_total(sums, labels)
    table = pd.DataFrame(summarise(draws.to_numpy(), prob), draws.index, COLUMNS)
    if source.draws > 1:
        table["plug_in"] = with_total(np.bincount(group, amounts * plug_in)[:, None], labels)[0]
    return table
