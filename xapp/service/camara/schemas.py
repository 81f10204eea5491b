"""The request bodies, and how a device names a UE."""

from ipaddress import IPv4Address, IPv6Address
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator
from pydantic.alias_generators import to_camel


class RefusalError(Exception):
    """The message is for the caller."""

    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status, self.code = status, code


class _Body(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, strict=True, allow_inf_nan=False, frozen=True)

    @field_validator("*")
    @classmethod
    def _not_null(cls, value: Any) -> Any:
        if value is None:
            raise ValueError("may be left out, but may not be null")
        return value


class Ipv4(_Body):
    public_address: IPv4Address
    private_address: IPv4Address | None = None
    public_port: int | None = Field(None, ge=0, le=65535)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.private_address is None and self.public_port is None:
            raise ValueError("needs privateAddress or publicPort too")
        return self


class Device(_Body):
    phone_number: str | None = Field(None, pattern=r"^\+[1-9][0-9]{4,14}$")
    ipv4_address: Ipv4 | None = Field(None, alias="ipv4Address")
    ipv6_address: IPv6Address | None = Field(None, alias="ipv6Address")
    network_access_identifier: str | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("needs a phoneNumber, an ipv4Address or an ipv6Address")
        return self

    def identify(self) -> tuple[str, dict[str, Any]]:
        """The UE's id, and the one identifier that gave it.

        No other is tried if that UE is unknown, since a caller could then test which identifiers belong together.
        """
        v4 = self.ipv4_address
        ids = {
            "phone_number": self.phone_number,
            "ipv4_address": v4 and (v4.private_address or f"{v4.public_address}:{v4.public_port}"),
            "ipv6_address": self.ipv6_address,
        }
        for name, ue in ids.items():
            if ue is not None:
                return str(ue), self.model_dump(mode="json", include={name}, by_alias=True, exclude_none=True)
        raise RefusalError(422, "UNSUPPORTED_IDENTIFIER", "Name the device by its phone number or IP address.")


class Point(_Body):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)


class Circle(_Body):
    area_type: Literal["CIRCLE"]
    center: Point
    radius: float = Field(ge=1)


class Question(_Body):
    device: Device | None = None
    max_age: int | None = None


class Retrieval(Question):
    max_surface: int | None = Field(None, ge=1)


class Verification(Question):
    area: Circle
