"""`[service]`: where things are and how the processes run."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from service.config.base import PLAIN_LETTERS, Like, Seconds, Section

_PREFIX = Like(
    r"^[A-Za-z0-9][A-Za-z0-9._-]{0,199}$", f"up to 200 {PLAIN_LETTERS}, with a letter or digit first"
)
_PUBLIC_URL = Like("^https?://", "an address that begins with http:// or https://")
_DATABASE = Like("^postgres(ql)?://", "an address such as postgresql://USER@HOST:5432/NAME")
_HEADER = Like(r"^[A-Za-z0-9-]+$", "the name of a header, such as X-Forwarded-User")
_TOKEN_URL = Like(
    r"^https?://[^\s/@]+(/\S*)?$", "an http:// or https:// address, with no space or password in it"
)


class Settings(Section):
    """`[service]`. Each key is also a variable, FOREWARN_ and its name in capitals; a flag beats both."""

    broker: str | None = Field(None, description="Kafka bootstrap servers: host:port, comma-separated.")
    prefix: Annotated[str, _PREFIX] = Field(
        "forewarn",
        description="Begins the name of every topic and of the consumer group.",
    )
    host: str = Field("127.0.0.1", description="The address that `serve` and `worker` listen on.")
    port: int = Field(8080, ge=0, le=65535, description="The port of `serve`; 0 picks a free one.")
    worker_port: int | None = Field(None, ge=0, le=65535, description="A worker's metrics and health port.")
    data: Path = Field(
        Path("forewarn-data"), description="The folder where `serve` keeps its SQLite file, and uploads."
    )
    database: Annotated[str, _DATABASE] | None = Field(
        None,
        repr=False,
        description="`postgresql://USER@HOST/NAME`, in place of SQLite. The password is FOREWARN_DATABASE_PASSWORD.",
    )
    daily_tick: bool = Field(
        True, description="`serve` tells all subjects the date once a day, and a waiting sensor the time."
    )
    checkpoint_interval: Seconds = Field(2.0, description="The least time between a worker's checkpoints.")
    session_timeout: Seconds = Field(20.0, description="Silence after which Kafka gives up on a worker.")
    write_timeout: Seconds = Field(60.0, description="A Kafka write that takes longer has failed.")
    connect_timeout: Seconds = Field(10.0, description="How long to try to reach the broker at start.")
    public_url: Annotated[str, _PUBLIC_URL] | None = Field(
        None, description="The console's address, for links in tickets."
    )
    blind_after: Seconds = Field(
        60.0, description="With no worker, or no Kafka, for so long, `serve` raises its `blind` alarm."
    )
    heartbeat_url: Annotated[str, _PUBLIC_URL] | None = Field(
        None, repr=False, description="`serve` fetches it for as long as it can deliver alarms."
    )
    heartbeat_every: Seconds = Field(60.0, description="How often.")
    backfill_settle: Seconds = Field(
        600.0, description="After loading history, what is still open is delivered."
    )
    keep_events: Seconds = Field(
        315576000.0, description="How long `serve` keeps events, unless they have a class."
    )
    keep_snapshots: Seconds = Field(1209600.0, description="And sensors' snapshots, for stepping back.")
    keep_readings: int = Field(
        30_000,
        ge=0,
        le=10**7,
        description="Points that `serve` keeps of each sensor, for charts. With 0 there is no outlook either.",
    )
    user_header: Annotated[str, _HEADER] | None = Field(
        None,
        description="The header in which your proxy names the user, such as X-Forwarded-User.",
    )
    most_alarm_series: int = Field(
        500, ge=0, le=10_000, description="Open alarms, and machines' outlooks, with metrics of their own."
    )
    no_auth: bool = Field(False, description="Allow an address beyond loopback with no token.")
    allowed_hosts: str = Field("", description="With no token: host names to answer to, comma-separated.")
    most_series: int = Field(
        1_000_000, ge=1, description="In one process or partition. Further ones are refused."
    )
    kafka_compression: Literal["lz4", "gzip", "zstd", "snappy", "none"] = Field(
        "lz4",
        description="Of workers' state, statuses and forwards. Alerts and dead letters are never compressed.",
    )
    kafka_max_request_bytes: int | None = Field(
        None,
        ge=1_000_000,
        le=100_000_000,
        description="If the broker limits a request's size. Default: no limit, with batches of up to 2,000,000 bytes.",
    )
    kafka_tls: bool = Field(False, description="Use TLS. Naming a CA or a certificate does too.")
    kafka_ca_file: Path | None = Field(None, description="PEM. Default: the system's authorities.")
    kafka_cert_file: Path | None = Field(None, description="PEM, for mutual TLS.")
    kafka_key_file: Path | None = Field(
        None, description="Its key; any password is FOREWARN_KAFKA_KEY_PASSWORD."
    )
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = Field(
        None, description="PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER."
    )
    sasl_user: str | None = Field(
        None,
        description="The password is FOREWARN_SASL_PASSWORD. For OAuth, they are the client's id and secret.",
    )
    sasl_oauth_url: Annotated[str, _TOKEN_URL] | None = Field(
        None,
        description="Where tokens are issued. With none, the token is FOREWARN_SASL_TOKEN.",
    )
    sasl_oauth_scope: str | None = Field(None, description="The scope to ask for.")
    sasl_oauth_ca_file: Path | None = Field(None, description="PEM, for that address. Default: the system's.")
    sasl_oauth_extensions: str = Field(
        "", description="Sent with the token, as `name=value`, comma-separated."
    )

    @field_validator("sasl_oauth_extensions")
    @classmethod
    def _are_pairs(cls, text: str) -> str:
        if text and not all(re.fullmatch(r" *[A-Za-z]+=[ -~]+", pair) for pair in text.split(",")):
            raise ValueError("expected pairs such as logicalCluster=lkc-1,identityPoolId=pool-2")
        return text
