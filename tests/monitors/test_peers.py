"""Bad actors and worsening classes: budgets, power, real logs, and real histories' mess."""

import csv
import gzip
import json
import random
import subprocess
import sys
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from detectors.peers import chance_among_peers, find_rise, fit_spread
from service.config.model import Config
from service.events.base import Stream
from service.events.parse import parse_fields
from service.peers.classes import ClassKey, classes_of
from service.peers.judge import Judgement, Walk, judge_class
from service.peers.kept import PERIODS_BEHIND, KeptClass
from simulators import class_events, warranty_events
from tests.support.data import ROOT, shared
from tests.support.events import dated_failures, day, failures, transitions, write_events
from tests.support.processes import forewarn
from tests.support.sizes import sized

KINDS = ["failure"] * 12 + ["start", "end", "reset", "retire", "pause", "resume", "retract", "tick"]
PUMPS = ClassKey(Stream.FAILURES, "class", "pump")


def judged(events, tick=None, **config):
    parsed = [(event.streams[0], event) for event in map(parse_fields, events)]
    classes = classes_of(Config.model_validate(config), parsed)
    when = tick and parse_fields({"type": "tick", "time": day(tick)}).known_at
    return [alarm for key, members in classes.items() for alarm in judge_class(key, members, when).alarms]


def opened(alarms, monitor):
    return [alarm for alarm in alarms if (alarm.status, alarm.monitor) == ("opened", monitor)]


def named(events, **options):
    return [alarm.subject for alarm in opened(judged(events, **options), "bad_actor")]


def pumps(seed=1, **habits):
    return class_events(np.random.default_rng(seed), **habits)


def control(kind, at, asset="pump-7"):
    return [{"type": kind, "asset": asset, "time": day(at)}]


def of_others(events):
    return [event for event in events if event["asset"] != "pump-7"]


@pytest.mark.parametrize(
    ("habits", "classes"),
    [
        ({"members": 20, "spread": 0.25}, sized(50)),
        ({"members": 20, "spread": 1.0}, sized(50)),
        pytest.param({"members": 300, "mtbf_days": 1500, "spread": 0.25}, 30, marks=pytest.mark.slow),
        ({"members": 100, "spread": 0.1, "season": 0.3}, sized(15)),
    ],
)
def test_healthy_classes_keep_both_budgets(habits, classes):
    runs = [judged(pumps(seed, **habits)) for seed in range(classes)]
    assert sum(len(opened(alarms, "bad_actor")) for alarms in runs) <= 0.02 * habits["members"] * classes
    assert sum(len(opened(alarms, "class_rate")) for alarms in runs) <= 4 * classes / 50


def products(seed, rates, months=18, spread=0.0):
    chance, events = np.random.default_rng(seed), []
    for number, rate in enumerate(rates):
        level = rate * chance.lognormal(0, spread)
        own = warranty_events(chance, f"p{number}", np.full(months, 1.0) * level, [0.7] * months, units=300)
        events += [event | {"tags": {"class": "fan"}} for event in own]
    return events


def test_healthy_classes_of_products_keep_both_budgets():
    runs = [judged(products(seed, [0.002] * 8, 24, spread=0.5)) for seed in range(sized(25))]
    assert sum(len(opened(alarms, "bad_actor")) for alarms in runs) <= 0.02 * 8 * len(runs)
    assert sum(len(opened(alarms, "class_rate")) for alarms in runs) <= len(runs) / 25


def test_a_product_born_bad_is_named_by_analyze_and_in_the_ranking(tmp_path):
    path = write_events(tmp_path / "fans", products(1, [0.002] * 3 + [0.04] + [0.002] * 2))
    alarms = forewarn("analyze", path, "--json").records
    assert {(a["subject"], a["subject_kind"]) for a in alarms if a["monitor"] == "bad_actor"} == {
        ("p3", "product")
    }
    first, second, *_ = json.loads(forewarn("warranty", path, "--json").out)["products"]
    assert (first["product"], bool(first["alarm"]), second["alarm"]) == ("p3", True, None)
    assert first["peers"]["ratio"] == pytest.approx(17, rel=0.3)


def test_products_that_all_worsen_are_a_worsening_class():
    rates = [np.r_[np.full(14, 0.002), np.full(6, 0.012)]] * 5
    (alarm,) = opened(judged(products(2, rates, 20)), "class_rate")
    assert (alarm.subject, alarm.evidence["members"], alarm.time.isoformat() > "2025-03") == (
        "fan",
        "products",
        True,
    )


@pytest.mark.slow
def test_a_member_five_times_worse_is_named_and_a_fivefold_rise_is_found_in_two_months():
    assert np.mean([named(pumps(seed, spread=0.1, worse={7: 5})) == ["pump-7"] for seed in range(20)]) >= 0.85
    valves = (judged(pumps(seed, members=300, mtbf_days=3650, rise=(1095, 5))) for seed in range(20))
    firsts = [opened(alarms, "class_rate")[-1].time.isoformat() for alarms in valves]
    assert np.mean([day(1095) < first <= day(1095 + 62) for first in firsts]) >= 0.75


def test_the_spread_and_the_tail_agree_with_scipy():
    chance = np.random.default_rng(2)
    exposure = chance.uniform(1, 10, 20_000)
    fit = fit_spread(chance.poisson(2 * exposure * chance.gamma(5, 0.2, 20_000)), exposure)
    assert (fit.level, fit.variation) == pytest.approx((2, 0.2**0.5), rel=0.02)
    assert fit.tail(np.array([30.0]), np.array([5.0]))[0] == pytest.approx(
        stats.nbinom.sf(29, 5, 5 / 15), rel=0.1
    )


def test_a_rise_is_never_surer_than_the_exact_binomial_test():
    counts = np.array([1.0] * 60 + [4, 5, 4, 4])
    exact = stats.binomtest(17, 77, 4 / 64, alternative="greater").pvalue
    assert exact <= find_rise(counts, np.ones(64), [4], 100).p_value < 0.001


def test_several_bad_actors_do_not_excuse_each_other():
    assert set(named(pumps(members=40, worse={1: 8, 2: 8, 3: 8}))) == {"pump-1", "pump-2", "pump-3"}


def test_a_family_of_bad_members_is_not_taken_for_the_usual_spread():
    """Forty members of very different sizes, whose rates differ by 100%. In half the classes, four are far worse."""
    chance, level, found, wrong = np.random.default_rng(3), 0.02 / 30, [], []
    for run in range(80):
        sizes, rates = chance.lognormal(3, 1.2, 40), chance.lognormal(-0.35, 0.83, 40)
        bad = 4 * (run % 2)
        rates[:bad] = [10, 10, 25, 40][:bad]
        counts = chance.poisson(sizes * rates).astype(float)
        chosen = np.flatnonzero((counts > 1.5 * sizes) | (np.arange(40) < bad))
        is_named = chance_among_peers(counts, sizes, chosen)[0] <= level
        found += is_named[:bad][:2].tolist()
        wrong += [is_named[bad:].sum() / (40 - bad)]
    assert (np.mean(found) >= 0.9, np.mean(wrong) <= 0.02) == (True, True)


def test_backblazes_worst_drives_are_named():
    flags = ["--set", "tags.class=drive", "--as-of", "2014-06-30", "--json"]
    ranking = json.loads(forewarn("warranty", shared("data/backblaze_models/units.csv.gz"), *flags).out)[
        "products"
    ]
    assert {item["product"] for item in ranking if item["alarm"]} == {
        "ST3000DM001",
        "ST2000DL003",
        "ST1500DL003",
    }
    assert "That is high, but" in next(
        item["summary"] for item in ranking if item["product"] == "ST2000DL001"
    )


def test_one_run_of_failures_one_power_cut_and_one_bad_member_are_not_more_than_that():
    assert named(pumps(mtbf_days=700) + dated_failures(range(500, 510), "pump-7")) == []
    outage = [event for n in range(100) for event in dated_failures([900], f"pump-{n}")]
    assert judged(pumps(members=100, mtbf_days=700) + outage) == []
    lemon = judged(pumps(mtbf_days=700) + dated_failures(range(700, 1400, 3), "pump-7"))
    assert {alarm.monitor for alarm in lemon} == {"bad_actor"}


def test_a_member_that_was_only_there_in_the_bad_year_is_not_blamed():
    events = pumps(rise=(1100, 6))
    late = [
        event | {"time": day(1100)} if event["type"] == "start" else event
        for event in events
        if event["asset"] == "pump-7"
    ]
    assert named(of_others(events) + [event for event in late if event["time"] >= day(1100)]) == []


def test_exposure_is_from_start_to_end_less_pauses():
    events = [
        event for event in pumps(worse={7: 0.01}) if event["type"] == "start" or event["asset"] != "pump-7"
    ]
    events += dated_failures(range(1000, 1400, 40), "pump-7")
    assert named(events) == []
    (alarm,) = opened(judged(events + control("pause", 10) + control("resume", 990)), "bad_actor")
    days = (alarm.time - parse_fields(control("tick", 980)[0]).time).days
    assert alarm.evidence["rate"]["estimate"] == pytest.approx(
        alarm.evidence["observed"] / days * 365.25, rel=1e-4
    )


@pytest.mark.parametrize("kind", ["reset", "end", "retire", "nothing"])
def test_a_bad_actor_that_is_put_right_resolves(kind):
    events = [e for e in pumps(worse={7: 10}, days=2000) if e["asset"] != "pump-7" or e["time"] < day(600)]
    alarms = judged(events + (control(kind, 600) if kind != "nothing" else []))
    assert [alarm.status for alarm in alarms if alarm.status != "escalated"] == ["opened", "resolved"]
    assert day(600) < alarms[-1].time.isoformat() <= day(1200 if kind == "nothing" else 607)


def test_a_class_that_recovers_resolves_once():
    extra = [
        e
        for e in pumps(2, members=100, mtbf_days=100)
        if e["type"] == "failure" and day(700) < e["time"] < day(800)
    ]
    alarms = [a for a in judged(pumps(members=100, mtbf_days=500) + extra) if a.monitor == "class_rate"]
    assert [alarm.status for alarm in alarms if alarm.status != "escalated"] == ["opened", "resolved"]
    assert day(800) < alarms[-1].time.isoformat() < day(880)


def test_repeats_count_once_and_retractions_resolve():
    bad = [event | {"id": str(n)} for n, event in enumerate(dated_failures(range(40, 700, 20), "pump-7"))]
    base = pumps(worse={7: 0.01}, days=800)
    assert (
        judged(base + bad + bad)
        == judged(base + bad + dated_failures([40.01], "pump-7"))
        == judged(base + bad)
        != []
    )
    gone = [{"type": "retract", "asset": "pump-7", "id": event["id"], "reported": day(701)} for event in bad]
    alarms = judged(base + bad + gone)
    assert (alarms[:-1], transitions(alarms)[-1][0]) == (judged(base + bad), "resolved")


@pytest.mark.parametrize("stray", ["start", "failure"])
def test_years_that_the_log_does_not_cover_are_no_baseline(stray):
    log = [
        event | {"tags": {"class": "pump"}}
        for event in pumps(members=50, mtbf_days=100)
        if event["type"] == "failure"
    ]
    installed = [control("start", -1000 - 40 * n, f"pump-{n}")[0] for n in range(50)]
    assert judged(log + control(stray, -365)) == judged(log + installed) == []


def test_failures_after_years_of_watched_silence_are_a_rise():
    events = [e for e in pumps(members=100) if e["type"] == "start" or e["time"] > day(1000)]
    assert len(opened(judged(events), "class_rate")) == 1


def test_retiring_members_with_no_date_is_no_rise():
    gone = [{"type": "retire", "asset": f"pump-{n}"} for n in range(250)]
    assert judged(pumps(members=300, mtbf_days=1000) + gone) == []


def test_a_reset_ends_a_life_that_began_after_an_end():
    again = control("end", 100) + dated_failures(range(110, 600, 20), "pump-7") + control("reset", 600)
    assert transitions(judged(pumps(worse={7: 0.01}) + again))[-1][0] == "resolved"


def test_a_product_that_is_out_of_warranty_resolves():
    alarms = judged(products(1, [0.002] * 3 + [0.04], 12), tick=1500, products=[{"warranty": "1y"}])
    assert (alarms[0].subject, alarms[-1].status) == ("p3", "resolved")


def test_a_life_table_has_classes_and_its_running_units_go_on_failing(tmp_path):
    chance, rows = np.random.default_rng(5), ["product,age,age_unit,status,family"]
    for model in range(5):
        ages, lives = chance.uniform(1, 48, 600), chance.exponential(25 if model == 0 else 600, 600)
        rows += [
            f"D{model},{min(a, b):.2f},months,{'failed' if b < a else 'running'},disk"
            for a, b in zip(ages, lives, strict=True)
        ]
    (tmp_path / "life.csv").write_text("\n".join(rows))
    ran = forewarn(
        "warranty", tmp_path / "life.csv", "--as-of", "2025-01-01", "--map", "tags.class=family", "--json"
    )
    worst, *others = json.loads(ran.out)["products"]
    assert (worst["product"], bool(worst["alarm"])) == ("D0", True)
    assert np.mean([row["forecast"]["total"]["returns"]["estimate"] for row in others]) == pytest.approx(
        11.5, rel=0.35
    )


@settings(max_examples=sized(40, 0.3))
@given(
    st.lists(st.tuples(st.sampled_from(KINDS), st.integers(0, 3), st.integers(0, 300)), max_size=40),
    st.booleans(),
)
def test_any_mix_of_events_gives_well_formed_episodes(mix, timed):
    events = [
        {"type": kind, "asset": f"A{asset}", "tags": {"class": "c"}}
        | ({"time": day(at)} if timed else {"usage": at})
        for kind, asset, at in mix
    ]
    episodes = defaultdict(str)
    for alarm in judged(events):
        episodes[alarm.episode] += alarm.status[0]
    assert set(episodes.values()) <= {"o", "oe", "or", "oer"}


def test_rounding_leaves_no_member_with_less_than_no_failures_expected():
    days = {"A0": [35, 38, 57, 91], "A2": [1], "A4": [61], "A5": [85]}
    assert named([e for name in days for e in dated_failures(days[name], name, tags={"class": "c"})]) == []


def test_a_wrong_year_changes_nothing():
    events = pumps(worse={7: 8})
    assert judged(events + dated_failures([20_000], "pump-3")) == judged(events)


@settings(max_examples=sized(10, 0.3))
@given(st.integers(0, 1000), st.integers(200, 1400))
def test_alarms_depend_only_on_what_was_known_and_not_on_how_members_interleave(seed, cut):
    chance = random.Random(seed)
    events = pumps(seed, worse={7: 8}, rise=(800, 3))
    events = [
        e | {"reported": max(e["time"], day(chance.uniform(0, 600)))} if e["type"] == "failure" else e
        for e in events
    ]
    alarms = judged(events)
    known = [event for event in events if event.get("reported", event["time"]) < day(cut)]
    assert judged(known, tick=cut) == [alarm for alarm in alarms if alarm.time.isoformat() <= day(cut)]
    assert judged(chance.sample(events, len(events))) == alarms


class Feed:
    """A kept class, and all the events that it has been given."""

    def __init__(self, key=PUMPS):
        self.key, self.events, self.kept = key, [], KeptClass(key, self.members)

    def members(self, subjects=None):
        own = ((self.key.stream, e) for e in self.events if subjects is None or e.subject in subjects)
        return classes_of(Config(), own).get(self.key, [])

    def judge(self, batch, tick=None):
        parsed = [*map(parse_fields, batch)]
        self.events += parsed
        return self.kept.judge({event.subject for event in parsed}, tick)

    def check(self, batch, tick=None):
        found, members = self.judge(batch, tick), self.members()
        expected = judge_class(self.key, members, tick) if members else Judgement()
        assert found == expected
        assert [alarm.to_json() for alarm in found.alarms] == [alarm.to_json() for alarm in expected.alarms]
        return found


def mishap(chance, today, sent):
    """Something other than the next failure. Most are recent, and some lie deep in the past."""
    at = today - chance.choice([0, 0, 10, 40, 400]) * chance.random()
    asset = {"asset": f"pump-{chance.choice([1, 7, 7, chance.randrange(10)])}"}
    dated, reported = asset | {"time": day(at)}, chance.choice([{}, {"reported": day(today)}])
    wrong = chance.choice(sent)
    return chance.choice(
        [
            {"type": "failure"} | dated | reported,
            {"type": "failure", "backfill": True} | dated,
            {"type": "retract", "asset": wrong["asset"], "id": wrong["id"]} | reported,
            {"type": chance.choice(["start", "failure"]), "tags": {"class": "pump"}}
            | dated
            | {"asset": f"pump-{chance.randrange(10)}x"},
            {"type": "reset"} | dated,
            {"type": chance.choice(["end", "retire", "pause", "resume", "start"])} | dated,
            {"type": chance.choice(["reset", "retire"])} | asset,
            {"type": "failure", "tags": {"class": chance.choice(["pump", "pump", "fan"]), "at": day(at)}}
            | dated,
            wrong,
        ]
    )


@pytest.mark.parametrize("seed", range(sized(20)))
def test_events_in_any_batches_give_the_judgement_of_them_all(seed):
    chance, feed, seen = random.Random(seed), Feed(), set()
    events = pumps(seed, members=10, mtbf_days=25, days=400, worse={7: 10})
    events = [event for event in events if event["asset"] != "pump-7" or event["time"] < day(150)]
    events += [e for e in pumps(seed + 1, members=10, mtbf_days=4, days=260) if e["time"] > day(220)]
    events.sort(key=lambda event: event["time"])
    events = [event | {"id": str(number)} for number, event in enumerate(events)]
    first, sent = parse_fields(events[0]).known_at, 0
    while sent < len(events):
        batch = events[sent : (sent := sent + chance.randint(1, 24))]
        today = (parse_fields(batch[-1]).known_at - first) / 86400
        batch += [mishap(chance, today, events[:sent]) for _ in range(chance.choice([0, 1, 1, 2]))]
        tick = chance.choice([None, None, first + (today + chance.uniform(0, 20)) * 86400])
        seen |= {alarm.status for alarm in feed.check(batch, tick).alarms}
    assert seen >= {"opened", "resolved"}


def test_a_kept_class_follows_a_change_of_axis_and_of_membership():
    feed, tags = Feed(), {"class": "pump"}
    for number in range(4):
        found = feed.check(failures(range(100, 9000, 100 if number == 3 else 1500), f"E{number}", tags=tags))
    assert found.alarms[0].usage
    feed.check(failures([9500], "E3"))
    assert feed.check(pumps(members=10, days=400, worse={7: 15})).alarms[0].time
    names = {event.subject for event in feed.events}
    moved = [
        dated_failures([401], name, tags={"class": "fan"})[0] | {"usage": 9900} for name in sorted(names)
    ]
    assert feed.check(moved) == Judgement()


def test_a_new_member_undoes_the_end_of_its_class():
    feed, events = Feed(), pumps(days=500, mtbf_days=60, rise=(400, 5))
    ends = [control("end", 500, f"pump-{number}")[0] for number in range(20)]
    tick = parse_fields({"type": "tick", "time": day(600)}).known_at
    assert feed.check(events + ends, tick).alarms[-1].summary.endswith("no longer observed.")
    feed.check([control("start", 600, "new")[0] | {"tags": {"class": "pump"}}], tick)


def test_a_kept_class_of_products_is_judged_as_any_other():
    feed, events = Feed(ClassKey(Stream.WARRANTY, "class", "fan")), products(1, [0.002] * 3 + [0.04], 8)
    feed.check(events[: len(events) // 2])
    assert feed.check(events[len(events) // 2 :]).alarms


@pytest.mark.parametrize(
    "news",
    [
        {"type": "failure", "time": day(680)},
        {"type": "failure", "time": day(100), "reported": day(699)},
        {"type": "failure", "time": day(699), "tags": {"crew": "B"}},
        {"type": "retract", "id": "wrong", "reported": day(699)},
        {"type": "reset", "time": day(699)},
        {"type": "start", "asset": "new", "time": day(699), "tags": {"class": "pump"}},
    ],
    ids=["late", "reported", "tagged", "retracted", "reset", "new member"],
)
def test_recent_news_is_judged_from_the_checkpoint(news, monkeypatch):
    feed, periods, look = Feed(), [], Walk.look
    feed.judge(pumps(days=700, worse={7: 10}) + dated_failures([685], "pump-7", id="wrong"))
    feed.judge(dated_failures([699], "pump-1"))
    with monkeypatch.context() as patch:
        patch.setattr(Walk, "look", lambda walk, census: periods.append(walk.period) or look(walk, census))
        feed.judge([{"asset": "pump-7"} | news])
    assert len(periods) == PERIODS_BEHIND
    assert feed.check([]).alarms


def test_a_class_on_usage_and_another_tag():
    chance, events = np.random.default_rng(3), []
    for number in range(12):
        usages = np.sort(chance.uniform(0, 9000, chance.poisson(60 if number == 4 else 8)))
        events += [
            *failures(usages, f"E{number}", tags={"model": "V8"}),
            {"type": "end", "asset": f"E{number}", "usage": 9000},
        ]
    assert (named(events), named(events, assets=[{"peers_by": "model"}])) == ([], ["E4"])


def test_analyze_ends_with_the_ranking_or_says_how_to_give_a_class():
    path = ROOT / "examples" / "pump_class.csv"
    assert "--map tags.class=COLUMN" in forewarn("analyze", path).out
    last = forewarn("analyze", path, "--map", "tags.class=Model").out.strip().splitlines()[-1].split()
    count = len({line for line in path.read_text().splitlines() if line.startswith("failure,P-208")})
    assert (last[:3], float(last[4])) == (["P-208", "CP-40", str(count)], pytest.approx(count / 3, rel=0.05))


def test_the_report_shows_a_worsening_class(tmp_path):
    forewarn(
        "analyze",
        write_events(tmp_path / "e", pumps(days=900, rise=(700, 5))),
        "--report",
        tmp_path / "r.html",
    )
    assert "The class pump is failing more often" in (tmp_path / "r.html").read_text()


def test_titans_slots_are_a_worsening_class_by_the_end_of_2015():
    script = [sys.executable, ROOT / "examples" / "titan_slots.py", shared("data/titan_gpu/gc_full.csv.gz")]
    events = [
        event
        for line in subprocess.check_output(script).splitlines()
        if (event := json.loads(line))["time"] < "2016"
    ]
    (alarm,) = opened(judged(events), "class_rate")
    assert "2015-07" < alarm.time.isoformat() < "2015-12"


def test_los_alamos_nodes_that_are_named_go_on_to_fail_more():
    systems, ratios = defaultdict(list), []
    with gzip.open(shared("data/lanl_nodes/failures.csv.gz"), "rt") as file:
        for row in csv.DictReader(file):
            systems[row["class"]].append(row)
    for rows in (sorted(rows, key=lambda row: row["time"]) for rows in systems.values()):
        size, middle = int(rows[0]["class_size"]), len(rows) // 2
        nodes = sorted({row["asset"] for row in rows})
        start = {"type": "start", "time": rows[0]["time"], "tags": {"class": "node"}}
        events = [
            start | {"asset": node} for node in nodes + [f"quiet-{n}" for n in range(size - len(nodes))]
        ]
        events += [{"type": "failure", "asset": row["asset"], "time": row["time"]} for row in rows[:middle]]
        later = Counter(row["asset"] for row in rows[middle:])
        ratios += [later[node] * size / later.total() for node in set(named(events))] if size >= 100 else []
    assert (len(ratios) >= 25, np.median(ratios) >= 2) == (True, True)
