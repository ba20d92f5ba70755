"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Files = Annotated[list[Path], Argument(metavar="FILE...", help="JSON Lines or CSV.", show_default=False)]
ConfigFile = Annotated[
    Path | None,
    Option("--config", envvar="FOREWARN_CONFIG", metavar="FILE", help="A TOML configuration file."),
]
Broker = Annotated[str | None, Option(metavar="HOST:PORT", help="Kafka bootstrap servers.")]
Prefix = Annotated[str | None, Option(help="Begins the name of every topic.  [default: forewarn]")]
Url = Annotated[str | None, Option("--url", metavar="URL", help="The address of a `forewarn serve`.")]
Host = Annotated[str | None, Option(help="The address to listen on.  [default: 127.0.0.1]")]
Port = Annotated[int | None, Option(help="The port to listen on.  [default: 8080]")]
Data = Annotated[
    Path | None, Option(metavar="DIR", help="The folder of the database.  [default: forewarn-data]")
]
Rate = Annotated[float | None, Option(min=0.001, help="Send at most this many events a second.")]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Also write the pictures to one self-contained file.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON and nothing else.")]

Maps = Annotated[
    list[str] | None,
    Option(
        "--map", metavar="FIELD=COLUMN", help="Take a field from a column, or from @row, the row's number."
    ),
]
Sets = Annotated[
    list[str] | None, Option("--set", metavar="FIELD=VALUE", help="Give a field one value throughout.")
]
Recodes = Annotated[
    list[str] | None,
    Option("--recode", metavar="FIELD:OLD=NEW", help="Replace a value, as in type:repair=failure."),
]
Wheres = Annotated[
    list[str] | None,
    Option("--where", metavar="CONDITION", help="Keep rows where COLUMN=a|b, or != < <= > >= a value."),
]
