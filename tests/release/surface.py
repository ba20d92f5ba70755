"""The public surface, a line per name. `python -m tests.release.surface` adds what is new to the snapshot."""

import dataclasses
import importlib
import inspect
from pathlib import Path
from typing import get_args

import typer

import forewarn
from service.alarms.model import Alarm, MonitorName, Status
from service.cli import app
from service.config.model import Config
from service.events.parse import EVENT_TYPES
from service.kafka.layout import Topics
from service.library.results import Result
from service.metrics import Metrics
from service.monitors.base import Outcome
from service.web import api, cases, health, influx, intake, operating, scorecard, sensors

SNAPSHOT = Path(__file__).with_name("surface.txt")
PACKAGES = (
    "detectors.failures",
    "detectors.wiener",
    "detectors.arima",
    "detectors.sensor",
    "detectors.warranty",
    "detectors.fleet",
    "simulators",
)


def callable_lines(name, function):
    """Required parameters are one line, so that adding one is a break too."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    yield f"python {name}({', '.join(p.name for p in parameters if p.default is p.empty)})"
    for place, parameter in enumerate(parameters):
        if parameter.default is not parameter.empty:
            yield f"python {name} {parameter.name}{'' if parameter.kind is parameter.KEYWORD_ONLY else f'@{place}'}"


def python_lines():
    for package in map(importlib.import_module, PACKAGES):
        for short in package.__all__:
            name, item = f"{package.__name__}.{short}", getattr(package, short)
            yield f"python {name}"
            if inspect.isfunction(item) or (
                inspect.isclass(item) and "__init__" in vars(item) and not dataclasses.is_dataclass(item)
            ):
                yield from callable_lines(name, item)
            members = (
                dict.fromkeys(getattr(item, "__dataclass_fields__", ())) | dict(vars(item))
                if inspect.isclass(item)
                else {}
            )
            for member, value in members.items():
                if not member.startswith("_"):
                    yield from (
                        callable_lines(f"{name}.{member}", value)
                        if inspect.isfunction(value)
                        else [f"python {name}.{member}"]
                    )


def package_lines():
    """Users make no results themselves, so only what they can read of one is public."""
    yield from (f"python forewarn.ReadOptions.{name}" for name in forewarn.ReadOptions.__annotations__)
    for short in forewarn.__all__:
        name, item = f"forewarn.{short}", getattr(forewarn, short)
        yield f"python {name}"
        if inspect.isfunction(item):
            yield from callable_lines(name, item)
        elif issubclass(item, Result | forewarn.Case):
            annotated = (member for base in item.__mro__ for member in vars(base).get("__annotations__", ()))
            yield from (f"python {name}.{member}" for member in {*dir(item), *annotated} if member[0] != "_")


def command_lines(command, path):
    yield from (f"command {path} {option}" for parameter in command.params for option in parameter.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_lines(inner, f"{path} {name}")


def surface():
    lines = {*python_lines(), *package_lines(), *command_lines(typer.main.get_command(app), "forewarn")}
    sections = {
        name: (get_args(field.annotation) or [field.annotation])[0]
        for name, field in Config.model_fields.items()
    }
    for kind, models in (
        ("event", EVENT_TYPES),
        ("config", sections),
        ("record", {"alarm": Alarm, "status": Status}),
    ):
        for name, model in models.items():
            lines |= {f"{kind} {name}.{field}" for field in model.model_fields}
            if kind != "record":
                lines.add(
                    f"{kind} {name} requires "
                    f"{[key for key, field in model.model_fields.items() if field.is_required()]}"
                )
    for route in (
        route
        for module in (api, cases, health, influx, intake, operating, scorecard, sensors)
        for route in module.router.routes
    ):
        lines |= {f"route {method} {route.path}" for method in route.methods}
        lines |= {
            f"route {route.path} ?{name}"
            for name in inspect.signature(route.endpoint).parameters
            if name not in ("service", "request", "who")
        }
    for metric in vars(Metrics()).values():
        lines |= {
            f"metric {family.name} {metric._labelnames}" for family in getattr(metric, "describe", list)()
        }
    names = {"topic": Topics("forewarn").all, "monitor": get_args(MonitorName), "outcome": Outcome}
    return lines | {f"{kind} {name}" for kind, values in names.items() for name in values}


if __name__ == "__main__":
    kept = set(SNAPSHOT.read_text().splitlines()) if SNAPSHOT.exists() else set()
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(kept | surface())))
