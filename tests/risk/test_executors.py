"""PDs and losses that are worked out on an executor are those of one machine."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import pd_models as pdm
from pd_models.core.paths import LoanPaths
from pd_models.data.errors import collecting_warnings
from pd_models.kernels import batches
from pd_models.results import summaries, workers
from pd_models.risk.provisions import loan_losses
from tests import zoo
from tests.fits import saved_fit
from tests.invariants import tables
from tests.released_pickles import unpickled


class Recording(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(2)
        self.sent = []

    def submit(self, function, pickled):
        self.sent.append(pickled)
        return super().submit(function, pickled)


@pytest.fixture
def pool():
    with Recording() as executor:
        yield executor


@pytest.fixture(autouse=True)
def _small_tasks(monkeypatch):
    monkeypatch.setattr(summaries, "_CELLS_IN_A_TASK", 200)
    monkeypatch.setattr(loan_losses, "_BATCHES_IN_A_TASK", 2)
    monkeypatch.setattr(workers, "_TASKS_UNDER_WAY", 2)
    monkeypatch.setattr(LoanPaths, "cells_for_expected", batches._CELLS // 2)


def assert_as_on_one_machine(call, executor):
    """Returns the result and its warnings."""
    with collecting_warnings() as said_here:
        here = call(None)
    with collecting_warnings() as said:
        there = call(executor)
    assert said == [each for each in said_here if each[0] is pdm.DataWarning]  # not of loading
    assert there.attrs == here.attrs
    pd.testing.assert_frame_equal(there, here, rtol=1e-11, atol=1e-14)
    for part in ["totals", "reconciliation"] if hasattr(here, "totals") else []:
        pd.testing.assert_frame_equal(getattr(there, part), getattr(here, part), rtol=1e-11)
    return there, said


def of_new_sectors(executor):
    fit = saved_fit("hierarchical_logit_extended")
    rows = fit.data.sample(60, random_state=1)
    rows["sector"] = np.resize(["new", "newer", *rows["sector"].astype(str)[:2]], len(rows))
    return fit.predict(rows, prob=0.8, plug_in=True, random_seed=3, executor=executor)


def of_histories(executor):
    """Most rows are not a loan's last, and so are left out."""
    fit = saved_fit("lifetime_logit")
    rows = fit.data.assign(stage=2)
    return pdm.risk.expected_credit_loss(
        fit, 100, 0.4, rows=rows, remaining_periods=2.5, by="product", executor=executor
    )


def of_a_book(pds, executor, **options):
    book = tables.book().assign(stage=[1, 2, 2, 3, 2, 1] * 2, left=np.linspace(0.5, 4, 12))
    terms = {"stage": "stage", "remaining_periods": "left", "amortisation": "annuity"}
    terms |= {"discount_rate": np.linspace(0, 0.1, 12), "by": "product", "rows": book}
    with collecting_warnings():  # which pickles of the last release give
        pds = unpickled(pds) if isinstance(pds, str) else pds
    lgd = np.linspace(0.2, 0.7, 12)
    return pdm.risk.expected_credit_loss(pds, "balance", lgd, executor=executor, **terms, **options)


@pytest.mark.parametrize("name", zoo.MODELS)
def test_every_models_pds(name, pool):
    fit = saved_fit(name)
    rows = fit.data.sample(60, replace=True, random_state=1)
    assert_as_on_one_machine(lambda executor: fit.predict(rows, executor=executor), pool)
    assert len(pool.sent) > 2


@pytest.mark.parametrize("compiled", [False, True])
def test_an_unseen_sector_has_the_same_draws_in_every_task(compiled, pool, monkeypatch):
    monkeypatch.setattr(summaries, "_WORTH_COMPILING", 0 if compiled else 10**9)
    monkeypatch.setattr(summaries, "_FEWEST_DRAWS", 0)
    _, said = assert_as_on_one_machine(of_new_sectors, pool)
    assert "30 of 60 rows" in said[0][1]


@pytest.mark.parametrize("lgd_model", ["fixed", "frye_jacobs"])
@pytest.mark.parametrize("name", ["lifetime_logit", "rating_vasicek_macro", "migration_plain"])
def test_losses_and_the_intervals_of_their_totals(name, lgd_model, pool):
    assert_as_on_one_machine(lambda executor: of_a_book(name, executor, lgd_model=lgd_model), pool)
    assert pool.sent


def test_the_losses_of_plain_pds_by_scenario(pool):
    pds = {"good": tables.yearly_pds(), "bad": 2 * tables.yearly_pds()}
    weights = {"good": 0.7, "bad": 0.3}
    assert_as_on_one_machine(lambda pool: of_a_book(pds, pool, scenario_weights=weights), pool)


def test_rows_that_are_left_out_and_warnings(pool):
    loss, said = assert_as_on_one_machine(of_histories, pool)
    assert loss.attrs["left_out"]
    assert any("stage='stage'" in message for _, message in said)
    assert len(pool.sent) > 2


@pytest.mark.parametrize("name", ["additive_logit", "hierarchical_logit", "lifetime_logit"])
def test_a_task_holds_no_table_and_does_not_grow_with_the_book(name, pool):
    fit = saved_fit(name)
    first = []
    for size in (100, 1000):
        rows = fit.data.iloc[np.arange(size) % 50]
        if name == "lifetime_logit":
            rows = tables.book().iloc[np.arange(size // 5) % 12].reset_index(drop=True)
        with collecting_warnings():
            pool.sent.clear()
            fit.predict(rows.assign(secret="confidential"), executor=pool)
            first.append(len(pool.sent[0]))
            if name == "lifetime_logit":
                book = rows.assign(secret="confidential")
                pdm.risk.expected_credit_loss(fit, 1, 0.4, stage=1, rows=book, executor=pool)
                first.append(len(pool.sent[-1]))
        assert not any(b"confidential" in task or b"DataTree" in task for task in pool.sent)
    np.testing.assert_allclose(*np.split(np.array(first), 2), rtol=0.02)


def test_a_tasks_error_is_raised(pool, monkeypatch):
    monkeypatch.setattr(summaries, "summarise", lambda *_: 1 / 0)
    with collecting_warnings(), pytest.raises(ZeroDivisionError):
        of_new_sectors(pool)


@pytest.mark.parametrize("call", [of_new_sectors, of_histories])
@pytest.mark.parametrize("executor", [4, "dask", ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(call, executor):
    with collecting_warnings(), pytest.raises(pdm.InputError, match="executor must be"):
        call(executor)


CALLS = [of_new_sectors, of_histories, lambda executor: of_a_book("migration_plain", executor)]


@pytest.mark.slow
def test_on_a_pool_of_processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for call in CALLS:
            assert_as_on_one_machine(call, pool)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Sending large graph")
def test_on_a_local_dask_cluster():
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **local) as cluster, Client(cluster) as client:
        for call in CALLS:
            assert_as_on_one_machine(call, client)
        large = np.ones(2_000_000)
        assert list(workers.on_workers([large.sum], client)) == [len(large)]
    with pytest.raises(pdm.InputError, match="has been closed"):
        list(workers.on_workers([large.sum], client))
