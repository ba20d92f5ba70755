"""The rig's `serve`, alone or as replicas, with a ticket system that is told of each case and one of each episode."""

import json
import re
import time
from collections import Counter
from contextlib import suppress

import httpx

from service.alarms.model import Alarm
from service.library.cases import cases_of
from tests.support.broker import QUICK
from tests.support.postgres import PASSWORD, Link
from tests.support.processes import wait_for
from tests.support.receiver import SECRET, Receiver, target

_ENV = QUICK | {"SECRET": SECRET, "FOREWARN_USER_HEADER": "X-User", "FOREWARN_BLIND_AFTER": "1h"}


def settled(alarm):
    """Less what depends on when `serve` judged a class: whether an episode was over, and its drifts had come."""
    fields = json.loads(alarm)
    fields |= (
        {"case": None, "backfill": None}
        if fields["monitor"] == "failure_risk" or fields["subject"] == "compressor"
        else {}
    )
    return json.dumps(fields)


class _Inbox(list):
    """What a receiver has accepted, as (time, alarm). `before_answering` sees each while its sender waits."""

    def before_answering(self, alarm):
        pass

    def append(self, request):
        super().append((time.monotonic(), alarm := json.loads(request[2])["data"]))
        self.before_answering(alarm)


class Tickets(Receiver):
    def __init__(self):
        super().__init__()
        self.accepted = _Inbox()

    @property
    def told(self):
        return [alarm for _, alarm in self.accepted]

    @property
    def last(self):
        """Of each ticket, as a system has it that does not look at ids."""
        return {alarm["episode"]: alarm for alarm in self.told}

    @property
    def repeats(self):
        return len(self.told) - len({alarm["id"] for alarm in self.told})

    def stories(self):
        """A crash may repeat a request, under the same id."""
        stories = {}
        for alarm in {alarm["id"]: alarm for alarm in self.told}.values():
            stories[alarm["episode"]] = stories.get(alarm["episode"], "") + alarm["status"][0]
        return stories

    def heard(self, subject, status):
        """When it first did."""

        def times():
            return [
                at for at, told in self.accepted if (told["subject"], told["status"]) == (subject, status)
            ]

        return wait_for(times, f"{subject} to be {status}", 60)[0]


class Office:
    def __init__(self, cluster):
        self._cluster, self.tickets, self.pages = cluster, Tickets().start(), Tickets().start()
        self._config = cluster.processes.folder / "office.toml"
        self._config.write_text(
            "[[sensors]]\nreport_silence = false\n"
            + target("tickets", "webhook", self.tickets.url, 'group_by = "case"\ngroup_wait = "1s"')
            + target("pages", "webhook", self.pages.url, 'group_by = "episode"')
        )
        self._flags = ["--config", self._config, *cluster.flags]
        self.start()

    def start(self):
        self.serves = [self._cluster.processes.serve(*self._flags, env=_ENV)]

    def differences(self, wanted):
        """Once it has had time to catch up with these alarms."""
        with suppress(AssertionError):
            wait_for(lambda: not self.differences_now(wanted), "serve to catch up", 150)
        found = self.differences_now(wanted)
        self.tickets.stop()
        self.pages.stop()
        return found

    def differences_now(self, wanted):
        return [difference for serve in self.serves for difference in self._differences(serve, wanted)]

    def _differences(self, serve, wanted):
        stored = serve.get("/v1/alarms", limit=10_000).json()["alarms"]
        if wrong := {settled(json.dumps(alarm)) for alarm in stored} ^ set(map(settled, wanted)):
            return [("serve's alarms", wrong)]
        # Which episodes of different streams overlap depends on the order in which `serve` heard of them.
        gathered = cases_of(map(Alarm.model_validate, stored), lambda _: None)
        cases = serve.get("/v1/cases", open="false", limit=1000).json()["cases"]
        ours = Counter((case.subject, len(case.episodes), case.is_open) for case in gathered)
        theirs = Counter(
            (case["subject"], case["episode_count"], case["status"] != "resolved") for case in cases
        )
        self.cases = len(cases)
        return [
            *(("case", each) for each in (ours - theirs) + (theirs - ours)),
            *self._wrong_tickets({case["id"]: case for case in cases if case["status"] != "resolved"}),
            *self._wrong_pages({alarm["episode"]: alarm for alarm in stored}),
        ]

    def _wrong_tickets(self, open_cases):
        stories = self.tickets.stories()
        open_tickets = {ticket for ticket, story in stories.items() if not story.endswith("r")}
        left_open = {
            ticket: alarm for ticket, alarm in self.tickets.last.items() if alarm["status"] != "resolved"
        }
        # A ticket keeps the worst severity that it has had.
        too_mild = {
            ticket
            for ticket in left_open.keys() & open_cases.keys()
            if open_cases[ticket]["severity"] == "critical" != left_open[ticket]["severity"]
        }
        return [
            *(("ticket", each) for each in open_tickets ^ open_cases.keys()),
            *(("last of a ticket", each) for each in (left_open.keys() ^ open_cases.keys()) | too_mild),
            *(("story", story) for story in stories.values() if not re.fullmatch("(oe*r)*(oe*)?", story)),
        ]

    def _wrong_pages(self, latest):
        """An episode that ended while it was acknowledged may never have been told."""
        last = {episode: alarm["id"] for episode, alarm in self.pages.last.items()}
        due = {
            episode: alarm["id"]
            for episode, alarm in latest.items()
            if episode in last or (alarm["status"] != "resolved" and alarm["severity"] != "info")
        }
        return [
            *(("last of an episode", each) for each in last.items() ^ due.items()),
            *(
                ("story", story)
                for story in self.pages.stories().values()
                if not re.fullmatch("[oe]e*r?", story)
            ),
        ]


class Replicas(Office):
    """Two on one database, each through a link of its own. They are known by their places in `serves` and `links`."""

    def __init__(self, cluster, postgres):
        self.postgres, self.database = postgres, postgres.new_database()
        self.links = [Link(postgres.port), Link(postgres.port)]
        super().__init__(cluster)

    def start(self):
        self.serves = [self._launch(0), self._launch(1)]
        self.wait_until_whole()

    def _launch(self, number):
        processes = self._cluster.processes
        flags = ["--database", self.links[number].through(self.database)]
        flags += ["--data", processes.folder / f"scratch-{number}"]
        return processes.start(
            "serve", *self._flags, *flags, env=_ENV | {"FOREWARN_DATABASE_PASSWORD": PASSWORD}
        )

    def replace(self, number):
        self.serves[number] = self._launch(number)

    def leads(self, number):
        with suppress(httpx.TransportError):
            return bool(re.search(r"^forewarn_leader 1", self.serves[number].get("/metrics").text, re.M))
        return False

    def wait_until_whole(self):
        """Both are ready, and one leads. Returns that one."""
        for serve in self.serves:
            serve.ready()
        leading = wait_for(
            lambda: (found := [self.leads(0), self.leads(1)]).count(True) == 1 and found, "one leader"
        )
        return leading.index(True)

    def close(self):
        for link in self.links:
            link.close()
