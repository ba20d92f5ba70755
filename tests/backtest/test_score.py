"""The rules of the score, and that luck is called luck."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from service.backtest.card import scorecard
from service.backtest.machines import WARM_UP, Coverage, Message, ScoredCase, machine_of
from service.backtest.score import p_value, score
from service.backtest.terms import Terms
from service.config.model import Config
from service.events.parse import parse_fields
from tests.support.events import START, dated_failures, day, failures
from tests.support.sizes import sized

DAY, ZERO, PLAIN = 86400.0, START.timestamp(), Config()
PARTS = Config.model_validate(
    {"sensors": [{"sensor": "gear", "component": "Gearbox"}, {"sensor": "coil", "component": "generator"}]}
)


def machine(events, read, window, name="A", config=PLAIN, timed=True):
    found = machine_of(name, ["gear", "coil"], [parse_fields(each) for each in events], config, timed)
    found.watch(window).add(np.array(read, float))
    return found


def case(*days, sensor="gear", ended=None):
    last = ZERO + DAY * (days[-1] + 1 if ended is None else ended)
    return ScoredCase("c", [Message(ZERO + DAY * each, (sensor,)) for each in days], last)


def card(events, cases, read=range(400), notice=0, config=PLAIN, **costs):
    """With a window of 60 days."""
    one = machine(events, ZERO + DAY * np.array(read), 60 * DAY, config=config)
    terms = Terms(True, 60 * DAY, notice * DAY, **costs)
    return scorecard(score([one], {"A": cases}, terms), {}, terms)


def leads(found):
    return [row.lead and row.lead / DAY for row in found.failures]


def verdicts(found):
    return [row.verdict for row in found.cases]


def reset(days, **fields):
    return {"type": "reset", "asset": "A", "time": day(days)} | fields


@pytest.mark.parametrize(
    ("told", "notice", "lead", "verdict"),
    [
        ([170], 0, 30, "useful"),
        ([140], 0, 60, "useful"),
        ([139], 0, None, "needless"),
        ([20, 150, 190], 0, 50, "useful"),
        ([195], 7, None, "useful"),
        ([200], 0, None, "useful"),
        ([201], 0, None, "needless"),
        ([345], 0, None, "undecided"),
    ],
)
def test_a_message_catches_a_failure_within_the_window_and_before_the_notice(told, notice, lead, verdict):
    found = card(dated_failures([200]), [case(*told)], notice=notice)
    assert (leads(found), verdicts(found)) == ([lead], [verdict])


def test_a_case_that_is_merely_open_catches_nothing():
    found = card(dated_failures([200]), [case(20, ended=math.inf)])
    assert (found.caught, found.missed, found.needless) == (0, 1, 1)
    assert found.share_in_alarm == pytest.approx(379 / 399)


def test_a_message_is_spent_by_the_next_repair():
    assert leads(card(dated_failures([200, 210]), [case(190)])) == [10, None]
    assert leads(card([*dated_failures([100, 200]), reset(195)], [case(190)])) == [None, None]
    assert leads(card([*dated_failures([200]), reset(195, sensor="gear")], [case(190)])) == [None]
    assert leads(card([*dated_failures([200]), reset(195, sensor="coil")], [case(190)])) == [10]
    long_open = dated_failures([200], downtime=90 * DAY)
    assert leads(card([*long_open, *dated_failures([220])], [case(205)])) == [None, 15]


def test_a_case_that_led_to_a_repair_is_not_needless():
    found = card([*dated_failures([50]), reset(195)], [case(190)])
    assert (found.needless, found.undecided, found.repaired) == (0, 1, 1)


def test_a_components_failure_ends_only_its_own_life():
    events = dated_failures([200], component="GENERATOR") + dated_failures([210], component="gearbox")
    assert leads(card(events, [case(190)], config=PARTS)) == [None, 20]
    assert leads(card(events, [case(190)])) == [10, None]
    assert verdicts(card(events[:1], [case(190)], config=PARTS)) == ["needless"]
    assert leads(card(dated_failures([200], component="hub"), [case(190)], config=PARTS)) == [10]


def test_follow_up_entries_and_repeats_are_one_failure():
    events = dated_failures([200, 200.02, 202]) * 2
    assert len(card(events, []).failures) == 2
    assert (
        len(card(events, [], config=Config.model_validate({"assets": [{"merge_within": "7d"}]})).failures)
        == 1
    )


def test_a_failure_with_no_readings_before_it_is_not_observed():
    found = card(dated_failures([-5, 130, 250, 350, 401, 402]), [], read=[*range(100), *range(300, 400)])
    assert [row.caught for row in found.failures] == [None, False, None, False, False, None]
    assert (found.missed, found.not_observed, found.watched) == (3, 3, 198 * DAY)


def test_a_pause_is_not_watched_time_and_its_failures_are_listed():
    stop = [reset(100, type="pause"), reset(300, type="resume")]
    found = card([*stop, *dated_failures([90, 200, 390])], [case(80), case(380)])
    assert [row.caught for row in found.failures] == [True, None, True]
    assert found.watched == card(stop, []).watched == 199 * DAY
    assert card([stop[0], reset(300)], []).watched == 199 * DAY
    same = card(dated_failures([90, 190]), [case(80), case(180)], range(200))
    assert found.by_chance == pytest.approx(same.by_chance)


def test_a_reading_with_a_wrong_year_is_not_where_the_data_end():
    assert verdicts(card([], [case(390)], read=[*range(400), 4000])) == ["undecided"]
    assert leads(card(dated_failures([200]), [case(180)], read=range(0, 400, 90))) == [20]


def test_failures_on_an_earlier_meter_are_listed_but_not_judged():
    for ending in ({"type": "reset", "usage": 0}, {"type": "retire"}):
        events = [*failures([100, 250]), {"asset": "A"} | ending, *failures([300])]
        one, terms = machine(events, range(300), 60.0, timed=False), Terms(False, 60.0)
        told = [ScoredCase("c", [Message(245.0, ("gear",))], 246.0)]
        found = scorecard(score([one], {"A": told}, terms), {}, terms)
        assert [(row.caught, row.lead) for row in found.failures] == [(None, None), (None, None), (True, 55)]


def test_a_case_after_the_log_has_ended_is_undecided():
    events = [*dated_failures([50]), {"type": "end", "asset": "A", "time": day(200)}]
    assert verdicts(card(events, [case(100), case(250)])) == ["needless", "undecided"]


def test_money():
    events = dated_failures([100], cost=1000) + dated_failures([200]) + dated_failures([300], cost=5000)
    cases = [case(20), case(90), case(190), case(390)]
    assert card(events, cases, inspection_cost=100).saved == 1000 + 3000 - 3 * 100
    found = card(events, cases, inspection_cost=100, failure_cost=700)
    assert (found.saved, found.saved_by_chance) == (1100, pytest.approx(700 * found.by_chance - 300))
    assert card(events, cases).saved is None


def test_the_three_verdicts():
    days = range(80, 2000, 300)
    warned = [case(each - 10) for each in days]
    assert card(dated_failures(days), warned, range(2000)).verdict.startswith("The alarms beat chance.")
    assert card(dated_failures(days[:4]), warned, range(2000)).verdict.startswith("Too few failures to tell.")
    always = card(dated_failures(days), [case(each) for each in range(20, 2000, 30)], range(2000))
    assert (always.caught, "no better than chance" in always.verdict) == (7, True)


@given(st.lists(st.floats(0, 1), max_size=8), st.integers(0, 8))
def test_the_p_value_is_the_sum_over_every_outcome(chances, caught):
    total = sum(
        math.prod(chance if hit else 1 - chance for chance, hit in zip(chances, hits, strict=True))
        for hits in itertools.product((0, 1), repeat=len(chances))
        if sum(hits) >= caught
    )
    assert p_value(chances, caught) == pytest.approx(total, abs=1e-12)


def test_equal_chances_give_scipys_binomial_tail():
    assert p_value([0.13] * 200, 51) == pytest.approx(stats.binom.sf(50, 200, 0.13), rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_chance_is_what_moving_the_failure_at_random_catches(seed):
    random = np.random.default_rng(seed)
    told, first, last = np.sort(random.uniform(20, 399, 5)), WARM_UP - 1, 399
    (row,) = card(dated_failures([200]), [case(each) for each in told], notice=10).failures
    ahead = (random.uniform(first, last, (100_000, 1)) - told) % (last - first)
    assert row.chance == pytest.approx(((ahead >= 10) & (ahead <= 60)).any(axis=1).mean(), abs=0.006)


@given(st.lists(st.integers(0, 300), min_size=1, unique=True), st.integers(0, 40))
def test_coverage_does_not_depend_on_the_blocks(positions, cut):
    positions = np.sort(positions).astype(float)
    whole, parts = (Coverage(20, np.empty((0, 2))) for _ in range(2))
    whole.add(positions)
    parts.add(positions[: cut + 1])
    assert parts.length <= whole.length
    parts.add(positions[cut:])
    gaps = np.diff(positions)
    assert (parts.stretches.tolist(), parts.ready) == (whole.stretches.tolist(), whole.ready)
    assert whole.length == whole.clock([math.inf])[0] == gaps[gaps <= 20].sum()


FAILING = {
    "at random": lambda random: (600, random.uniform(0, 600, random.poisson(3))),
    "at the end of a short life": lambda random: (end := random.integers(70, 200), [end]),
    "at regular intervals": lambda random: (400, np.cumsum(random.normal(60, 5, 6))),
    "in clusters": lambda random: (600, random.uniform(0, 550) + random.uniform(0, 50, 4)),
}


def luck(random, failing, machines=12):
    """The card of a plant whose messages come at random, each machine's at its own rate."""
    plant, cases, terms = [], {}, Terms(False, 60.0)
    for name in map(str, range(machines)):
        end, failed = FAILING[failing](random)
        plant.append(machine(failures(np.sort(failed), name), range(end), 60.0, name, timed=False))
        count = random.poisson((end - WARM_UP) / random.uniform(40, 200))
        told = np.sort(random.uniform(WARM_UP - 1, end - 1, count)).tolist()
        cases[name] = [ScoredCase("c", [Message(at, ("gear",))], at) for at in told]
    return scorecard(score(plant, cases, terms), {}, terms)


@pytest.mark.parametrize("failing", FAILING)
def test_messages_at_random_beat_chance_at_most_once_in_twenty(failing):
    random, runs = np.random.default_rng(0), sized(1000)
    cards = [luck(random, failing) for _ in range(runs)]
    assert sum(each.p_value < 0.05 for each in cards) <= stats.binom.ppf(0.99, runs, 0.05)
    assert sum(each.by_chance for each in cards) == pytest.approx(
        sum(each.caught for each in cards), rel=0.05
    )


def test_a_long_stop_does_not_make_luck_look_like_skill():
    """Neither messages nor failures come while a machine is paused, though its readings go on."""
    random, runs, beaten = np.random.default_rng(0), sized(500), 0
    stop = [reset(300, type="pause"), reset(1500, type="resume")]
    for _ in range(runs):
        failed, told = (np.sort(random.uniform(WARM_UP, 600, count)) for count in (8, 8))
        failed, told = (each + 1200 * (each > 300) for each in (failed, told))
        beaten += (
            card([*stop, *dated_failures(failed)], [case(each) for each in told], range(1800)).p_value < 0.05
        )
    assert beaten <= stats.binom.ppf(0.99, runs, 0.05)
