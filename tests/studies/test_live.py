"""The nights with live prices are hard for simple rules."""

import pytest

import nash_env
from studies import live


@pytest.mark.parametrize(("name", "least"), zip(live.GAMES, [0.05, 0.15, 0.08], strict=True))
def test_neither_ignoring_the_price_nor_a_tuned_rule_solves_the_game(name, least):
    game = live.make_nights(name)
    blind = live.gap_share(game, live.solve_ignoring_live_price(game))
    assert blind >= 0.18
    assert least <= live.best_replanning_gap_share(game, live.mean_tariff(game)) < blind


def test_replanning_with_no_surprise_and_the_true_curvature_is_the_equilibrium():
    game = nash_env.with_stays(
        live.make_nights("nights").pool, discharge=5, early=[0.2], shortfall=0.3
    )
    best = nash_env.solve(game).actions
    usual_prices = live.mean_equilibrium_prices(game)
    assert live.replanning_strategy(game, usual_prices, 0.5, 1)[:, 0] == pytest.approx(
        best, abs=1e-6
    )
