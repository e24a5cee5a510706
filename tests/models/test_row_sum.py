"""Sums over the rows of Dask arrays: in this process, and on a cluster of two others."""

import gc
import os
import signal
import threading
import time
import tracemalloc
from functools import partial
from unittest import mock

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.sizeof import sizeof
from distributed import Client, LocalCluster, futures_of, wait
from scipy import sparse

import refimpl
from refimpl import models

RNG = np.random.default_rng(0)
X = RNG.standard_normal((600, 6))
SCORES = X[:, 0] - X[:, 1] + RNG.standard_normal(600)
Y = np.where(SCORES > 0.3, "yes", "no")
BLOCKS = da.from_array(X, (150, 6))
FRAME = pd.DataFrame(X, columns=list("abcdef"))
PARTITIONS = dd.from_pandas(FRAME.assign(y=Y), npartitions=3)


@pytest.fixture(autouse=True)
def _scheduler(request):
    """This process, unless the test asks for the cluster."""
    clustered = "client" in request.fixturenames
    with dask.config.set(scheduler="dask.distributed" if clustered else "synchronous"):
        yield


def assert_same_fit(ours, single):
    assert ours.success
    np.testing.assert_allclose(ours.coef, single.coef, atol=1e-6)
    np.testing.assert_allclose(ours.intercept, single.intercept, atol=1e-6)
    assert list(ours.classes) == list(single.classes)


@pytest.mark.parametrize(
    ("features", "labels"),
    [
        (BLOCKS, list(Y)),
        (da.from_array(X, ((1, 0, 599), (2, 4))), da.from_array(Y, 70)),
        (BLOCKS[da.ones(600, dtype=bool, chunks=150)], Y.astype(object)),  # of unknown length
        (BLOCKS.map_blocks(sparse.csr_array), da.from_array(Y[:, None], 150)),
    ],
)
def test_any_layout_of_the_data(features, labels):
    ours = models.sparse_logistic(features, labels, 0.02, check=True)
    assert_same_fit(ours, models.sparse_logistic(X, Y, 0.02))


def test_classes_that_some_blocks_lack():
    labels = np.repeat([7, 3, 5], 200)
    ours = models.sparse_logistic(BLOCKS, da.from_array(labels, 150), 1e-3, intercept=False)
    assert_same_fit(ours, models.sparse_logistic(X, labels, 1e-3, intercept=False))
    assert (ours.predict(BLOCKS).compute() == ours.predict(X)).all()
    np.testing.assert_allclose(ours.predict_proba(BLOCKS).compute(), ours.predict_proba(X))


def test_blocks_that_a_filter_left_empty():
    kept, fit = np.arange(600) // 150 != 1, models.sparse_logistic(X, Y, 0.02)
    labels = fit.predict(BLOCKS[da.from_array(kept, 150)]).compute()
    assert (labels == fit.predict(X[kept])).all()


def test_a_sparse_matrix_is_cut_into_the_same_blocks():
    targets, matrix = da.from_array(SCORES, 250), sparse.coo_matrix(X)
    model = models.RowSum(lambda b, A: models.LeastSquares(A, b), targets, matrix)
    np.testing.assert_allclose(model.jac(model.x0), -SCORES @ X)


def test_a_data_frame_is_fitted_and_predicted_by_partition():
    features = PARTITIONS[list("abcdef")].astype({"c": "Float64"})
    fit = models.sparse_logistic(features, PARTITIONS.y, 0.02)
    assert_same_fit(fit, models.sparse_logistic(X, Y, 0.02))
    labels = fit.predict(features[list("fedcba")])
    assert labels.numblocks == (3,)
    assert (labels.compute() == fit.predict(X)).all()


@pytest.mark.parametrize("kind", [models.LeastSquares, models.Logistic])
@pytest.mark.parametrize("dtype", [np.float64, np.int8])
def test_dask_is_told_what_a_block_holds(kind, dtype):
    rows = da.random.default_rng(0).integers(0, 9, (4000, 100), chunks=-1).astype(dtype)
    tracemalloc.start()
    model = models.RowSum(kind, rows, np.arange(4000) % 2)
    model.solve(tol=1e-6, options={"maxiter": 2})
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert sizeof(model.blocks._held[0].compute()) == pytest.approx(held, rel=0.15)


def test_float32():
    fit = models.sparse_logistic(BLOCKS.astype(np.float32), Y, 0.02, check=True)
    assert (fit.success, fit.coef.dtype) == (True, np.float32)


def test_the_network_is_the_sum_of_its_blocks():
    whole = models.Network(X, Y, (4, 3))
    build = partial(models.Network, hidden=(4, 3), classes=["no", "yes"], rows=600)
    summed, x = models.RowSum(build, BLOCKS, Y), whole.x0
    assert (summed.x0 == x).all()
    assert (summed.penalised == whole.penalised).all()
    assert summed.fun(x) == pytest.approx(whole.fun(x))
    np.testing.assert_allclose(summed.jac(x), whole.jac(x), atol=1e-14)
    np.testing.assert_allclose(summed.hessp(x, -x), whole.hessp(x, -x), atol=1e-14)
    assert summed.unpack(x)[1][0].shape == (4, 3)


def test_bounds_come_from_the_blocks():
    model = models.RowSum(partial(models.LeastSquares, lower=0.0), BLOCKS, SCORES)
    np.testing.assert_allclose(model.solve(tol=1e-8).x, models.nnls(X, SCORES).x, atol=1e-8)


@pytest.mark.parametrize("exact", [True, False])
def test_the_users_own_loss(exact):
    def build(rows):
        jac = (lambda x: 2 * (x - rows).sum(axis=0)) if exact else None
        return models.Smooth(lambda x: np.sum((x - rows) ** 2), np.ones(6), jac=jac)

    result = models.RowSum(build, BLOCKS).solve(tol=1e-4)
    np.testing.assert_allclose(result.x, X.mean(axis=0), atol=1e-6)
    assert len(result.certificate.finite_differences) == 2 - exact


def test_an_evaluation_is_one_round():
    model, rounds = models.RowSum(models.LeastSquares, BLOCKS, SCORES), []

    def scheduler(*args, **kwargs):
        rounds.append(args)
        return dask.get(*args, **kwargs)

    with dask.config.set(scheduler=scheduler):
        result = model.solve(method="newton-mr", tol=1e-6)
    assert result.success
    assert result.nhev < len(rounds) <= result.nfev + result.nhev


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: models.RowSum(None, BLOCKS), TypeError, "build must be callable"),
        (lambda: models.RowSum(len, X), TypeError, "must be a Dask array"),
        (lambda: models.RowSum(len, BLOCKS), TypeError, "must return a model, not int"),
        (lambda: models.RowSum(len, BLOCKS[:0]), ValueError, "no rows"),
        (lambda: models.sparse_logistic(BLOCKS, Y[1:], 1), ValueError, "have 600 and 599"),
        (lambda: models.sparse_logistic(BLOCKS[:, 0], Y, 1), ValueError, "X must be a matrix"),
        (lambda: models.sparse_logistic(BLOCKS, 0 * SCORES, 1), ValueError, "two classes"),
        (lambda: models.nmf(BLOCKS, 2), TypeError, "Call its compute method"),
        (lambda: models.nnls(PARTITIONS[["a"]], SCORES), TypeError, "A is a Dask DataFrame"),
        (lambda: models.nmf(PARTITIONS[["a"]], 1), TypeError, "V is a Dask DataFrame"),
        (lambda: models.sparse_logistic(PARTITIONS, Y, 1), TypeError, "'y' has the dtype"),
        (lambda: refimpl.minimize(np.sum, BLOCKS), TypeError, "Call its compute method"),
        (
            lambda: models.RowSum(models.Multinomial, BLOCKS, np.r_[2, np.arange(599) % 2]),
            ValueError,
            "`classes` of the whole",
        ),
        (
            lambda: models.RowSum(models.Logistic, BLOCKS, np.arange(600) // 75),
            ValueError,
            r"classes \[0, 1\] and another \[2, 3\]",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    )
    with cluster, Client(cluster) as client:
        yield client


def test_the_answer_is_that_of_one_process(client):
    ours = models.sparse_logistic(BLOCKS, da.from_array(Y, 200), 0.02)
    assert_same_fit(ours, models.sparse_logistic(X, Y, 0.02))


def test_a_fit_leaves_no_block_on_the_cluster(client):
    gc.disable()
    try:
        before = set(client.futures)
        assert models.sparse_logistic(BLOCKS, Y, 1.0).success
        client.nthreads()  # the client's loop drops futures, and has now had its turn
        assert not [key for key in set(client.futures) - before if str(key).startswith("rows-")]
    finally:
        gc.enable()


def placed(client, *workers):
    """A Dask array with a block of 20,000 rows on each of these workers."""
    names, parts = list(client.nthreads()), []
    for seed, worker in enumerate(workers):
        part = da.random.default_rng([seed, *workers]).random((20_000, 20))
        parts.append(client.persist(part, workers=[names[worker]]))
    wait(parts)
    return da.concatenate(parts)


def located(rows):
    """A model whose gradient says which process computed it."""
    return models.Smooth(lambda x: time.sleep(0.02) or 0.0, [0.0], jac=lambda x: [os.getpid()])


@pytest.mark.parametrize("annotated", ["the array", "each block", "the model"])
def test_blocks_stay_where_an_annotation_confines_them(client, annotated):
    worker, pid = max(client.run(os.getpid).items())
    rule = (lambda key: [worker]) if annotated == "each block" else [worker]
    with dask.annotate(**{} if annotated == "the model" else {"workers": rule}):
        data = da.random.default_rng().random((80, 4), chunks=(10, 2))
    with dask.annotate(**{"workers": rule} if annotated == "the model" else {}):
        model = models.RowSum(located, data)
    assert [model.jac([x])[0] for x in range(4)] == [8 * pid] * 4
    assert {*map(tuple, client.who_has(futures_of(model.blocks._held)).values())} == {(worker,)}


def test_a_model_need_not_be_picklable(client):
    def build(rows):
        model = models.LeastSquares(rows, rows[:, 0])
        model.lock = threading.Lock()
        return model

    model = models.RowSum(build, placed(client, 0, 0))
    client.replicate(futures_of(model.blocks._held))  # as the scheduler may at any time
    assert {*map(len, client.who_has(futures_of(model.blocks._held)).values())} == {2}
    np.testing.assert_allclose(model.solve(tol=1e-6).x, np.eye(20)[0], atol=1e-6)


def test_a_busy_worker_without_a_block_holds_up_no_round(client, tmp_path):
    def occupy():  # this runs in the worker's event loop, so the worker answers nobody
        (tmp_path / "busy").touch()
        deadline = time.monotonic() + 30
        while not (tmp_path / "done").exists() and time.monotonic() < deadline:
            time.sleep(0.01)

    model = models.RowSum(lambda rows: models.LeastSquares(rows, rows[:, 0]), placed(client, 0))
    ((owner,),) = client.who_has(futures_of(model.blocks._held)).values()
    others = list(client.nthreads().keys() - {owner})
    busy = threading.Thread(target=client.run, args=(occupy,), kwargs={"workers": others})
    busy.start()
    while not (tmp_path / "busy").exists():
        time.sleep(0.01)
    values = [model.fun(np.full(20, x)) for x in range(3)]
    still_busy = busy.is_alive()
    (tmp_path / "done").touch()
    busy.join()
    assert still_busy
    assert np.isfinite(values).all()


def test_a_data_frame_stays_on_the_workers(client):
    def away(part, here=os.getpid()):  # noqa: B008
        assert os.getpid() != here
        return part

    frame = PARTITIONS.map_partitions(away, meta=PARTITIONS._meta)
    with mock.patch.object(dd.DataFrame, "compute", side_effect=AssertionError):
        fit = models.sparse_logistic(frame[list("abcdef")], frame.y, 0.02)
        labels = fit.predict(frame[list("abcdef")])
    assert (labels.compute() == fit.predict(X)).all()


def test_an_error_names_its_block(client):
    holed = da.where(X[310, 2] == BLOCKS, np.nan, BLOCKS)
    with pytest.raises(ValueError, match=r"(?s)X\[10, 2\] is NaN.*rows 300 to 449"):
        models.sparse_logistic(holed, Y, 0.02)


def test_an_error_in_a_later_round_reaches_the_user(client):
    model = models.RowSum(lambda rows: models.Smooth(lambda x: 1 / float(x[0]), [1.0]), BLOCKS)
    assert model.fun([2.0]) == 2.0
    with pytest.raises(ZeroDivisionError):
        model.fun([0.0])


def test_only_vectors_travel(client):
    def sent():
        counts = client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
        return sum(counts.values())

    before, data = sent(), placed(client, 0, 1, 0, 1)
    model = models.RowSum(lambda rows: models.LeastSquares(rows, rows[:, 0] ** 2), data)
    assert model.solve(tol=1e-3).success
    assert 0 < sent() - before < data.blocks[0].nbytes / 10


def test_killing_a_worker_changes_nothing(client):
    def count_blocks(dask_worker):
        return sum(str(key).startswith("rows-") for key in dask_worker.data), os.getpid()

    def kill(x):
        steps.append(x)
        if len(steps) == 2:
            killed.extend(max(client.run(count_blocks).values()))
            os.kill(killed[1], signal.SIGKILL)

    calm, steps, killed = models.sparse_logistic(BLOCKS, Y, 0.02).result, [], []
    struck = models.sparse_logistic(BLOCKS, Y, 0.02, callback=kill).result
    assert killed[0] >= 2
    assert len(steps) > 2
    assert killed[1] not in client.run(os.getpid).values()
    assert (struck.x == calm.x).all()
    assert (struck.success, struck.nfev, struck.nhev) == (True, calm.nfev, calm.nhev)
