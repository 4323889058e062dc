"""Andrlíková's PD curves over a rating scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import expit, logit

from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.grades import Scale, grade_table
from pd_models.likelihoods.approximation import rough_logit
from pd_models.likelihoods.curve_forms import COEFFICIENTS, SHAPES, basis, check_form, curve_logits
from pd_models.likelihoods.hint import Hint
from pd_models.models.rows import CountRows
from pd_models.models.spec import Advice, Noise, PDModel, Spec, row_by_row
from pd_models.models.views import (
    Curve,
    Posterior,
    Predictor,
    Shift,
    View,
)
from pd_models.priors.base import (
    POSITIVE,
    REAL_LINE,
    Prior,
    as_prior,
    gamma,
    is_paper,
    normal,
    uniform,
)
from pd_models.priors.random_effect import with_hint

_ANCHOR = 0.3  # `rise` spans this share of the scale, at the worst end, where the defaults are


@takes_tables
def pd_curve(
    grades: pd.DataFrame,
    form: str = "logistic",
    *,
    priors: str = "default",
    level_prior: Any = None,
    rise_prior: Any = None,
    beta_prior: Any = None,
    lam_prior: Any = None,
    knot_prior: Any = None,
    rating: str = "rating",
    score: str | None = None,
    higher_is_safer: bool = False,
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
) -> pm.Model:
    """A PD for every grade, from a curve that rises with risk in every draw.

    The logit of the PD at score x is ``beta0 + beta1 x`` (``"logistic"``); that with slope
    ``beta2`` past a ``knot`` (``"piecewise"``); or ``beta0 + beta1 (x ** lam − 1) / lam``
    (``"boxcox"``). Defaults are binomial, so a fit describes one year, without correlation.

    Parameters
    ----------
    grades
        One row a grade or score bucket. Agency labels are put in order and scored by notch, AAA = 1
        to CCC/C = 17. An ordered categorical or numbers are followed. Other labels keep row order.
    priors
        ``"paper"`` puts unconstrained normal priors on the printed parameters, so that curves need
        not rise. The paper gives no values; Normal(0, 100) is used, or ``beta_prior``.
    level_prior, rise_prior
        For the worst grade's logit PD, by default Normal(−2, 2); and for its rise over the worst
        30% of the scale, by default Gamma(3, 0.75). These are far less collinear than the betas.
    lam_prior, knot_prior
        By default Normal(1, 1.5), and uniform over the scale.
    rating, score
        Column names. A column named ``score`` is used where there is one.
    higher_is_safer
        Whether the best grade has the highest score.
    form
        ``"logistic"``, ``"piecewise"`` or ``"boxcox"``.
    obligors, defaults, rate
        The columns' names.

    References
    ----------
    Andrlíková, "Bayesian default probability models".

    Examples
    --------
    >>> model = pdm.pd_curve(pdm.datasets.sp_grades(year=2011).iloc[::-1], form="boxcox")
    >>> model.coords["rating"][:3]
    ('AAA', 'AA+', 'AA')
    """
    counts = CountColumns(obligors, defaults, rate)
    scale, table = grade_table(grades, rating, score, higher_is_safer, counts)
    check_form(form, scale.scores)
    low, high = float(scale.scores.min()), float(scale.scores.max())
    paper = is_paper(priors)
    given = {"level": level_prior, "rise": rise_prior, "beta": beta_prior}
    given |= {"lam": lam_prior, "knot": knot_prior}
    standard: dict[str, Prior] = {
        "level": normal(-2, 2),
        "rise": gamma(3, 0.75),
        "beta": normal(0, 100),
        "lam": normal(1, 1.5),
        "knot": normal((low + high) / 2, (high - low) / 4) if paper else uniform(low, high),
    }
    used = [*(["beta"] if paper else ["level", "rise"]), *SHAPES[form]]
    for name, prior in given.items():
        if prior is not None and name not in used:
            raise InputError(f"{name}_prior plays no part with form={form!r}, priors={priors!r}.")
    chosen = {
        k: as_prior(f"{k}_prior", given[k], standard[k], POSITIVE if k == "rise" else REAL_LINE)
        for k in used
    }
    if form == "piecewise" and not paper:
        chosen["bend"] = normal(0, 0.7)
    return PDModel(PDCurve(form, scale, counts, chosen), table)


@dataclass(frozen=True)
class PDCurve(Spec):
    form: str
    scale: Scale
    counts: CountColumns
    priors: dict[str, Prior]

    title = "PD curve"

    @property
    def advice(self) -> Advice:
        # The knot's posterior often has two modes, and NUTS crosses between them only now and then.
        return Advice(0.97, 6 if self.form == "piecewise" else 1)

    @property
    def rows(self) -> CountRows:
        return CountRows(self.counts, scale=self.scale)

    @property
    def parameters(self) -> list[str]:
        return [*COEFFICIENTS[self.form], *SHAPES[self.form], "pd"]

    def describe(self) -> dict[str, str]:
        equation = {
            "logistic": "beta1 x",
            "piecewise": "beta1 min(x, knot) + beta2 max(x − knot, 0)",
            "boxcox": "beta1 (x ** lam − 1) / lam",
        }[self.form]
        meaning = {
            "level": ", the worst grade's logit PD",
            "rise": ", over the worst 30% of the scale",
            "bend": ", log(beta2 / beta1)",
        }
        scores = (f"{label}: {x:g}" for label, x in zip(self.scale.labels, self.scale.scores))
        priors = {name: f"{prior}{meaning.get(name, '')}" for name, prior in self.priors.items()}
        return {"model": f"logit pd = beta0 + {equation}", "x": ", ".join(scores), **priors}

    def _anchors(self) -> np.ndarray:
        best, worst = self.scale.scores[[0, -1]]
        return np.array([worst + _ANCHOR * (best - worst), worst])

    def _ramp(self, x: Any, values: Any, xp: Any) -> Any:
        """A rising function of the score with the curve's shape."""
        shape = values[SHAPES[self.form][0]] if SHAPES[self.form] else None
        first, *second = basis(self.form, x, shape, xp)
        return first + xp.exp(values["bend"]) * second[0] if second else first

    def _logits(self, x: Any, anchors: Any, values: Any, xp: Any) -> Any:
        if "beta" in self.priors:
            return curve_logits(self.form, x, values, xp)
        # Box-Cox keeps its shape under a change of units, and its precision near 1.
        unit = anchors[1] if self.form == "boxcox" else 1
        at, inner, worst = (self._ramp(v / unit, values, xp) for v in (x, anchors[0], anchors[1]))
        return values["level"] + values["rise"] * (at - worst) / (worst - inner)

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        model.add_coord("rating", self.scale.labels)
        obligors, defaults = self.counts.read(table)
        x, anchors = pytensor.shared(self.scale.scores), pytensor.shared(self._anchors())
        values = {name: p.to_pymc(name) for name, p in self.priors.items() if name != "beta"}
        if "beta" in self.priors:
            values |= self._add_free_coefficients(x, values, obligors, defaults)
        else:
            inner, worst = (self._ramp(anchors[i], values, pt) for i in range(2))
            slope = values["rise"] / (worst - inner)
            pm.Deterministic("beta0", values["level"] - slope * worst)
            pm.Deterministic("beta1", slope)
            if "bend" in values:
                pm.Deterministic("beta2", slope * pt.exp(values["bend"]))
        logits = self._logits(x, anchors, values, pt)
        pm.Deterministic("pd", pt.sigmoid(logits), dims="rating")
        n, observed = pytensor.shared(obligors), pytensor.shared(defaults)
        pm.Binomial("defaults", n, logit_p=logits, observed=observed, dims="rating")

    def _add_free_coefficients(
        self, x: Tensor, shapes: dict[str, Tensor], obligors: np.ndarray, defaults: np.ndarray
    ) -> dict[str, Tensor]:
        """Each coefficient is whitened given the shape and the coefficients after it."""
        scores = ((self.scale.scores - self.scale.scores.mean()) / self.scale.scores.std())[:, None]
        level, slope = rough_logit(scores, defaults, obligors)
        logits = level + scores @ slope
        weights = obligors * expit(logits) * expit(-logits)
        pulls = pytensor.shared(weights * logits + defaults - obligors * expit(logits))
        design = pt.stack(
            [pt.ones_like(x), *basis(self.form, x, next(iter(shapes.values()), None), pt)]
        )
        systems = [((design * pytensor.shared(weights)) @ design.T, design @ pulls)]
        names = COEFFICIENTS[self.form]
        for _ in names[1:]:  # integrate out the first coefficient that is left
            precision, shift = systems[-1]
            ratios = precision[1:, 0] / (precision[0, 0] + 1e-4)
            reduced = precision[1:, 1:] - ratios[:, None] * precision[0, 1:]
            systems.append((reduced, shift[1:] - ratios * shift[0]))
        later: list[Tensor] = []
        for name, (precision, shift) in reversed(list(zip(names, systems))):
            pull = shift[0] - sum(precision[0, i] * value for i, value in enumerate(later, 1))
            later.insert(
                0, with_hint(name, self.priors["beta"], Hint(pt.abs(precision[0, 0]), pull))
            )
        return dict(zip(names, later))

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        x = self.scale.scores_of(rows)
        check_form(self.form, x)
        return lambda part: expit(self._logits(x[part, None], self._anchors(), posterior, np))

    def views(self, posterior: Posterior) -> list[View]:
        return [Curve(self.scale.labels), Shift(self._shifted), row_by_row(self, posterior)]

    def _shifted(self, posterior: xr.Dataset, shift: xr.DataArray) -> xr.Dataset:
        moved = {name: posterior[name] + shift for name in ("beta0", "level") if name in posterior}
        return posterior.assign(moved | {"pd": expit(logit(posterior["pd"]) + shift)})
