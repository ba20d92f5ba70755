"""What a worker writes is compressed at LZ4's quick level, for which aiokafka has no setting."""

import importlib

from aiokafka import codec
from aiokafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder

VALUE = b" ".join(b"%d" % (n * n % 9973) for n in range(20_000))


def test_batches_are_compressed_quickly_and_read_back():
    importlib.import_module("service.worker.faust_app")
    builder = DefaultRecordBatchBuilder(2, DefaultRecordBatch.CODEC_LZ4, 0, -1, -1, 0, 1 << 19)
    builder.append(0, None, b"key", VALUE, [])
    batch = bytes(builder.build())
    quick, thorough = (len(codec.lz4_encode(VALUE, level)) for level in (0, 9))
    assert abs(len(batch) - quick) < abs(len(batch) - thorough)
    assert [record.value for record in DefaultRecordBatch(batch)] == [VALUE]
