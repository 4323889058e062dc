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


HORIZON = Limit(
    12_000,
    "periods",
    "Count it in the PDs' own periods, such as 360 for thirty years of months.",
)


def check_horizon(name: str, value: object) -> int:
    """A whole number of periods within the limit."""
    horizon = check_count(name, value)
    HORIZON.check(f"{name} is", horizon)
    return horizon
