"""What every fork starts with."""

import gc

import alembic.command  # noqa: F401

import service.cli
import service.storage.postgres
import service.web.server
import service.worker.main

service.worker.main.warm_up()
gc.freeze()
