"""A real Dask cluster of separate processes on loopback."""

import os
import socket
import sys
import warnings

import joblib
import numpy as np
import pytest

import semcvx as sc
from semcvx._runtime import cluster
from semcvx._runtime.parallel import run
from semcvx.model import prepared, with_terms

distributed = pytest.importorskip("distributed")
DATA = sc.datasets.forward(130, 24)  # Three groups of targets.
PROBLEM = sc.SEM(sc.Linear()).problem(DATA.Y, DATA.X)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def on_cluster(client):
    with joblib.parallel_config(backend="dask", client=client):
        yield


def test_the_cluster_gives_the_serial_result(client):
    gaussian = sc.SEM(sc.Gaussian()).problem(DATA.Y, DATA.X)
    small = sc.datasets.forward(4, 60)

    def work():
        return [*gaussian.path(gaussian.lams(3, 0.5)), sc.infer(small.Y, small.X)]

    serial = work()
    with cluster.connect(client.scheduler.address):
        assert run(lambda *_: os.getpid(), 0, [()], n_jobs=1, label="") != [os.getpid()]
        for here, there in zip(serial, work(), strict=True):
            assert here.edges.equals(there.edges)
            assert here.objective == there.objective


def test_the_factors_reach_each_worker_once(on_cluster, tmp_path):
    log = tmp_path / "arrivals"

    def arrive():
        with open(log, "a") as stream:
            stream.write(f"{os.getpid()}\n")

    class Witness:
        def __reduce__(self):
            return arrive, ()

    shared = Witness(), np.ones((1000, 1000), order="F")
    found = run(
        lambda s, k: s[1].flags.aligned, shared, [(k,) for k in range(12)], n_jobs=-1, label=""
    )
    arrivals = log.read_text().split()
    assert all(found)
    assert len(arrivals) == len(set(arrivals)) == 2


def test_warnings_and_errors_come_back(on_cluster):
    def complain(shared, fatal):
        if fatal:
            raise sc.InputError("bad column")
        warnings.warn("odd data", sc.DataWarning, stacklevel=1)

    with pytest.warns(sc.DataWarning, match="odd data"):
        run(complain, None, [(False,)], n_jobs=-1, label="")
    with pytest.raises(sc.InputError, match="bad column"):
        run(complain, None, [(False,), (True,)], n_jobs=-1, label="")


@pytest.mark.parametrize("victims", ["one", "all"])
def test_killed_workers_do_not_change_the_result(client, tmp_path, victims):
    """With all of them goes the last copy of the factors."""
    client.wait_for_workers(2)
    main, marker, pids = os.getpid(), tmp_path / "killed", list(client.run(os.getpid).values())

    class Fatal(sc.GroupLasso):
        def _reduce(self, layout):
            if os.getpid() != main and 129 in layout.targets and not marker.exists():
                marker.touch()
                for pid in [p for p in pids if p != os.getpid() and victims == "all"]:
                    os.kill(pid, 9)
                os.kill(os.getpid(), 9)
            return super()._reduce(layout)

    problem, lam = with_terms(prepared(PROBLEM), penalty=Fatal()), 0.5 * PROBLEM.lam_max
    serial = problem.solve(lam, "newton")
    with joblib.parallel_config(backend="dask", client=client, wait_for_workers_timeout=60):
        survived = problem.solve(lam, "newton", n_jobs=-1)
    assert marker.exists()
    assert len(serial.edges)
    assert serial.edges.equals(survived.edges)


def test_an_address_without_a_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.2)
    with socket.socket() as mute:  # A port of our own, on which nothing listens.
        mute.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        with pytest.raises(sc.InputError, match="No Dask scheduler"), cluster.connect(address):
            pass


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sc.InputError, match=r"semcvx\[dask\]"), cluster.connect("unused"):
        pass
