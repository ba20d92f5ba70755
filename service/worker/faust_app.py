"""Faust, with its per-message path replaced. Private names are used only here and in `batches`.

Faust provides the group membership, the sticky assignment that keeps equal partition numbers together,
the consumer thread that heartbeats while monitors run, the producer and the service lifecycle. Its agents
and tables are not used: in 0.15.3 they lose or repeat events at a rebalance, and commit past failed writes.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, Protocol

import aiokafka
import aiokafka.abc
import aiokafka.codec
import faust
from aiokafka.errors import CommitFailedError, IllegalStateError, KafkaConnectionError, KafkaError
from aiokafka.structs import OffsetAndMetadata, TopicPartition
from faust.transport.drivers import aiokafka as driver

from service.config.settings import Settings
from service.errors import ForewarnError
from service.kafka.connection import IDLE_MS, servers
from service.kafka.layout import Topics
from service.kafka.oauth import Tokens
from service.kafka.records import largest_batch
from service.kafka.security import security_options
from service.worker.batches import Batches

_MOST_RECORDS = 10_000

# aiokafka has no setting for the level. Its own, 9, takes LZ4 over ten times as long, to save a tenth of the bytes.
aiokafka.codec.lz4_encode.__defaults__ = (0,)
aiokafka.codec.gzip_encode.__defaults__ = (1,)


class RebalanceListener(Protocol):
    async def revoked(self) -> None:
        """The group is about to be reassigned, which waits until this returns."""

    def assigned(self, partitions: list[TopicPartition], generation: int) -> None: ...


class _AwaitedTokens(aiokafka.abc.AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens, self.extensions = tokens, tokens.extensions

    async def token(self) -> str:
        try:
            return await asyncio.to_thread(self._tokens.current)
        except ForewarnError as error:  # aiokafka tries again after this kind.
            raise KafkaConnectionError(str(error)) from None


def client_options(settings: Settings) -> dict[str, Any]:
    """What every aiokafka client of the worker shares."""
    options = security_options(settings)
    if tokens := options.get("sasl_oauth_token_provider"):
        options["sasl_oauth_token_provider"] = _AwaitedTokens(tokens)
    return options | {
        "bootstrap_servers": servers(settings),
        "client_id": "forewarn-worker",
        "connections_max_idle_ms": IDLE_MS,
    }


aiokafka.consumer.fetcher.MemoryRecords = Batches
# Records are handed over as they were decoded, without topic or partition: adding those costs 6% of a worker.
aiokafka.consumer.fetcher.PartitionRecords._consumer_record = staticmethod(lambda _, record: record)


class _ConsumerThread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    def _create_worker_consumer(self, transport: Any) -> Any:
        settings: Settings = self.app.forewarn_settings
        session_ms = int(settings.session_timeout * 1000)
        return aiokafka.AIOKafkaConsumer(
            **client_options(settings),
            group_id=self.app.conf.id,
            partition_assignment_strategy=[self.app.assignor],
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 4),
            rebalance_timeout_ms=60_000,
            request_timeout_ms=max(65_000, session_ms + 5000),
            max_poll_interval_ms=3_600_000,  # A restore does not poll.
            fetch_max_wait_ms=50,
        )


class Consumer(driver.Consumer):  # type: ignore[misc]
    """Hands over whole fetched lists, and commits only what it is told to."""

    def _new_consumer_thread(self) -> Any:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    def verify_event_path(self, now: float, tp: Any) -> None:
        """Faust would report that no agent is receiving events."""

    async def on_partitions_revoked(self, revoked: Any) -> None:
        await self.app.listener.revoked()

    async def on_partitions_assigned(self, assigned: Iterable[Any], generation_id: int = 0) -> None:
        self.app.listener.assigned([TopicPartition(*tp) for tp in assigned], generation_id)
        self.app.on_rebalance_return()
        self.app.on_rebalance_end()

    async def _in_thread(self, call: Callable[[Any], Awaitable[Any]]) -> Any:
        """Run `call` on the aiokafka consumer, in its own thread's loop."""
        coroutine: Any = call(self._thread._ensure_consumer())
        return await asyncio.wrap_future(
            asyncio.run_coroutine_threadsafe(coroutine, self._thread.thread_loop)
        )

    async def fetch(
        self, sources: list[TopicPartition], timeout: float
    ) -> tuple[dict[TopicPartition, list[Any]], dict[TopicPartition, int]]:
        """Records, and how far each source has now been read: past aborted records and markers too."""

        async def fetch(consumer: Any) -> Any:
            try:
                # getmany ignores its own timeout during a rebalance, and reads no partitions as all of them.
                async with asyncio.timeout(timeout + 1):
                    if not sources:
                        return await asyncio.sleep(timeout, ({}, {}))
                    records = await consumer.getmany(
                        *sources, timeout_ms=timeout * 1000, max_records=_MOST_RECORDS
                    )
            except TimeoutError:
                return {}, {}
            states = {tp: consumer._subscription.subscription.assignment.state_value(tp) for tp in sources}
            return records, {
                tp: state.position for tp, state in states.items() if state and state.has_valid_position
            }

        records, reached = await self._in_thread(fetch)
        return records, reached

    async def check_joining(self) -> None:
        """aiokafka stops trying to join after an error, and tells it only to a fetch."""

        async def check(consumer: Any) -> None:
            try:
                consumer._coordinator.check_errors()
            except KafkaError as error:
                if not error.retriable:
                    raise

        await self._in_thread(check)

    async def first_offset(self, source: TopicPartition) -> int:
        return int((await self._in_thread(lambda consumer: consumer.beginning_offsets([source])))[source])

    async def end_offsets(
        self, sources: list[TopicPartition], timeout: float
    ) -> dict[TopicPartition, int] | None:
        """None if the broker does not answer."""
        try:
            return dict(
                await self._in_thread(
                    lambda consumer: asyncio.wait_for(consumer.end_offsets(sources), timeout)
                )
            )
        except (TimeoutError, KafkaError):
            return None

    async def seek_all(self, offsets: Mapping[TopicPartition, int]) -> bool:
        """False if the partitions are no longer ours."""

        async def seek(consumer: Any) -> bool:
            if not set(offsets) <= consumer.assignment():
                return False
            for partition, offset in offsets.items():
                consumer.seek(partition, offset)
            return True

        return bool(await self._in_thread(seek))

    async def committed_offsets(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, Any]:
        """Asked of the broker, never of a cache. Partitions with no commit are left out."""
        found = await self._in_thread(
            lambda consumer: consumer._coordinator.fetch_committed_offsets(partitions)
        )
        return {partition: mark for partition, mark in found.items() if mark.offset >= 0}

    async def commit_as(self, generation: int, offsets: Mapping[TopicPartition, OffsetAndMetadata]) -> bool:
        """Commit, unless this worker is no longer a member of that generation."""

        async def commit(consumer: Any) -> bool:
            coordinator = consumer._coordinator
            unguarded = type(coordinator)._do_commit_offsets

            async def guarded(assignment: Any, marks: Any) -> None:
                # An evicted member would commit as generation -1, which an empty group accepts.
                if coordinator.generation != generation:
                    raise CommitFailedError("the group has moved on")
                await unguarded(coordinator, assignment, marks)

            coordinator._do_commit_offsets = guarded
            try:
                await consumer.commit(dict(offsets))
            except (CommitFailedError, IllegalStateError):
                return False
            return True

        return bool(await self._in_thread(commit))

    async def leave(self) -> None:
        await self._in_thread(lambda consumer: consumer._coordinator.close())


def new_producer(settings: Settings) -> Any:
    return aiokafka.AIOKafkaProducer(
        **client_options(settings),
        enable_idempotence=True,
        acks="all",
        max_request_size=largest_batch(settings),
        request_timeout_ms=int(settings.write_timeout * 1000),
    )


class Producer(driver.Producer):  # type: ignore[misc]
    def _new_producer(self, transactional_id: str | None = None) -> Any:
        return new_producer(self.app.forewarn_settings)

    @property
    def client(self) -> Any:
        """The aiokafka producer, whose futures tell the truth about each write."""
        return self._ensure_producer()


class _Transport(driver.Transport):  # type: ignore[misc]
    Consumer = Consumer
    Producer = Producer


class _Boot(faust.App.BootStrategy):  # type: ignore[misc]
    def server(self) -> list[Any]:
        return [self.app.producer, self.app.consumer]


class App(faust.App):  # type: ignore[misc]
    BootStrategy = _Boot
    listener: RebalanceListener

    def __init__(self, settings: Settings) -> None:
        self.forewarn_settings = settings
        super().__init__(
            Topics(settings.prefix).group,
            broker=[f"kafka://{server}" for server in servers(settings)],
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_wait_empty=False,
        )

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self)

    def _new_producer_transport(self) -> Any:
        return _Transport(self.conf.broker_producer, self)

    async def on_first_start(self) -> None:
        """Faust would make folders for tables."""

    async def on_started(self) -> None:
        """Faust would wait for its tables to recover."""

    async def on_stop(self) -> None:
        """Faust would drain its streams. The processor has made its last checkpoint by now."""
