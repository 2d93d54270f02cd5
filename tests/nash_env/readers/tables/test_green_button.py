"""Green Button feeds are read as their specification says, or refused."""

import re

import numpy as np
import pytest
from known_load import KW, OPENING, assert_load, written

from nash_env import InputError
from nash_env.fleets import Hints, read_file, read_load
from nash_env.readers.tables import green_button


def meter(number, kw=KW, minutes=60, **codes):
    codes = {"uom": "72", "powerOfTenMultiplier": 0, "flowDirection": "1"} | codes
    unit = green_button.UNITS.get(codes["uom"], "Wh")
    values = written(kw, unit, minutes) / 10.0 ** codes["powerOfTenMultiplier"]
    readings = [
        f"<IntervalReading><cost>{k}</cost><timePeriod><duration>{60 * minutes}</duration>"
        f"<start>{int(OPENING.timestamp()) + 60 * minutes * k}</start></timePeriod>"
        f"<value>{round(value, 6):f}</value></IntervalReading>"
        for k, value in enumerate(values)
    ]
    kind = "".join(f"<e:{name}>{code}</e:{name}>" for name, code in codes.items())
    blocks = f"Point/1/MeterReading/{number}/IntervalBlock"
    return (
        f'<entry><link rel="up" href="{blocks}"/><content><IntervalBlock>{"".join(readings)}'
        f'</IntervalBlock></content></entry><entry><link rel="self" href="ReadingType/{number}"/>'
        f"<content><e:ReadingType>{kind}</e:ReadingType></content></entry>"
        f'<entry><link rel="related" href="{blocks}"/><link rel="related" '
        f'href="ReadingType/{number}"/><content><MeterReading/></content></entry>'
    )


def feed(*meters):
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="urn:e">{"".join(meters)}</feed>'


@pytest.mark.parametrize("uom", green_button.UNITS)
@pytest.mark.parametrize("flow", green_button.DIRECTIONS)
@pytest.mark.parametrize("power", [-3, 0, 3])
def test_green_button_states_its_unit_and_direction(write, uom, flow, power):
    own = meter(1, minutes=15, uom=uom, flowDirection=flow, powerOfTenMultiplier=power)
    assert_load(read_file(write(feed(own))), -KW if flow == "19" else KW)


def test_green_button_links_each_block_to_its_own_type(write):
    gas, peaks = meter(3, uom="169"), meter(4, uom="38", dataQualifier="8")
    sent = meter(2, KW[::-1] / 3, 15, flowDirection="19", powerOfTenMultiplier=-3)
    path = write(feed(gas, sent, peaks, meter(1)))
    assert_load(read_load(path, Hints(where="direction=import")), KW)
    both = Hints(where=["direction=import", "direction=export"])
    assert_load(read_load(path, both), KW - KW[::-1] / 3)
    with pytest.raises(InputError, match="linked to no ReadingType"):
        read_load(write(feed(gas, meter(1)).replace('rel="up"', 'rel="via"')))
    with pytest.raises(InputError, match="no readings of electric energy"):
        read_load(write(feed(gas)))


@pytest.mark.parametrize("behaviour", green_button.RUNNING_TOTAL_CODES)
def test_green_button_totals_stop_for_a_flag(write, behaviour):
    path = write(feed(meter(1, np.r_[0, KW].cumsum(), accumulationBehaviour=behaviour)))
    with pytest.raises(InputError, match="running-total=yes"):
        read_load(path)
    found = read_load(path, Hints(running_total="yes")).intervals
    assert list(found["value"]) == pytest.approx(1000 * KW)


def test_a_unit_flag_that_contradicts_green_button_is_warned_of(write):
    path = write(feed(meter(1, powerOfTenMultiplier=-3)))
    assert_load(agreeing := read_load(path, Hints(unit="0.001 Wh")), KW)
    assert not agreeing.warnings
    assert "the file says 0.001 Wh" in read_load(path, Hints(unit="Wh")).warnings[0]


def test_green_button_readings_that_overlap_or_lack_their_own_type_are_refused(write):
    overlapping = meter(1).replace("<duration>3600", "<duration>86400", 1)
    with pytest.raises(InputError, match="reaches into the next"):
        read_load(write(feed(overlapping)))
    typeless = re.sub('<entry><link rel="self".*?</entry>', "", meter(2))
    with pytest.raises(InputError, match="linked to no ReadingType"):
        read_load(write(feed(meter(1), typeless)), Hints(where="channel=2"))
