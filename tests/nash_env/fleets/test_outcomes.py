"""The figures of each way of charging, against sums over every night that can happen."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from nash_env import InputError, nash_gap
from nash_env.fleets import build_fleet, write_sample

STAYS = (
    "start,end,kWh",
    "2025-01-13 17:30,2025-01-14 06:00,30",
    "2025-01-13 19:00,2025-01-14 07:00,12",
    "2025-01-14 01:00,2025-01-14 04:00,15",
    "2025-01-14 18:00,2025-01-14 23:00,8",
)


@pytest.fixture
def sample(tmp_path):
    return write_sample(tmp_path / "sample")


def test_the_rules_are_what_they_are_called(sample):
    fleet = build_fleet(*sample, period=15)
    found, cars = fleet.outcomes(rules=True), fleet.game
    even, cheapest = found["spread evenly"], found["cheapest hours"]
    assert_allclose(even.actions, cars.upper * (cars.energy / cars.upper.sum(1))[:, None])
    least = sum(
        linprog(fleet.prices, A_eq=[[1] * 96], b_eq=[need], bounds=[(0, u) for u in upper]).fun
        for upper, need in zip(cars.upper, cars.energy, strict=True)
    )
    assert cheapest.spot_bill == pytest.approx(least)
    # Of an hour's four equal prices, the earliest are filled first.
    room = (cars.upper - cheapest.actions).reshape(-1, 4)
    assert not ((room[:, :-1] > 1e-9) & (cheapest.actions.reshape(-1, 4)[:, 1:] > 1e-9)).any()


def test_a_driver_pays_more_only_if_the_bill_rises(sample):
    fleet = build_fleet(*sample)
    found = fleet.outcomes(rules=True)
    bills = {
        name: (fleet.game.unit_prices(o.actions) * o.actions).sum(1) for name, o in found.items()
    }
    counts = [(own > bills["charge on arrival"]).sum() for own in bills.values()]
    assert [outcome.paying_more for outcome in found.values()] == counts
    assert any(counts)


def test_at_one_price_for_all_hours_nobody_pays_more(sample, write):
    flat = write(
        "time,price (EUR/kWh)", *(f"2025-01-{15 + h // 24} {h % 24:02}:00,0.3" for h in range(48))
    )
    for outcome in build_fleet(sample[0], flat, slope=0).outcomes(rules=True).values():
        assert outcome.paying_more == 0


@pytest.mark.parametrize("period", [60, 30])
def test_the_figures_of_nights_are_the_means_over_all_draws(period, sample, write):
    fleet = build_fleet(write(*STAYS), *sample[1:], nights=True, period=period, slope=0.004)
    draws, found = np.array([*product(range(6), repeat=3)]), fleet.outcomes(rules=True)
    own = {}
    for name, outcome in found.items():
        kwh = outcome.actions[draws]
        load = kwh.sum(1) * 60 / period + fleet.base_load_kw
        bills = (kwh * (fleet.prices + 0.004 * load)[:, None]).sum(2)
        own[name] = bills[:, 0].reshape(6, -1).mean(1)
        assert_allclose(outcome.bills, own[name])
        assert outcome.bill == pytest.approx(bills.sum(1).mean())
        assert outcome.spot_bill == pytest.approx((kwh @ fleet.prices).sum(1).mean())
        assert outcome.cost == pytest.approx(outcome.bill + 0.001 * (kwh**2).sum((1, 2)).mean())
        assert outcome.cost == pytest.approx(fleet.game.costs(outcome.actions).sum())
        assert outcome.total_peak_kw == pytest.approx(load.max(1).mean(), rel=0.01)
        assert outcome.paying_more == (own[name] > own["charge on arrival"] + 1e-9).sum() / 2
    assert nash_gap(fleet.game, found["equilibrium"].actions).max() < 1e-9
    best = found["social optimum"]
    for other in found.values():
        nearby = 0.999 * best.actions + 0.001 * other.actions
        assert fleet.game.costs(nearby).sum() >= best.cost - 1e-12


def test_a_season_s_figures_are_the_means_of_its_days(sample, write):
    path = write(*STAYS)
    found = build_fleet(path, *sample[1:], nights=True, days=3, test_days=1).season_outcomes(True)
    days = [
        build_fleet(path, *sample[1:], nights=True, start=f"2025-01-{day}").outcomes(True)
        for day in (13, 14, 15)
    ]
    for name, outcome in found.items():
        for figure, rel in (("bills", 1e-7), ("spot_bill", 1e-7), ("total_peak_kw", 0.01)):
            mean = np.mean([getattr(day[name], figure) for day in days], axis=0)
            assert getattr(outcome, figure) == pytest.approx(mean, rel=rel)


def test_a_limit_is_kept_on_every_day_of_a_season_and_one_day_is_no_season(sample):
    found = build_fleet(*sample, days=3, limit=42).season_outcomes()
    assert found["limited equilibrium"].peaks_kw.max() <= 42 + 1e-6
    assert found["equilibrium"].peaks_kw.min() > 42
    with pytest.raises(InputError, match="days=K"):
        build_fleet(*sample).season_outcomes()
