import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import normals, slab
from threadpoolctl import threadpool_info

import sfem
from sfem.execution.runner import Runner


def curved():
    return sfem.function(lambda a, b: 2 - a - 0.1 * b**2, *normals(2)) < 0


def assert_same_answers(workers):
    w = slab().deflection(at=(3, 2))
    here, there = (sfem.sample(w, 40, rng=0, workers=k).values for k in (None, workers))
    np.testing.assert_array_equal(here, there)
    here, there = (sfem.line_sampling(curved(), rng=0, workers=k) for k in (None, workers))
    assert (here.pf, here.calls) == (there.pf, there.calls)


def test_local_processes_change_no_digit():
    assert_same_answers(2)


def test_any_executor_and_parts_of_a_long_expression():
    x = normals(2000)
    total, u = sum(x), np.ones((8, 2000))
    with ThreadPoolExecutor(3) as pool:
        assert_same_answers(pool)
        with Runner(total, "test", 100, {"workers": pool}) as runner:
            assert runner.view(total - x[5]).evaluate(u).tolist() == [1999] * 8


def test_workers_get_the_model_once_and_use_one_thread(tmp_path):
    class Model:
        def __init__(self):
            self.folder = tmp_path

        def __setstate__(self, state):
            with open(state["folder"] / "loads", "a") as log:
                print(os.getpid(), file=log)
            self.threads = max(pool["num_threads"] for pool in threadpool_info())

        def __call__(self, x):
            return self.threads

    assert set(sfem.sample(sfem.function(Model(), *normals(1)), 500, workers=2).values) == {1}
    loads = (tmp_path / "loads").read_text().split()
    assert len(loads) == len(set(loads)) <= 2


def test_errors_come_back_with_their_sample():
    root = sfem.function(lambda a: a**0.5, sfem.Normal(2, std=1))
    with pytest.raises(sfem.UnsolvableError, match="The sample is") as caught:
        sfem.sample(root, 500, rng=0, workers=2)
    assert caught.value.u[0] < -2
    lock = threading.Lock()
    with pytest.raises(sfem.InputError, match="cannot be sent"):
        sfem.sample(sfem.function(lambda a: lock.locked(), *normals(1)), 10, workers=2)


def fatal_once(marker):
    parent = os.getpid()

    def f(a):
        if a > 2 and os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return a

    return sfem.function(f, *normals(1))


def assert_survives_a_death(workers, marker):
    values = sfem.sample(fatal_once(marker), 400, rng=0, workers=workers).values
    assert marker.exists()
    np.testing.assert_array_equal(values, sfem.sample(*normals(1), 400, rng=0).values)


def test_a_local_worker_is_killed(tmp_path):
    assert_survives_a_death(2, tmp_path / "died")


def test_a_dask_cluster_with_a_worker_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=quiet,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_answers(client)
        assert_survives_a_death(client, tmp_path / "died")


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import sfem\n"
        "def f(x): return 2 * x\n"
        "print(sfem.sample(sfem.function(f, sfem.Uniform(0, 1)), 20, workers=2).calls)\n"
    )
    assert subprocess.check_output([sys.executable, script], text=True) == "20\n"


@pytest.mark.parametrize("workers", [None, 2])
def test_a_warning_from_a_running_model_reaches_the_result(workers):
    noisy = sfem.function(lambda a: sfem.core.errors.warn("Mind the gap.") or a, *normals(1))
    with pytest.warns(sfem.SfemWarning, match="gap"):
        assert sfem.sample(noisy, 5, rng=0, workers=workers).warnings == ("Mind the gap.",)
