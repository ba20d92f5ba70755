"""People who write in the cases that they have had tickets for, through whichever replica answers."""

import itertools
import random
import threading
from collections import Counter

import httpx


class People:
    """Each act is under a new name, so it has an entry of its own in the log."""

    def __init__(self, office, seed):
        self._office, self._chance, self._numbers = office, random.Random(seed), itertools.count()
        self._requests, self.answers = {}, {}

    def act(self):
        """In the background, since a frozen replica answers only when it wakes.

        Two at most wait for a replica. On a busy machine more would pile up, and deliveries would queue behind them.
        """
        self._requests = {request: serve for request, serve in self._requests.items() if request.is_alive()}
        free = [serve for serve in self._office.serves if list(self._requests.values()).count(serve) < 2]
        cases = [case for case, alarm in self._office.tickets.last.items() if alarm["status"] != "resolved"]
        if free and cases:
            serve, case, kind = map(self._chance.choice, (free, cases, ["note", "acknowledged"]))
            act = (case, kind, f"person-{next(self._numbers)}")
            (request := threading.Thread(target=self.write, args=(serve, *act), daemon=True)).start()
            self._requests[request] = serve

    def write(self, serve, case, kind, who):
        if kind == "note":
            method, path, body = "POST", "notes", {"text": f"Seen by {who}"}
        else:
            method, path, body = "PUT", "acknowledgement", None
        try:
            status = serve.request(
                method, f"/v1/cases/{case}/{path}", json=body, headers={"X-User": who}
            ).status_code
        except httpx.TransportError:
            status = None
        self.answers[case, kind, who] = status

    def leave(self):
        """They let go of every case, so that what their acknowledgements held back is sent."""
        for request in self._requests:
            request.join()
        for case in {case for case, kind, _ in self.answers if kind == "acknowledged"}:
            answer = self._office.serves[0].request("DELETE", f"/v1/cases/{case}/acknowledgement")
            assert answer.status_code in (204, 404), answer.text

    @property
    def accepted(self):
        return {act for act, status in self.answers.items() if status == 204}

    def differences(self):
        """What got no 2xx may be in the log or not, but nothing may be there twice."""
        found = [
            ("answer", status, act)
            for act, status in self.answers.items()
            # A case may have closed since its ticket was read.
            if status not in (204, 503, None) and (status, act[1]) != (404, "acknowledged")
        ]
        for serve in self._office.serves:
            cases = serve.get("/v1/cases", open="false", limit=1000).json()["cases"]
            logged = Counter(
                (case["id"], entry["kind"], entry["who"]) for case in cases for entry in case["log"]
            )
            found += [("not in the log", act) for act in self.accepted if not logged[act]]
            found += [("in the log twice", act) for act in self.answers if logged[act] > 1]
        return found
