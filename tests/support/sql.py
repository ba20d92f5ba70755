"""Looking into a database, or meddling with it, behind the product's back."""

from sqlalchemy import text


def query(database, sql):
    return database.rows(lambda: text(sql))


def execute(database, sql):
    with database.transaction() as connection:
        return connection.run(lambda: text(sql))
