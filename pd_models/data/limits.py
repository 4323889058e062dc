"""Limits on the size of a problem, above what users bring, so that a slip is refused at once."""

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
