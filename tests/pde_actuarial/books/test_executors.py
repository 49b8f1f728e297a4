import math
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import pde_actuarial as pa
from validation.benchmarks.books import MARKET, random_book

POINTS = random_book(20).assign(age=lambda frame: 60 + frame.age % 2)


def valued(executor=None, base=lambda age: 1e-4 * np.exp(0.08 * age)):
    return pa.value_book(POINTS, pa.CIRIntensity(base, 0.19, 0.2, 0.03), MARKET, executor, tol=1e-4)


def swept(executor=None):
    return pa.sweep(
        lambda force, rate: pa.reserve(pa.Contract(10, survival=1), force, pa.Market(rate)),
        {"low": {"force": 0.01}, "high": {"force": 0.02}},
        rate=[0.0, 0.03],
        executor=executor,
    )


def test_a_sweep_crosses_scenarios_with_parameters():
    table = swept()
    assert table.columns.tolist() == ["scenario", "rate", "value", "error"]
    assert table.scenario.tolist() == ["low", "low", "high", "high"]
    assert table.value.tolist() == pytest.approx([math.exp(-x) for x in (0.1, 0.4, 0.2, 0.5)], rel=1e-6)


def test_a_sweep_sums_books_and_names_a_failing_point():
    points = pd.DataFrame({"age": 40, "term": 10, "survival": [1, 2]})

    def total(rate):
        return pa.value_book(points, 0.01, pa.Market(rate))

    assert pa.sweep(total, pd.DataFrame({"rate": [0.03]})).value[0] == pytest.approx(3 * math.exp(-0.4))
    with pytest.raises(TypeError, match="in the sweep at rate='high'"):
        pa.sweep(total, rate=[0.03, "high"])


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))]
)
def test_executors_give_the_same_results(pool):
    with pool() as executor:
        assert valued(executor).equals(valued()) and swept(executor).equals(swept())


def test_a_dask_cluster_survives_losing_a_worker(tmp_path):
    parent, mark = os.getpid(), tmp_path / "lost"

    def fatal_once(age):
        """The first worker to get well into a solve dies in the middle of it."""
        if os.getpid() != parent and np.max(age) > 80 and not mark.exists():
            mark.touch()
            os._exit(1)
        return 1e-4 * np.exp(0.08 * age)

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
        silence_logs=50,
    )
    with cluster, Client(cluster) as client:
        assert valued(client, fatal_once).equals(valued()) and mark.exists()
        assert swept(client).equals(swept())
