"""Reading record batches that aiokafka alone cannot, through its private names. `faust_app` installs this."""

from collections.abc import Iterator
from typing import Any

from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords, _MemoryRecordsPy


class Batches:
    """A fetch's record batches. aiokafka's own reader raises for ever on a header name that is not UTF-8."""

    def __init__(self, data: bytes) -> None:
        self._batches, self._spare = MemoryRecords(data), _MemoryRecordsPy(data)
        self.has_next, self.size_in_bytes = self._batches.has_next, self._batches.size_in_bytes

    def next_batch(self) -> Any:
        raw = self._spare._next_slice
        self._spare._cache_next()
        return _Batch(self._batches.next_batch(), raw)


class _Batch:
    def __init__(self, batch: Any, raw: memoryview) -> None:
        self._batch, self._raw = batch, raw

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __next__(self) -> Any:
        return next(self._batch)

    def __iter__(self) -> Iterator[Any]:
        try:
            return iter(list(self._batch))
        except UnicodeDecodeError:
            batch = _DefaultRecordBatchPy(self._raw)
            batch._maybe_uncompress()
            batch._buffer = _LenientBytes(batch._buffer)
            return iter(list(batch))


class _LenientBytes(bytes):
    """Its slices decode whatever they hold."""

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return _LenientBytes(item) if isinstance(item, bytes) else item

    def __bytes__(self) -> bytes:
        return super().__getitem__(slice(None))

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)
