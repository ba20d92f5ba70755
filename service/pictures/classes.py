"""How a member stands in its class."""

from collections.abc import Mapping

from service.alarms import wording
from service.pictures.figure import GREY, ORANGE, Picture, as_text, bars, picture

_SHOWN = 25
_LEAST_EXPECTED = 1.0
"""Added to both counts for the ranking, so that one early failure does not lead it."""


def class_picture(subject: str, name: str, noun: str, members: Mapping[str, tuple[float, float]]) -> Picture:
    """Each member has its failures, and those expected of it at the class's rate."""
    ratios = {
        member: (seen + _LEAST_EXPECTED) / (due + _LEAST_EXPECTED) for member, (seen, due) in members.items()
    }
    observed, expected = members[subject]
    rank = 1 + sum(ratio > ratios[subject] for ratio in ratios.values())
    sentence = (
        f"{subject} has had {wording.counted(observed, noun)}, against {wording.number(expected, 2)} at the "
        f"average rate of its class. That ranks it {rank:,} of {len(members):,}, where 1 is the worst."
    )
    worst = sorted(members, key=lambda member: (-ratios[member], member != subject))[:_SHOWN]
    shown = worst if subject in worst else [*worst[:-1], subject]
    x = [as_text(member) for member in shown]
    colours = [ORANGE if member == subject else "#9db8d2" for member in shown]
    traces = [
        bars(f"{noun.title()}s", x, [members[member][0] for member in shown], colours)
        | {"showlegend": False},
        {"type": "scatter", "mode": "markers", "name": "At the class's rate", "x": x}
        | {"y": [round(members[member][1], 3) for member in shown], "showlegend": True}
        | {"marker": {"symbol": "line-ew", "size": 20, "line": {"width": 3, "color": GREY}}},
    ]
    return picture(
        f"In its class, {name}", sentence, traces, "", f"{noun.title()}s", xaxis={"type": "category"}
    )
