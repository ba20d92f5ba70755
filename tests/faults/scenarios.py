"""The faults. Each takes a rig, and feeds it at most three parts."""

import signal
import time
from contextlib import suppress

import httpx
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support.processes import wait_for

STEPS = ["before:settle_outputs", "before:write_state", "before:commit_offsets", "before:tidy"]


def kill_at_each_step_of_a_checkpoint(rig):
    for step in STEPS[:2]:
        rig.struck(f"kill:{step}")


def kill_after_state_is_written(rig):
    for step in STEPS[2:]:
        rig.struck(f"kill:{step}")


def kill_during_restore(rig):
    rig.struck("kill:after:restore")


def one_zombie(rig):
    zombie = rig.struck("freeze:before:write_state")
    rig.feed()
    rig.start()
    rig.settle()
    rig.stop_all()
    rig.thaw(zombie)


def two_zombies(rig):
    zombies = [rig.struck("freeze:before:write_state"), rig.struck("freeze:before:commit_offsets")]
    rig.feed()
    rig.start()
    rig.settle()
    rig.chance.shuffle(zombies)
    for zombie in zombies:
        rig.thaw(zombie)


def scale_to_three_and_back_with_sigterm_during_the_rebalance(rig):
    rig.stop_all()
    workers = [rig.start() for _ in range(3)]
    rig.feed()
    wait_for(
        lambda: all(w.is_ready() and w.metric("forewarn_partitions") for w in workers),
        "three to share the load",
    )
    rig.feed()
    workers[0].child.send_signal(signal.SIGTERM)
    time.sleep(rig.chance.uniform(0, 1.2))
    assert (workers[1].terminate(), workers[0].child.wait(60)) == (0, 0)
    rig.faults["sigterm during a rebalance"] += 2
    rig.feed()


def restart_the_broker(rig):
    rig.stop_all()
    worker = rig.start().ready()
    rig.feed()
    rig.cluster.broker.stop()
    rig.faults["broker killed"] += 1

    def exited_or_answers(status):
        with suppress(httpx.TransportError):
            return worker.child.poll() == 1 or worker.get("/readyz").status_code == status

    try:
        wait_for(lambda: exited_or_answers(503), "readiness to fail", 30)
    finally:
        rig.cluster.broker.start()
    rig.feed()
    wait_for(lambda: exited_or_answers(200), "the worker to recover or exit")


def restore_after_compaction_and_group_expiry(rig):
    cluster, admin = rig.cluster, rig.cluster.admin()
    eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "100"}
    entries = [
        ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET) for name, value in eager.items()
    ]
    for change in admin.incremental_alter_configs(
        [ConfigResource("topic", f"{cluster.prefix}.state", incremental_configs=entries)]
    ).values():
        change.result(30)
    rig.stop_all()
    rig.start()
    for _ in range(2):
        rig.feed()
        rig.settle()
    rig.stop_all()

    def compacted():
        # The cleaner leaves the newest segment alone, and only a write closes it.
        cluster.produce("state", [(f"nudge-{n}", None) for n in range(16)])
        messages = cluster.read("state")
        return sum({m.partition(): m.offset() + 1 for m in messages}.values()) > len(messages)

    wait_for(compacted, "the log cleaner")
    cluster.delete_group()
    rig.faults["state compacted and group expired"] += 1
    rig.feed()


def kill_a_worker_at_any_moment(rig):
    """One of two, while both are at work."""
    rig.stop_all()
    workers = [rig.start(), rig.start()]
    for worker in workers:
        worker.ready()
    for worker in workers:
        rig.feed()
        time.sleep(rig.chance.uniform(0, 0.4))
        worker.kill()
        rig.faults["worker killed at a random moment"] += 1


def kill_serve_while_it_files_and_delivers(rig):
    rig.stop_all()
    rig.start().ready()
    for _ in range(3):
        rig.office.tickets.script += [500] * rig.chance.randrange(3)
        rig.feed()
        time.sleep(rig.chance.uniform(0, 3))
        rig.office.serves[0].kill()
        rig.faults["serve killed"] += 1
        rig.office.start()


PARTS = 24
"""What one of each needs."""
ALL = [
    kill_at_each_step_of_a_checkpoint,
    kill_after_state_is_written,
    kill_during_restore,
    one_zombie,
    two_zombies,
    scale_to_three_and_back_with_sigterm_during_the_rebalance,
    kill_a_worker_at_any_moment,
    kill_serve_while_it_files_and_delivers,
    restart_the_broker,
    restore_after_compaction_and_group_expiry,
]
