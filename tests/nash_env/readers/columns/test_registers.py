"""Several registers or columns of one meter, read as their sum."""

import pandas as pd
import pytest
from known_load import HOURS, TIMES

from nash_env import InputError
from nash_env.fleets import Hints, read_load


def test_registers_of_unequal_steps_that_no_row_states_are_refused(write):
    quarters = pd.date_range("2025-01-13", periods=4 * HOURS, freq="15min")
    path = write("time,m,kWh", *(f"{t},a,1.5" for t in TIMES), *(f"{t},b,0.5" for t in quarters))
    with pytest.raises(InputError, match="steps of 15 and of 60 minutes"):
        read_load(path, Hints(where=["m=a", "m=b"]))


@pytest.mark.parametrize("header", ["time,value,Unit", "time,value,Read Type"])
def test_a_unit_in_another_column_is_that_of_the_rows_which_are_read(write, header):
    times = pd.date_range("2025-01-13", periods=3000, freq="15min")
    spell = "{}" if "Unit" in header else "Active Import ({})"
    rows = [f"{t},{k % 7}.5,{spell.format(u)}" for u in ("kWh", "kW") for k, t in enumerate(times)]
    path, column = write(header, *rows), header.split(",")[-1]
    assert read_load(path, Hints(where=f"{column}={spell.format('kW')}")).unit == "kW"
    with pytest.raises(InputError, match="mixes 'kW' and 'kWh'"):
        read_load(path)


@pytest.mark.parametrize(("second", "warns"), [("1,2", True), (",2", False)])
def test_a_blank_in_a_sum_of_columns_is_warned_of_unless_the_columns_take_turns(
    write, second, warns
):
    path = write("Time,Day (kW),Night (kW)", f"{TIMES[0]},3,", f"{TIMES[1]},{second}")
    warnings = read_load(path, Hints(column="2+3")).warnings
    assert any("counts as 0: row 2" in text for text in warnings) == warns
