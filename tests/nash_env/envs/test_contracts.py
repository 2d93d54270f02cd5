"""The frameworks' own checks, over every registered id."""

import warnings
from functools import partial
from types import SimpleNamespace

import gymnasium
import pettingzoo
import pytest
from games_with_state import GAMES
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_equal
from pettingzoo import test as suite
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import nash_env

SEATS = [name for name in gymnasium.registry if name.startswith("nash_env/")]


def test_every_built_in_game_has_an_id():
    games = {gymnasium.spec(name).kwargs["game"] for name in SEATS}
    assert games == set(nash_env.GAMES)
    assert "nash_env/ChargingSeat-v0" in SEATS


def makers(seat):
    if hasattr(pettingzoo, "make"):
        return (
            partial(pettingzoo.make, kind, seat.replace("Seat", "")) for kind in ("parallel", "aec")
        )
    game = gymnasium.spec(seat).kwargs["game"]
    return partial(nash_env.parallel_env, game), partial(nash_env.env, game)


def run_pettingzoo_suite(parallel, in_turns):
    suite.parallel_api_test(parallel(), num_cycles=20)
    suite.api_test(in_turns(max_cycles=5), num_cycles=20)
    suite.parallel_seed_test(parallel, num_cycles=10)
    suite.seed_test(in_turns, num_cycles=10)
    suite.state_test(in_turns(), parallel(), num_cycles=3)
    suite.max_cycles_test(SimpleNamespace(parallel_env=parallel, env=in_turns))


@pytest.mark.parametrize("seat", SEATS)
def test_every_id_passes_all_three_checkers(seat):
    parallel, in_turns = makers(seat)
    with warnings.catch_warnings():
        warnings.simplefilter("error" if seat == "nash_env/ChargingSeat-v0" else "ignore")
        run_pettingzoo_suite(parallel, in_turns)
        suite.render_test(in_turns)
        check_env(gymnasium.make(seat).unwrapped)
        sb3_check_env(gymnasium.make(seat))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "options",
    [
        {"actions": "physical"},
        {"cost_noise": 0.5},
        {"game": "fleet", "actions": "physical"},
        "mixed",
    ],
    ids=str,
)
def test_other_modes_pass_too(options, mixed_game):
    options = {"game": mixed_game} if options == "mixed" else options
    run_pettingzoo_suite(
        partial(nash_env.parallel_env, **options), partial(nash_env.env, **options)
    )
    check_env(nash_env.SeatEnv(opponents="adaptive", **options), skip_render_check=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", GAMES)
@pytest.mark.parametrize(
    "options",
    [{}, {"actions": "physical"}, {"actions": "discrete"}, {"cost_noise": 0.5, "full_state": True}],
    ids=str,
)
def test_a_users_game_with_state_passes_in_every_form(name, options):
    options = options | {"game": GAMES[name]()}
    in_turns = partial(nash_env.env, **options)
    run_pettingzoo_suite(partial(nash_env.parallel_env, **options), in_turns)
    suite.render_test(in_turns)
    seat = partial(gymnasium.make, "nash_env/ChargingSeat-v0", **options)
    check_env(seat().unwrapped)
    sb3_check_env(seat())
    assert (
        nash_env.vector_env(**options).reset()[0]
        in nash_env.vector_env(**options).observation_space
    )
    one_by_one = gymnasium.vector.SyncVectorEnv([seat] * 2, autoreset_mode="SameStep")
    seats = nash_env.SeatVectorEnv(2, **options)
    assert_equal(seats.reset(seed=0)[0], one_by_one.reset(seed=0)[0])
    for _ in range(9):
        actions = seats.action_space.sample()
        assert_equal(seats.step(actions)[:4], one_by_one.step(actions)[:4])


def test_the_id_works_in_a_spawned_process_that_never_imported_the_package(python, tmp_path):
    (tmp_path / "spawn.py").write_text(
        "import functools, sys, gymnasium\n"
        "make = functools.partial(gymnasium.make, 'nash_env:nash_env/ChargingSeat-v0',\n"
        "                         n_agents=3, game_seed=2, opponents='cala')\n"
        "if __name__ == '__main__':\n"
        "    envs = gymnasium.vector.AsyncVectorEnv([make], context='spawn')\n"
        "    envs.reset(seed=0)\n"
        "    print(envs.step([[0.0] * 4])[1][0])\n"
    )
    here = nash_env.SeatEnv(n_agents=3, game_seed=2, opponents="cala")
    here.reset(seed=0)
    assert float(python("spawn.py")) == here.step([0.0] * 4)[1]


def test_importing_loads_no_heavy_library(python):
    loaded = python("-c", "import sys, nash_env, nash_agents; print(*sys.modules)").split()
    assert not {"torch", "pandas", "matplotlib"} & set(loaded)
