"""The part of `forewarn warranty` that compares the products of a class."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from detectors._numeric import Floats
from service.alarms.model import SEVERITY_RANK, Severity
from service.alarms.wording import without_budget
from service.config.model import Config
from service.config.rules import ProductRule
from service.events.base import Stream
from service.library.warranty.entry import NOTHING_FOUND
from service.peers.actors import comparisons
from service.peers.classes import ClassKey, class_of
from service.peers.products import PRODUCTS, census_of


class Peers(NamedTuple):
    severity: Severity | None
    summary: str
    evidence: dict[str, Any]
    is_high: bool
    """It would keep an open episode going, even if it would not open one."""


def compare_products(
    config: Config, tags: Mapping[str, Mapping[str, str]], by_age: Callable[[str], Floats]
) -> dict[str, Peers]:
    """For the products that are well above their class."""
    classes: dict[ClassKey, list[str]] = defaultdict(list)
    for product in sorted(tags):
        if key := class_of(config, Stream.WARRANTY, product, tags[product]):
            classes[key].append(product)
    found = {}
    for key, products in classes.items():
        for each in comparisons(
            census_of([by_age(product) for product in products]), np.ones(len(products), bool)
        ):
            product = products[each.life]
            rule = config.layered(ProductRule, config.products, product=product)
            evidence = {"p_value": each.p_value} | each.evidence(key, PRODUCTS, rule)
            summary = each.summary(product, key, PRODUCTS, rule)
            is_high = each.ratio >= rule.bad_actor_ratio and not each.has_faded(rule)
            found[product] = Peers(each.severity(rule), summary, evidence, is_high)
    return found


def with_peers(ranked: dict[str, Any], peers: Peers | None) -> dict[str, Any]:
    ranked = ranked | {"peers": peers and peers.evidence}
    if not (peers and peers.is_high):
        return ranked
    own = "" if ranked["summary"] == NOTHING_FOUND else f" {ranked['summary']}"
    if not peers.severity:
        high = f"{without_budget(peers.summary)} That is high, but within how much products may differ."
        return ranked if ranked["alarm"] else ranked | {"summary": high + own}
    p_value = min(ranked["p_value"] or 1.0, peers.evidence["p_value"])
    return ranked | {
        "alarm": max(ranked["alarm"], peers.severity, key=SEVERITY_RANK.__getitem__),
        "p_value": p_value,
        "severity": max(ranked["severity"], 1 - p_value),
        "summary": peers.summary + own,
    }
