"""A replay, held against a simulation minute by minute."""

import datetime as dt
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nash_agents import LEARNERS
from nash_bench import Trainer, replay
from nash_bench.replaying.learning import RealNights
from nash_env import InputError
from nash_env.fleets import read_records, write_sample
from nash_env.fleets.history import build_history
from nash_env.fleets.site import read_site

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RULES = ["arrival", "flat", "cheapest"]
MINUTE = pd.Timedelta(minutes=1)


class Site:
    """Random stays, some of several days, with a price and a base load for each half hour."""

    def __init__(self, folder, first_day, zone, seed=0):
        rng, self.zone = np.random.default_rng(seed), zone
        self.origin = pd.Timestamp(first_day, tz=zone)
        self.starts = rng.integers(1500, 6 * 1440, 40)
        self.lengths = np.where(rng.random(40) < 0.1, 3000, rng.integers(7, 900, 40))
        self.energy = np.minimum(rng.uniform(1, 40, 40), self.lengths / 3).round(2)
        self.spot, self.base = rng.integers(-2, 9, 528) / 100, rng.integers(-5, 30, 528)
        ends = self.starts + self.lengths
        tables = {
            "stays": {
                "Start": self.at(self.starts),
                "End": self.at(ends),
                "Energy (kWh)": self.energy,
            },
            "prices": {"Time": self.at(30 * np.arange(528)), "Price (EUR/kWh)": self.spot},
            "base": {"Time": self.at(30 * np.arange(528)), "Load (kW)": self.base},
        }
        self.files = [folder / f"{name}.csv" for name in tables]
        for file, columns in zip(self.files, tables.values(), strict=True):
            pd.DataFrame(columns).to_csv(file, index=False)

    def at(self, minutes):
        return [(self.origin + minute * MINUTE).isoformat() for minute in minutes]

    def minute_by_minute(self, rule, start_hour, connection, slope):
        spot, base = self.spot.repeat(30), self.base.repeat(30)
        energy = np.zeros(len(spot))
        for start, length, need in zip(self.starts, self.lengths, self.energy, strict=True):
            minutes, rest = range(start, start + length), need
            rate = need / length if rule == "flat" else max(need / length, 7.2 / 60)
            for minute in sorted(minutes, key=spot.__getitem__) if rule == "cheapest" else minutes:
                energy[minute] += (taken := min(rate, rest))
                rest -= taken
        times = pd.date_range(self.origin, periods=len(spot), freq="min")
        nights = (times.tz_localize(None) - pd.Timedelta(hours=start_hour)).normalize()
        rows = {}
        for night in nights[self.starts.min() : (self.starts + self.lengths).max()].unique():
            own = np.flatnonzero(nights == night)
            load = 60 * energy[own] + base[own]
            metered = load.reshape(-1, 15).mean(1)
            crowding = slope * pd.Series(load).groupby(np.arange(len(own)) // 60).transform("mean")
            rows[night] = {
                "energy_kwh": energy[own].sum(),
                "spot_bill": energy[own] @ spot[own],
                "bill": energy[own] @ (spot[own] + crowding),
                "peak_kw": metered.max(),
                "over_kwh": np.maximum(metered - connection, 0).sum() / 4,
            }
        return pd.DataFrame(rows).T


CLOCKS = [
    ("2025-01-10", "Europe/Oslo", 12),
    ("2025-03-27", "Europe/Oslo", 12),  # a night of 23 hours
    ("2025-10-30", "America/Denver", 0),  # one of 25
    ("2025-04-02", "Australia/Lord_Howe", 17),  # one of 24 and a half
]


@pytest.mark.parametrize(("day", "zone", "hour"), CLOCKS)
def test_the_rules_are_exact_across_nights_and_changes_of_the_clocks(day, zone, hour, tmp_path):
    site = Site(tmp_path, day, zone)
    table = replay(*site.files, RULES, [4], 30, timezone=zone, start=f"{hour:02}:00", slope=0.01)
    assert list(table)[:3] == ["learner", "seed", "night"]
    for rule in RULES:
        expected = site.minute_by_minute(rule, hour, 30, 0.01)
        found = table[table["learner"] == rule].set_index("night").drop(columns=["learner", "seed"])
        assert (list(found), list(found.index)) == (list(expected), list(expected.index))
        assert_allclose(found, expected, atol=1e-7)


def history(site, period=60):
    model = {"power": 7.2, "slope": 0.01, "base_load_scale": 1, "max_energy": 400}
    return build_history(
        read_site(*site.files, site.zone, 0.2), start="12:00", period=period, **model
    )


@pytest.mark.parametrize("name", [name for name in LEARNERS if "default" not in name])
def test_a_real_car_could_follow_what_any_learner_does_with_its_stay(name, tmp_path):
    past = history(Site(tmp_path, "2025-10-22", "Europe/Oslo", seed=1))
    (taken,) = RealNights(past, 0.01, 0.001).play([LEARNERS[name]], [0], lambda share: None)
    assert (taken >= 0).all()
    assert (taken <= past.stays.limits + 1e-12).all()
    assert_allclose(np.bincount(past.stays.overlaps.intervals, taken), past.stays.energy)


class Noting:
    """Charges at once, and notes its bills and what it is shown."""

    by_period = True
    bills, shown = [], []

    def __init__(self, action_set, seed=0):
        self.strategy = action_set.high

    def act(self, observation):
        self.shown.append(observation)
        return self.strategy

    def observe(self, reward):
        self.bills.append(-reward)


def test_a_learner_pays_the_bill_that_is_reported_and_is_not_shown_the_base_load(tmp_path):
    site, shown = Site(tmp_path, "2025-10-22", "Europe/Oslo"), []
    for scale in (1, 3):
        Noting.bills.clear()
        Noting.shown.clear()
        model = {"timezone": site.zone, "period": 30, "wear": 0, "base_load_scale": scale}
        table = replay(*site.files, Noting, 1, **model)
        assert sum(Noting.bills) == pytest.approx(table["bill"].sum())
        shown.append(np.array(Noting.shown))
    assert_allclose(*shown)


def daytime_stays(folder):
    rows = ["Start,End,Energy (kWh)"]
    rows += [
        f"2025-01-{day} 09:00,2025-01-{day} 17:00,18" for day in range(10, 28) for _ in range(4)
    ]
    (folder / "stays.csv").write_text("\n".join(rows))
    return folder / "stays.csv"


def test_the_edge_of_a_night_invents_no_peak_for_a_learner_either(tmp_path):
    with pytest.warns(UserWarning, match="plugged in at 12:00.*--start 17:00"):
        table = replay(daytime_stays(tmp_path), seeds=1).set_index("learner")["peak_kw"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        replay(daytime_stays(tmp_path), seeds=1, start="17:00")
        replay(daytime_stays(tmp_path), learners=RULES, period=60.0)
    assert not any("plugged in at" in str(warning.message) for warning in caught)
    assert_allclose(table["flat"], 9.0)
    assert table["planner"].iloc[-5:].max() < 12  # it probes; cut at noon, it would be 24


def test_planner_learns_as_the_nights_go_by_and_a_seed_repeats_alone(tmp_path):
    files = write_sample(tmp_path, nights=42)
    table = replay(*files, ["flat", "planner"], 2)
    bills = table.pivot_table("bill", "night", "learner")
    shares = bills["planner"] / bills["flat"]
    assert shares.iloc[0] > 0.98
    assert shares.iloc[-12:].mean() < 0.95
    expected = table.query("learner == 'planner' and seed == 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(replay(*files, "planner", [1]), expected)
    assert table["over_kwh"].isna().all()


def test_only_the_nights_that_the_prices_cover_are_replayed_and_it_says_so(tmp_path):
    records, prices, _ = write_sample(tmp_path)
    whole = replay(records, prices, learners=RULES[:2], seeds=1)
    header, *lines = prices.read_text().splitlines()
    prices.write_text("\n".join([header, *lines[30:70], *lines[71:]]))
    with pytest.warns(UserWarning, match="Only 4 of the 6 nights"):
        table = replay(records, prices, learners=[*RULES, "planner"], seeds=1)
    assert table["night"].dt.day.unique().tolist() == [14, 16, 17, 18]
    rules = table[table["learner"].isin(RULES[:2])]
    expected = whole[whole["night"].isin(table["night"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(rules, expected)
    energy = table.pivot_table("energy_kwh", "night", "learner")
    assert_allclose(energy["planner"], energy["flat"])
    assert energy["cheapest"].sum() == pytest.approx(energy["flat"].sum())

    prices.write_text("\n".join([header, *lines[:20]]))
    with pytest.raises(InputError, match="share no whole night"):
        replay(records, prices)
    prices.write_text("\n".join([header, *lines, lines[50].replace(",", ",1")]))
    with pytest.raises(InputError, match="several rows for 2025-01-15 02:00"):
        replay(records, prices)


@pytest.mark.parametrize("first_day", ["2025-03-27", "2025-10-23"])
def test_a_days_price_lasts_the_whole_day_when_the_clocks_change(first_day, tmp_path):
    days = pd.date_range(first_day, periods=7)
    stays = {"Start": days[:5] + 600 * MINUTE, "End": days[:5] + 1439 * MINUTE, "Energy (kWh)": 9}
    pd.DataFrame(stays).to_csv(tmp_path / "stays.csv", index=False)
    pd.DataFrame({"Date": days, "Price (EUR/kWh)": range(7)}).to_csv(
        tmp_path / "p.csv", index=False
    )
    options = {"learners": "flat", "seeds": 1, "timezone": "Europe/Oslo", "start": "00:00"}
    table = replay(tmp_path / "stays.csv", tmp_path / "p.csv", **options)
    assert_allclose(table["spot_bill"], 9 * np.arange(5))


def test_a_night_with_no_car_needs_no_price(tmp_path):
    _, prices, base_load = write_sample(tmp_path)
    stays = [
        "Start,End,Energy (kWh)",
        *(f"2025-01-{d} 18:00,2025-01-{d} 20:00,5" for d in (13, 15)),
    ]
    (tmp_path / "stays.csv").write_text("\n".join(stays))
    header, *lines = prices.read_text().splitlines()
    prices.write_text("\n".join([header, *lines[:36], *lines[60:]]))
    table = replay(tmp_path / "stays.csv", prices, base_load, "flat", 1)
    assert table["energy_kwh"].round(9).tolist() == [5, 0, 5]
    assert table["peak_kw"].min() > 30


def test_energy_that_is_left_out_is_named(tmp_path):
    file = daytime_stays(tmp_path)
    odd = ["2025-01-11 09:00,2025-01-11 19:00,900", "2025-01-11 09:00,2035-01-11 19:00,5"]
    file.write_text("\n".join([file.read_text(), *odd]))
    with pytest.warns(UserWarning, match="905.00 kWh in all are left out: 1 implausible, longer"):
        assert replay(file, learners="flat", seeds=1)["energy_kwh"].sum() == pytest.approx(18 * 72)


class Loop(Trainer):
    def learn(self, env, seed): ...
    def act(self, observations): ...


class Broken(Noting):
    def act(self, observation):
        raise KeyError("lost")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "noon"}, "such as 12:00"),
        ({"start": "12:10"}, "on a quarter hour"),
        ({"start": dt.time(12)}, "such as 12:00"),
        ({"period": 20}, "--period"),
        ({"connection": 0}, "--connection"),
        ({"wear": -1}, "--wear"),
        ({"seeds": 0}, "seeds"),
        ({"learners": "planer"}, "planner"),
        ({"learners": Loop}, "is a trainer"),
        ({"learners": Broken}, "Broken cannot replay these nights: KeyError"),
        ({"options": {"planner": {"depth": 1}}}, "depth"),
    ],
)
def test_bad_input_is_refused_by_its_name(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        replay(daytime_stays(tmp_path), **options)


def test_the_command_prints_draws_and_writes_what_the_function_returns(cli, tmp_path):
    assert cli("sample", "--nights", 12)[0] == 0
    files = "generated-records.csv", "generated-prices.csv", "generated-base-load.csv"
    words = "replay", files[0], "--prices", files[1], "--base-load", files[2], "--seeds", 2
    status, out, _ = cli(*words, "--connection", 58, "--least-slope")
    assert status == 0
    table = replay(*files, seeds=2, connection=58)
    pd.testing.assert_frame_equal(
        pd.read_csv("replay.csv", parse_dates=["night"]), table, check_dtype=False
    )
    arrival = table.query("learner == 'arrival' and seed == 0")
    peaks = arrival["peak_kw"]
    figures = [f"{arrival['bill'].sum():.2f}", f"{arrival['spot_bill'].sum():.2f}"]
    figures += [f"{x:.1f}" for x in (peaks.mean(), np.percentile(peaks, 95), peaks.max())]
    figures += [str((peaks > 58).sum()), f"{arrival['over_kwh'].sum():.1f}"]
    (line,) = (line for line in out.splitlines() if line.startswith("arrival"))
    assert line.split()[1:8] == figures
    assert all(f"--{name} " in out for name in ("slope", "wear", "power"))
    assert "generated-01" not in out + Path("replay.csv").read_text()
    assert Path("replay.png").read_bytes().startswith(b"\x89PNG")

    least = float(out.partition("keeps 58 kW is ")[2].split()[0].rstrip("."))
    for slope in (0, least):
        worst = replay(*files, "planner", 2, slope=slope)["peak_kw"].max()
        assert (worst <= 58) == (slope == least)
    assert "None of these slopes" in cli(*words, "--connection", 5, "--least-slope")[1]
    assert "needs --connection" in cli(*words, "--least-slope")[2]
    assert "would overwrite the input" in cli(*words, "--out", files[1])[2]


def test_the_tutorial_quotes_what_its_command_prints(root, cli):
    page = (root / "docs/tutorials/3-from-export-to-decision.md").read_text("utf-8")
    assert cli("sample", "--nights", 90)[0] == 0
    command = page.partition("nash-env replay")[2].partition("```")[0].replace("\\", "")
    printed = [line.split() for line in cli("replay", *command.split())[1].splitlines()]
    rows = re.findall(r"^\| ((?:arrival|flat|planner|0[.\d]*) \|.*)", page, re.M)
    for row in (row.replace("|", " ").split() for row in rows):
        assert any(line[:1] == row[:1] and set(row) <= set(line) for line in printed), row
    assert len(rows) == 6


def test_the_rules_peaks_at_a_real_site_are_those_of_two_other_programs(shared):
    table = replay(shared / "data/trondheim.csv", learners=RULES[:2], seeds=1)
    peaks = table.groupby("learner")["peak_kw"]
    found = peaks.agg(["size", "mean", lambda x: x.quantile(0.95), "max", lambda x: (x > 60).sum()])
    assert found.round(1).to_numpy().tolist() == [
        [64, 68.1, 95, 109.7, 44],
        [64, 36.1, 48.1, 68.6, 2],
    ]


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("trondheim.csv", None),
        ("norway-sites.csv", "Europe/Oslo"),
        ("boulder.csv", None),
        ("perth.csv", None),
        ("dundee.csv", "Europe/London"),
        ("epfl.xlsx", "Europe/Zurich"),
    ],
)
def test_every_runs_energy_sums_to_that_of_a_real_file(shared, name, zone):
    with warnings.catch_warnings(action="ignore"):
        table = replay(records := read_records(shared / "data" / name), seeds=1, timezone=zone)
    assert_allclose(table.groupby("learner")["energy_kwh"].sum(), records.stays["energy_kwh"].sum())
