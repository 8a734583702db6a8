"""The causes of a failed connection, against schedulers of our own on loopback."""

import contextlib
import shutil
import subprocess

import pytest

from hkutools.errors import HkuError
from hkutools.runtime.parallel import connecting

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(connecting, "CONNECT_SECONDS", 2.0)


@contextlib.contextmanager
def scheduler(**options):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, **loopback, **options) as cluster:
        yield cluster


def failure(address, ca=None, certificate=None):
    settings = {"distributed.comm.tls.ca-file": ca, "distributed.comm.tls.client.cert": certificate}
    with dask.config.set(settings), pytest.raises(HkuError) as raised:
        connecting.connect(address)
    return str(raised.value)


@pytest.mark.skipif(not shutil.which("openssl"), reason="makes its certificates with openssl")
def test_mistakes_with_tls(tmp_path):
    ours, other = str(tmp_path / "ours"), str(tmp_path / "other")
    for path in (ours, other):
        request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-keyout", "-"]
        with open(path, "wb") as both:
            both.write(subprocess.run(request, capture_output=True, check=True).stdout)
    roles = {f"tls_{role}_cert": ours for role in ("scheduler", "worker", "client")}
    with scheduler(protocol="tls", security=distributed.Security(tls_ca_file=ours, **roles)) as cluster:
        address = cluster.scheduler_address
        assert f"give its address as {address}" in failure(address.replace("tls:", "tcp:"))
        assert "needs certificates" in failure(address)
        assert "cannot be loaded" in failure(address, ours, str(tmp_path / "absent"))
        assert "the scheduler's TLS certificate is not trusted" in failure(address, other, ours)
        assert "does not trust this machine's certificate" in failure(address, ours, other)
    with scheduler() as cluster:
        assert "does not use TLS" in failure(cluster.scheduler_address.replace("tcp:", "tls:"), ours, ours)


def test_a_scheduler_of_another_version(monkeypatch):
    def identity(self, n_workers=-1):
        if is_old:
            raise TypeError("identity() got an unexpected keyword argument 'n_workers'")
        return current_identity(self, n_workers)

    is_old, current_identity = False, distributed.Scheduler.identity
    monkeypatch.setattr(distributed.Scheduler, "identity", identity)
    with scheduler() as cluster:
        handlers = cluster.scheduler.handlers
        versions = handlers["versions"]()
        versions["packages"]["distributed"] = "2023.3.0"
        handlers["versions"] = lambda packages=None: versions
        client, _ = connecting.connect(cluster.scheduler_address)
        with client:
            assert "but 2023.3.0 on the scheduler" in connecting.version_differences(client)
        is_old = True
        assert "the scheduler has distributed 2023.3.0, and this machine" in failure(cluster.scheduler_address)
