"""Limits on the size of a problem, above what users bring, so that a slip is refused at once."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pd_models.data.errors import InputError, check_count


class Limit(NamedTuple):
    most: int
    unit: str  # in the plural
    remedy: str

    def check(self, subject: str, size: float) -> None:
        """``subject`` comes before the size in the message, as in "The table has"."""
        if size > self.most:
            raise InputError(
                f"{subject} {size:,} {self.unit}, but the limit is {self.most:,}. {self.remedy}"
            )


_MERGE = "Merge neighbouring grades, and check that the column holds ratings and not scores."
MIGRATION_GRADES = Limit(150, "grades", _MERGE)
SHADOW_GRADES = Limit(150, "grades", _MERGE)
COHORT_GRADES = Limit(2_000, "grades", f"{_MERGE} For buckets of a score, use pd_curve.")
GRADES_OF_MOVES = Limit(5_000, "grades", _MERGE)
CURVE_GRADES = Limit(
    100_000, "grades", "Put the scores into buckets. For a row for each obligor, use logit."
)
MASTER_SCALE = Limit(100_000, "grades", "A master scale usually has 7 to 25.")

_OWN_PERIODS = "Count it in the PDs' own periods, such as 360 for thirty years of months."
LIFE = Limit(1_200, "periods", _OWN_PERIODS)  # of a loan, and the horizon of a matrix
COHORT_YEARS = Limit(2_000, "years", "Give the years for which the obligors were followed.")
HORIZON = Limit(12_000, "periods", _OWN_PERIODS)


def check_horizon(name: str, value: object) -> int:
    """A whole number of periods within the limit."""
    horizon = check_count(name, value)
    HORIZON.check(f"{name} is", horizon)
    return horizon


FEATURES = Limit(
    3000,
    "features",
    "Choose among them first, as with pd_models.features.screen.",
)
# For the models that have a matrix over the knots of all features.
JOINT_FEATURES = Limit(
    500,
    "features",
    "Choose among them first, by pd_models.features.screen or additive_logit's max_features=.",
)
_CONTAINERS_MEMORY = Path("/sys/fs/cgroup/memory.max")


def check_features(limit: Limit, features: int, rows: int, bytes_a_value: int = 60) -> None:
    """Their number, and the memory that they need. The default is that of an additive model."""
    limit.check("The model has", features)
    remedy = (
        "Use fewer features, or fewer rows: keep the defaults, sample the survivors, and give the "
        "true rate as population_rate= where the model takes it."
    )
    subject = f"{rows:,} rows of {features:,} {limit.unit}"
    check_memory(subject, rows * features * bytes_a_value, remedy)


def check_memory(subject: str, needed: int, remedy: str) -> None:
    """For sizes that multiply, each of which is within its limit. ``needed`` is in bytes."""
    if needed > (memory := _memory()):
        raise InputError(
            f"{subject} need at least {needed / 1e9:,.1f} GB, and this machine has "
            f"{memory / 1e9:,.1f} GB. {remedy}"
        )


def _memory() -> float:
    """In bytes. It is infinite where the system does not say, as on Windows."""
    found = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        found.append(int(_CONTAINERS_MEMORY.read_text()))
    return min(found)
