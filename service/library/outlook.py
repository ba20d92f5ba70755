"""The work of `outlook`, and its result."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from service.alarms.wording import DAY, counted, length, some_of
from service.config.base import Length
from service.config.model import Config
from service.errors import InputError
from service.events.failures import Failure
from service.files.formats.source import Data
from service.files.history import History
from service.files.layout import Layout
from service.library.analysis import replayed
from service.library.inspection import Inspection, inspection_of
from service.library.reading import Watcher, read_files, unwatched
from service.library.results import COUNT, NUMBER, TEXT, TIME, Result, Rows
from service.library.summarising import Machines
from service.library.survey import match_names, shared_axis
from service.lives import asset_rule
from service.outlook.card import ClassOutlook, MachineOutlook, OutlookCard, flat
from service.outlook.members import ClassName, Member, gathered
from service.outlook.model import fit
from service.outlook.prospects import Limit, Prospects, nearest_limits
from service.outlook.roster import Part, Roster
from service.outlook.telling import Horizon, card_of, headline, title_of

if TYPE_CHECKING:
    from service.pages.report import Report

_COLUMNS = (
    {"asset": TEXT}
    | dict.fromkeys(("chance", "lower", "median", "upper"), NUMBER)
    | {"timed": pa.bool_(), "basis": TEXT, "lives": COUNT}
    | dict.fromkeys(("like", "component", "class", "summary"), TEXT)
    | {"time": TIME, "usage": NUMBER}
)
_PERIODS_A_LIFE = 128
_MOST_NAMED = 6


class Outlook(Result):
    """The figures have the names that `--json` gives them. As a table it is its machines, likeliest to fail first.

    `inspection` says what was read.
    """

    machines: Rows[MachineOutlook]
    classes: list[ClassOutlook]
    horizon: float | None
    timed: bool | None
    expected: float | None
    inspection: Inspection

    def __init__(self, prospects: list[Prospects], horizon: Horizon, inspection: Inspection) -> None:
        self._prospects, self._asked = prospects, horizon
        self._card: OutlookCard = card_of(prospects, horizon)
        vars(self).update(self._card)
        self.machines = Rows(self._card.machines, _COLUMNS, flat)
        self.inspection, self.notes, self.doubts = inspection, inspection.notes, inspection.doubts
        self._sources = inspection._sources

    def to_dict(self) -> dict[str, Any]:
        """What `forewarn outlook --json` prints."""
        return self._card.model_dump(mode="json", by_alias=True)

    def to_arrow(self) -> pa.Table:
        return self.machines.to_arrow()

    def lines(self) -> list[str]:
        found = [headline(self._card, self._asked), *(each.summary for each in self.classes[:_MOST_NAMED])]
        return list(map(self._in_unit, found))

    def _in_unit(self, text: str) -> str:
        return self.inspection._in_unit(text)

    def _report(self, most: int) -> "Report":
        from service.pages.report import Report, Section
        from service.pictures.figure import Picture
        from service.pictures.health import health_picture, outlook_table

        rows, shown = self._card.machines, 25 * most
        more = f" These are the first {shown:,}; --json lists all." * (len(rows) > shown)
        table = outlook_table(rows[:shown])
        listed = Picture(
            title="Likeliest to fail first", sentence=f"The ranges are 90%.{more}", figure=None, table=table
        )
        homes = {member.name: each for each in self._prospects for member in each.members}
        drawn = [
            Section(row.asset, [each])
            for row in rows[:most]
            if (each := health_picture(homes[row.asset], row))
        ]
        summary = [*self.lines(), *self.inspection.lines()]
        return Report("Outlook", self.inspection._dates(), summary, [Section("Machines", [listed]), *drawn])


def outlook(
    sources: Sequence[Data], layout: Layout, config: Config, horizon: Horizon, watch: Watcher = unwatched
) -> Outlook:
    history = read_files(sources, layout, watch, are_unlike=True)
    machines = Machines(history, history.blocks, config)
    if not machines.sensors:
        raise InputError(
            "an outlook needs readings, and these hold none. Give both, as in forewarn outlook readings.csv"
            " failures.csv. If both are in one workbook, give --sheet for each"
        )
    if any(isinstance(event, Failure) for log in machines.logs.values() for event in log):
        match_names(machines.logs, machines.sensors, layout)
        if machines.logs.keys() - machines.sensors.keys() and machines.sensors.keys() - machines.logs.keys():
            layout.doubt(
                "if a name in the log is misspelt, its failures are missed, and every time left is too long"
            )
    else:
        layout.doubt(
            "there are no failures to learn from. Add the failure log, as in forewarn outlook readings.csv"
            " failures.csv. If both are in one workbook, give --sheet for each"
        )
    limits, seen = _limits(history, layout, config, watch)
    classes = gathered(machines.members(sorted({*machines.sensors, *machines.logs})))
    _require_an_axis(classes, horizon)
    found = []
    with watch("Learning", sum(map(len, classes.values())), 200) as advance:
        for name, members in classes.items():
            roster = _roster(name, members, machines, horizon, layout)
            found.append(Prospects(roster, fit(roster), limits))
            advance(len(members))
    _remark_on(found, layout)
    return Outlook(found, horizon, seen)


def _limits(
    history: History, layout: Layout, config: Config, watch: Watcher
) -> tuple[dict[str, Limit], Inspection]:
    """Only a limit needs the sensors' own monitors."""
    if all(rule.upper_limit is None and rule.lower_limit is None for rule in config.sensors):
        return {}, inspection_of(history, layout)
    replay, seen = replayed(history, layout, config, None, watch)
    shard = replay.shard
    return nearest_limits(
        [shard.status(key) for key in shard.live() if key.sensor and shard.episodes(key)]
    ), seen


def _require_an_axis(classes: dict[ClassName, list[Member]], horizon: Horizon) -> None:
    members = [each for own in classes.values() for each in own if each.summary.sensors]
    read = {
        True: {each.name for each in members if each.summary.is_dated},
        False: {each.name for each in members if not np.isnan(each.summary.cells.usages).all()},
    }
    if any(each.failures for each in members):
        shared_axis({each.name: each.events for each in members}, read)
    if horizon is not None and not read[timed := not isinstance(horizon, Length) or horizon.timed]:
        has, wanted = ("usage", "must be a plain number") if timed else ("dates", "needs a unit, as in 60d")
        raise InputError(f"horizon: the readings have only {has}, so it {wanted}")


def _roster(
    name: ClassName, members: list[Member], machines: Machines, horizon: Horizon, layout: Layout
) -> Roster:
    """Lives that last only a few periods are summarised again, more finely."""
    timed = horizon.timed if isinstance(horizon, Length) else None
    roster = Roster(name, members, timed)
    if (
        not roster.by_date
        or "summary_every" in asset_rule(members[0].config, members[0].name).model_fields_set
    ):
        return roster
    marks = (
        [each.summary.cells.periods[0] / 1e6, *(cut.at for cut in each.log(True).cuts if cut.components)]
        for each in members
        if each.summary.is_dated and each.failures
    )
    lives = [gap for own in marks for gap in np.diff(own).tolist() if gap > 0]
    if not lives or (typical := float(np.median(lives))) >= _PERIODS_A_LIFE / 2 * roster.step:
        return roster
    step = DAY / 2 ** min(math.ceil(math.log2(_PERIODS_A_LIFE * DAY / typical)), 13)
    finer = Roster(name, machines.members([each.name for each in members], step), timed, step)
    if finer.due.size < 1.5 * roster.due.size:
        return roster
    layout.say(
        f"lives are short, so readings are averaged over {length(step, True)}."
        f' For `serve`, set summary_every = "{step:g}s" under [[assets]]'
    )
    return finer


def _remark_on(found: list[Prospects], layout: Layout) -> None:
    if unnamed := [each for each in found if not each.roster.name.tag]:
        made = "one class" if len(unnamed) == 1 else f"{len(unnamed):,} classes"
        layout.say(
            f"machines that have the same sensors are taken to be alike, which makes {made}."
            " To say which are, give --map tags.class=COLUMN, or --set tags.class=NAME if all are"
        )
    if stopped := [name for each in found for name in each.stopped]:
        layout.say(
            "not listed, since they have not been read since they failed or were repaired or retired:"
            f" {some_of(stopped, _MOST_NAMED)}"
        )
    members = [(each.roster, member) for each in found for member in each.roster.members]
    if late := [m.name for roster, m in members if any((f.known_at or 0) > roster.now for f in m.failures)]:
        layout.doubt(
            f"a failure that is dated far after all other records is left out: {some_of(late, _MOST_NAMED)}"
        )
    for each in found:
        spans = each.roster.spans(Part())
        failures, unread = int(spans.failed.sum()), int((spans.failed & (spans.first == spans.last)).sum())
        if 2 * unread > failures and each.roster.due.size:
            layout.doubt(
                f"{unread:,} of the {counted(failures, 'failure')} of {title_of(each.roster.name)} have no readings"
                " before them. Check their dates"
            )
