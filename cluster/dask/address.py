"""Dask through the address of a scheduler that is already running."""

import ipaddress
from urllib.parse import urlsplit

import distributed

from globalopt.plugin import Section, StudyError

from ..settings import AddressSettings
from .client import ClientBackend

_CONNECT_SECONDS = 30
_FILES = {"ca_file": "tls_ca_file", "certificate": "tls_client_cert", "key": "tls_client_key"}


class AddressBackend(ClientBackend):
    """The scheduler and its workers stay when the study ends."""

    def __init__(self, section: Section) -> None:
        super().__init__(1)
        settings = section.parse(AddressSettings)
        self._address = _address(section, settings)
        # Dask's own configuration supplies those that are not given.
        self._files = {role: section.path(key) for key, role in _FILES.items() if key in section.values}
        for path in self._files.values():
            if not path.is_file():
                raise section.error(f"names the file {path}, which does not exist.")
        if self._address.startswith("tls://") and not all(
            getattr(self._security(), role) for role in ("tls_ca_file", "tls_client_cert")
        ):
            raise section.error(
                f'address "{settings.address}" needs ca_file, certificate and key for TLS. '
                'For a scheduler without TLS, write "tcp://" before it.'
            )

    def _security(self) -> distributed.Security:
        return distributed.Security(**{role: str(path) for role, path in self._files.items()})

    def _connect(self) -> distributed.Client:
        try:
            client = distributed.Client(
                self._address, security=self._security(), timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, RuntimeError) as error:
            cause = error.__cause__ or error
            raise StudyError(f"The Dask scheduler at {self._address} cannot be reached: {cause}") from None
        self._stack.callback(client.close)
        return client


def _address(section: Section, settings: AddressSettings) -> str:
    text = settings.address.strip()
    try:
        parts = urlsplit(text if "://" in text else f"//{text}")
        valid = parts.hostname and parts.port and parts.scheme in ("", "tcp", "tls")
    except ValueError:
        valid = False
    if not valid:
        raise section.error(f'address = "{text}" must read "tls://HOST:PORT" or "tcp://HOST:PORT".')
    may_be_open = not settings.tls or _is_loopback(str(parts.hostname))
    scheme = parts.scheme or ("tcp" if may_be_open and "certificate" not in section.values else "tls")
    if scheme == "tcp" and not may_be_open:
        raise section.error(
            f'address = "{text}" is not encrypted, and an open Dask port runs anyone\'s code. '
            "Use a scheduler with TLS, or set tls = false if you trust everyone on its network."
        )
    return f"{scheme}://{parts.netloc}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
