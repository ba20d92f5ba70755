"""Alembic runs this for each of its commands."""

from alembic import context

from service.storage.migrations import VERSION_TABLE

context.configure(context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
