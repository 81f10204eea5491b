"""A running service's readiness and metrics, which need no token."""

import http.client
import json
import ssl
import time
from collections import defaultdict
from contextlib import closing
from email.utils import parsedate_to_datetime
from pathlib import Path
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

from xapp.data.errors import InputError

TIMEOUT_S = 5.0
MOST_BYTES = 2**24


class UnreachableError(Exception):
    """Nothing answers at the address, or something that is not beammap."""


class Scrape:
    def __init__(self, text: str, time_s: float) -> None:
        self.time_s, self._samples = time_s, defaultdict[str, list[tuple[dict[str, str], float]]](list)
        for family in text_string_to_metric_families(text):
            for sample in family.samples:
                self._samples[sample.name].append((sample.labels, sample.value))

    def samples(self, name: str) -> list[tuple[dict[str, str], float]]:
        return self._samples[f"beammap_{name}"]

    def total(self, name: str) -> float:
        return sum(value for _, value in self.samples(name))

    def by(self, name: str, label: str) -> dict[str, float]:
        return {labels[label]: value for labels, value in self.samples(name)}


class ServiceProbe:
    """It connects to the given address alone: through no proxy, and following no redirect."""

    def __init__(self, url: str, tls_ca: Path | None, tls_cert: Path | None, tls_key: Path | None) -> None:
        self.url = (url if "://" in url else f"http{'s' * bool(tls_ca)}://{url}").rstrip("/")
        self._tls: ssl.SSLContext | None = None
        try:
            parts = urlsplit(self.url)
            self._host, self._port, self._prefix = parts.hostname or "", parts.port, parts.path
        except ValueError as error:
            raise InputError(f"--url {url}: {error}") from error
        if parts.scheme not in ("http", "https") or not self._host:
            raise InputError(f"--url {url}: expected an address such as http://localhost:8080")
        if parts.scheme == "https":
            try:
                self._tls = ssl.create_default_context(cafile=tls_ca)
                if tls_cert:
                    self._tls.load_cert_chain(tls_cert, tls_key, "")
            except ssl.SSLError as error:
                raise InputError(f"the TLS files are not an authority, a certificate and its key: {error}") from error

    def why_not_ready(self) -> str | None:
        status, text, _ = self._get("/ric/v1/health/ready")
        try:
            return None if status == http.client.OK else str(json.loads(text)["detail"])
        except (ValueError, KeyError, TypeError) as error:
            raise self._something_else() from error

    def scrape(self) -> Scrape:
        _, text, time_s = self._get("/metrics")
        try:
            scrape = Scrape(text, time_s)
        except ValueError as error:
            raise self._something_else() from error
        if not scrape.samples("reports_accepted_total"):
            raise self._something_else()
        return scrape

    def _get(self, path: str) -> tuple[int, str, float]:
        """The answer's status, its text, and the time on the service's clock."""
        try:
            with closing(
                http.client.HTTPSConnection(self._host, self._port, timeout=TIMEOUT_S, context=self._tls)
                if self._tls
                else http.client.HTTPConnection(self._host, self._port, timeout=TIMEOUT_S)
            ) as connection:
                connection.request("GET", self._prefix + path)
                answer = connection.getresponse()
                date, text = answer.getheader("date"), answer.read(MOST_BYTES).decode(errors="replace")
            return answer.status, text, parsedate_to_datetime(date).timestamp() if date else time.time()
        except ssl.SSLError as error:
            raise UnreachableError(
                f"TLS with {self.url} failed: {error.reason}. Check --tls-ca, or use http:// if the service has no TLS."
            ) from error
        except (ConnectionResetError, http.client.HTTPException, ValueError) as error:
            raise self._something_else() from error
        except OSError as error:
            raise UnreachableError(
                f"{self.url} cannot be reached: {error.strerror or error}. "
                "Is beammap serve running, with this --host and --http-port?"
            ) from error

    def _something_else(self) -> UnreachableError:
        return UnreachableError(
            f"What answers at {self.url} is not beammap's REST port. Check --http-port, and use https:// with TLS."
        )
