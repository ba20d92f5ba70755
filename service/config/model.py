"""The whole configuration, and the layering of rules."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, TypeVar

from pydantic import ValidationError, field_validator

from service.config.base import Section
from service.config.rules import AssetRule, FleetRule, ProductRule, SensorRule
from service.config.settings import Settings
from service.config.sources import Source
from service.config.targets import Target
from service.errors import RefusedError
from service.events.parse import explain

Rule = TypeVar("Rule", bound=Section)


class Config(Section):
    service: Settings = Settings()
    assets: tuple[AssetRule, ...] = ()
    sensors: tuple[SensorRule, ...] = ()
    products: tuple[ProductRule, ...] = ()
    fleets: tuple[FleetRule, ...] = ()
    sources: tuple[Source, ...] = ()
    targets: tuple[Target, ...] = ()

    @field_validator("sources", "targets")
    @classmethod
    def _names_differ(cls, named: tuple[Source | Target, ...]) -> tuple[Source | Target, ...]:
        if len({item.name for item in named}) < len(named):
            raise ValueError("two have the same name")
        return named

    @cached_property
    def gate_sensors(self) -> frozenset[str]:
        return frozenset(rule.gate_sensor for rule in self.sensors if rule.gate_sensor)

    def layered(self, kind: type[Rule], rules: Sequence[Rule], **names: str) -> Rule:
        """The defaults, overlaid in order by each of `rules` whose globs match `names`."""
        matching = tuple(
            index
            for index, rule in enumerate(rules)
            if all(matches(name, getattr(rule, field)) for field, name in names.items())
        )
        if (kind, matching) not in self._merged:
            self._merged[kind, matching] = _merge(kind, [rules[index] for index in matching])
        merged: Rule = self._merged[kind, matching]
        return merged

    @cached_property
    def _merged(self) -> dict[tuple[type, tuple[int, ...]], Any]:
        return {}


def matches(name: str, glob: str) -> bool:
    """A name with brackets or stars in it always matches itself."""
    return glob in ("*", name) or fnmatchcase(name, glob)


def _merge(kind: type[Rule], rules: list[Rule]) -> Rule:
    try:
        return kind(**{key: getattr(rule, key) for rule in rules for key in rule.model_fields_set})
    except ValidationError as error:
        detail = error.errors()[0]
        raise RefusedError(f"the rules that match it disagree: {explain(detail, detail['loc'])}") from None
