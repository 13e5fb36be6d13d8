"""The client's side of TLS. The server's chain and its name are always checked.

Twisted's own policy takes no files, and refuses a name such as `my_service`.
"""

import functools
import os
from pathlib import Path
from typing import Any

from OpenSSL import SSL
from service_identity import CertificateError, VerificationError
from service_identity.cryptography import verify_certificate_hostname, verify_certificate_ip_address
from twisted.internet.abstract import isIPAddress, isIPv6Address
from twisted.internet.interfaces import IOpenSSLClientConnectionCreator
from twisted.internet.ssl import CertificateOptions, platformTrust
from twisted.python.failure import Failure
from zope.interface import implementer


def context_for(ca_file: str | None, client_cert: tuple[str, str] | None) -> Any:
    """A file that cannot be used is a `ValueError`. One that has changed is read again."""
    try:
        stamps = [os.stat(path).st_mtime_ns for path in (ca_file, *(client_cert or ())) if path]
    except OSError as error:
        raise ValueError(f"cannot read {error.filename}: {error.strerror}") from None
    system = (os.environ.get(name) for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"))
    return _context(ca_file, client_cert, (*stamps, *system))


@functools.lru_cache(maxsize=16)
def _context(ca_file: str | None, client_cert: tuple[str, str] | None, version: object) -> Any:
    context = CertificateOptions(trustRoot=None if ca_file else platformTrust()).getContext()
    try:
        if ca_file:
            context.load_verify_locations(ca_file)
    except SSL.Error:
        raise ValueError(f"{ca_file} has no certificate in PEM") from None
    if client_cert and not _takes_certificate(context, *client_cert):
        raise ValueError(
            "the client certificate must be PEM, with a key that fits it and has no passphrase"
        )
    return context


def _takes_certificate(context: Any, certificate: str, key: str) -> bool:
    try:
        # OpenSSL would ask for a passphrase at the terminal.
        if b"ENCRYPTED" in Path(key).read_bytes():
            return False
        context.use_certificate_chain_file(certificate)
        context.use_privatekey_file(key)
        context.check_privatekey()
    except (OSError, SSL.Error):
        return False
    return True


@implementer(IOpenSSLClientConnectionCreator)
class ClientTLS:
    def __init__(self, context: Any, host: str) -> None:
        self._context = context
        self._host = host.rstrip(".")
        self._is_address = isIPAddress(host) or isIPv6Address(host)

    def clientConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        connection = SSL.Connection(self._context, None)
        connection.set_app_data(tlsProtocol)
        connection.set_verify(SSL.VERIFY_PEER, self._verify)
        if not self._is_address:
            connection.set_tlsext_host_name(self._host.encode())
        return connection

    def _verify(self, connection: Any, certificate: Any, error: int, depth: int, ok: int) -> bool:
        if not ok or depth > 0:
            return bool(ok)
        check = verify_certificate_ip_address if self._is_address else verify_certificate_hostname
        try:
            check(certificate.to_cryptography(), self._host)
        except (CertificateError, VerificationError, ValueError):
            connection.get_app_data().failVerification(Failure())
            return False
        return True
