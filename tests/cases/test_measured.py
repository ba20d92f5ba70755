"""Charts and `/v1/readings` give what was measured."""

import json
import re
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import forewarn
from service.storage import archive, measured
from tests.support.data import shared
from tests.support.events import day, readings, write_events
from tests.support.sensors import noise


def points(desk, sensor="s", asset="A", **query):
    return desk.get("/v1/readings", asset=asset, sensor=sensor, **query)["points"]


def drawn(figure):
    """The least and the most that its measured traces reach."""
    values = [
        y for trace in figure["data"] if trace["name"] in ("Readings", "Least to most") for y in trace["y"]
    ]
    return min(values), max(values)


def test_two_readings_of_12_and_a_dropout_are_given_and_drawn_as_they_were(desk, tmp_path):
    values = 2 + 0.05 * noise(0, 3000)
    values[[700, 701]], values[2000] = 12, 0
    desk.start().send(events := readings(values))
    few = points(desk, points=40)
    assert (len(few), sum(point["count"] for point in few)) == (40, 3000)
    assert (min(point["min"] for point in few), max(point["max"] for point in few)) == (0, 12)
    assert [point["mean"] for point in points(desk, points=3000)] == values.tolist()
    assert [point["time"][:10] for point in points(desk, since=day(2), until="2024-01-03")] == [
        "2024-01-03"
    ] * 24
    assert drawn(desk.get("/v1/subject", name="A")["pictures"][0]["figure"]) == (0, 12)
    forewarn.analyze(write_events(tmp_path / "e.jsonl", events)).write_report(tmp_path / "r.html")
    (figure,) = re.findall(r"data-figure='(.*?)'", (tmp_path / "r.html").read_text())
    assert drawn(json.loads(figure)) == (0, 12)
    assert desk.http.get("/v1/readings?asset=A&sensor=none").status_code == 404


def test_a_real_bearings_peak_is_drawn(desk):
    table = np.genfromtxt(shared("data/ims_bearings/merged_dataset_BearingTest_2.csv"), delimiter=",")[1:, 1]
    desk.start().send(readings(table, 600.0))
    assert drawn(desk.get("/v1/subject", name="A")["pictures"][0]["figure"])[1] == pytest.approx(table.max())


def test_filing_and_restarts_lose_no_reading_and_no_peak_and_stay_bounded(desk, monkeypatch):
    monkeypatch.setattr(archive, "_MOST_UNFILED", 50)
    values, settings = noise(1, 3000), {"keep_readings": 600}
    events = readings(values)
    desk.start(settings)
    for start in range(0, 3000, 30):
        desk.send(events[max(start - 5, 0) : start + 30])
        desk.service.archive.file_if_due(threading.Event())
        if start % 900 == 0:
            desk.start(settings)
    kept = points(desk, points=10_000)
    assert (len(kept) <= 630, sum(point["count"] for point in kept)) == (True, 3000)
    assert [point["mean"] for point in kept[-400:]] == values[-400:].tolist()
    assert (min(p["min"] for p in kept), max(p["max"] for p in kept)) == (values.min(), values.max())
    assert sum(point["mean"] * point["count"] for point in kept) == pytest.approx(values.sum())
    desk.send([{"type": "retire", "asset": "A"}, *readings([7])])
    assert [point["mean"] for point in points(desk.start(settings))] == [7]


def test_with_none_kept_the_monitors_own_bins_stand_in(desk):
    values = noise(2, 2000)
    desk.start({"keep_readings": 0}).send(readings(values))
    found = points(desk)
    assert (len(found) < 120, max(point["max"] for point in found)) == (True, pytest.approx(values.max()))


def test_a_meter_that_starts_again_after_a_reset_is_not_mixed_with_the_old(desk):
    def run(level, usages):
        return [
            {"type": "reading", "asset": "A", "sensor": "s", "usage": u, "value": level + u % 2}
            for u in usages
        ]

    reset = {"type": "reset", "asset": "A"}
    desk.start().send([*run(1, range(20)), reset, *run(3, range(20, 30))])
    desk.send([reset, *run(3, range(20, 30)), run(3, [30])[0] | {"time": day(1)}])
    assert [point["usage"] for point in points(desk)] == list(range(31)), (
        "a repeat, or one date, loses nothing"
    )
    desk.send([reset, *run(5, range(5))])
    assert [(point["time"], point["mean"]) for point in points(desk)] == [(None, 5 + u % 2) for u in range(5)]


def test_a_wrong_year_does_not_squash_the_chart(desk):
    desk.start().send(readings(noise(3, 200)) + readings([1], start=40 * 365 * 86400))
    assert (
        desk.get("/v1/subject", name="A")["pictures"][0]["figure"]["layout"]["xaxis"]["range"][1] < "2024-02"
    )


@given(
    st.lists(st.tuples(st.integers(0, 300), st.floats(-1e6, 1e6)), min_size=1, max_size=200),
    st.integers(1, 50),
)
def test_merged_points_agree_with_brute_force(rows, most):
    first = dict(reversed(rows))
    table = measured.tidy(measured.points_of(np.array([(at, np.nan, value) for at, value in rows], float)))
    assert table[:, measured.MEAN].tolist() == [first[at] for at in sorted(first)]
    for merged in (measured.binned(table, measured.TIME, most), measured.thinned(table, most + 5)):
        merged, values = measured.unpack(measured.pack(merged)), iter(table[:, measured.MEAN])
        assert len(merged) <= most + 5
        for _, _, mean, count, least, greatest in merged:
            own = [next(values) for _ in range(int(count))]
            assert (least, greatest, mean) == (min(own), max(own), pytest.approx(np.mean(own), abs=1e-6))
        assert next(values, None) is None


def test_a_stop_in_the_middle_of_filing_counts_nothing_twice_and_no_invalid_value_is_merged(
    desk, monkeypatch
):
    monkeypatch.setattr(archive, "_MOST_UNFILED", 1)
    config, values = {"service": {"keep_readings": 300}, "sensors": [{"valid_min": -50}]}, 60 + noise(1, 2000)
    values[::50] = -9999
    desk.start(**config).send(readings(values))
    (stop := threading.Event()).set()
    desk.service.archive.file_if_due(stop)
    assert sum(point["count"] for point in points(desk.start(**config), points=9999)) == 2000 - 36
    low, high = drawn(desk.get("/v1/subject", name="A")["pictures"][0]["figure"])
    assert (low, high) == pytest.approx((values[values > 0].min(), values.max()))
