"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Files = Annotated[
    list[Path], Argument(metavar="FILE...", help="Tables or events; - is standard input.", show_default=False)
]
ConfigFile = Annotated[
    Path | None,
    Option("--config", envvar="FOREWARN_CONFIG", metavar="FILE", help="A TOML configuration file."),
]
Broker = Annotated[str | None, Option(metavar="HOST:PORT", help="Kafka bootstrap servers.")]
Prefix = Annotated[str | None, Option(help="Begins the name of every topic.  [default: forewarn]")]
Url = Annotated[str | None, Option("--url", metavar="URL", help="The address of a `forewarn serve`.")]
Host = Annotated[str | None, Option(help="The address to listen on.  [default: 127.0.0.1]")]
Port = Annotated[int | None, Option(help="The port to listen on.  [default: 8080]")]
NoAuth = Annotated[bool, Option("--no-auth", help="Listen beyond loopback with no token.")]
Data = Annotated[
    Path | None, Option(metavar="DIR", help="The folder of the database.  [default: forewarn-data]")
]
Database = Annotated[
    str | None, Option(metavar="URL", help="PostgreSQL in place of SQLite: postgresql://USER@HOST/NAME.")
]
Rate = Annotated[float | None, Option(min=0.001, help="Send at most this many events a second.")]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Also write the pictures to one self-contained file.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON and nothing else.")]
