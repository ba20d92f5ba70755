"""Writing a query once, in SQLAlchemy Core, for both databases.

A query is a function from its parameters to a statement, and is given beside their values:

    database.rows(lambda subject: select(mutes.c.until).where(mutes.c.subject == subject), "P-101")

It is called once, with placeholders, and its SQL is kept. Building and compiling a statement costs fifty times as
much as SQLite takes to run a simple one. What it takes from the function around it shapes the statement, and gives
other SQL when it changes. So values go in as parameters, and never that way.
"""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    Double,
    FromClause,
    LargeBinary,
    Select,
    Table,
    Text,
    case,
    func,
    literal_column,
)
from sqlalchemy.dialects import postgresql
from sqlalchemy.engine import Dialect
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import ClauseElement, ColumnElement
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.types import NullType, TypeEngine

Query = Callable[..., ClauseElement]
Term = ColumnElement[Any]
Rows = Select[*tuple[Any, ...]]
_CONDITION = NullType()
"""A Boolean would be followed by `= 1` in SQLite, which then uses no index for it."""
_MOST_KEPT = 2000
_PLACEHOLDER = re.compile(r"\x01(\d+)\x01")


class Compiled(NamedTuple):
    sql: str
    used: list[int] | None
    """The places of the values that it takes, unless it takes them all."""

    def among(self, values: Sequence[object]) -> Sequence[object]:
        return values if self.used is None else [values[place] for place in self.used]


class Compiler:
    """`mark` comes before a parameter's number."""

    def __init__(self, dialect: Dialect, mark: str) -> None:
        self._dialect, self._mark = dialect, mark
        self.kept: dict[tuple[object, ...], Compiled] = {}

    def __call__(self, query: Query, count: int) -> Compiled:
        cells = query.__closure__
        key = (
            (query.__code__, count, *[cell.cell_contents for cell in cells])
            if cells
            else (query.__code__, count)
        )
        if (found := self.kept.get(key)) is None:
            if len(self.kept) >= _MOST_KEPT:
                self.kept.clear()
            found = self.kept[key] = self._compile(query, count)
        return found

    def _compile(self, query: Query, count: int) -> Compiled:
        statement = query(*(literal_column(f"\x01{place}\x01") for place in range(count)))
        sql = str(statement.compile(dialect=self._dialect, compile_kwargs={"literal_binds": True}))
        used = sorted(set(map(int, _PLACEHOLDER.findall(sql))))
        sql = _PLACEHOLDER.sub(lambda found: f"{self._mark}{used.index(int(found[1])) + 1}", sql)
        return Compiled(sql, None if len(used) == count else used)


class _Spelled(ColumnElement[Any]):
    """What the two databases spell differently. Each spelling has {0}, {1} and so on for the arguments."""

    inherit_cache = False

    def __init__(self, sqlite: str, postgresql: str, arguments: Sequence[Any], kind: TypeEngine[Any]) -> None:
        self.spellings, self.type = {"sqlite": sqlite, "postgresql": postgresql}, kind
        self.arguments = list(func.arguments(*arguments).clauses)

    @property
    def _from_objects(self) -> list[Any]:
        return [source for each in self.arguments for source in each._from_objects]


@compiles(_Spelled)
def _spell(element: _Spelled, compiler: SQLCompiler, **options: Any) -> str:
    arguments = (compiler.process(each, **options) for each in element.arguments)
    return element.spellings[compiler.dialect.name].format(*arguments)


def greatest(one: object, other: object) -> Term:
    """Neither may be null."""
    return _Spelled("max({0}, {1})", "greatest({0}, {1})", [one, other], NullType())


def least(one: object, other: object) -> Term:
    """Neither may be null."""
    return _Spelled("min({0}, {1})", "least({0}, {1})", [one, other], NullType())


def contains(text: Term, part: Term) -> Term:
    return _Spelled("(instr({0}, {1}) > 0)", "(strpos({0}, {1}) > 0)", [text, part], _CONDITION)


def among(column: Term, texts: Term) -> Term:
    """`texts` is a parameter, whose value `listed` gives."""
    members = "({0} IN (SELECT value FROM json_each({1})))"
    return _Spelled(
        members, "({0} IN (SELECT json_array_elements_text(CAST({1} AS json))))", [column, texts], _CONDITION
    )


def listed(texts: Iterable[str]) -> str:
    return json.dumps(list(texts))


def equal_to(table: Table, names: Sequence[str], values: Sequence[Term]) -> list[Term]:
    return [table.c[name] == value for name, value in zip(names, values, strict=True)]


def is_sensor(table: FromClause, subject: object, sensor: object) -> Term:
    return (table.c.subject == subject) & (table.c.sensor == sensor)


def is_series(table: FromClause, stream: object, subject: object, sensor: object) -> Term:
    return (table.c.subject == subject) & (table.c.stream == stream) & (table.c.sensor == sensor)


def unindexed(column: Term) -> Term:
    """Keeps SQLite, which has no statistics to go by, from an index on it."""
    return _Spelled("+{0}", "{0}", [column], NullType())


def field(body: Term, path: str) -> Term:
    """Of a column of JSON, by a path such as `figures.time`. Text comes as it is, and an object as JSON."""
    text = "convert_from({0}, 'UTF8')" if isinstance(body.type, LargeBinary) else "{0}"
    steps = ", ".join(f"'{step}'" for step in path.split("."))
    return _Spelled(
        f"json_extract(CAST({{0}} AS TEXT), '$.{path}')",
        f"json_extract_path_text({as_json(text)}, {steps})",
        [body],
        Text(),
    )


def as_json(text: str) -> str:
    """In PostgreSQL, which would refuse the whole document for one NUL in it."""
    return rf"CAST(replace({text}, '\u0000', '\ufffd') AS json)"


def number(body: Term, path: str) -> Term:
    return _Spelled("{0}", "CAST({0} AS double precision)", [field(body, path)], Double())


def is_true(body: Term, path: str) -> Term:
    return _Spelled("({0} = 1)", "({0} = 'true')", [field(body, path)], _CONDITION)


def iif(condition: Term, then: object, otherwise: object) -> Term:
    return case((condition, then), else_=otherwise)


def count_of(condition: Term) -> Term:
    return func.count().filter(condition)


def total(column: Term) -> Term:
    return func.coalesce(func.sum(column), 0)


def no_more_than(limit: int) -> int:
    """For a limit in which -1 stands for none."""
    return limit if limit >= 0 else 2**62


def insert(table: Table, /, *row: object, **fields: object) -> postgresql.Insert:
    """`row` has the first few columns, less any that numbers the rows. SQLite spells ON CONFLICT in the same way."""
    names = (column.name for column in table.c if column.identity is None)
    return postgresql.insert(table).inline().values(dict(zip(names, row, strict=False)) | fields)


def insert_new(table: Table, /, *row: object, **fields: object) -> postgresql.Insert:
    """Unless its key is taken."""
    return insert(table, *row, **fields).on_conflict_do_nothing()


def insert_all_new(table: Table, rows: Rows) -> postgresql.Insert:
    """`rows` needs a WHERE, without which SQLite takes ON CONFLICT for part of a join."""
    return postgresql.insert(table).from_select(list(table.c), rows).on_conflict_do_nothing()


def replace(table: Table, *row: object) -> postgresql.Insert:
    """Whether or not its key is taken."""
    new = insert(table, *row)
    rest = {column.name: new.excluded[column.name] for column in table.c if not column.primary_key}
    return new.on_conflict_do_update(index_elements=list(table.primary_key), set_=rest)
