import os
import signal
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import pytest
from cases import B, gapped, same_bits
from distributed import Client, LocalCluster, get_task_stream
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from paperlib import SimulationWarning, load_run, optimize, run_gfmc, run_vmc
from paperlib.cli import main
from paperlib.running import executors
from paperlib.running.executors import Pool, dask_executor, side_by_side

pytestmark = pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
CALLS = {
    "vmc": lambda **options: run_vmc(*gapped(6), 20_000, measure="spin", seed=1, **options),
    "sr": lambda **options: optimize(*gapped(6), 8, 400, seed=1, **options),
    # Enough walkers for one population to be split between threads.
    "gfmc": lambda **options: run_gfmc(
        *gapped(6),
        0.9,
        900,
        2,
        warmup=2,
        populations=2,
        measure="dynamics",
        forward_time=1,
        seed=1,
        **options,
    ),
}


@pytest.mark.parametrize("method", CALLS)
def test_same_bits_for_any_number_of_threads(method):
    alone = CALLS[method](workers=1)
    assert same_bits(CALLS[method](workers=3), alone)
    with ThreadPoolExecutor(2) as executor:
        assert same_bits(CALLS[method](executor=executor), alone)


@pytest.mark.slow
def test_same_bits_on_processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        for call in CALLS.values():
            assert same_bits(call(workers=1), call(executor=executor))


@pytest.mark.slow
def test_same_bits_on_dask_with_a_worker_killed():
    def long_run(**options):
        return run_vmc(*gapped(6), 400_000, seed=1, **options)

    expected, killed = long_run(), []
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        executor = dask_executor(cluster.scheduler_address)
        for call in CALLS.values():
            assert same_bits(call(workers=1), call(executor=executor))
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            while not (busy := [address for address, tasks in client.processing().items() if tasks]):
                time.sleep(0.01)
            os.kill(pids[busy[0]], signal.SIGKILL)
            killed.append(busy[0])

        threading.Thread(target=kill_a_busy_worker, daemon=True).start()
        assert same_bits(long_run(executor=executor), expected)
    assert killed


def test_the_callers_blas_threads_are_restored():
    before = [library["num_threads"] for library in threadpool_info()]
    CALLS["vmc"](workers=2)
    assert [library["num_threads"] for library in threadpool_info()] == before


def test_any_thread_can_limit_the_real_blas_after_a_run():
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    if not libraries:
        pytest.skip("This BLAS, such as Apple's Accelerate, has no thread limit to set.")

    def threads_inside(limit):
        with limit:
            return {library.get_num_threads() for library in libraries}

    with threadpool_limits(2):
        assert threads_inside(executors.one_blas_thread()) == {1}
        with ThreadPoolExecutor(1) as other:
            assert other.submit(threads_inside, executors.one_blas_thread()).result() == {1}
            assert other.submit(lambda: threads_inside(threadpool_limits(1))).result() == {1}
        assert {library.get_num_threads() for library in libraries} == {2}


def test_same_bits_in_another_thread_on_a_lattice_that_blas_would_split():
    call = partial(run_vmc, *gapped(18), 16, chains=2, warmup=2, workers=1)
    here = call()
    with ThreadPoolExecutor(1) as other:
        assert same_bits(other.submit(call).result(), here)


def test_the_room_is_that_of_the_executors_machine():
    with ThreadPoolExecutor(1) as executor:
        memory, cores = Pool(executor=executor).room()
    assert (memory, cores) == pytest.approx(Pool(None).room())


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda n: run_vmc(*B, 40_000 * n, measure="dimer", workers=1),
        lambda n: run_gfmc(*B, 1.0, 50, 48 * n, measure="dynamics"),
    ],
)
def test_memory_stays_flat_in_a_run_ten_times_longer(call):
    call(1)
    peaks = []
    for length in (1, 10):
        tracemalloc.start()
        call(length)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_overlapping_runs_keep_the_limit_until_the_last_has_ended():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        first, second = executors.one_blas_thread(), executors.one_blas_thread()
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert other.submit(threads).result() <= {1}
        other.submit(second.__exit__, None, None, None).result()
        assert threads() | other.submit(threads).result() <= {2}


@pytest.mark.slow
def test_a_scheduler_without_workers_says_so_and_then_dies(monkeypatch):
    monkeypatch.setattr("paperlib.running.executors.PATIENCE", 0.2)
    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
    executor = Client(cluster.scheduler_address, timeout=2, set_as_default=False).get_executor(pure=False)
    threading.Timer(1.5, cluster.close).start()
    with (
        pytest.warns(SimulationWarning, match="no workers"),
        pytest.raises(ConnectionError, match=r"scheduler died.*checkpoint"),
    ):
        run_vmc(*B, executor=executor)


@pytest.mark.slow
def test_a_run_is_stored_while_the_users_dask_client_is_open(tmp_path):
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        run = run_vmc(*gapped(6), 2000, store=tmp_path)
        assert same_bits(load_run(next(tmp_path.glob("*.nc"))), run)


@pytest.mark.slow
def test_a_notebook_takes_a_scheduler_and_pieces_spread_over_its_workers(tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client, get_task_stream(client) as stream:
        arguments = ["--preset", "smoke", "--out", str(tmp_path), "--scheduler", cluster.scheduler_address]
        assert main(["reproduce", "fig15", *arguments]) == 0
        joined = run_gfmc(*gapped(6), 1.0, 200, 60, pieces=2, executor=client)
    assert len(list(tmp_path.glob("data/runs/gfmc-*.nc"))) == 1
    assert same_bits(joined, run_gfmc(*gapped(6), 1.0, 200, 60, pieces=2))
    assert len({task["worker"] for task in stream.data[-4:]}) == 2


def test_when_one_call_fails_the_others_stop():
    def endless():
        with ThreadPoolExecutor(1) as executor:
            run_vmc(*B, 10**9, executor=executor)

    with pytest.raises(ZeroDivisionError):
        side_by_side([endless, lambda: 1 / 0])
