"""Members of a class that should be alike: one that is worse than the rest, and a class that is worsening."""

from detectors.peers.actors import Spread, chance_among_peers, fit_spread
from detectors.peers.bursts import worst_bursts
from detectors.peers.rises import Rise, find_rise, has_fallen_back

__all__ = [
    "Rise",
    "Spread",
    "chance_among_peers",
    "find_rise",
    "fit_spread",
    "has_fallen_back",
    "worst_bursts",
]
