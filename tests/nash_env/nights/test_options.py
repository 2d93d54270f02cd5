"""The options of `with_stays`: what is refused, and how game files hold them."""

import dataclasses
import json

import numpy as np
import pytest

import nash_env
from nash_env import InputError, load_game, save_game, with_stays
from nash_env.nights.options import NightOptions

POOL = nash_env.ChargingGame(0.3, 1.0, [1, 0, 0.5], [[2, 3, 1], [0, 4, 4]], [3, 5])
TWO = [[0, 1, 2], [0, -1, 0.1]]
ALL = {
    "scenarios": TWO,
    "chances": [0.25, 0.75],
    "price_history": False,
    "discharge": [1, 0.5],
    "early": [0.2],
    "shortfall": 3.0,
}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": TWO, "chances": [0.5, 0.6]}, "must sum to 1, not to 1.1"),
        ({"scenarios": TWO, "chances": [1.5, -0.5]}, "scenario 1 is -0.5"),
        ({"scenarios": TWO, "chances": [1, 0]}, "Leave out a scenario"),
        ({"scenarios": TWO, "chances": [1]}, "each of the 2 scenarios"),
        ({"chances": [1]}, "Give scenarios too"),
        ({"scenarios": [0, 1, 2]}, "a row of 3 extra prices"),
        ({"scenarios": [[0, 1]]}, "a row of 3 extra prices"),
        ({"scenarios": [[0, 1, np.nan]]}, "scenarios"),
        ({"scenarios": TWO, "price_history": "no"}, "true or false"),
        ({"discharge": -1}, "at least 0"),
        ({"discharge": [1, 2, 3]}, "each of the 2 stays"),
        ({"discharge": True}, "discharge"),
        ({"discharge": np.inf}, "discharge"),
        ({"early": [0.2, 1]}, r"early\[1\] is 1, but a certain departure"),
        ({"early": [20]}, "from 0 to 1"),
        ({"early": 0.2}, "must list"),
        ({"early": [0.2], "shortfall": -1}, "shortfall"),
    ],
)
def test_a_bad_option_is_refused_with_the_reason(options, message):
    with pytest.raises(InputError, match=message):
        with_stays(POOL, **options)


def test_a_tree_that_is_too_large_is_refused_with_the_size_that_fits():
    with pytest.raises(InputError, match=r"too large to solve.* at most 10,416 scenarios"):
        with_stays(nash_env.make_game("nights").pool, scenarios=np.zeros((20_000, 24)))


@pytest.mark.parametrize("options", [{"shortfall": 1.0}, {"price_history": False}])
def test_an_option_that_has_no_effect_says_so(options):
    with pytest.warns(UserWarning, match="has no effect"):
        with_stays(POOL, **options)


def options_of(game):
    return {name: np.asarray(getattr(game.plain, name)).tolist() for name in ALL}


def test_a_game_file_holds_every_option(root, tmp_path):
    assert list(ALL) == [option.name for option in dataclasses.fields(NightOptions)]
    season = nash_env.with_prices(POOL, [[1, 2, 3], [0, 0, 1]], announced=True)
    save_game(game := with_stays(season, 4, "night", **ALL), tmp_path / "game.json")
    for path in (tmp_path / "game.json", root / "tests/samples/nights-4.game.json"):
        loaded = load_game(path)
        assert options_of(loaded) == ALL
        solutions = (nash_env.solve(each.day(1)).actions for each in (loaded, game))
        np.testing.assert_array_equal(*solutions)


@pytest.mark.parametrize(("options", "version"), [({}, 3), ({"discharge": 0}, 4), (ALL, 4)])
def test_a_file_has_the_earliest_format_that_holds_it(options, version, tmp_path):
    save_game(with_stays(POOL, **options), path := tmp_path / "game.json")
    fields = json.loads(path.read_text())
    assert fields["format"] == version
    assert load_game(path).discharge is not None or not options
    path.write_text(json.dumps(fields | {"format": version - 1}))
    with pytest.raises(InputError, match=f'need "format": {version}'):
        load_game(path)
