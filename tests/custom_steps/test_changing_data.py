"""Like PyMC's own steps, ours follow data that change during a run."""

import numpy as np
import pymc as pm
import pytensor
import pytest

from custom_steps import DelayedRejection, DelayedRejectionHMC
from custom_steps.watched_data import WatchedData
from tests.support import assert_moments

BRIEF = {"tune": 300, "chains": 1, "random_seed": 1, "quiet": True}


def replace(data):
    data.set_value(np.full(3, 5.0))


def overwrite(data):
    data.get_value(borrow=True)[:] = 5


@pytest.mark.parametrize("change", [replace, overwrite])
@pytest.mark.parametrize(
    "step",
    [
        DelayedRejection,
        DelayedRejectionHMC,
        lambda: DelayedRejectionHMC(compile_kwargs={"mode": "FAST_COMPILE"}),
    ],
    ids=["dr", "drhmc", "another back end"],
)
def test_a_callback_changes_the_data(step, change):
    with pm.Model():
        centres = pm.Data("centres", np.zeros(3))
        level = pm.Normal("level", centres.mean())
        pm.Potential("offset", -1000 * centres.sum() + 0 * level)  # an old density would trap it

        def callback(trace, draw):
            if draw.draw_idx == 60:
                change(centres)

        idata = pm.sample(2000, step=step(), callback=callback, **BRIEF)
    assert_moments(idata.posterior["level"], 5, 1)


def test_data_that_change_at_every_draw_are_read_by_compiled_code():
    with pm.Model() as model:
        centre = pm.Data("centre", 0.0)
        pm.Normal("level", centre)
    step = DelayedRejectionHMC(model=model, rng=1)
    point = model.initial_point()
    for value in np.linspace(0, 3, 30):
        centre.set_value(value)
        point, [stats] = step.step(point)
        assert stats["lp"] == pytest.approx(
            -0.5 * ((point["level"] - value) ** 2 + np.log(2 * np.pi))
        )
    assert step._density.route == "compiled"


def test_one_cell_of_a_large_table_is_seen_and_gaps_are_no_change():
    table = pytensor.shared(np.full((20_000, 2), np.nan, order="F"))
    watched = WatchedData([table], named=[table])
    assert not watched.have_changed()
    table.get_value(borrow=True)[777, 1] = 0
    assert [watched.have_changed(), watched.have_changed()] == [True, False]
