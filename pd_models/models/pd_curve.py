"""Andrlíková's PD curves over a rating scale.

    defaults[grade] ~ Binomial(obligors[grade], pd[grade])
    logit pd = beta0 + beta1 × ramp(score)

The ramp is the score itself, a line that bends at a ``knot``, or a Box-Cox transform with the power
``lam``. By default the priors are on the worst grade's logit, ``level``, and on a positive ``rise``
up to it from an inner score, 30% of the scale away:

    logit pd = level + rise × (ramp(score) − ramp(worst)) / (ramp(worst) − ramp(inner))

The paper's priors are on the betas themselves.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import expit, logit

from pd_models.core.predictors import ByRow
from pd_models.core.rows import CountRows
from pd_models.core.spec import Advice, Noise, PDModel, Spec, row_by_row
from pd_models.core.views import (
    Curve,
    Posterior,
    Shift,
    View,
)
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.grades import Scale, grade_table
from pd_models.data.keywords import renamed
from pd_models.data.sample import Sample
from pd_models.kernels.preconditioning import RoughCurveFit
from pd_models.priors.base import (
    POSITIVE,
    REAL_LINE,
    Prior,
    PriorLike,
    as_prior,
    gamma,
    is_paper,
    normal,
    uniform,
)
from pd_models.priors.random_effect import preconditioned
from pd_models.terms.curve_forms import (
    COEFFICIENTS,
    SHAPES,
    basis,
    check_form,
    curve_logits,
    shape_of,
)

_ANCHOR = 0.3  # `rise` spans this share of the scale, at the worst end, where the defaults are


class _Anchors(NamedTuple):
    """The two scores between which the logit grows by ``rise``."""

    inner: Any
    worst: Any


@takes_tables
@renamed("rate", to="default_rate")
def pd_curve(
    grades: pd.DataFrame,
    form: str = "logistic",
    *,
    priors: str = "default",
    level_prior: PriorLike | None = None,
    rise_prior: PriorLike | None = None,
    beta_prior: PriorLike | None = None,
    lam_prior: PriorLike | None = None,
    knot_prior: PriorLike | None = None,
    rating: str = "rating",
    score: str | None = None,
    higher_is_safer: bool = False,
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
    default_rate: str = "default_rate",
) -> pm.Model:
    """A PD for every grade, from a curve that rises with risk in every draw.

    The logit of the PD is a function of the grade's score x. Defaults are binomial, so a fit
    describes one year, without correlation between obligors. A prior that the chosen ``form`` and
    ``priors`` do not use is refused.

    Parameters
    ----------
    grades
        A table of obligors and defaults with one row for each grade or score bucket, up to
        100,000.
    form
        The curve of the logit PD. ``"logistic"`` is the line ``beta0 + beta1 x``. ``"piecewise"``
        is that line with the slope ``beta2`` past a ``knot``. ``"boxcox"`` is
        ``beta0 + beta1 (x ** lam − 1) / lam``, and needs positive scores.
    priors
        By default the priors are on the curve's ``level`` and ``rise``, which are far less
        collinear than the betas. ``"paper"`` puts unconstrained normal priors on the betas
        themselves, so that a curve need not rise.
    level_prior
        The prior of the worst grade's logit PD, as a PreliZ distribution. By default it is
        Normal(−2, 2).
    rise_prior
        The prior of the rise in the logit PD over the worst 30% of the scale, which must be
        positive. By default it is Gamma(3, 0.75), of mean 4.
    beta_prior
        The prior of each beta under ``priors="paper"``. The paper gives no values, and the default
        is Normal(0, 100).
    lam_prior
        The prior of the Box-Cox power, at which 1 is a straight line. By default it is Normal(1,
        1.5).
    knot_prior
        The prior of the score at which the piecewise curve bends. By default it is uniform over the
        scale. Under ``priors="paper"`` it is normal around the scale's middle, with an sd of a
        quarter of its length.
    rating
        The name of the column of grades. Agency labels are put in order and scored by notch, from
        AAA = 1 to CCC/C = 17. Numbers, labels such as R1 to R10, and an ordered categorical give
        their own order. Any other labels keep the order of the rows.
    score
        The name of a column that places each grade on a numeric scale. By default a column named
        ``score`` is used if there is one, and otherwise the scores follow from the grades' labels.
    higher_is_safer
        Whether the best grade has the highest score. By default it has the lowest.
    obligors
        The name of the column that counts the obligors at the start of the period.
    defaults
        The name of the column that counts the defaults among them.
    rate
        The former name of ``default_rate``. It still works, but give only one of the two.
    default_rate
        The name of a column of default rates, as fractions. It is read only where the table has no
        column of defaults.

    Returns
    -------
    pymc.Model
        The model, ready for `fit`. Its posterior has ``pd[rating]``, ``beta0`` and ``beta1``. The
        piecewise curve adds ``beta2`` and ``knot``, and the Box-Cox curve adds ``lam``. Under the
        default priors it also has ``level`` and ``rise``.

    References
    ----------
    Andrlíková, "Bayesian default probability models".

    Examples
    --------
    >>> model = pdm.pd_curve(pdm.datasets.sp_grades(year=2011).iloc[::-1], form="boxcox")
    >>> model.coords["rating"][:3]
    ('AAA', 'AA+', 'AA')
    """
    counts = CountColumns(obligors, defaults, default_rate)
    scale, table = grade_table(grades, rating, score, higher_is_safer, counts)
    check_form(form, scale.scores)
    given = {
        "level": level_prior,
        "rise": rise_prior,
        "beta": beta_prior,
        "lam": lam_prior,
        "knot": knot_prior,
    }
    chosen = _resolve_priors(form, priors, given, scale.scores)
    return PDModel.of_table(PDCurve(form, scale, counts, chosen), table)


def _resolve_priors(
    form: str, priors: str, given: Mapping[str, PriorLike | None], scores: np.ndarray
) -> dict[str, Prior]:
    """The prior of each parameter that this curve has: the user's, or else the default."""
    low = float(scores.min())
    high = float(scores.max())
    paper = is_paper(priors)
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
    chosen = {}
    for name in used:
        support = POSITIVE if name == "rise" else REAL_LINE
        chosen[name] = as_prior(f"{name}_prior", given[name], standard[name], support)
    if form == "piecewise" and not paper:
        chosen["bend"] = normal(0, 0.7)
    return chosen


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
        return Advice(target_accept=0.97, thinning=6 if self.form == "piecewise" else 1)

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

    def define(self, model: PDModel, sample: Sample) -> None:
        model.add_coord("rating", self.scale.labels)
        scores = pytensor.shared(self.scale.scores)
        anchors = _Anchors(*map(pytensor.shared, self._anchors))

        values = {
            name: prior.to_pymc(name) for name, prior in self.priors.items() if name != "beta"
        }
        if "beta" in self.priors:
            values |= self._define_free_betas(scores, values, sample)
        else:
            self._define_implied_betas(anchors, values)
        logits = self._logits(scores, anchors, values, pt)
        pm.Deterministic("pd", pt.sigmoid(logits), dims="rating")

        obligors = pytensor.shared(sample.obligors)
        defaults = pytensor.shared(sample.defaults)
        pm.Binomial("defaults", obligors, logit_p=logits, observed=defaults, dims="rating")

    def _define_implied_betas(self, anchors: _Anchors, values: dict[str, Tensor]) -> None:
        worst = self._ramp(anchors.worst, values, pt)
        slope = values["rise"] / (worst - self._ramp(anchors.inner, values, pt))
        pm.Deterministic("beta0", values["level"] - slope * worst)
        pm.Deterministic("beta1", slope)
        if "bend" in values:
            pm.Deterministic("beta2", slope * pt.exp(values["bend"]))

    def _define_free_betas(
        self, scores: Tensor, shapes: dict[str, Tensor], sample: Sample
    ) -> dict[str, Tensor]:
        shape = next(iter(shapes.values()), None)
        design = pt.stack([pt.ones_like(scores), *basis(self.form, scores, shape, pt)])
        rough = RoughCurveFit(design, len(COEFFICIENTS[self.form]), self.scale.scores, sample)
        later: list[Tensor] = []
        for name in reversed(COEFFICIENTS[self.form]):
            later.insert(0, preconditioned(name, self.priors["beta"], rough.before(later)))
        return dict(zip(COEFFICIENTS[self.form], later))

    @property
    def _anchors(self) -> _Anchors:
        best, worst = self.scale.scores[[0, -1]]
        return _Anchors(inner=worst + _ANCHOR * (best - worst), worst=worst)

    def _ramp(self, x: Any, values: Mapping[str, Any], xp: ModuleType) -> Any:
        """A rising function of the score with the curve's shape. ``xp`` is NumPy or PyTensor."""
        shape = shape_of(self.form, values)
        first, *second = basis(self.form, x, shape, xp)
        return first + xp.exp(values["bend"]) * second[0] if second else first

    def _logits(self, x: Any, anchors: _Anchors, values: Mapping[str, Any], xp: ModuleType) -> Any:
        if "beta" in self.priors:
            return curve_logits(self.form, x, values, xp)
        # Box-Cox keeps its shape under a change of units, and its precision near 1.
        unit = anchors.worst if self.form == "boxcox" else 1
        at, inner, worst = (self._ramp(score / unit, values, xp) for score in (x, *anchors))
        return values["level"] + values["rise"] * (at - worst) / (worst - inner)

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> ByRow:
        x = self.scale.scores_of(rows)
        check_form(self.form, x)
        return ByRow(lambda x: expit(self._logits(x, self._anchors, posterior, np)), [x[:, None]])

    def views(self, posterior: Posterior) -> list[View]:
        return [Curve(self.scale.labels), Shift(self._shifted), row_by_row(self, posterior)]

    def _shifted(self, posterior: xr.Dataset, shift: xr.DataArray) -> xr.Dataset:
        moved = {name: posterior[name] + shift for name in ("beta0", "level") if name in posterior}
        return posterior.assign(moved | {"pd": expit(logit(posterior["pd"]) + shift)})
