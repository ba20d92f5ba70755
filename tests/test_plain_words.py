"""No message is a library's own sentence, and numbers that differ are written so."""

import os
import subprocess
from typing import get_args

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pydantic_core.core_schema import ErrorType

from service.alarms.wording import digits_to_tell, number
from service.config.load import load_config
from service.errors import InputError
from service.events.causes import plain_cause
from service.events.parse import parse_fields
from tests.support.processes import COMMAND


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"asset": " "}, "asset: must not be empty (got ' ')"),
        ({"asset": []}, "asset: expected text (got [])"),
        ({"usage": "soon"}, "usage: expected a number (got 'soon')"),
        ({"usage": 1e31}, "usage: must be at most 1e+30 (got 1e+31)"),
        ({"tags": 1}, "tags: expected names with their values (got 1)"),
        ({"backfill": "maybe"}, "backfill: expected true or false (got 'maybe')"),
    ],
)
def test_an_events_errors(fields, message):
    with pytest.raises(InputError) as raised:
        parse_fields({"type": "failure", "asset": "P", "usage": 1} | fields)
    assert str(raised.value) == message


def test_the_configuration_has_the_same_words():
    with pytest.raises(InputError, match=r"most_series: expected a whole number \(got 'many'\)"):
        load_config({"service": {"most_series": "many"}})


def test_every_type_of_error_has_words():
    context = dict.fromkeys(("gt", "ge", "lt", "le", "min_length", "max_length"), 2)
    context |= dict.fromkeys(("pattern", "expected", "error", "expected_schemes"), "x")
    assert all(plain_cause({"type": kind, "ctx": context}) for kind in get_args(ErrorType))


@given(st.floats(-1e30, 1e30), st.floats(1e-16, 1))
def test_two_numbers_that_differ_are_written_so(one, share):
    assume((other := one * (1 + share)) != one)
    digits = digits_to_tell(one, other)
    assert number(one, digits) != number(other, digits)


def test_large_numbers_are_written_out():
    assert number(1e12 + 5) == "1,000,000,000,005"


@pytest.mark.parametrize("name", ["missing", "file"])
def test_kernels_that_are_not_there_are_named(tmp_path, name):
    (tmp_path / "file").touch()
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env["FOREWARN_KERNELS"] = str(tmp_path / name)
    ran = subprocess.run([*COMMAND, "compile"], env=env, capture_output=True, text=True, check=False)
    assert (ran.returncode, ran.stderr.count("\n"), "no such folder. Unset it" in ran.stderr) == (2, 1, True)
