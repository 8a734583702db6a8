"""Connect to a Dask scheduler, and explain a failure by its cause."""

import asyncio
import contextlib
import socket
import ssl
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from hkutools.errors import HkuError

CONNECT_SECONDS = 5.0  # how long to wait for the scheduler to answer
_TLS_SETTINGS = "distributed.comm.tls in Dask's configuration"
_CHECK_ADDRESS = "check the address that `dask scheduler` printed"
SAME_VERSIONS = "install the same versions of dask and distributed on every machine"


def connect(address: str) -> tuple[Any, bool]:
    """A Dask client, and whether the cluster's packages have other versions than those here.

    It connects in a thread, since Dask's own timeout does not cover a port that accepts and then stays silent.
    """
    from distributed import Client

    outcome: list[Any] = []

    def attempt() -> None:
        try:
            outcome.append(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:  # whatever else listens there can provoke any error
            outcome.append(error)

    with warnings.catch_warnings(record=True) as caught:
        thread = threading.Thread(target=attempt, daemon=True)
        thread.start()
        thread.join(2 * CONNECT_SECONDS)
    if not outcome or isinstance(outcome[0], Exception):
        raise HkuError(_diagnosis(address, outcome[0] if outcome else TimeoutError()), address)
    return outcome[0], any(warning.category.__name__ == "VersionMismatchWarning" for warning in caught)


def version_differences(client: Any) -> str:
    """A list of the packages whose versions differ on the scheduler or a worker, or "" if none is known to."""
    try:
        versions = client.get_versions()
    except Exception:  # an old scheduler may not understand the question
        return ""
    others = {"the scheduler": versions["scheduler"]}
    others |= {f"the worker {worker}": own for worker, own in versions["workers"].items()}
    differences = {}
    for package, here in versions["client"]["packages"].items():
        for name, other in others.items():
            if package not in differences and (there := other.get("packages", {}).get(package)) not in (here, None):
                differences[package] = f"{package} is {here} here but {there} on {name}"
    return ", ".join(differences.values())


def _diagnosis(address: str, error: BaseException) -> str:
    """The cause of a failed connection, and its remedy."""
    import distributed
    from distributed.comm.addressing import parse_address, parse_host_port

    scheme, location = parse_address(address)
    causes = list(_causes(error))
    if scheme == "tls":
        try:
            if distributed.Security().get_connection_args("client")["ssl_context"] is None:
                return f"a tls:// address needs certificates; set ca-file and client.cert under {_TLS_SETTINGS}"
        except OSError as unusable:
            return f"the certificates for TLS cannot be loaded ({unusable.strerror}); check {_TLS_SETTINGS}"
    elif "encryption required" in str(error):
        return "Dask's configuration here requires encryption; use the scheduler's tls:// address"
    try:
        uses_tls = _answers_in_tls(parse_host_port(location))
    except OSError as unreachable:
        return f"no Dask scheduler answers ({unreachable.strerror or 'timed out'}); {_CHECK_ADDRESS}"
    if uses_tls and scheme != "tls":
        return f"the scheduler uses TLS; give its address as tls://{location}, and set {_TLS_SETTINGS}"
    if scheme == "tls" and not uses_tls:
        return f"what listens here does not use TLS; try tcp://{location}, or {_CHECK_ADDRESS}"
    for cause in causes:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"the scheduler's TLS certificate is not trusted ({cause.verify_message}); check {_TLS_SETTINGS}"
    if uses_tls and isinstance(error, OSError):
        problem = (
            "the scheduler broke off the TLS connection, as it does if it does not trust this machine's certificate"
        )
        return f"{problem} ({_summary(causes[-1])}); check {_TLS_SETTINGS}"
    theirs = _scheduler_version(address)
    if theirs is None:
        return f"something listens here, but no Dask scheduler answers ({_summary(causes[-1])}); {_CHECK_ADDRESS}"
    if theirs != distributed.__version__:
        return f"the scheduler has distributed {theirs}, and this machine {distributed.__version__}; {SAME_VERSIONS}"
    return f"the scheduler did not accept the connection ({_summary(error)}); see its log"


def _summary(error: BaseException) -> str:
    return ": ".join([type(error).__name__, *str(error)[:200].splitlines()[:1]])


def _scheduler_version(address: str) -> str | None:
    """The scheduler's version of distributed, by a bare request that old schedulers answer too; or None."""
    from distributed import Security, rpc

    async def ask() -> Any:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as scheduler:
            return await scheduler.versions()

    try:
        return str(asyncio.run(asyncio.wait_for(ask(), CONNECT_SECONDS))["packages"]["distributed"])
    except Exception:  # whatever else listens there can provoke any error
        return None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """An exception, and then those that led to it."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__ or getattr(error, "real_error", None)


def _answers_in_tls(host_and_port: tuple[str, int]) -> bool:
    """Whether the server takes up a TLS handshake. No certificate is trusted, so nothing else is exchanged."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    with socket.create_connection(host_and_port, CONNECT_SECONDS) as connection:
        # Without TLS a scheduler speaks first, and would log a traceback if it were sent a handshake.
        connection.settimeout(CONNECT_SECONDS / 5)
        with contextlib.suppress(TimeoutError):
            connection.recv(1)
            return False
        try:
            context.wrap_socket(connection).close()
        except OSError as error:
            return isinstance(error, ssl.SSLCertVerificationError) or "ALERT" in str(error)
    return True
