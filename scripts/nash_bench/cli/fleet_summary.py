"""The summary that the `fleet` command prints of the game that it has built."""

import numpy as np

from nash_bench.cli.reading import show_notes
from nash_bench.cli.site_files import show_assumptions
from nash_bench.report.terminal import print_text, show_table
from nash_bench.report.text_table import Table
from nash_env.fleets import Fleet, Outcome
from nash_env.fleets.fleet import DRAWN_NIGHTS
from nash_env.fleets.outcomes import ARRIVAL, EQUILIBRIUM, LIMITED, count_higher_bills


def show_fleet(
    fleet: Fleet, outcomes: dict[str, Outcome], season_outcomes: dict[str, Outcome] | None
) -> None:
    """Print the game of `fleet`, tables of its peaks and bills, and the model's assumptions.

    `outcomes` holds one night's figures for each way of charging, by name. `season_outcomes` holds
    their means over a season's days, and is None if the game has no season.
    """
    currency_label = f" ({fleet.currency})" if fleet.currency else ""
    _show_game(fleet, outcomes[ARRIVAL])

    title = "Peak and bill"
    if fleet.pool:
        title += " of a mean night"
    if fleet.pool or season_outcomes:
        title += f", at the prices of {fleet.times[0]:%F}"
    _show_outcomes(title, fleet, outcomes, currency_label)
    if LIMITED in outcomes:
        _show_limit(fleet, outcomes, currency_label)
    if season_outcomes:
        _show_season(fleet, season_outcomes, currency_label)

    minutes = (fleet.times[1] - fleet.times[0]).total_seconds() / 60
    advice = " A meter's 15-minute peak can be higher: try --period 15." if minutes > 15 else ""
    print_text(f"\nEvery peak is a mean over a period of {minutes:g} minutes.{advice}")
    show_assumptions(fleet.slope, fleet.wear, fleet.power, fleet.currency)
    if fleet.pool:
        print_text(
            "  Draws are independent, so weekdays and regular drivers are not modelled. Bills are "
            f"exact expectations. A peak is the mean of the highest loads of {DRAWN_NIGHTS:,} "
            f'drawn nights. "In the file" is the same 1 night in 20 with the cars of its '
            f"{fleet.pool.nights:,} real nights, but not their own prices and base load. To play "
            "those, use nash-env replay."
        )


def _show_game(fleet: Fleet, arrival: Outcome) -> None:
    """Print the cars, energy and window of the game of `fleet`, and the stays that were left out.

    The energy is read from `arrival`, the outcome of charging on arrival.
    """
    first, last = fleet.times[[0, -1]]
    periods = len(fleet.prices)
    energy = arrival.actions.sum()
    if pool := fleet.pool:
        print_text(
            f"\nNights: {pool.agents:,} agents each draw one of {pool.stays:,} stays and "
            f"{len(pool.energy) - pool.stays:,} empty ones, from {first:%H:%M} to {last:%H:%M} in "
            f"{periods} periods. That is {fleet.cars:,.2f} cars a night, as on the file's "
            f"{pool.nights:,} nights, and {energy / pool.nights:,.2f} kWh.\n"
            f"  lost     {pool.lost_share:.1%} of the stays' energy, which does not fit the window"
        )
    else:
        noun = "cars" if fleet.cars > 1 else "car"
        print_text(
            f"\nGame: {fleet.cars:,} {noun} and {energy:,.2f} kWh, from "
            f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} in {periods} periods."
        )
    show_notes("left out", fleet.left_out, {}, fleet.warnings)


def _show_season(fleet: Fleet, outcomes: dict[str, Outcome], currency_label: str) -> None:
    """Print the number of days in `fleet`'s season, whether prices are announced, and a table.

    The table shows `outcomes`: for each way of charging, by name, its peaks and bills as means over
    the days. `currency_label`, such as " (EUR)", is appended to the headings of money.
    """
    tariff = fleet.game.tariff
    n_days = len(fleet.days)
    noun = "rounds" if tariff.rounds_per_day > 1 else "round"
    print_text(
        f"\nSeason: {len(tariff.prices):,} days of {tariff.rounds_per_day:,} {noun}, with "
        f"{'announced' if tariff.announced else 'hidden'} prices and {len(tariff.held_out)} "
        "more held out. The picture is for the window's own day. In the next table, the cars "
        "know each day's prices."
    )
    title = f"Peak and bill of a mean night, over {n_days:,} days"
    _show_outcomes(title, fleet, outcomes, currency_label)


def _show_outcomes(
    title: str, fleet: Fleet, outcomes: dict[str, Outcome], currency_label: str
) -> None:
    """Print a table with the peaks and bills of each way of charging, then the equilibrium's gain.

    The gain is what the equilibrium saves against charging on arrival. `outcomes` gives a row for
    each way, by name, and must include those two. `currency_label`, such as " (EUR)", is appended
    to the headings of money.
    """
    columns = _outcome_columns(fleet, outcomes, currency_label)
    decimals = 1 if fleet.pool else 0
    rows = [
        [name, *(f"{figure:,.2f}" for figure in figures), f"{outcome.paying_more:,.{decimals}f}"]
        for name, outcome, *figures in zip(
            outcomes, outcomes.values(), *columns.values(), strict=True
        )
    ]
    show_table(Table(title, ["Charging", *columns, "Drivers paying more than on arrival"], rows))

    arrival = outcomes[ARRIVAL]
    equilibrium = outcomes[EQUILIBRIUM]
    saving = arrival.bill - equilibrium.bill
    spot_saving = arrival.spot_bill - equilibrium.spot_bill
    print_text(
        f"\nAgainst charging on arrival, the equilibrium saves {_with_share(saving, arrival)}: "
        f"{spot_saving:z,.2f} on the spot price and {saving - spot_saving:z,.2f} on the slope. The "
        f"slope is {_with_share(arrival.bill - arrival.spot_bill, arrival)} on arrival, and "
        f"{_with_share(equilibrium.bill - equilibrium.spot_bill, equilibrium)} at the equilibrium."
    )


def _outcome_columns(
    fleet: Fleet, outcomes: dict[str, Outcome], currency_label: str
) -> dict[str, list[float]]:
    """Return the columns of peaks and bills by heading, each with a figure for every outcome.

    Columns that do not apply to `fleet`, such as one for a base load that it lacks, are left out.
    The figures are in the order of `outcomes`, which maps each way of charging to its result.
    `currency_label`, such as " (EUR)", is appended to the headings of money.
    """
    rows = outcomes.values()
    columns = {"Fleet peak (kW)": [row.peak_kw for row in rows]}
    if fleet.base_load_kw.any():
        columns["With base load (kW)"] = [row.total_peak_kw for row in rows]
    if len(outcomes[ARRIVAL].peaks_kw) >= 20:
        columns["1 night in 20 (kW)"] = [float(np.quantile(row.peaks_kw, 0.95)) for row in rows]
    if file_peaks := [row.file_peaks_kw for row in rows if row.file_peaks_kw is not None]:
        columns["In the file (kW)"] = [float(np.quantile(peaks, 0.95)) for peaks in file_peaks]
    columns[f"Spot bill{currency_label}"] = [row.spot_bill for row in rows]
    columns[f"Bill{currency_label}"] = [row.bill for row in rows]
    columns[f"Bill and wear{currency_label}"] = [row.cost for row in rows]
    return columns


def _with_share(amount: float, outcome: Outcome) -> str:
    """Format an `amount` of money with its share of the bill of `outcome`: "3.20 (8% of the bill)".

    The share is left out where negative prices leave a bill of which a share means nothing.
    """
    has_share = outcome.bill > 0 and outcome.spot_bill >= 0
    share = f" ({amount / outcome.bill:z.0%} of the bill)" if has_share else ""
    return f"{amount:z,.2f}{share}"


def _show_limit(fleet: Fleet, outcomes: dict[str, Outcome], currency_label: str) -> None:
    """Print the tolls that keep the site's limit and what they cost, or that none are needed.

    `outcomes` holds each way of charging by name, and must include charging on arrival and the
    equilibria with and without the limit. `currency_label` is a suffix for money, such as " (EUR)".
    """
    limited = outcomes[LIMITED]
    unlimited = outcomes[EQUILIBRIUM]
    if limited.tolls is None or not limited.tolls.any():
        print_text(f"\nThe equilibrium keeps the limit of {fleet.limit_kw:g} kW with no toll.")
        return

    pairs = zip(fleet.times, limited.tolls, strict=False)
    rows = [[f"{start:%Y-%m-%d %H:%M}", f"{toll:.4g}"] for start, toll in pairs if toll]
    headings = ["Period from", f"Toll per kWh{currency_label}"]
    show_table(Table("Tolls that keep the limit", headings, rows))

    tolls_paid = limited.actions @ limited.tolls
    n_paying_more = count_higher_bills(limited.bills + tolls_paid, outcomes[ARRIVAL].bills)
    print_text(
        f"\nThe limit changes the drivers' bill and wear{currency_label} by "
        f"{limited.cost - unlimited.cost:+,.2f}, and they pay {tolls_paid.sum():,.2f} in tolls on "
        f"top. Drivers who then pay more than on arrival: {n_paying_more:,}."
    )
    if not limited.tolls_unique:
        print_text("These tolls are not unique: others lead to the same charging.")
