"""Forewarn for scripts and notebooks: the commands of the same names, as functions.

Each takes a path, a pandas, Polars or Arrow table, or a list of those. Each result converts to a table, with
`to_pandas`, `to_polars` or `to_arrow`, and draws itself in a notebook. Whatever is wrong raises `ForewarnError`.

>>> hours = [100, 200, 300, 400, 500, 600, 700, 800, 900, 903, 906, 909]
>>> found = analyze({"asset": ["P-101"] * 12, "hours": hours})
>>> [(case.subject, case.is_open) for case in found.cases]
[('P-101', True)]
"""

from forewarn._calls import analyze, backtest, fleet, inspect, outlook, warranty
from forewarn._decisions import life, maintenance
from forewarn._options import ReadOptions
from service.alarms.model import Alarm
from service.errors import ForewarnError
from service.library.analysis import Analysis
from service.library.backtest import Backtest
from service.library.cases import Case
from service.library.fleet import FleetForecast
from service.library.inspection import Inspection
from service.library.life import LifeAnalysis
from service.library.maintenance import Maintenance
from service.library.outlook import Outlook
from service.library.warranty.ranking import Ranking

__all__ = [
    "Alarm",
    "Analysis",
    "Backtest",
    "Case",
    "FleetForecast",
    "ForewarnError",
    "Inspection",
    "LifeAnalysis",
    "Maintenance",
    "Outlook",
    "Ranking",
    "ReadOptions",
    "analyze",
    "backtest",
    "fleet",
    "inspect",
    "life",
    "maintenance",
    "outlook",
    "warranty",
]
