"""forewarn topics"""

from typing import Annotated

import typer
from typer import Option

from service.cli import options
from service.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Manage the Kafka topics.", rich_markup_mode=None)


@app.command()
def create(
    broker: options.Broker = None,
    partitions: Annotated[
        int | None,
        Option(min=1, max=100_000, help="The most workers that can share the load.  [default: 12]"),
    ] = None,
    replication: Annotated[
        int | None, Option(min=1, max=100, help="[default: 3, or as many as there are brokers]")
    ] = None,
    min_in_sync: Annotated[
        int | None, Option(min=1, help="[default: one less than the replicas, or 1]")
    ] = None,
    retention: Annotated[str, Option(help="How long events, alerts and dead letters are kept.")] = "30d",
    dry_run: Annotated[bool, Option("--dry-run", help="Check and print, but create nothing.")] = False,
    config: options.ConfigFile = None,
    prefix: options.Prefix = None,
) -> None:
    """Create the topics that are missing, and check those that exist."""
    from service.config.base import parse_seconds
    from service.config.load import load_config
    from service.kafka.creation import create_topics

    settings = load_config(config, broker=broker, prefix=prefix).service
    try:
        seconds = parse_seconds(retention)
    except ValueError as error:
        raise InputError(f"--retention {retention}: {error}") from None
    for plan in create_topics(settings, partitions, replication, min_in_sync, seconds, dry_run):
        verb = "exists" if plan.exists else "would create" if dry_run else "created"
        keeps = ", compacted" if plan.configs.get("cleanup.policy") == "compact" else ""
        keeps += f", kept {retention}" if "retention.ms" in plan.configs else ""
        parts = f"{plan.partitions} partition{'s' * (plan.partitions > 1)}"
        print(f"{verb} {plan.name}: {parts}, replication {plan.replication}{keeps}")
        for key, value in plan.refused.items():
            print(f"  the cluster refused {key}={value}, so its own setting applies")
