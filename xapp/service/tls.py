"""The certificate, key and authority of both ports. Renewed files apply to new connections."""

import logging
import ssl
from pathlib import Path
from typing import NamedTuple

from xapp.data.errors import InputError

log = logging.getLogger(__name__)


class Pems(NamedTuple):
    chain: bytes
    key: bytes
    authority: bytes | None = None


class TlsFiles:
    def __init__(self, chain: Path, key: Path, authority: Path | None) -> None:
        self._chain, self._key, self._authority, self._fault = chain, key, authority, ""
        try:
            self.pems, self._newest = self._read(), self._load()
        except OSError as error:
            raise InputError(
                f"the TLS files are not a PEM certificate, its unencrypted key and an authority: {error}"
            ) from error
        self.context = self._newest  # The REST listener's. It hands each handshake to the newest.
        self.context.sni_callback = lambda connection, *_: setattr(connection, "context", self._newest)

    def refresh(self) -> None:
        """Files that do not go together, as halfway through a renewal, leave the old ones in use."""
        try:
            if (pems := self._read()) != self.pems:
                context = self._load()
                if self._read() == pems:
                    self.pems, self._newest, self._fault = pems, context, ""
                    log.info("The renewed TLS files are in use")
        except OSError as error:
            if str(error) != self._fault:
                log.error("The changed TLS files cannot be used, and the old ones stay: %s", error)
            self._fault = str(error)

    def _read(self) -> Pems:
        authority = self._authority.read_bytes() if self._authority else None
        return Pems(self._chain.read_bytes(), self._key.read_bytes(), authority)

    def _load(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self._chain, self._key, "")
        if self._authority:
            context.load_verify_locations(self._authority)
            context.verify_mode = ssl.CERT_REQUIRED
        return context
