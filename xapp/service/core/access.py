"""Bearer tokens and their rights."""

import hmac
import logging
from collections.abc import Mapping
from typing import Literal, get_args

from xapp.data.errors import InputError
from xapp.service.core.errors import ForbiddenError, UnauthenticatedError
from xapp.service.settings import Settings

log = logging.getLogger(__name__)

Right = Literal["ingest", "read", "admin"]


class Access:
    """With no token set, everything is allowed. With any set, every right needs one."""

    def __init__(self, settings: Settings) -> None:
        secrets = {"ingest": settings.ingest_token, "read": settings.read_token, "admin": settings.admin_token}
        self._fixed = _tokens_in({right: secret.get_secret_value() for right, secret in secrets.items() if secret})
        self._folder, self._failing = settings.token_dir, False
        self._tokens = self._read()

    def refresh(self) -> None:
        """Take up changed token files. If none is left, the old tokens stay, so that the service never falls open."""
        try:
            tokens = self._read()
        except InputError as error:
            if not self._failing:
                log.error("The old tokens stay: %s", error)
            self._failing = True
            return
        if tokens != self._tokens:
            log.info("The changed tokens are in use")
        self._tokens, self._failing = tokens, False

    @property
    def needs_token(self) -> bool:
        return bool(self._tokens)

    def require(self, right: Right, authorization: str | None) -> None:
        """`authorization` is the header's value, `Bearer <token>`."""
        if not self.needs_token:
            return
        scheme, _, given = (authorization or "").partition(" ")
        rights = {held for token, held in self._tokens if hmac.compare_digest(token, given.strip().encode())}
        if scheme.lower() != "bearer" or not rights:
            raise UnauthenticatedError("Send a valid token as 'Authorization: Bearer <token>'.")
        if not rights & {right, "admin"}:
            raise ForbiddenError(f"This token lacks the {right} right.")

    def _read(self) -> list[tuple[bytes, str]]:
        if not self._folder:
            return self._fixed
        paths = [self._folder / right for right in get_args(Right)]
        try:
            found = _tokens_in({path.name: path.read_text() for path in paths if path.exists()})
        except (OSError, UnicodeError) as error:
            raise InputError(f"--token-dir {self._folder}: cannot be read: {error}") from error
        if not found:
            raise InputError(f"--token-dir {self._folder}: has no token in a file named ingest, read or admin")
        return self._fixed + found


def _tokens_in(lists: Mapping[str, str]) -> list[tuple[bytes, str]]:
    """Each token with its right."""
    return [
        (token.strip().encode(), right)
        for right, text in lists.items()
        for token in text.replace("\n", ",").split(",")
        if token.strip()
    ]
