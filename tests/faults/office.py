"""The rig's `serve`, with a ticket system that is told of each case."""

import json
import re
from collections import Counter
from contextlib import suppress

from service.alarms.model import Alarm
from service.library.cases import cases_of
from tests.support.broker import QUICK
from tests.support.processes import wait_for
from tests.support.receiver import SECRET, Receiver, target


def settled(alarm):
    """Less what depends on when `serve` judged a class: whether an episode was over, and its drifts had come."""
    fields = json.loads(alarm)
    fields |= (
        {"case": None, "backfill": None}
        if fields["monitor"] == "failure_risk" or fields["subject"] == "compressor"
        else {}
    )
    return json.dumps(fields)


class Office:
    def __init__(self, cluster):
        self._cluster, self.tickets = cluster, Receiver().start()
        self._config = cluster.processes.folder / "office.toml"
        self._config.write_text(
            "[[sensors]]\nreport_silence = false\n"
            + target("tickets", "webhook", self.tickets.url, 'group_by = "case"\ngroup_wait = "1s"')
        )
        self.start()

    def start(self):
        flags = ["--config", self._config, *self._cluster.flags]
        self.serve = self._cluster.processes.serve(*flags, env=QUICK | {"SECRET": SECRET})

    def differences(self, wanted):
        """Once it has had time to catch up with these alarms."""
        with suppress(AssertionError):
            wait_for(lambda: not self._differences(wanted), "serve to catch up", 150)
        found = self._differences(wanted)
        self.tickets.stop()
        return found

    def _differences(self, wanted):
        stored = self.serve.get("/v1/alarms", limit=10_000).json()["alarms"]
        if wrong := {settled(json.dumps(alarm)) for alarm in stored} ^ set(map(settled, wanted)):
            return [("serve's alarms", wrong)]
        # Which episodes of different streams overlap depends on the order in which `serve` heard of them.
        gathered = cases_of(map(Alarm.model_validate, stored), lambda _: None)
        cases = self.serve.get("/v1/cases", open="false", limit=1000).json()["cases"]
        ours = Counter((case.subject, len(case.episodes), case.is_open) for case in gathered)
        theirs = Counter(
            (case["subject"], case["episode_count"], case["status"] != "resolved") for case in cases
        )
        # A kill may repeat a request, under the same id.
        told = {body["data"]["id"]: body["data"] for body in self.tickets.bodies}.values()
        stories = {}
        for notification in told:
            stories[notification["episode"]] = (
                stories.get(notification["episode"], "") + notification["status"][0]
            )
        open_tickets = {ticket for ticket, story in stories.items() if not story.endswith("r")}
        self.cases = len(cases)
        return [
            *(("case", each) for each in (ours - theirs) + (theirs - ours)),
            *(
                ("ticket", each)
                for each in open_tickets ^ {case["id"] for case in cases if case["status"] != "resolved"}
            ),
            *(("story", story) for story in stories.values() if not re.fullmatch("(oe*r)*(oe*)?", story)),
        ]
