"""What `fleet` prints of the game that it has built."""

import numpy as np

from nash_bench.cli.reading import show_notes
from nash_bench.cli.site_files import show_assumptions
from nash_bench.report.terminal import say, show_table
from nash_bench.report.text_table import Table
from nash_env.fleets import Fleet, Outcome
from nash_env.fleets.fleet import DRAWN_NIGHTS
from nash_env.fleets.outcomes import ARRIVAL, EQUILIBRIUM, LIMITED, paying_more


def show_fleet(
    built: Fleet, outcomes: dict[str, Outcome], season: dict[str, Outcome] | None
) -> None:
    money = f" ({built.currency})" if built.currency else ""
    _show_game(built, outcomes[ARRIVAL])
    title = "Peak and bill"
    if built.pool or season:
        title += f"{' of a mean night' * bool(built.pool)}, at the prices of {built.times[0]:%F}"
    _show_outcomes(title, built, outcomes, money)
    if LIMITED in outcomes:
        _show_limit(built, outcomes, money)
    if season:
        tariff, days = built.game.tariff, len(built.days)
        rounds = tariff.rounds_per_day
        say(
            f"\nSeason: {len(tariff.prices):,} days of {rounds:,} round{'s' * (rounds > 1)}, with "
            f"{'announced' if tariff.announced else 'hidden'} prices and {len(tariff.held_out)} "
            "more held out. The picture is for the window's own day. In the next table, the cars "
            "know each day's prices."
        )
        _show_outcomes(f"Peak and bill of a mean night, over {days:,} days", built, season, money)
    minutes = (built.times[1] - built.times[0]).total_seconds() / 60
    shorter = " A meter's 15-minute peak can be higher: try --period 15." if minutes > 15 else ""
    say(f"\nEvery peak is a mean over a period of {minutes:g} minutes.{shorter}")
    show_assumptions(built.slope, built.wear, built.power, built.currency)
    if built.pool:
        say(
            "  Draws are independent, so weekdays and regular drivers are not modelled. Bills are "
            f"exact expectations. A peak is the mean of the highest loads of {DRAWN_NIGHTS:,} "
            f'drawn nights. "In the file" is the same 1 night in 20 with the cars of its '
            f"{built.pool.nights:,} real nights, but not their own prices and base load. To play "
            "those, use nash-env replay."
        )


def _show_game(built: Fleet, arrival: Outcome) -> None:
    first, last = built.times[[0, -1]]
    periods, energy = len(built.prices), arrival.actions.sum()
    if pool := built.pool:
        say(
            f"\nNights: {pool.agents:,} agents each draw one of {pool.stays:,} stays and "
            f"{len(pool.energy) - pool.stays:,} empty ones, from {first:%H:%M} to {last:%H:%M} in "
            f"{periods} periods. That is {built.cars:,.2f} cars a night, as on the file's "
            f"{pool.nights:,} nights, and {energy / pool.nights:,.2f} kWh.\n"
            f"  lost     {pool.lost_share:.1%} of the stays' energy, which does not fit the window"
        )
    else:
        say(
            f"\nGame: {built.cars:,} car{'s' * (built.cars > 1)} and {energy:,.2f} kWh, from "
            f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} in {periods} periods."
        )
    show_notes("left out", built.left_out, {}, built.warnings)


def _show_outcomes(title: str, built: Fleet, outcomes: dict[str, Outcome], money: str) -> None:
    ways, digits = outcomes.values(), 1 if built.pool else 0
    columns = {"Fleet peak (kW)": [way.peak_kw for way in ways]}
    if built.base_load_kw.any():
        columns["With base load (kW)"] = [way.total_peak_kw for way in ways]
    if len(outcomes[ARRIVAL].peaks_kw) >= 20:
        columns["1 night in 20 (kW)"] = [float(np.quantile(way.peaks_kw, 0.95)) for way in ways]
    if file_peaks := [way.file_peaks_kw for way in ways if way.file_peaks_kw is not None]:
        columns["In the file (kW)"] = [float(np.quantile(peaks, 0.95)) for peaks in file_peaks]
    columns[f"Spot bill{money}"] = [way.spot_bill for way in ways]
    columns[f"Bill{money}"] = [way.bill for way in ways]
    columns[f"Bill and wear{money}"] = [way.cost for way in ways]
    rows = [
        [name, *(f"{figure:,.2f}" for figure in figures), f"{way.paying_more:,.{digits}f}"]
        for name, way, *figures in zip(outcomes, ways, *columns.values(), strict=True)
    ]
    show_table(Table(title, ["Charging", *columns, "Drivers paying more than on arrival"], rows))
    arrival, selfish = outcomes[ARRIVAL], outcomes[EQUILIBRIUM]
    saved, at_spot = arrival.bill - selfish.bill, arrival.spot_bill - selfish.spot_bill
    say(
        f"\nAgainst charging on arrival, the equilibrium saves {_part(saved, arrival)}: "
        f"{at_spot:z,.2f} on the spot price and {saved - at_spot:z,.2f} on the slope. The slope is "
        f"{_part(arrival.bill - arrival.spot_bill, arrival)} on arrival, and "
        f"{_part(selfish.bill - selfish.spot_bill, selfish)} at the equilibrium."
    )


def _part(amount: float, of: Outcome) -> str:
    """Negative prices can leave a bill of which a share means nothing."""
    share = f" ({amount / of.bill:z.0%} of the bill)" if of.bill > 0 and of.spot_bill >= 0 else ""
    return f"{amount:z,.2f}{share}"


def _show_limit(built: Fleet, outcomes: dict[str, Outcome], money: str) -> None:
    limited, selfish = outcomes[LIMITED], outcomes[EQUILIBRIUM]
    if limited.tolls is None or not limited.tolls.any():
        say(f"\nThe equilibrium keeps the limit of {built.limit_kw:g} kW with no toll.")
        return
    pairs = zip(built.times, limited.tolls, strict=False)
    rows = [[f"{start:%Y-%m-%d %H:%M}", f"{toll:.4g}"] for start, toll in pairs if toll]
    show_table(Table("Tolls that keep the limit", ["Period from", f"Toll per kWh{money}"], rows))
    paid = limited.actions @ limited.tolls
    losers = paying_more(limited.bills + paid, outcomes[ARRIVAL].bills)
    say(
        f"\nThe limit changes the drivers' bill and wear{money} by "
        f"{limited.cost - selfish.cost:+,.2f}, and they pay {paid.sum():,.2f} in tolls on top. "
        f"Drivers who then pay more than on arrival: {losers:,}."
    )
    if not limited.tolls_unique:
        say("These tolls are not unique: others lead to the same charging.")
