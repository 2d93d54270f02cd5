"""What `fleet` prints of the game that it has built."""

from nash_bench.cli.reading import show_notes
from nash_bench.report.terminal import say, show_table
from nash_bench.report.text_table import Table
from nash_env import Season
from nash_env.fleets import Fleet, Outcome
from nash_env.fleets.outcomes import LIMITED


def show_fleet(built: Fleet, outcomes: dict[str, Outcome]) -> None:
    times, selfish = built.times, outcomes["equilibrium"]
    cars, periods = selfish.actions.shape
    say(
        f"\nGame: {cars:,} car{'s' * (cars > 1)} and {selfish.actions.sum():,.2f} kWh, from "
        f"{times[0]:%Y-%m-%d %H:%M} to {times[-1]:%Y-%m-%d %H:%M} in {periods} periods."
    )
    show_notes("left out", built.left_out, {}, built.warnings)
    money = f" ({built.currency})" if built.currency else ""
    figures = {"Fleet peak (kW)": "peak_kw", "With base load (kW)": "total_peak_kw"}
    figures |= {f"Bill{money}": "bill", f"Bill and wear{money}": "cost"}
    if not built.base_load_kw.any():
        del figures["With base load (kW)"]
    rows = [
        [name, *(f"{getattr(outcome, figure):,.2f}" for figure in figures.values())]
        for name, outcome in outcomes.items()
    ]
    show_table(Table("Peak and bill", ["Charging", *figures], rows))
    if LIMITED in outcomes:
        _show_limit(built, outcomes[LIMITED], selfish, money)
    if isinstance(season := built.game, Season):
        held_out = 0 if season.test_prices is None else len(season.test_prices)
        say(
            f"\nSeason: {len(season.prices):,} days of {season.rounds_per_day:,} rounds, with "
            f"{'announced' if season.announced else 'hidden'} prices and {held_out} more held out. "
            "The table and the picture are for the window's own day."
        )


def _show_limit(built: Fleet, limited: Outcome, selfish: Outcome, money: str) -> None:
    if limited.tolls is None or not limited.tolls.any():
        say(f"\nThe equilibrium keeps the limit of {built.limit_kw:g} kW with no toll.")
        return
    pairs = zip(built.times, limited.tolls, strict=False)
    rows = [[f"{start:%Y-%m-%d %H:%M}", f"{toll:.4g}"] for start, toll in pairs if toll]
    show_table(Table("Tolls that keep the limit", ["Period from", f"Toll per kWh{money}"], rows))
    paid = limited.actions.sum(0) @ limited.tolls
    say(
        f"\nThe limit changes the drivers' bill and wear{money} by "
        f"{limited.cost - selfish.cost:+,.2f}, and they pay {paid:,.2f} in tolls on top."
    )
    if not limited.tolls_unique:
        say("These tolls are not unique: others lead to the same charging.")
