"""The user's key. One file serves as the key, its certificate and the authority for mutual TLS."""

import contextlib
import datetime
import os
import ssl
import tempfile
from collections.abc import Iterator
from pathlib import Path

import platformdirs
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

from hetjax.checks import InputError


def path() -> Path:
    return platformdirs.user_config_path("hetjax", appauthor=False) / "cluster.pem"


@contextlib.contextmanager
def security() -> Iterator[Security]:
    """Use the key, and make it if there is none. If it cannot be stored, it lasts for this run."""
    with contextlib.ExitStack() as stack:
        try:
            _make(file := path())
        except OSError:
            _make(file := Path(stack.enter_context(tempfile.TemporaryDirectory()), path().name))
        with contextlib.suppress(OSError):
            file.chmod(0o600)  # a copy may be readable by others
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(file)
        except OSError:
            raise InputError(
                f"the key {file} is damaged or unreadable; copy it again, or delete it on every "
                "machine to get a new one."
            ) from None
        roles = {f"tls_{role}_cert": str(file) for role in ("client", "scheduler", "worker")}
        keys = {f"tls_{role}_key": str(file) for role in ("client", "scheduler", "worker")}
        yield Security(require_encryption=True, tls_ca_file=str(file), **roles, **keys)


def _make(file: Path) -> None:
    """Of processes that race, the first wins, and no process sees half a key."""
    if file.exists():
        return
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, scratch = tempfile.mkstemp(dir=file.parent)  # only the user can read it
    try:
        with os.fdopen(handle, "wb") as opened:
            opened.write(_new_key())
        try:
            os.link(scratch, file)
        except OSError:
            if not file.exists():  # this file system has no hard links
                Path(scratch).replace(file)
    finally:
        Path(scratch).unlink(missing_ok=True)


def _new_key() -> bytes:
    secret = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "hetjax")])
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(secret.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(datetime.datetime(2000, 1, 1))  # another machine's clock may be wrong
        .not_valid_after(datetime.datetime(2200, 1, 1))
        .sign(secret, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = secret.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    return private + certificate.public_bytes(pem)
