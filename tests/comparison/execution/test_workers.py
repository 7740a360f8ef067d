import os
import socket
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pymisaem as pm
from pymisaem.comparison import Fitted
from pymisaem.comparison.execution import workers
from tests.comparison.toys import Custom, Guess, assert_same, clinic, logged

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")


def one_over_threads(train, seed):
    threads = max(pool["num_threads"] for pool in threadpool_info())
    return Fitted(lambda test: np.full(len(test), 1 / threads))


def loopback(distributed, count, folder):
    return distributed.LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
        silence_logs=100,
    )


def run(methods, **options):
    return pm.compare("y ~ a + b + g", clinic(), methods, cv=4, seed=1, **options)


def test_fits_get_one_thread_and_the_callers_limit_returns():
    with threadpool_limits(2):
        before = threadpool_info()
        result = run([Custom("threads", one_over_threads)])
        assert threadpool_info() == before
    assert set(result.predictions["prediction"]) == {1}


@posix
@pytest.mark.slow
def test_processes_give_the_same_results_and_survive_a_crash_by_resuming(tmp_path):
    (tmp_path / "trigger").touch()
    options = {"n_jobs": 2, "checkpoint": tmp_path / "run.jsonl"}
    methods = ["mean_imputation", Guess(folder=str(tmp_path), dies_after=2)]
    with pytest.raises(pm.MisaemError, match="A worker process died"):
        run(methods, **options)
    assert_same(run(methods, **options), run(["mean_imputation", Guess()]))
    assert str(os.getpid()) not in {process for _, process in logged(tmp_path)}


@posix
@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results_though_a_worker_is_killed(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(Path(__file__).parents[3])
    (tmp_path / "trigger").touch()
    dying = Guess(folder=str(tmp_path), dies_after=5, pause=0.05)
    with loopback(distributed, 2, tmp_path) as cluster:
        result = run(["mean_imputation", dying], repeats=4, scheduler=cluster.scheduler_address)
    assert not (tmp_path / "trigger").exists()
    processes = {process for _, process in logged(tmp_path)}
    assert len(processes - {str(os.getpid())}) >= 2
    assert_same(result, run(["mean_imputation", Guess()], repeats=4))


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        with pytest.raises(pm.InputError, match="No Dask scheduler answered at 'tcp://127"):
            run([Guess()], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.slow
def test_a_cluster_with_no_workers_is_pointed_out_and_its_loss_is_an_error(tmp_path):
    distributed = pytest.importorskip("distributed")
    # The cluster's own shutdown would wait 30 s for the scheduler that is gone.
    impatient = pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "2s"})
    with impatient, loopback(distributed, 0, tmp_path) as cluster:

        def stop_once_submitted():
            while not cluster.scheduler.tasks:
                time.sleep(0.05)
            time.sleep(0.3)
            cluster.sync(cluster.scheduler.close)

        threading.Thread(target=stop_once_submitted, daemon=True).start()
        with (
            pytest.warns(pm.MisaemWarning, match="no workers"),
            pytest.raises(pm.MisaemError, match="scheduler was lost"),
        ):
            run([Guess()], scheduler=cluster.scheduler_address)
