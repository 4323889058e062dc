"""A fitted logit in a credit officer's terms: PD ranges, and points."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pd_models.classical.result import ClassicalFit, score_of
from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.features.column_encoders import Woe
from pd_models.features.encoding import feature_columns
from pd_models.models.views import Effects, Score
from pd_models.results.fit import Fit, fitted


@takes_tables
def pd_ranges(
    fit: Fit | ClassicalFit, obligors: pd.DataFrame, features: Sequence[str]
) -> pd.DataFrame:
    """How far each feature moves the PD of a typical obligor (Fernandes and Rocha's Table 1).

    Each feature runs through its values in ``obligors`` while the other columns stay at their
    median or commonest category. ``ratio`` is ``max_pd / min_pd``, which the paper calls the odds;
    ``odds_ratio`` is the ratio of the odds proper.

    ``fit`` is a Bayesian or classical fit. ``features`` are the names of the columns to use.

    Examples
    --------
    >>> pdm.pd_ranges(loans_fit, loans, ["int_rate", "term"])["ratio"].idxmax()
    'int_rate'
    """
    columns.check_table(obligors)

    def typical(values: pd.Series) -> int:
        """The position of a row with the median value, or with the commonest category."""
        values = values.reset_index(drop=True).dropna()
        if not len(values):
            return 0
        if pd.api.types.is_numeric_dtype(values):
            return values.sort_values().index[len(values) // 2]
        return values.index[values == values.mode().iloc[0]][0]

    base = {name: values.iloc[typical(values)] for name, values in obligors.items()}
    rows = {}
    for values in feature_columns(obligors, features):
        distinct = values.drop_duplicates()
        if not columns.is_text(values):
            distinct = pd.Series(np.sort(columns.numbers(distinct, gaps=True)))
        chosen = np.unique(np.linspace(0, len(distinct) - 1, 500).astype(int))
        tried = pd.concat([distinct.iloc[chosen], distinct.dropna().iloc[-1:]], ignore_index=True)
        pds = fit.predict(pd.DataFrame(base | {values.name: tried}))["mean"]
        low, high = pds.min(), pds.max()
        with np.errstate(divide="ignore"):
            rows[values.name] = [low, high, high / low, high / low * (1 - low) / (1 - high)]
    names = ["min_pd", "max_pd", "ratio", "odds_ratio"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=names).rename_axis("feature")


def scorecard(
    fit: Fit | ClassicalFit, *, base_score: float = 600, base_odds: float = 50, pdo: float = 20
) -> pd.DataFrame:
    """The ``points`` of each bin of each feature. A score is their sum.

    The fit is a logit on weights of evidence, or an `additive_logit`. The latter's rows for a
    number are knots, between which the points are linear. A pair has a row for each two cells.

    ``base_score`` stands for ``base_odds`` survivors to one default, and ``pdo`` more points double
    those odds. A Bayesian fit uses its posterior means, so the score matches its plug-in PD.

    ``fit`` is a Bayesian or classical fit.

    References
    ----------
    Siddiqi, "Credit Risk Scorecards".

    Examples
    --------
    >>> pdm.scorecard(loans_fit).columns.tolist()
    ['woe', 'points']
    """
    if not (base_odds > 0 and pdo > 0):
        raise InputError("base_odds and pdo must be positive.")
    if isinstance(fit, ClassicalFit) or fitted(fit).find(Score):
        base, cells = _bins(
            score_of(fit) if isinstance(fit, ClassicalFit) else fitted(fit).view(Score)
        )
    else:
        base, cells = _cells(fitted(fit).view(Effects))
    per_logit = pdo / np.log(2)
    share = (base_score - per_logit * (np.log(base_odds) + base)) / len(cells)
    table = pd.concat(cells, names=["feature", "bin"])
    table["points"] = share - per_logit * table.pop("logit")
    return table


def _bins(score: Score) -> tuple[float, dict[str, pd.DataFrame]]:
    parts = [part for part in score.encoder.parts if isinstance(part, Woe)]
    if not parts or len(parts) < len(score.encoder.parts):
        raise InputError(f"A scorecard needs {Effects.needs}.")
    intercept, *slopes = score.coefficients
    return intercept, {
        part.column: pd.DataFrame({"woe": part.woe, "logit": slope * part.woe}, part.labels)
        for part, slope in zip(parts, slopes)
    }


def _cells(effects: Effects) -> tuple[float, dict[str, pd.DataFrame]]:
    return effects.base.mean(), {
        term.name: pd.DataFrame(dict.fromkeys(["effect", "logit"], draws.mean(axis=0)), term.labels)
        for term, draws in zip(effects.terms, effects.draws)
    }
