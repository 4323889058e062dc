"""How to call each public function on a table.

A call is named by its function, and after a colon by whatever tells it apart. The tests of order,
weights and conservation run over these, so a new function needs only its entry.
"""

from tests.fits import saved_fit
from tests.invariants import calls_on_obligors, calls_on_pds, calls_over_time
from tests.invariants.call import Call
from tests.invariants.models import FACTORIES, observations
from tests.invariants.tables import rated_cohorts

LARGE_GRAPHS = ("lifetime_logit", "migration", "rating_vasicek")


def calls_of_a_model(name):
    table, factory = FACTORIES[name]
    rows = rated_cohorts if name == "migration" else table
    size = None if name == "migration" else observations  # whose rows are not the table's
    return {
        name: Call(
            table,
            factory,
            weighs=name in ("logit", "additive_logit", "shadow_rating"),
            costly=True,
            size=size,
            slow=name in LARGE_GRAPHS,
        ),
        f"Fit.predict: {name}": Call(rows, lambda rows: saved_fit(name).predict(rows), by_row=True),
    }


CALLS = calls_on_obligors.CALLS | calls_on_pds.CALLS | calls_over_time.CALLS
for model in FACTORIES:
    CALLS |= calls_of_a_model(model)
