"""What is beyond a limit is refused at once, with the limit and a remedy."""

import pytest

import pd_models as pdm
from pd_models.data.limits import Limit


def test_a_limit_admits_its_own_size_and_names_itself_beyond_it():
    limit = Limit(1000, "grades", "Merge some.")
    limit.check("The table has", 1000)
    message = r"^The table has 1,001 grades, but the limit is 1,000\. Merge some\.$"
    with pytest.raises(pdm.InputError, match=message):
        limit.check("The table has", 1001)
