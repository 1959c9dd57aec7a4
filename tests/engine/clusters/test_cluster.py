import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import bigvar
from bigvar.designs.formats.memory import InMemory
from bigvar.designs.matrix import MatrixDesign
from bigvar.engine.clusters.batch import batch_cluster
from bigvar.engine.clusters.configuration import read_cluster
from bigvar.engine.clusters.connecting import connect
from bigvar.engine.clusters.workers import Watch
from tests import samples

X, Y = samples.normal(np.random.default_rng(9), n=80, p=1200)
CONFIGS = samples.ROOT / "cluster_configs"
EXPECTED, SCALED = (estimate.sigma2 for estimate in bigvar.estimate_many(X, Y, ["rcv", "scaled"]))
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


@pytest.fixture
def store(tmp_path):
    return samples.write_zarr(tmp_path / "x.zarr", X, (80, 50))


class Eventful(InMemory):
    """A matrix that workers read for themselves, and that does something at one block."""

    in_memory = False

    def __init__(self, action):
        super().__init__(X)
        self.action = action

    def values(self, rows, columns):
        self.action(columns.start)
        return super().values(rows, columns)


def test_a_worker_killed_mid_pass(tmp_path, client):
    def die_once(start, marker=tmp_path / "died"):
        if start == 600 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)

    design = samples.in_blocks(MatrixDesign(Eventful(die_once), "x"), 50)
    assert bigvar.estimate(design, Y).sigma2 == pytest.approx(EXPECTED, rel=1e-12)
    assert (tmp_path / "died").exists()
    client.wait_for_workers(2)


def test_blocks_sent_from_memory_are_sent_again_when_their_worker_dies(client, monkeypatch):
    from bigvar.engine.collector import Collector

    add, victims = Collector.add, [next(iter(client.run(os.getpid).values()))]

    def add_then_kill(*args):
        add(*args)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(Collector, "add", add_then_kill)
    found = bigvar.estimate(samples.in_blocks(X, 50), Y, "scaled").sigma2
    client.wait_for_workers(2)
    assert found == pytest.approx(SCALED, rel=1e-10)


@pytest.mark.slow
def test_workers_that_come_late_or_never_and_have_little_memory(tmp_path, rng):
    x = rng.standard_normal((400, 20_000), dtype=np.float32)
    part = bigvar.open_design(
        samples.write_zarr(tmp_path / "x.zarr", x, (400, 5000), compressors=None)
    )
    design, y = bigvar.open_design([part] * 25), x[:, 0] + rng.standard_normal(400)  # 800 MB
    expected = bigvar.estimate(design, y, splits=2).sigma2
    with LocalCluster(n_workers=0, memory_limit="600MB", **LOOPBACK) as cluster, Client(cluster):
        with (
            dask.config.set({"bigvar.worker-wait": "1s"}),
            pytest.raises(TimeoutError, match="no worker arrived"),
        ):
            bigvar.estimate(design, y)
        late = threading.Timer(1, cluster.scale, [2])
        late.start()
        assert bigvar.estimate(design, y, splits=2).sigma2 == pytest.approx(expected, rel=1e-12)
        late.join()


def test_a_path_that_workers_cannot_see(store, client):
    design = samples.in_blocks(store, 50)
    shutil.rmtree(store)
    with pytest.raises(bigvar.InputError, match=r"a worker on .* cannot see .*x\.zarr"):
        bigvar.estimate(design, Y)


@pytest.mark.parametrize("module", ["bigvar", "bigvar.engine.clusters.workers"])
def test_another_version_on_a_worker(store, client, module):
    def claim(version):
        __import__("importlib").import_module(module).__version__ = version

    client.run(claim, "0.0.1")
    try:
        with pytest.raises(bigvar.InputError, match=r"has bigvar 0\.0\.1, and this process has"):
            bigvar.estimate(samples.in_blocks(store, 50), Y)
    finally:
        client.run(claim, bigvar.__version__)


def test_a_late_worker_that_cannot_load_its_task_is_asked_for_its_version(client):
    def claim(version):
        __import__("bigvar").__version__ = version

    def wait():
        return list(Watch(client).results([client.submit(import_module, "bigvar.x", pure=False)]))

    with pytest.raises(ModuleNotFoundError):
        wait()
    client.run(claim, "0.1.0")
    try:
        with pytest.raises(bigvar.InputError, match=r"has bigvar 0\.1\.0, and this process has"):
            wait()
    finally:
        client.run(claim, bigvar.__version__)


def test_an_interrupt_cancels_the_work(tmp_path, client):
    def slowly(start, folder=tmp_path):
        (folder / f"read-{start}").touch()
        time.sleep(0.1)

    def interrupt():
        while not list(tmp_path.glob("read-*")):
            time.sleep(0.01)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        bigvar.estimate(samples.in_blocks(MatrixDesign(Eventful(slowly), "x"), 50), Y)
    signal.signal(signal.SIGINT, previous)
    time.sleep(2)
    assert client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 0
    assert len(list(tmp_path.glob("read-*"))) <= 12  # of 24


def test_a_persisted_array_is_used_where_it_lies(tmp_path, client, monkeypatch):
    def logged(block, folder=tmp_path):
        with (folder / "computed").open("a") as file:
            file.write("x" * bool(block.size))
        return block

    x = da.from_array(X, chunks=(40, 300)).map_blocks(logged, meta=X[:0, :0]).persist()
    monkeypatch.setattr(Client, "scatter", None)
    assert bigvar.estimate_many(x, Y, ["rcv", "scaled"])[0].sigma2 == pytest.approx(EXPECTED)
    assert (tmp_path / "computed").read_text() == "x" * 8


def test_by_address_and_by_scheduler_file(tmp_path, store, cluster, command):
    table = samples.write_table(tmp_path / "y.csv", {"y": Y})
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": cluster.scheduler_address}))
    for where in (cluster.scheduler_address, tmp_path / "scheduler.json"):
        out = command("estimate", store, table, "--cluster", where, "--json")[1]
        assert json.loads(out)["estimates"][0]["sigma2"] == pytest.approx(EXPECTED)
    status, _, err = command("estimate", store, table, "--cluster", "slurm")
    assert (status, "neither a file nor an address" in err) == (2, True)


@pytest.mark.slow
def test_a_local_cluster_listens_on_loopback_only(store):
    def listening():
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        running = (process for process in processes if process.status() != psutil.STATUS_ZOMBIE)
        return {
            c.laddr
            for process in running
            for c in process.net_connections()
            if c.status == "LISTEN"
        }

    before = listening()
    with connect(str(CONFIGS / "local.toml")):
        opened = listening() - before
        assert bigvar.estimate(samples.in_blocks(store, 50), Y).sigma2 == pytest.approx(EXPECTED)
    assert len(opened) >= 4
    assert {address.ip for address in opened} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("kind", "directive"),
    [
        ("slurm", "#SBATCH -t 04:00:00"),
        ("pbs", "walltime=04:00:00"),
        ("sge", "h_rt=04:00:00"),
        ("lsf", "#BSUB -W 04:00"),
    ],
)
def test_job_scripts(tmp_path, kind, directive):
    settings = replace(read_cluster(CONFIGS / f"{kind}.toml"), host="127.0.0.1", folder=tmp_path)
    settings.job["shared_temp_directory"] = "."
    with batch_cluster(settings) as cluster:
        script = cluster.job_script()
        assert {path.stat().st_mode & 0o77 for path in tmp_path.iterdir()} == {0}  # the keys
    words = script.split()
    lifetime, stagger = (
        int(words[words.index(k) + 1][:-1]) for k in ("--lifetime", "--lifetime-stagger")
    )
    assert 3 * 3600 < lifetime + stagger < 4 * 3600 - 600
    assert all(part in script for part in (directive, "tls://127.0.0.1", "--tls-key"))
    assert 'get_ip("127.0.0.1")' in script  # so that workers on other nodes can reach it


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("maximum", "maximun", "did you mean 'maximum'"),
        ('"04:00:00"', '"90"', "walltime must be HH:MM:SS"),
        ("cores", "kores", "needs job.cores"),
        ("cores = 4", "cores = 4\nqeue = 'a'", "qeue"),
        ('"slurm"', '"local"', "does not apply to a local cluster"),
    ],
)
def test_a_bad_configuration(tmp_path, old, new, message):
    text = (CONFIGS / "slurm.toml").read_text().replace(old, new)
    (tmp_path / "c.toml").write_text(f'host = "127.0.0.1"\n{text}shared_temp_directory = "."\n')
    with pytest.raises(bigvar.InputError, match=message), connect(str(tmp_path / "c.toml")):
        pass


KERNEL = """
import sys, numpy as np
from bigvar.kernels.jit import kernel
@kernel
def total(x):
    return x.sum()
kinds = ["i2", "f4", "f8", "u1"]
for kind in np.roll(kinds, int(sys.argv[1])):
    assert total(np.arange(5, dtype=kind)) == 10
print(sum(total.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_many_processes_share_the_compile_cache(tmp_path):
    def start(number, **variables):
        words = [sys.executable, tmp_path / "summing.py", str(number)]
        return subprocess.Popen(
            words, stdout=subprocess.PIPE, text=True, env=environment | variables
        )

    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    (tmp_path / "summing.py").write_text(KERNEL)
    for process in [start(number) for number in range(4)]:
        process.communicate()
        assert process.returncode == 0
    next(tmp_path.rglob("*.nbc")).write_bytes(b"")
    assert start(0).communicate()[0] == "3\n"
    # With files where its folders would go, nothing can be cached: as in a read-only install.
    shutil.rmtree(tmp_path / "__pycache__")
    Path(tmp_path, "__pycache__").touch()
    blocked = str(tmp_path / "__pycache__")
    assert start(0, HOME=blocked, XDG_CACHE_HOME=blocked).communicate()[0] == "0\n"


def test_a_scheduler_that_does_not_answer_leaves_dask_as_it_was():
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(bigvar.InputError, match="cannot reach"), connect(address):
            pass
    assert dask.delayed(abs)(-1).compute() == 1
