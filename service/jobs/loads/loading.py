"""Storing a load's events, less those that are there already."""

import itertools
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from service.alarms.model import SeriesKey, digest
from service.alarms.wording import DAY, counted, moment, some_of
from service.config.model import Config
from service.engine.submitted import Submitted, Tally
from service.errors import ForewarnError, InputError
from service.events.base import SUBJECT_KINDS, Event
from service.events.control import Retire
from service.events.failures import Failure
from service.events.warranty import Claim
from service.jobs.loads.catching_up import catch_up
from service.jobs.loads.held import HeldReadings, HeldRecords, key_of, name_of
from service.jobs.loads.undoing import Share, in_turn
from service.monitors.base import UNUSED, Outcome
from service.storage import loads
from service.storage.archive import Archive
from service.storage.database import Database
from service.storage.history import forget_refused
from service.storage.statuses import status_of, statuses_of

_BATCH, _NAMES_HELD = 5000, 200_000
_LONGEST_LAG, _LONGEST_WAIT, _LONG_GAP = 3600, 60, 45 * DAY
Submit = Callable[[Sequence[Event]], Submitted]


class Loader:
    """One load or undoing at a time, since each goes by what the last has left."""

    def __init__(self, config: Config, database: Database, archive: Archive, submit: Submit) -> None:
        self._config, self._database, self._archive, self._submit = config, database, archive, submit

    def load(
        self, files: Sequence[str], who: str | None, events: Iterable[Event]
    ) -> tuple[list[str], list[str]]:
        """Returns what came of it, and what should be checked."""
        with self._database.turn("load"):
            with self._database.transaction() as connection:
                number = loads.begin_load(connection, files, who)
            load = _Load(self._database, self._archive, number)
            try:
                for batch in _batches(filter(load.is_new, events)):
                    load.count(batch, self._submit(batch))
            except ForewarnError as error:
                raise ForewarnError(f"{error}. {load.lines()[0]} Load it again for the rest") from None
            finally:
                load.save_names()
            with self._database.transaction() as connection:
                loads.end_load(connection, number, " ".join(load.lines()))
                if not load.stored:
                    loads.forget_load(connection, number)
            doubts = load.doubts() + self._put_in_order(number, load.behind())
            self._catch_up(load.held)
        return load.lines(), doubts + load.gaps() * self._config.service.daily_tick

    def _put_in_order(self, number: int, keys: list[SeriesKey]) -> list[str]:
        """A sensor learns its normal from its first readings, so one that is given older ones begins again."""
        load, left = loads.load_numbered(self._database, number), list[SeriesKey]()
        deadline = time.monotonic() + _LONGEST_WAIT
        for subject, own in itertools.groupby(sorted(keys) if load else (), lambda key: key.subject):
            assert load is not None
            mine = list(own)
            while not all(s.has_arrived() for s in self._shares(load, mine)) and time.monotonic() < deadline:
                time.sleep(0.5)
            shares = [share.staying() for share in self._shares(load, mine)]
            if any(share.loses_learning() for share in shares):
                left += mine
            elif shares:
                self._take_out(subject, shares)
        names = some_of([f"{key.subject} {key.sensor}" for key in left], 3)
        told = (
            f"Some readings of {names} are older than others that were there. They are drawn, but may not change"
            " what was learnt as normal. To learn from all in order, remove the machine and load its oldest file first"
        )
        return [told] * bool(left)

    def undo(self, number: int, who: str | None, ask: Callable[[str], None]) -> None:
        """`ask` is told what would be lost, and may raise."""
        with self._alone():
            load = loads.load_numbered(self._database, number)
            if load is None or load.undone_at:
                raise InputError("that load has been undone already" if load else "there is no such load")
            keys = loads.series_of_load(self._database, number)
            if losers := [
                f"{s.key.subject} {s.key.sensor}" for s in self._shares(load, keys) if self._check(s)
            ]:
                ask(
                    f"{some_of(losers, 3)} also had readings from elsewhere, and would learn again from those that"
                    " are still kept one by one. Older ones would be lost, and an open alarm may not come back."
                )
            for subject, own in itertools.groupby(self._shares(load, keys), lambda share: share.key.subject):
                self._take_out(subject, list(own))
            with self._database.transaction() as connection:
                loads.mark_undone(connection, number, who)
            self._catch_up(keys)

    def _shares(self, load: loads.Load, keys: list[SeriesKey]) -> Iterator[Share]:
        shares = (Share(self._database, self._archive, load, key) for key in keys)
        return (share for share in shares if share.names)

    def _check(self, share: Share) -> bool:
        """Whether undoing it loses what a sensor has learnt."""
        may_be_on_its_way = self._config.service.broker and time.time() - share.load.at < _LONGEST_LAG
        if may_be_on_its_way and not share.has_arrived():
            raise InputError("the workers are still taking that load in; try again in a minute")
        return share.loses_learning()

    def _take_out(self, subject: str, shares: list[Share]) -> None:
        plans = {share.key: share.undoing() for share in shares}
        ended = [(key, again) for key, (_, again) in plans.items() if again is not None]
        episodes = partial(loads.episodes_from_history, self._database)
        void = [episode for key, _ in ended for episode in episodes(key, 0, only_ended=False)]
        for batch in _batches(itertools.chain(*(first for first, _ in plans.values()), in_turn(ended))):
            self._submit(batch)
        for key in plans.keys() - dict(ended):
            void += episodes(key, shares[0].load.at, only_ended=True)
        with self._database.transaction() as connection:
            loads.void_cases(connection, subject, void)

    def remove(self, subject: str) -> None:
        """As if it had never been sent. Cases that arose live, or were worked on, stay in the history."""
        with self._alone():
            if not (keys := [status.key for status, _ in statuses_of(self._database, subject)]):
                raise InputError(f"nothing is known of {subject}")
            void = [
                each for key in keys for each in loads.episodes_from_history(self._database, key, 0, False)
            ]
            fields = {"type": "retire", "id": digest("remove", time.time()), "forget": True}
            kinds = sorted({SUBJECT_KINDS[key.stream] for key in keys})
            self._submit([Retire.model_validate(fields | {kind: subject}) for kind in kinds])
            with self._database.transaction() as connection:
                loads.void_cases(connection, subject, void)
                loads.forget_subject(connection, subject)

    @contextmanager
    def _alone(self) -> Iterator[None]:
        with self._database.turn("load", patience=5) as is_mine:
            if not is_mine:
                raise InputError("a file is being loaded just now; try again when that is done")
            yield

    def _catch_up(self, keys: Iterable[SeriesKey]) -> None:
        if self._config.service.daily_tick:
            catch_up(self._database, self._submit, sorted({key.subject for key in keys}))


def _batches(events: Iterator[Event]) -> Iterator[list[Event]]:
    return iter(lambda: list(itertools.islice(events, _BATCH)), [])


class _Load:
    def __init__(self, database: Database, archive: Archive, number: int) -> None:
        self._database, self._archive, self._number = database, archive, number
        self.held: dict[SeriesKey, HeldReadings | HeldRecords] = {}
        self._of_others: dict[SeriesKey, set[loads.Name]] = {}
        self._names: dict[SeriesKey, list[loads.Name]] = defaultdict(list)
        self._last_records: dict[str, float] = {}
        self._begun: set[SeriesKey] = set()
        self._sent, self._verdicts, self._tally, self._refusals = 0, Counter[str](), Tally(), list[str]()

    def is_new(self, event: Event) -> bool:
        """A row that an earlier load brought is this one's too, and stays for as long as either does."""
        if (key := key_of(event)) is None:
            return True
        if key not in self.held:
            self._meet(key)
        verdict, name = self.held[key].judge(event), name_of(event)
        self._verdicts[verdict] += 1
        if isinstance(event, Failure | Claim) and (at := event.known_at):
            self._last_records[event.type] = max(at, self._last_records.get(event.type, at))
        is_new = verdict in ("new", "recounted")
        if name is not None and (is_new or (verdict == "same" and name in self._of_others[key])):
            self._names[key].append(name)
        return is_new

    def _meet(self, key: SeriesKey) -> None:
        self.held[key] = HeldReadings(self._archive, key) if key.sensor else HeldRecords(self._database, key)
        self._of_others[key] = set().union(*loads.names_by_load(self._database, key).values())
        if status_of(self._database, key) is None:
            self._begun.add(key)

    @property
    def stored(self) -> int:
        return self._sent - len(self._refusals) - self._tally.unused.total()

    def count(self, batch: Sequence[Event], submitted: Submitted) -> None:
        self._sent += len(batch)
        if submitted.unused is not None:
            self._tally.count(batch, submitted.unused, set(submitted.unused.held), submitted.refused)
        self._refusals += submitted.refused.values()
        if refused := [batch[index] for index in submitted.refused]:
            with self._database.transaction() as connection:
                forget_refused(connection, refused)
            lost = {(key_of(event), name_of(event)) for event in refused}
            for key, names in self._names.items():
                names[:] = [name for name in names if (key, name) not in lost]
        if sum(map(len, self._names.values())) >= _NAMES_HELD:
            self.save_names()

    def save_names(self) -> None:
        with self._database.transaction() as connection:
            loads.save_names(connection, self._number, self._names, self._begun)
        self._names.clear()

    def lines(self) -> list[str]:
        told = [
            f"Loaded {counted(self.stored, 'event')} as history."
            if self.stored
            else "Nothing new was loaded."
        ]
        unused = Counter(self._tally.unused)
        if known := self._verdicts["same"] + self._verdicts["differs"] + unused.pop(Outcome.REPEATED, 0):
            told.append(f"Passed over {known:,} that {'was' if known == 1 else 'were'} there already.")
        return told + [f"Left out {count:,} ({UNUSED[fate]})." for fate, count in unused.most_common()]

    def behind(self) -> list[SeriesKey]:
        return [key for key, held in self.held.items() if isinstance(held, HeldReadings) and held.is_behind]

    def gaps(self) -> list[str]:
        return [
            f"The last {kind} here is of {moment(at // DAY * DAY, True)}. Forewarn takes it that there has been none"
            " since, which lowers rates and forecasts. If there are later ones, load those too"
            for kind, at in self._last_records.items()
            if self.stored and time.time() - at > _LONG_GAP
        ]

    def doubts(self) -> list[str]:
        found = []
        if count := self._verdicts["differs"]:
            found.append(
                f"{count:,} of those passed over now say something else, such as another cost or value. What was"
                " loaded first stands. To take the corrections, undo the earlier load, and load this one again"
            )
        if count := self._verdicts["recounted"]:
            found.append(
                f"{counted(count, 'row')} had the product and dates of an earlier one, and another count. Both count"
                " now. If the later corrects the earlier, undo the earlier load"
            )
        if self._refusals:
            count = len(self._refusals)
            found.append(f"{counted(count, 'event')} could not be taken. The first: {self._refusals[0]}")
        return found
