"""ENTSO-E's documents are read as their specification says, or refused."""

import json

import numpy as np
import pandas as pd
import pytest
from known_load import KW, OPENING, STAY, assert_load, written

from nash_env import InputError
from nash_env.fleets import Hints, build_fleet, read_file, read_load, read_prices
from nash_env.readers.tables import entsoe


def period(values, day=0, minutes=60, curve="A03", tag="price.amount", resolution=None):
    start = (OPENING + pd.Timedelta(days=day)).tz_convert("UTC")
    points = [
        f"<Point><position>{k + 1}</position><{tag}>{value:.12f}</{tag}></Point>"
        for k, value in enumerate(values)
        if curve != "A03" or k == 0 or value != values[k - 1]
    ]
    return (
        f"<curveType>{curve}</curveType><Period><timeInterval><start>{start:%FT%RZ}</start>"
        f"<end>{start + pd.Timedelta(days=1):%FT%RZ}</end></timeInterval>"
        f"<resolution>{resolution or f'PT{minutes}M'}</resolution>{''.join(points)}</Period>"
    )


PRICED = (
    '<in_Domain.mRID codingScheme="A01">10YXX-AREA-----1</in_Domain.mRID>'
    "<currency_Unit.name>EUR</currency_Unit.name>"
    "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
)


def market(*series):
    parts = [f"<TimeSeries><mRID>{k + 1}</mRID>{own}</TimeSeries>" for k, own in enumerate(series)]
    return (
        '<Publication_MarketDocument xmlns="urn:x"><createdDateTime>2025-02-01T00:00:00Z'
        f"</createdDateTime>{''.join(parts)}</Publication_MarketDocument>"
    )


@pytest.mark.parametrize("code", entsoe.UNITS)
@pytest.mark.parametrize("curve", [entsoe.FIXED_BLOCKS, entsoe.VARIABLE_BLOCKS])
@pytest.mark.parametrize("steps", [(60, 60), (15, 60), (60, 15), (30, 15)])
def test_entsoe_gives_each_period_its_own_resolution(write, code, curve, steps):
    unit = f"<quantity_Measure_Unit.name>{code}</quantity_Measure_Unit.name>"
    days = [
        unit + period(written(kw, entsoe.UNITS[code], step), day, step, curve, "quantity")
        for day, (kw, step) in enumerate(zip(KW.reshape(2, 24), steps, strict=True))
    ]
    assert_load(series := read_load(write(market(*days))), KW)
    assert not series.warnings


def test_entsoe_prices_hold_to_the_end_of_their_period_only_in_variable_blocks(write):
    flat = read_prices(write(market(PRICED + period([41.125] * 24))))
    assert (flat.unit, list(flat.intervals["value"])) == ("EUR/MWh", [41.125] * 24)
    one_point = period([41.125] * 24).replace("A03", "A01")
    assert len(read_file(write(market(PRICED + one_point))).intervals) == 1


def test_entsoe_series_for_the_same_times_are_told_apart_by_their_labels(write):
    name = "classificationSequence_AttributeInstanceComponent.position"
    first = f"{PRICED}<{name}>1</{name}>{period(KW[:24])}"
    second = f"{PRICED}<{name}>2</{name}>{period(np.repeat(KW[24:], 4) + 1, minutes=15)}"
    path = write(market(first, second))
    assert read_prices(path).layout["resolution"] == "PT60M, PT15M"
    with pytest.raises(InputError, match="several rows"):
        build_fleet(write(*STAY), path, timezone="Australia/Brisbane", start="2025-01-13T00:00")
    for where in ("resolution=PT60M", f"{name}=1"):
        found = read_prices(path, Hints(where=where)).intervals
        assert list(found["value"]) == pytest.approx(KW[:24])
        assert set(found["minutes"]) == {60}


@pytest.mark.parametrize(
    "labels",
    [
        "<inBiddingZone_Domain.mRID>10YXX</inBiddingZone_Domain.mRID>",
        "<MktPSRType><psrType>B16</psrType></MktPSRType>",
        *(f"<businessType>{code}</businessType>" for code in entsoe.GENERATION_TYPES),
    ],
)
def test_entsoe_generation_is_no_load(write, labels):
    labels += "<quantity_Measure_Unit.name>KWT</quantity_Measure_Unit.name>"
    days = [labels + period(kw, day, tag="quantity") for day, kw in enumerate(KW.reshape(2, 24))]
    assert_load(read_load(write(market(*days))), -KW)


def test_entsoe_turned_into_json_is_read_alike(write):
    interval = {"start": "2025-01-12T14:00Z", "end": "2025-01-14T14:00Z"}
    points = [{"position": k + 1, "quantity": kw} for k, kw in enumerate(KW) if k % 2 == 0]
    series = {"curveType": "A03", "quantity_Measure_Unit.name": "KWT"}
    series["Period"] = {"timeInterval": interval, "resolution": "PT1H", "Point": points}
    assert_load(read_load(write(json.dumps({"GL_MarketDocument": {"TimeSeries": series}}))), KW)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (market(PRICED + period(KW[:24], curve="A02")), "curve type 'A02'"),
        (market(PRICED + period(KW[:1], resolution="P1D")), "resolution 'P1D'"),
        (market(PRICED + period(KW[:25], curve="A01")), "from 1 to 24"),
        (market(PRICED + period(KW[:24], resolution="PT50M")), "no whole number of steps"),
        (market().replace("</P", "<Reason><text>No data</text></Reason></P"), "'No data'"),
    ],
)
def test_entsoe_that_cannot_be_read_as_intervals_is_refused(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_prices(write(text))
