"""What a fit with ``prior=`` can tell a validator about the model that it borrowed from.

A logit with p coefficients, fitted to d defaults, leaves a variance of about p / d in a borrower's
log odds. So a prior that leaves the variance V tells as much as p / V defaults would. Its worth is
that, less what it would be worth with no trust at all. Here p counts the features of both models,
and V is that of `terms.borrowed`, over rows that weigh as their expected defaults do. V allows for
own effects of a typical size even in a model that has none, since the portfolios may still differ.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.data.errors import tail_probabilities
from pd_models.data.records import Record
from pd_models.data.sample import count_as_text
from pd_models.validation.disagreement import Band

CLEAR = 0.05  # the p-value below which the new rows are said to disagree
TYPICAL_VARIANCE = 1.5  # of the log odds, as in a scorecard with a Gini of about 0.6
_MOST_NAMED = 3


class PriorSds(NamedTuple):
    """Those that go with a level of trust, which may be an array or a tensor."""

    slope: Any
    own: Any

    @classmethod
    def at(cls, trust: Any, distrust: Any, flatness: Any) -> "PriorSds":
        """``distrust`` is ``1 − trust``, which a caller may know more precisely."""
        squared_distance = distrust * (1 + trust)
        return cls(
            slope=0.05 + 0.5 * trust * squared_distance**0.5,
            own=(squared_distance + trust**2 * flatness) ** 0.5,
        )


class TrustFigures(NamedTuple):
    trust: float  # the posterior mean
    slope: float  # the posterior mean
    worth: float  # in defaults, the posterior median
    worth_lower: float
    worth_upper: float


@dataclass(frozen=True)
class Borrowing(Record):
    source: str
    features: int
    flatness: float
    score_variance: float
    error_variance: float  # of the old fit's log odds, about its estimates
    level: Band
    bands: list[Band]  # each feature's worst, from the worst on
    cautions: list[str]  # what was doubtful when the old model was read

    def worth(self, trust: np.ndarray) -> np.ndarray:
        """In defaults."""

        def defaults(trust: np.ndarray | float) -> np.ndarray | float:
            sds = PriorSds.at(trust, 1 - trust, self.flatness)
            of_old = sds.slope**2 * self.score_variance + trust**2 * self.error_variance
            return self.features / (of_old + sds.own**2 * TYPICAL_VARIANCE)

        return np.maximum(defaults(trust) - defaults(0.0), 0)

    @property
    def table(self) -> pd.DataFrame:
        names = ["feature", "label", "obligors", "expected", "defaults", "p_value"]
        table = pd.DataFrame(map(asdict, self.bands), columns=names)
        return table.rename(columns={"label": "band"}).set_index("feature")

    def figures(self, posterior: Mapping[str, np.ndarray], prob: float) -> TrustFigures:
        lower, upper = tail_probabilities(prob)
        trust = posterior["trust"]
        worth = np.quantile(self.worth(trust), [0.5, lower, upper]).tolist()
        return TrustFigures(float(trust.mean()), float(posterior["prior_slope"].mean()), *worth)

    def of_trust(self, figures: TrustFigures) -> str:
        low, high = map(rounded_defaults, [figures.worth_lower, figures.worth_upper])
        return (
            f"The prior is {self.source}. The data leave it a trust of {figures.trust:.2f}, on a "
            f"scale from 0 to 1, and its log odds a slope of {figures.slope:.2f}. It is worth "
            f"about {rounded_defaults(figures.worth)} defaults ({low} to {high})."
        )

    def of_level(self) -> str:
        level = self.level
        differs = ". The gap is too wide for chance alone" if level.p_value < CLEAR else ""
        return (
            f"The prior expects {level.expected:,.1f} defaults of these rows, which have "
            f"{count_as_text(level.defaults)}{differs}."
        )

    def of_bands(self) -> str:
        if not self.bands:
            return "Without both defaults and survivors, the rows can hardly test its ranking."
        clear = [band for band in self.bands if band.p_value < CLEAR]
        if not clear:
            return "Apart from the level, the rows do not clearly disagree on any feature."
        named = [
            f"{band.feature} {band.label}, with {count_as_text(band.defaults)} defaults for "
            f"{band.expected:,.1f} expected"
            for band in clear[:_MOST_NAMED]
        ]
        if rest := len(clear) - len(named):
            named.append(f"and {rest} more {'feature' if rest == 1 else 'features'}")
        return f"Apart from the level, the rows disagree on {'; '.join(named)}."


def rounded_defaults(defaults: float) -> str:
    """To two digits, since it is a rough figure."""
    return f"{float(f'{defaults:.2g}'):,.0f}"
