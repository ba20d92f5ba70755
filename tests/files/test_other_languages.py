"""A log is read alike in every language: by its headers in those that we know, and by its contents in the others."""

import itertools
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import forewarn
from service.errors import AmbiguousError
from service.files.vocabulary import FAILED, NOT_A_FAILURE, SURVIVED, words_of
from service.files.vocabulary.languages import SPELLINGS, translated
from tests.files.test_no_silent_misread import read
from tests.support.data import ROOT
from tests.support.events import BURST, STEADY
from tests.support.processes import forewarn as command

T0 = datetime(2025, 1, 6, tzinfo=UTC)
RNG = np.random.default_rng(4)
TIMES = [T0 + timedelta(minutes=int(n)) for n in np.cumsum(RNG.exponential(2600, 90))]
PICKS = RNG.integers(0, 6, 90).tolist()
MINUTES = RNG.choice([15, 20, 30, 45, 60, 120, 240, 600], 90).tolist()
ORDERS = (40_000_000 + np.cumsum(RNG.integers(1, 60, 90))).tolist()
CODES = ["PR-01", "PR-02", "TK-11", "TK-12", "WZ-07", "WZ-08"]
NAMES = ["Prasa", "Tokarka", "Piec", "Mieszalnik", "Frezarka", "Suszarka"]
TEXTS = ["wyciek oleju z pompy", "pęknięty pasek", "hałas w przekładni", "brak zasilania silnika"]


def table(saved, **columns):
    rows = zip(*columns.values(), strict=True)
    return saved(";".join(columns), *(";".join(map(str, row)) for row in rows), name="export.csv")


def dated(form="%Y-%m-%d %H:%M"):
    return [time.strftime(form) for time in TIMES]


def of(names):
    return [names[pick] for pick in PICKS]


def failures_in(path):
    events, notes = read(path)
    assert {event.type for event in events} == {"failure"}
    return events, notes


@pytest.mark.parametrize(
    "headers",
    [
        "Meldung|Auftrag|Schicht|Linie|Maschinennummer|Störungsbeginn|Störungsende|Kurztext|Istkosten",
        "MELDUNG|AUFTRAG|SCHICHT|LINIE|TECHN. PLATZ|STOERUNGSBEGINN|STOERUNGSENDE|BESCHREIBUNG|KOSTEN",
        "Avis|Ordre|Équipe|Ligne|N° d'équipement|Début de panne|Fin de panne|Libellé|Coût total",
        "Aviso|Orden|Turno|Línea|Ubicación técnica|Inicio avería|Fin de avería|Texto breve|Coste",
        "Nota de manutenção|Ordem|Turno|Linha|MÁQUINA|Início da falha|Fim da falha|Descrição|Custo",
        "Avviso|Ordine|Turno|Linea|Sede tecnica|Inizio guasto|Fine guasto|Descrizione|Costo",
        "Melding|Werkorder|Ploeg|Lijn|Functieplaats|Begin storing tijd|Einde storing tijd|Omschrijving|Kosten",
        "通知单号|工单|班次|产线|设备编号|故障开始时间|故障结束时间|故障描述|维修费用",
        "通知|指図|シフト|ライン|設備名|故障開始日時|故障終了日時|故障内容|修理費用",
        "통지번호|오더|근무조|라인|설비명|고장시작일시|고장종료일시|고장내용|수리비용",
        "Notifctn|Order|Shift|Line|Functional Loc.|Malfunct. start|Malfunct. end|Description|Cost",
    ],
)
def test_a_work_order_log_gives_the_same_failures_in_each_language(saved, headers):
    ends = [f"{time + timedelta(minutes=n):%Y-%m-%d %H:%M}" for time, n in zip(TIMES, MINUTES, strict=True)]
    cells = [
        [order - 30_000_000 for order in ORDERS],
        ORDERS,
        [f"T{time.hour // 8 + 1}" for time in TIMES],
        [f"L{pick // 2 + 1}" for pick in PICKS],
        of(NAMES),
        dated(),
        ends,
        [TEXTS[n % 4] for n in ORDERS],
        [7 * n for n in MINUTES],
    ]
    events, _ = failures_in(table(saved, **dict(zip(headers.split("|"), cells, strict=True))))
    assert [(e.asset, e.time, e.id, e.downtime, e.cost, e.description, e.tags) for e in events] == [
        (NAMES[pick], time, str(order), 60 * n, 7 * n, TEXTS[order % 4], {"line": f"L{pick // 2 + 1}"})
        for pick, time, order, n in zip(PICKS, TIMES, ORDERS, MINUTES, strict=True)
    ]


@pytest.mark.parametrize("machines", [CODES, NAMES, [10_004_711 + 13 * n for n in range(6)]])
@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[::2])
def test_in_an_unknown_language_a_shift_or_a_line_does_not_beat_the_machine(saved, machines, order):
    rivals = [
        ("Zmiana", [f"Zmiana {time.hour // 8 + 1}" for time in TIMES]),
        ("Gniazdo", [f"G{10 * (pick // 2 + 1)}" for pick in PICKS]),
        ("Maszyna", of(machines)),
    ]
    columns = {"Zlecenie": ORDERS, "Zgłoszono": dated(), **dict(rivals[at] for at in order)}
    path = table(saved, **columns, Opis=[TEXTS[n % 4] for n in ORDERS], Minuty=MINUTES)
    events, notes = failures_in(path)
    assert [event.asset for event in events] == list(map(str, of(machines)))
    assert "'Maszyna' is taken to name the assets" in notes


def test_a_shift_that_follows_no_clock_still_does_not_beat_the_machine(saved):
    shifts = [f"Vardiya {n % 3 + 1}" for n in ORDERS]
    events, _ = failures_in(table(saved, Tarih=dated("%Y-%m-%d"), Vardiya=shifts, Makine=of(NAMES)))
    assert {event.asset for event in events} == set(NAMES)


@pytest.mark.parametrize(
    "rival",
    [["Wyciek", "Hałas", "Zatarcie", "Zwarcie", "Pęknięcie"], None],
    ids=["two columns of names", "one machine or four"],
)
def test_when_the_choice_of_the_asset_is_close_it_asks_and_each_answer_works(saved, rival):
    first = of(NAMES) if rival else ["45PF002"] * 90
    second = [(rival or ["Z1", "Z2", "Z3", "Z4"])[n % (5 if rival else 4)] for n in ORDERS]
    path = table(saved, Kiedy=dated(), Maszyna=first, Inne=second)
    with pytest.raises(AmbiguousError) as asked:
        read(path)
    assert {("map", "asset=Maszyna"), ("map", "asset=Inne")} <= {a[0] for a in asked.value.choices.values()}
    assert forewarn.inspect(path, map={"asset": "Maszyna"}).subjects == len(set(first))


def test_in_english_a_column_of_plain_words_is_not_taken_for_the_machines(saved):
    problems = [["Leak", "Noise", "Jam"][n % 3] for n in ORDERS]
    events, _ = failures_in(table(saved, Date=dated(), Symptom=problems))
    assert {event.asset for event in events} == {"export"}


@pytest.mark.parametrize("parts", ["%Y %m %d", "%d %m %Y", "%m %d %Y"])
def test_a_date_in_three_columns_is_found_by_what_they_hold(saved, parts):
    days = {
        name: [int(text) for text in dated(part)] for name, part in zip("ЖЗИ", parts.split(), strict=True)
    }
    columns = {"№": range(1, 91), **days, "Станок": of(CODES), "Описание": [TEXTS[n % 4] for n in ORDERS]}
    events, _ = failures_in(table(saved, **columns, Минуты=MINUTES))
    assert [(event.asset, event.time.date()) for event in events] == [
        (name, time.date()) for name, time in zip(of(CODES), TIMES, strict=True)
    ]


def test_serial_numbers_codes_and_parts_of_the_date_are_no_sensors_beside_real_ones(saved):
    times = [T0 + timedelta(hours=7 * n) for n in range(300)]
    path = table(
        saved,
        Aika=[f"{time:%Y-%m-%d %H:%M}" for time in times],
        Päivä=[time.day for time in times],
        Viikonpäivä=[time.isoweekday() for time in times],
        Tunti=[time.hour for time in times],
        VIN=range(5000, 5900, 3),
        Auftrag=range(70_000, 73_000, 10),
        Fehlercode=RNG.choice([0, 17, 402], 300),
        Paine=RNG.integers(1, 29, 300),
        Lämpö=RNG.normal(50, 1, 300).round(2),
    )
    events, _ = read(path, constants={"type": "reading"})
    assert {event.sensor for event in events} == {"Paine", "Lämpö"}


def test_uneven_numbers_that_might_be_either_are_asked_about(saved):
    with pytest.raises(AmbiguousError, match="failures, or readings of 'Minuty' and 'Koszt'"):
        read(table(saved, Kiedy=dated(), Minuty=MINUTES, Koszt=RNG.exponential(300, 90).round()))


def test_measurements_taken_by_hand_stay_readings_beside_a_sample_number_and_words(saved):
    path = table(
        saved,
        Próbka=ORDERS,
        Kiedy=dated(),
        Asset=of(CODES),
        Lepkość=RNG.normal(46, 1, 90).round(1),
        Uwagi=[TEXTS[n % 4] for n in ORDERS],
    )
    assert {event.sensor for event in read(path)[0]} == {"Lepkość"}


def sensors_in(path):
    return {getattr(event, "sensor", "a failure") for event in read(path)[0]}


@pytest.mark.parametrize("order", ["Order", "Auftrag", "Ordine"])
@pytest.mark.parametrize("times", [dated(), [f"{T0 + timedelta(minutes=n):%F %R}" for n in range(90)]])
def test_a_production_order_a_shift_or_a_fault_code_does_not_make_a_logger_a_log(saved, order, times):
    columns = {order: [240_100 + n // 30 for n in range(90)], "Turno": [1 + n // 30 for n in range(90)]}
    columns |= {"故障代码": [17 * (n % 29 == 0) for n in range(90)], "Druck": RNG.normal(9, 0.1, 90).round(2)}
    path = table(saved, Zeit=times, **columns, Pumpe=[["ein", "aus"][n % 2] for n in ORDERS])
    assert (sensors_in(path), forewarn.inspect(path).subjects) == ({"Druck"}, 1)


@pytest.mark.parametrize(("time", "metals"), [("Date", "Fe Cu"), ("Дата", "Fe Cu Si")])
def test_a_laboratorys_results_stay_readings_beside_its_comments(saved, time, metals):
    results = {metal: RNG.exponential(30, 90).round() + 1 for metal in metals.split()}
    path = table(
        saved, **{time: dated("%F")}, Asset=of(CODES), **results, Verdict=["No action is needed"] * 90
    )
    assert sensors_in(path) == set(results)


def test_a_numbered_shift_does_not_make_a_log_a_logger(saved):
    columns = {
        "Дата": dated("%F"),
        "Смена": [1 + n % 3 for n in ORDERS],
        "Станок": of(CODES),
        "Часы": MINUTES,
    }
    events, _ = failures_in(table(saved, **columns, Описание=[TEXTS[n % 4] for n in ORDERS]))
    assert [event.asset for event in events] == of(CODES)


def test_measurements_beside_work_orders_are_doubted(saved):
    path = table(saved, Date=dated("%F"), Order=ORDERS, Stroke=RNG.normal(8, 0.2, 90).round(1))
    assert "If 'Stroke' holds readings" in failures_in(path)[1]


def test_a_malfunctions_start_comes_before_its_paperwork_and_a_cost_may_have_a_sign(saved):
    header = "Equipment;Notif.date;Created on;Malfunct. start;Kosten"
    (event,), _ = failures_in(saved(header, "P-1;16.01.2025;17.01.2025;15.01.2025;1.311,41 €"))
    assert (event.time.day, event.cost) == (15, 1311.41)


def test_equipment_that_is_left_empty_falls_back_on_its_functional_location(saved):
    rows = ["10004711;K1-20;06.01.2025", ";K1-30;19.01.2025", "10004711;K1-20;20.02.2025"]
    events, _ = failures_in(saved("Equipment;Technischer Platz;Meldungsdatum", *rows))
    assert [event.asset for event in events] == ["10004711", "K1-30", "10004711"]


@pytest.mark.parametrize(
    "written",
    [
        "2025年3月16日 15:20",
        "2025年03月16日 15時20分",
        "2025/3/16 下午3:20",
        "2025. 3. 16. 오후 3:20",
        "2025년 3월 16일 15:20",
        "16. März 2025 15:20",
        "16 de marzo de 2025 15:20",
        "16-mrt-2025 15:20",
        "16 mars 2025 15h20",
        "2025/3/16(日) 15:20",
    ],
)
def test_dates_are_read_as_each_language_writes_them(saved, written):
    (event,), _ = read(saved("Pump;Kiedy", f"P-1;{written}"))
    assert event.time == datetime(2025, 3, 16, 15, 20, tzinfo=UTC)


@pytest.mark.parametrize(
    ("planned", "unplanned"),
    [
        ("Wartung", "ungeplant"),
        ("Programado", "No programado"),
        ("Préventif", "Non planifié"),
        ("Gepland", "Ongepland"),
        ("计划检修", "非计划停机"),
        ("定期点検", "計画外停止"),
        ("예방정비", "비계획정지"),
    ],
)
def test_planned_work_is_known_in_each_language_and_unplanned_work_is_not_taken_for_it(planned, unplanned):
    assert (bool(NOT_A_FAILURE.search(planned)), bool(NOT_A_FAILURE.search(unplanned))) == (True, False)


@pytest.mark.parametrize("kinds", [5, 70])
def test_rows_that_are_plainly_no_failure_are_doubted_with_the_flag_that_leaves_them_out(saved, kinds):
    rows = [f"T1,{T0 + timedelta(hours=n * n)},{'ok' if n % 3 else f'e{n // 3 % kinds}'}" for n in range(300)]
    path = saved("turbine,time_on,xyz", *rows)
    (doubt,) = forewarn.inspect(path).doubts
    assert doubt.endswith("--where 'xyz!=ok'")
    assert forewarn.inspect(path, where="xyz!=ok").events == {"failure": 100}


@pytest.mark.parametrize("word", sorted(FAILED | SURVIVED)[::4])
def test_a_life_table_takes_every_status_word_that_a_log_does(saved, word):
    path = saved("Age,Q", "3,failed", f"5,{word}", "9,running")
    found = forewarn.warranty(path, map={"status": "Q"}, set={"age_unit": "months"})
    assert f"life table of {'2 failures' if word in FAILED else '1 failure'} and" in " ".join(found.notes)


def test_no_foreign_word_has_two_meanings():
    meanings = {}
    for own in SPELLINGS.values():
        for word, english in own.items():
            meanings.setdefault(word, set()).add(english)
    assert {word: found for word, found in meanings.items() if len(found) > 1} == {}


@pytest.mark.parametrize(
    "header",
    [
        "Data",
        "Raw data",
        "Pipe dia",
        "Tempo",
        "Real power",
        "Local time",
        "Storing",
        "Fin temp",
        "Tag",
        "Art no",
    ],
)
def test_english_headers_that_look_foreign_stay_as_they_are(header):
    assert (translated(header), words_of(header)) == (None, tuple(header.lower().split()))


@pytest.mark.parametrize("stray", ["0", "0.0"])
@pytest.mark.parametrize("scale", [1, 1000])
def test_one_time_of_zero_is_left_out_and_named_and_the_others_are_dates(saved, stray, scale):
    rows = [
        f"{stray if n == 7 else (1_736_121_600 + 3600 * n) * scale},{50 + n % 3 / 7:.2f}" for n in range(30)
    ]
    found = forewarn.inspect(saved("timestamp,temp", *rows))
    assert (found.first, found.events, found.unused.total()) == (T0, {"reading": 29}, 1)
    assert "line 9" in found.doubts[0]


def test_a_timer_that_begins_at_zero_is_no_date(saved):
    found = forewarn.inspect(
        saved("time,temp", *(f"{70_000_000 * n},{50 + n % 3 / 7:.2f}" for n in range(30)))
    )
    assert (found.first, found.events) == (0, {"reading": 30})


@pytest.mark.parametrize(
    "header",
    ["Year,Km laid,Km abandoned,Breaks", "Año,Km instalados,Km retirados,Roturas", "Rok,New,Scrapped,Leaks"],
)
def test_a_fleets_totals_are_found_by_the_words_in_their_headers(saved, header):
    rows = [f"{1995 + n},{40 + n % 5},{n // 9},{3 * n + n % 4}" for n in range(30)]
    plain = forewarn.fleet(saved("year,installed,removed,failures", *rows)).forecast
    path = saved(header, *rows)
    assert forewarn.fleet(path).forecast == plain
    assert forewarn.inspect(path).events == {"fleet_period": 30}


@pytest.mark.parametrize(
    ("encoding", "header", "name"),
    [
        ("gbk", "设备名称,故障时间", "空压机"),
        ("big5", "設備名稱,故障時間", "空壓機"),
        ("shift_jis", "設備名,発生日", "プレス"),
        ("euc_kr", "설비명,고장일자", "건조로"),
        ("cp1252", "Máquina,Data", "Extrusão"),
    ],
)
def test_a_file_in_the_encoding_that_its_country_saves_in_is_read_with_no_flag(
    tmp_path, encoding, header, name
):
    (tmp_path / "f.csv").write_text(f"{header}\n{name},2025-01-06\n", encoding)
    assert [event.asset for event in read(tmp_path / "f.csv")[0]] == [name]


@pytest.mark.parametrize(
    ("header", "unit"), [("hours", "hours"), ("Betriebsstunden", "hours"), ("Odometer (km)", "km")]
)
def test_usage_is_spoken_of_in_the_unit_that_its_header_names(saved, tmp_path, header, unit):
    rows = [f"A,{usage}" for usage in STEADY + BURST] + [f"B,{usage}" for usage in STEADY]
    ran = command("analyze", saved(f"asset,{header}", *rows), "--report", tmp_path / "r.html")
    assert f"from 100 {unit} to 1,025 {unit}" in ran.out
    assert f"one per 100 {unit}" in " ".join(ran.out.split())
    quiet = command("analyze", saved(f"asset,{header}", *rows[15:-1], "B,930"))
    assert "usage unit" not in ran.out + quiet.out + (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("header", ["Hours (thousands)", "1000 km", "k cycles"])
def test_a_meter_that_counts_in_thousands_is_not_spoken_of_in_ones(saved, header):
    assert "from usage 1 to usage 3" in forewarn.inspect(saved(f"asset,{header}", "A,1", "A,3")).lines()[0]


@pytest.mark.parametrize("job", ["analyze", "inspect", "warranty"])
def test_sales_alone_are_not_failures(job):
    ran = command(job, ROOT / "examples/sales.csv")
    assert (ran.code, "these are sales" in ran.err) == (2, True)


def test_the_date_of_an_order_may_be_one_of_excels_numbers(saved):
    assert forewarn.inspect(saved("Equipo,Fecha de aviso", "A,45663", "A,45700")).first == T0
