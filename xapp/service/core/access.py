"""Bearer tokens and their rights."""

import hmac
from typing import Literal

from xapp.service.core.errors import ForbiddenError, UnauthenticatedError
from xapp.service.settings import Settings

Right = Literal["ingest", "read", "admin"]


class Access:
    """With no token set, everything is allowed. With any set, every right needs one."""

    def __init__(self, settings: Settings) -> None:
        secrets = {"ingest": settings.ingest_token, "read": settings.read_token, "admin": settings.admin_token}
        self._tokens = [
            (token.strip().encode(), right)
            for right, secret in secrets.items()
            if secret
            for token in secret.get_secret_value().split(",")
        ]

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
