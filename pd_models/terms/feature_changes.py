"""Which features change within loans, and what a forecast must say of them."""

from collections.abc import Mapping
from dataclasses import dataclass

from pd_models.data import columns
from pd_models.data.errors import warn
from pd_models.data.records import Record
from pd_models.terms.fading import LaterHazard

_FIXED = "Features keep their last values, and the age's effect is flat past the oldest seen."
_HELD = "Forecasts past one period hold the features fixed, which can be far off"
_REFIT = "Fit it again, and it will learn how their effects fade."
_FURTHEST = 2  # times the periods seen, up to which unsettled effects are held flat with no warning


@dataclass(frozen=True)
class FeatureChanges(Record):
    names: list[str] | None  # of the features that change; None if the rows could not tell
    is_outdated: bool = False  # it was fitted by a release that held every feature fixed

    @property
    def _listed(self) -> str:
        return columns.listed(self.names or [])

    def describe(self, later: LaterHazard | None) -> str:
        if later is None:
            return f"with the features held fixed, although {self._listed} can change"
        return (
            f"as {self._listed} can change, by effects that follow the horizon up to "
            f"{later.longest + 1} periods, and are flat after that"
        )

    def note(self, later: LaterHazard | None) -> str:
        """What the later periods of a forecast take for granted."""
        if later is None:
            return _FIXED
        return (
            f"As {self._listed} can change, the features' effects follow the horizon for "
            f"{later.longest + 1} periods, the longest that a loan was seen. They are flat after "
            "that, as is the age's past the oldest seen."
        )

    def warn_of_limits(self, hazards: Mapping[str, LaterHazard | None], periods: int) -> None:
        """For a forecast of so many ``periods`` from the features' own. ``hazards`` is by event."""
        if periods == 1 or self.names == []:
            return
        if self.names is None and self.is_outdated:
            warn(
                f"{_HELD} if any changes, as arrears do. This fit is from an earlier release, and "
                f"has no rows with named loans to tell by. {_REFIT}"
            )
        elif self.names is None:
            warn(
                f"{_HELD} if any changes, as arrears do. The fitted rows did not show which were "
                "one loan's. Name the loans with loan=, and fit again."
            )
        elif self.is_outdated:
            warn(
                f"{_HELD}, as {self._listed} can change. This fit is from an earlier "
                f"release. {_REFIT}"
            )
        else:
            for event, later in hazards.items():
                self._warn_if_unlearnt(event, later, periods)

    def _warn_if_unlearnt(self, event: str, later: LaterHazard | None, periods: int) -> None:
        if later is None:
            warn(
                f"{_HELD}, as {self._listed} can change. Their fading cannot be learnt without "
                f"cases of {event} after a loan's first row."
            )
        elif periods > _FURTHEST * (later.longest + 1) and later.is_still_fading:
            warn(
                f"No loan was seen for more than {later.longest + 1} periods, and the features' "
                f"effects on {event} had not settled by then. This forecast holds them flat up to "
                f"period {periods}, so its later PDs may be far off. Fit longer histories."
            )


UNEXAMINED = FeatureChanges(None, is_outdated=True)  # as an earlier release stored a fit
