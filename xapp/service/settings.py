"""The service's settings. Each is a BEAMMAP_* variable and, unless it is a secret, a flag of `beammap serve`."""

import ipaddress
import json
import os
import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import DirectoryPath, Field, FilePath, SecretStr, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

_URL = r"^https?://[^\s/]+$"
# The host goes into the page's content security policy, so it may hold nothing else.
_TILES = re.compile(r"https?://[A-Za-z0-9.-]+(:[0-9]+)?/(?=.*{z})(?=.*{x})(?=.*{y})\S+")


def _default_state_dir() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "beammap")


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BEAMMAP_", env_ignore_empty=True, frozen=True, allow_inf_nan=False)

    model: Path | None = Field(
        None, description="The model folder. It is watched for a new model. Default: the shipped one."
    )
    await_model: bool = Field(False, description="Serve the shipped model until the model folder appears.")
    redis: str | None = Field(None, description="A Redis, Sentinel or Cluster URL. Default: an embedded server.")
    redis_prefix: str = Field(
        "beammap", pattern=r"^[\w.:-]+$", description="Begins every Redis key. One for each site."
    )
    redis_wait_s: float = Field(0.0, ge=0, description="How long to wait at the start for Redis to come up.")
    state_dir: Path = Field(
        default_factory=_default_state_dir, description="Keeps the learned memory. Default: ~/.local/state/beammap."
    )
    host: str = Field("127.0.0.1", description="The address to listen on.")
    http_port: int = Field(8080, ge=0, le=65535, description="For REST, health and metrics; 0 takes a free one.")
    grpc_port: int = Field(50051, ge=0, le=65535, description="For the report stream; 0 takes a free one.")
    health_port: int | None = Field(
        None, ge=0, le=65535, description="Also answer the two health probes here, without TLS; 0 takes a free one."
    )
    max_connection_age_s: float = Field(
        0.0, ge=0, le=1e6, description="Close gRPC connections at this age, so that new replicas get some; 0 is never."
    )
    device: Literal["auto", "cpu", "cuda"] = Field("auto", description="auto takes CUDA where it really loads.")
    learn: bool = Field(True, description="Let this replica's reports update the memory.")
    method: Literal["map", "diffusion"] = Field("map", description="What /beams uses unless asked otherwise.")
    hysteresis_db: float = Field(1.0, ge=0, description="By how much a beam must beat the advised one to replace it.")
    handover_hysteresis_db: float = Field(3.0, ge=0, description="The same for a cell, in /cells.")

    live_cues: bool = Field(False, description="Let a report's cue move its track, unless the cue says otherwise.")

    scenery: FilePath | None = Field(None, description="A JSON file with a backdrop and tracks for the live map.")
    map_tiles: str | None = Field(
        None, description="Your own tile server, as a backdrop for the live map: https://host/{z}/{x}/{y}.png."
    )
    map_tiles_credit: str | None = Field(None, description="The credit that the live map shows for those tiles.")
    map_min_ues: int = Field(5, ge=1, le=1000, description="The traffic layers leave out squares with fewer UEs.")
    map_weak_dbm: float = Field(-100.0, ge=-156, le=-31, description="The live map calls a report under this weak.")
    camara: bool = Field(False, description="Offer the CAMARA Location Retrieval and Verification routes.")
    one_ue_per_node: bool = Field(False, description="Give raw reports that name no UE to a UE named like their node.")

    record: Path | None = Field(None, description="Write all that arrives to this folder, for beammap train.")
    record_only: bool = Field(False, description="Record without a model, as on a site's first day.")
    record_max_mb: float = Field(
        100.0, ge=0.01, description="Beyond this size, the recording keeps a sample of the UEs."
    )
    site: FilePath | None = Field(
        None, description="A site.json that names PCIs' cells and goes into the recording. Default: the model's."
    )

    gap_s: float = Field(30.0, gt=0, description="A track starts afresh after a longer gap.")
    restart_s: float = Field(600.0, gt=0, description="A report further in a UE's past means that its clock restarted.")
    expiry_s: float = Field(
        300.0, ge=0.1, le=1e7, description="A UE is forgotten this long after its last report arrived."
    )
    save_every_s: float = Field(
        60.0, gt=0, description="How often the memory is compacted in Redis and saved to the state folder."
    )
    batch_wait_ms: float = Field(
        4.0, ge=0, le=1000, description="The least time from the start of one batch to the next."
    )

    max_queue: int = Field(4000, ge=1, description="Reports that may wait for the engine.")
    max_reports: int = Field(10_000, ge=1, description="Reports in one request or indication.")
    max_beams: int = Field(512, ge=1, description="Beams in one report.")
    max_id_length: int = Field(128, ge=1, description="Characters in a UE's id.")
    max_ues: int = Field(100_000, ge=1, description="Active UEs, over all replicas.")
    max_message_bytes: int = Field(4 * 2**20, ge=1024, le=2**30, description="The size of one request or indication.")

    ric: bool = Field(False, description="Register with an O-RAN SC RIC, subscribe to its nodes and listen for RMR.")
    ric_instance: str = Field("beammap", pattern=r"^[a-z0-9-]+$", description="The name to register under.")
    ric_host: str | None = Field(
        None, description="Where the RIC reaches REST. Default: service-ricxapp-<instance>-http.ricxapp."
    )
    ric_appmgr: str = Field(
        "http://service-ricplt-appmgr-http.ricplt:8080", pattern=_URL, description="The xApp manager."
    )
    ric_submgr: str = Field(
        "http://service-ricplt-submgr-http.ricplt:8088", pattern=_URL, description="The subscription manager."
    )
    ric_e2mgr: str = Field(
        "http://service-ricplt-e2mgr-http.ricplt:3800",
        pattern=_URL,
        description="The E2 manager, which lists the nodes.",
    )
    ric_function_id: int = Field(
        3, ge=0, le=4095, description="The RAN function id of E2SM-RC, on a node whose own list leaves it open."
    )
    ric_poll_s: float = Field(
        10.0, ge=0.05, le=3600, description="How often to look for new nodes and lost subscriptions."
    )
    ric_silence_s: float = Field(60.0, gt=0, description="Warn of a subscribed node that sends nothing for this long.")
    rmr_port: int = Field(4560, ge=0, le=65535, description="For indications; 0 takes a free one.")
    rmr_route_port: int = Field(4561, ge=0, le=65535, description="For route tables; 0 takes a free one.")
    descriptor: FilePath | None = Field(
        None, description="An xApp descriptor, whose controls stand in for settings not given."
    )

    tls_cert: FilePath | None = Field(None, description="A PEM certificate chain. Turns TLS on for REST and gRPC.")
    tls_key: FilePath | None = Field(None, description="The certificate's private key.")
    tls_client_ca: FilePath | None = Field(None, description="Demand client certificates signed by this authority.")
    allow_open: bool = Field(False, description="Listen beyond loopback although no token is set.")
    ingest_token: SecretStr | None = Field(
        None, description="Bearer tokens that may send reports, separated by commas."
    )
    read_token: SecretStr | None = Field(
        None, description="Bearer tokens that may ask for positions, beams and the map."
    )
    admin_token: SecretStr | None = Field(None, description="Bearer tokens that may do everything.")
    token_dir: DirectoryPath | None = Field(
        None, description="A folder with further tokens, in the files ingest, read and admin. It is watched."
    )
    redis_password: SecretStr | None = Field(None, description="Keeps the password out of the Redis URL.")

    def is_id(self, text: str) -> bool:
        return 0 < len(text) <= self.max_id_length and text.isprintable() and not text.isspace()

    @model_validator(mode="before")
    @classmethod
    def _with_controls(cls, given: dict[str, Any]) -> dict[str, Any]:
        if not (path := given.get("descriptor")):
            return given
        try:
            return {**json.loads(Path(path).read_bytes()).get("controls", {}), **given}
        except (OSError, ValueError, TypeError, AttributeError) as error:
            raise ValueError(f"--descriptor {path} cannot be read as an xApp descriptor: {error}") from error

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if self.map_tiles and not _TILES.fullmatch(self.map_tiles):
            raise ValueError("--map-tiles must be like https://host/{z}/{x}/{y}.png, with no user name or password")
        if self.record_only and not self.record:
            raise ValueError("--record-only needs --record, with the folder to write to")
        if (self.tls_cert is None) != (self.tls_key is None) or (self.tls_client_ca and not self.tls_cert):
            raise ValueError("TLS needs both --tls-cert and --tls-key")
        tokens = [token for token in (self.ingest_token, self.read_token, self.admin_token) if token]
        if any(not each.strip() for token in tokens for each in token.get_secret_value().split(",")):
            raise ValueError("a token is blank; look for a stray comma or space")
        if not (tokens or self.token_dir or self.allow_open or _is_loopback(self.host)):
            raise ValueError(
                f"anyone who reaches {self.host} could read UEs' positions. Set BEAMMAP_READ_TOKEN, "
                "BEAMMAP_INGEST_TOKEN and BEAMMAP_ADMIN_TOKEN, or pass --allow-open"
            )
        return self


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
