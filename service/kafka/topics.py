"""Creating and checking the topics. Nothing else ever creates one."""

from dataclasses import dataclass
from typing import Any

from kafka.admin import ConfigResource, ConfigResourceType
from kafka.errors import InvalidReplicationFactorError

from service.config.settings import Settings
from service.errors import ForewarnError, InputError
from service.kafka.connection import admin_client
from service.kafka.layout import Topics
from service.kafka.records import LARGEST_REQUEST_BYTES

DEFAULT_PARTITIONS = 12


@dataclass(frozen=True)
class TopicPlan:
    name: str
    partitions: int
    replication: int
    configs: dict[str, str]
    exists: bool


def create_topics(
    settings: Settings,
    partitions: int | None,
    replication: int | None,
    min_in_sync: int | None,
    retention_seconds: float,
    dry_run: bool,
) -> list[TopicPlan]:
    """Create the missing topics, and check the rest. What is None follows the existing topics or cluster."""
    topics = Topics(settings.prefix)
    with admin_client(settings) as admin:
        existing = _describe(admin, topics.all)
        counts = {name: len(found) for name, found in existing.items()}
        # Kafka can only add partitions, so of unequal counts the smallest is the one they were made with.
        partitions = partitions or min(counts.values(), default=DEFAULT_PARTITIONS)
        _require_partitions(counts, partitions)
        _require_compaction(admin, [name for name in (topics.state, topics.status) if name in existing])
        brokers = len(admin.describe_cluster()["brokers"])
        replication = replication or min(3, brokers)
        min_in_sync = min_in_sync or max(1, replication - 1)
        if min_in_sync > replication:
            raise InputError(f"--min-in-sync {min_in_sync} is more than the {replication} replicas")
        plans = [
            TopicPlan(name, partitions, len(existing[name][0]["replica_nodes"]), {}, True)
            if name in existing
            else TopicPlan(
                name, partitions, replication, _configs(topics, name, min_in_sync, retention_seconds), False
            )
            for name in topics.all
        ]
        try:
            _create(admin, [plan for plan in plans if not plan.exists], dry_run)
        except InvalidReplicationFactorError:
            raise InputError(
                f"--replication {replication} is more than the cluster's {brokers} brokers"
            ) from None
    return plans


def check_topics(settings: Settings) -> int:
    """The partition count that all the topics share, or an error with the remedy."""
    topics = Topics(settings.prefix)
    with admin_client(settings) as admin:
        counts = {name: len(found) for name, found in _describe(admin, topics.all).items()}
    if missing := [name for name in topics.all if name not in counts]:
        prefix = "" if settings.prefix == "forewarn" else f" --prefix {settings.prefix}"
        raise InputError(
            f"topic {missing[0]} does not exist; run: forewarn topics create --broker {settings.broker}{prefix}"
        )
    _require_partitions(counts, partitions := min(counts.values()))
    return partitions


def topic_ids(settings: Settings) -> dict[str, str]:
    """What tells a topic from an earlier one of the same name, here or on another cluster."""
    with admin_client(settings) as admin:
        cluster = admin.describe_cluster().get("cluster_id")
        topics = admin.describe_topics(Topics(settings.prefix).all)
    return {topic["name"]: f"{cluster}/{topic.get('topic_id')}" for topic in topics}


def require_unchanged(settings: Settings, partitions: int, identities: dict[str, str]) -> None:
    """For a running process. A broker that does not answer says nothing either way."""
    try:
        with admin_client(settings) as admin:
            counts = {name: len(found) for name, found in _describe(admin, list(identities)).items() if found}
        current = topic_ids(settings)
    except ForewarnError:
        return
    _require_partitions(counts, partitions)
    for name in counts:
        if current[name] != identities[name] and not current[name].endswith("/None"):
            raise recreated_error(name)


def recreated_error(topic: str) -> ForewarnError:
    return ForewarnError(
        f"topic {topic} was recreated, so stored offsets no longer refer to it. Create new topics with another"
        " --prefix, or delete and create all of Forewarn's topics together; then send the history again"
    )


def resized_error(topic: str, count: int, expected: int) -> InputError:
    return InputError(
        f"topic {topic} has {count} partitions, not {expected}. All of Forewarn's topics need the same"
        " count, and it cannot change: create new ones with another --prefix and send the history again"
    )


def _create(admin: Any, plans: list[TopicPlan], dry_run: bool) -> None:
    wanted = {
        plan.name: {
            "num_partitions": plan.partitions,
            "replication_factor": plan.replication,
            "configs": plan.configs,
        }
        for plan in plans
    }
    if wanted:
        admin.create_topics(wanted, validate_only=dry_run, wait_for_metadata=not dry_run)


def _configs(topics: Topics, name: str, min_in_sync: int, retention_seconds: float) -> dict[str, str]:
    configs = {"min.insync.replicas": str(min_in_sync), "max.message.bytes": str(LARGEST_REQUEST_BYTES)}
    if name in (topics.state, topics.status):
        # Only closed segments are compacted, so small ones keep a restore short.
        return configs | {
            "cleanup.policy": "compact",
            "segment.bytes": str(64 << 20),
            "segment.ms": "3600000",
        }
    return configs | {"cleanup.policy": "delete", "retention.ms": str(int(retention_seconds * 1000))}


def _describe(admin: Any, names: list[str]) -> dict[str, list[Any]]:
    """The partitions of those that exist."""
    present = set(admin.list_topics())
    wanted = [name for name in names if name in present]
    return {topic["name"]: topic["partitions"] for topic in admin.describe_topics(wanted)} if wanted else {}


def _require_partitions(counts: dict[str, int], partitions: int) -> None:
    for name, count in sorted(counts.items()):
        if count != partitions:
            raise resized_error(name, count, partitions)


def _require_compaction(admin: Any, names: list[str]) -> None:
    for name in names:
        resource = ConfigResource(ConfigResourceType.TOPIC, name)
        policy = admin.describe_configs([resource], config_filter="all")["topic"][name]["cleanup.policy"][
            "value"
        ]
        if policy != "compact":
            raise InputError(f"topic {name} would lose state with cleanup.policy={policy}; set it to compact")
