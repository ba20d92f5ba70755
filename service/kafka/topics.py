"""Checking that the topics are there, and are still the same ones."""

from typing import Any

from service.config.settings import Settings
from service.errors import ForewarnError, InputError
from service.kafka.connection import admin_client
from service.kafka.layout import Topics


def check_topics(settings: Settings) -> int:
    """The partition count that all the topics share, or an error with the remedy."""
    topics = Topics(settings.prefix)
    with admin_client(settings) as admin:
        counts = {name: len(found) for name, found in describe(admin, topics.all).items()}
    if missing := [name for name in topics.all if name not in counts]:
        prefix = "" if settings.prefix == "forewarn" else f" --prefix {settings.prefix}"
        raise InputError(
            f"topic {missing[0]} does not exist; run: forewarn topics create --broker {settings.broker}{prefix}"
            + (
                " (if it does exist, we may not describe it)"
                if settings.sasl_mechanism or settings.kafka_cert_file
                else ""
            )
        )
    require_partitions(counts, partitions := min(counts.values()))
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
            counts = {name: len(found) for name, found in describe(admin, list(identities)).items() if found}
        current = topic_ids(settings)
    except ForewarnError:
        return
    require_partitions(counts, partitions)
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


def describe(admin: Any, names: list[str]) -> dict[str, list[Any]]:
    """The partitions of those that exist."""
    present = set(admin.list_topics())
    wanted = [name for name in names if name in present]
    return {topic["name"]: topic["partitions"] for topic in admin.describe_topics(wanted)} if wanted else {}


def require_partitions(counts: dict[str, int], partitions: int) -> None:
    for name, count in sorted(counts.items()):
        if count != partitions:
            raise resized_error(name, count, partitions)
