from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_agents import LEARNERS, Learner
from nash_agents.learners.baselines import is_rl
from nash_bench import RunFailedWarning, compare
from nash_bench.engine.match import Match
from nash_env import Box, CustomGame, InputError

PLAIN = [n for n, each in LEARNERS.items() if not (is_rl(each.rule) or each.rule.needs_nights)]
FIXED = "game,learner,seed,round,relative_error,nash_gap,social_cost,infeasible_share"


def test_the_rows_hold_what_an_independent_calculation_gives(tmp_path):
    table = compare("paper", ["flat", "cala"], rounds=30, seeds=2, agents=3, out=tmp_path)
    assert (tmp_path / "results.csv").read_text().startswith(FIXED + ",")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "results.csv"), table)
    row = table.query("learner == 'flat' and seed == 1").set_index("round")
    assert row.index.tolist() == [0, 1, 2, 5, 10, 20, 30]
    game = nash_env.paper_game(3, seed=1)
    x, best = np.repeat(game.energy[:, None] / 4, 4, axis=1), nash_env.solve(game).actions
    error = np.linalg.norm(x - best) / np.linalg.norm(best)
    expected = [error, nash_env.nash_gap(game, x).sum(), game.costs(x).sum(), 0]
    assert_allclose(row.loc[30, FIXED.split(",")[4:]].astype(float), expected)
    assert (
        table.query("learner == 'cala' and seed == 0")["infeasible_share"].tolist() == [0] + [1] * 6
    )


def test_the_batched_path_and_pettingzoo_price_the_same_actions_the_same():
    told = []

    class Spy(LEARNERS["cala"].rule):
        def update(self, costs):
            told.append(costs.copy())
            super().update(costs)

    games = [nash_env.paper_game(5, seed) for seed in range(3)]
    match = Match(games, [type(LEARNERS["cala"])(Spy, "")], range(3))
    env = nash_env.parallel_env(games[2], actions="physical")
    env.reset()
    for t in range(1, 20):
        match.play_until(t)
        rewards = env.step(dict(zip(env.agents, match.played[2], strict=True)))[1]
        assert_array_equal(-told[-1][2, :, 0], list(rewards.values()))
    noisy = Match(games, [type(LEARNERS["cala"])(Spy, "")], range(3), cost_noise=0.5)
    noise = []
    for t in range(1, 200):
        noisy.play_until(t)
        noise.append(told[-1][2, :, 0] - games[2].costs(noisy.played[2]))
    assert np.std(noise) == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize("game", ["paper", "fleet", "mixed"])
def test_a_seeds_result_does_not_depend_on_its_batch(game, mixed_game):
    games = [mixed_game if game == "mixed" else nash_env.make_game(game, seed=s) for s in range(3)]
    for name in (name for name in PLAIN if game != "mixed" or not LEARNERS[name].rule.charges):
        together, alone = (Match(games[k:], [LEARNERS[name]], range(k, 3), 0.1) for k in (0, 2))
        for match in (together, alone):
            match.play_until(70 if name == "orthogonal" else 12)
        assert_array_equal(together.strategies[2], alone.strategies[0], err_msg=name)


def test_results_do_not_depend_on_the_number_of_workers_rl_included(tmp_path):
    learners = ["cala", "adaptive", "ppo", "sac", "adaptive+a2c"]
    for jobs in (1, 2):
        compare("paper", learners, 40, 2, 0.1, agents=2, jobs=jobs, out=tmp_path / str(jobs))
    assert (tmp_path / "1/results.csv").read_bytes() == (tmp_path / "2/results.csv").read_bytes()


def test_a_game_large_enough_for_groups_and_threads_learns_and_repeats():
    first, second = (compare("paper", "adaptive", 100, 1, agents=40_001) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
    assert first["relative_error"].iloc[-1] < 0.03


def test_a_head_to_head_reports_each_sides_gap_per_agent():
    last = compare("paper", ["adaptive+flat"], 500, 1, agents=5).iloc[-1]
    assert 3 * last.first_side_gap + 2 * last.second_side_gap == pytest.approx(last.nash_gap)
    assert last.first_side_gap < last.second_side_gap / 50


@dataclass(kw_only=True)
class Unlucky(Learner):
    """Diverges in round 8 if its first draw is positive."""

    def begin(self):
        self.doomed = self.random.normal()[:, :1, :1] > 0

    def propose(self):
        return self.mean * np.where(self.doomed & (self.round == 8), np.nan, 1)

    def update(self, costs):
        pass


def test_a_run_that_diverges_is_reported_and_the_others_finish():
    with pytest.warns(RunFailedWarning, match="In round 8: The learner diverged"):
        table = compare("paper", [Unlucky, "flat"], rounds=20, seeds=6)
    last = table[table["round"] == 20]
    assert (last["relative_error"].isna() == (last["status"] == "failed")).all()
    assert 0 < (last["status"] == "failed").sum() < 6
    assert table.query("round <= 5")["relative_error"].notna().all()


def test_play_outside_a_games_domain_names_the_learners_that_stay_inside():
    with pytest.warns(RunFailedWarning, match="player_.*not in its set.*adaptive, orthogonal"):
        table = compare("kelly", ["cala", "adaptive"], rounds=200, seeds=1)
    assert table.groupby("learner")["status"].last().to_dict() == {
        "adaptive": "ok",
        "cala": "failed",
    }


def test_a_learner_that_cannot_handle_a_set_says_so_before_round_1():
    class Bare(nash_env.Ball):
        barrier_gradient = nash_env.ActionSet.barrier_gradient

    game = CustomGame(lambda x: pytest.fail("it was played"), [Bare([0], 1)])
    with pytest.raises(InputError, match=r"barrier cannot play.*has no barrier"):
        compare(game, ["barrier"])


class Drifter:
    """Computes in float32, and writes into the centre that it was given."""

    def __init__(self, action_set, seed):
        self.set, self.point = action_set, action_set.centre

    def act(self, observation):
        return self.strategy

    def observe(self, reward):
        self.point[:] = self.set.project(self.point + np.eye(4)[0])

    @property
    def strategy(self):
        return self.point.astype(np.float32)


def test_a_users_policy_may_use_float32_and_cannot_touch_the_game():
    paper = nash_env.paper_game(2)
    table = compare(CustomGame(paper.costs, paper.action_sets, paper.gradient), [Drifter], 2, 3)
    assert not table["infeasible_share"].any()
    assert table.groupby("round")["relative_error"].nunique().tolist() == [1, 1, 1]


def test_a_learner_that_gives_the_wrong_shape_fails():
    class Transposed(Unlucky):
        def propose(self):
            return self.mean.transpose(0, 2, 1)

    with pytest.warns(RunFailedWarning, match=r"shape \(1, 4, 10\), not \(1, 10, 4\)"):
        compare("paper", [Transposed], 1, 1)


def test_a_gap_that_cannot_be_certified_is_empty_and_is_not_the_learners_failure():
    game = CustomGame(
        lambda x: [abs(x[0, 0] - x[1, 0] + 0.1) + x[0, 0] / 2, x[1, 0]], [Box(0, 1)] * 2
    )
    table = compare(game, "flat", 1, 1)
    assert (table["status"] == "ok").all()
    # The best response to 0.5 is the kink at 0.4, which saves 0.15; the second agent saves 0.5.
    assert (table["nash_gap"].isna() | np.isclose(table["nash_gap"], 0.65, atol=1e-4)).all()


def test_a_factory_may_require_its_size_or_pin_its_seed():
    table = compare(lambda n_agents: nash_env.paper_game(n_agents), "flat", 1, 1, agents=3)
    assert table["agents"].unique() == 3
    assert compare(partial(nash_env.paper_game, seed=7), "flat", 1, 3)["nash_gap"].nunique() == 1


def test_a_closure_is_compared_in_worker_processes():
    aim = np.array([0.2, 0.7])
    game = CustomGame(lambda x: (x[:, 0] - aim) ** 2, [Box(0, 1)] * 2)
    assert compare(game, "orthogonal", 300, 2, jobs=2)["relative_error"].iloc[-1] < 1e-4


@pytest.mark.parametrize("game", ["bilinear", "continuum"])
def test_the_error_is_empty_where_the_equilibrium_is_zero_or_not_unique(game):
    table = compare(game, "adaptive", 10, 1)
    assert table["relative_error"].isna().all()
    assert table["nash_gap"].notna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"learners": ["cala", "cala"]}, "'cala' twice"),
        ({"learners": []}, "learners is empty"),
        ({"learners": ["a+b+c"]}, "3 sides"),
        ({"rounds": 0}, "rounds"),
        ({"seeds": 2.5}, "seeds"),
        ({"cost_noise": float("nan")}, "cost_noise"),
        ({"jobs": 0}, "jobs"),
        ({"options": {"calla": {}}}, "Did you mean 'cala'"),
        ({"options": {"cala": {"sigma": -1}}}, "sigma"),
        ({"game": "cournot", "agents": 3}, "has 5 agents"),
        ({"agents": 10**10}, r"needs about [\d,.]+ GB"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        compare(**{"learners": ["cala"], "out": tmp_path / "out"} | arguments)
    assert not (tmp_path / "out").exists()
