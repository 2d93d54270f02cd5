"""A user's game with state, for every learner, in comparisons and in searches."""

import warnings

import numpy as np
import pytest
from games_with_state import queues, targets
from stable_baselines3 import PPO

import nash_bench
import nash_env
from nash_agents import LEARNERS, Policy, make_policies, make_team
from nash_agents.learners.baselines import is_rl
from nash_agents.sb3 import AgentsVecEnv, NashCallback
from nash_env import InputError, evaluate, parallel_env


def play(env, team, episodes, told=True):
    observations, _ = env.reset(seed=0)
    for _ in range(episodes * env.game.steps):
        observations, rewards, *flags, _ = env.step(team.act(observations))
        team.observe(rewards, *((*flags, observations) if told else ()))
        observations = observations if env.agents else env.reset()[0]
    team.act(observations)  # `compare` too has shown them the next episode's first observation


@pytest.mark.parametrize("name", [name for name in LEARNERS if not name.endswith("-default")])
def test_a_learner_plays_as_in_compare_or_says_why_it_cannot(name):
    env = parallel_env(queues(), cost_noise=0.1)
    if not (is_rl(LEARNERS[name].rule) or name in ("flat", "random")):
        with pytest.raises(InputError, match=r"cannot answer a state|only (charging )?games"):
            make_team(name, env)
        return
    play(env, team := make_team(name, env, seed=0), 8)
    table = nash_bench.compare(queues(), name, 8, 1, 0.1, jobs=1, measure_at=[])
    cost = evaluate(env, team.predict)["social_cost"]
    assert cost == pytest.approx(table.social_cost.iloc[-1], rel=1e-4)
    team.close()


def test_a_baseline_has_its_defaults_for_state_and_ends_episodes_that_it_is_not_told_of():
    env, costs = parallel_env(queues()), []
    assert make_policies("ippo", env)["player_0"].learner.options["gamma"] == 1
    for told in (True, False):
        play(env, team := make_team("ia2c", env), 20, told)
        costs.append(evaluate(env, team.predict)["social_cost"])
    assert costs[0] == costs[1]


def test_ppo_learns_to_answer_the_state_and_the_users_gap_ranks_it(tmp_path):
    table = nash_bench.compare(
        targets(), ["ippo", "flat", "ippo+flat"], 800, 1, jobs=1, out=tmp_path
    )
    summary = nash_bench.summarise(table).set_index("learner")
    assert set(summary.measure) == {"nash_gap"}
    assert summary.score["flat"] == pytest.approx(2 * 4 * np.mean([1.5**2, 0.5**2]))
    assert summary.score["ippo"] < summary.score["flat"] / 20
    mixed = table.query("learner == 'ippo+flat' and round == 800")
    assert (mixed.first_side_gap < mixed.second_side_gap / 10).all()
    assert "own nash_gap" in (tmp_path / "report.html").read_text()


def test_without_a_gap_the_report_ranks_by_social_cost_and_says_what_that_is_not(cli, tmp_path):
    words = "compare --game games_with_state:queues --rounds 4 --seeds 2 --jobs 1 --out"
    status, said, _ = cli(*words.split(), "first")
    assert status == 0
    assert "Social cost" in said
    assert "no measure of equilibrium" in said
    assert "no measure of equilibrium" in (tmp_path / "first/report.html").read_text()
    assert cli(*words.split(), "second", "--learners", "random")[0] == 0
    table = nash_bench.load("first", "second")
    assert set(table.learner) == {"ippo", "ia2c", "ppo", "flat", "random"}
    assert table[["nash_gap", "relative_error", "played_peak"]].isna().all(axis=None)
    for rows in (table, table[table["round"] < 4]):
        summary = nash_bench.summarise(rows)
        assert set(summary.measure) == {"social_cost"}
        assert summary.score.is_monotonic_increasing
    assert nash_bench.plot(table).get_yscale() == "linear"


def test_a_search_finds_the_least_of_costs_that_are_negative():
    class Constant:
        def __init__(self, action_set, seed=0, share=0.5):
            self.strategy = np.array([share, 1 - share])

        def act(self, observation):
            return self.strategy

        def observe(self, reward):
            pass

        @staticmethod
        def search_space(trial):
            return {"share": trial.suggest_float("share", 0, 1)}

    game = nash_env.DynamicGame(
        lambda rng: {"x": 0.0},
        lambda state, t: np.zeros((len(state["x"]), 1, 1)),
        lambda state, t, actions: (state, (actions[..., 0] - 0.9) ** 2 - 1000),
        n_agents=1, steps=1, action_set=nash_env.Simplex(2),
    )  # fmt: skip
    (best,) = nash_bench.tune(Constant, game, rounds=1, trials=12, jobs=1).values()
    assert best["share"] == pytest.approx(0.9, abs=0.1)
    assert list(nash_bench.tune(game=targets(), rounds=2, trials=1, jobs=1)) == ["ippo", "ia2c"]


class Halving(nash_bench.Trainer):
    env_options = {"num_envs": 2, "actions": "physical"}  # noqa: RUF012

    def learn(self, env, seed):
        observations, _ = env.reset()
        while True:
            observations, *_ = env.step(self.act(observations))

    def act(self, observations):
        return observations / 2


class HalvingOneAgent:
    def __init__(self, action_set, seed=0):
        self.strategy = action_set.centre

    def act(self, observation):
        return observation / 2

    respond = act

    def observe(self, reward):
        pass


def test_a_trainer_and_a_one_agent_class_get_the_gap_of_their_policy():
    table = nash_bench.compare(targets, [Halving, HalvingOneAgent], 4, [0, 2], jobs=1)
    due = [4 * (0.25**2 + 1.25**2), 4 * (0.15**2 + 1.15**2)]
    assert table[table["round"] == 4].nash_gap.tolist() == pytest.approx(due * 2)


@pytest.mark.parametrize(
    ("asked", "message"),
    [({"keep_actions": True}, "is a function"), ({"measures": ["nash_gap"]}, "Unknown measure")],
)
def test_a_measure_that_the_game_lacks_is_refused(asked, message):
    with pytest.raises(InputError, match=message):
        nash_bench.compare(queues(), "flat", 1, 1, **asked)


@pytest.mark.parametrize("changed", ["shown", "cost", "gap"])
def test_a_folder_is_not_resumed_once_the_data_that_a_function_reads_have_changed(
    changed, tmp_path
):
    def read(name):
        return float((tmp_path / name).exists())

    def compare():
        game = nash_env.DynamicGame(
            lambda rng: {"x": 0.0},
            lambda state, t: np.full((len(state["x"]), 1, 1), read("shown")),
            lambda state, t, actions: (state, actions[..., 0] + read("cost")),
            1, 1, nash_env.Box(0, 1), nash_gap=lambda policy: [read("gap")],
        )  # fmt: skip
        return nash_bench.compare(game, "flat", 1, 1, jobs=1, out=tmp_path / "out")

    assert compare().equals(compare())
    (tmp_path / changed).touch()
    with pytest.raises(InputError, match="another"):
        compare()


def test_a_policy_is_saved_in_mid_episode_and_a_stored_one_opens(root, tmp_path):
    seat = nash_env.SeatEnv(targets(), opponents="ia2c")
    (policy,) = make_policies("ia2c", seat).values()
    observation, _ = seat.reset(seed=0)
    for _ in range(100):
        observation, reward, ended, *_ = seat.step(policy.act(observation))
        policy.observe(reward, ended)
        observation = seat.reset()[0] if ended else observation
    policy.save(tmp_path / "policy")
    loaded = Policy.load(tmp_path / "policy")
    assert loaded.learner.view == policy.learner.view
    assert loaded.act(observation) == policy.act(observation)
    stored = Policy.load(root / "tests/samples/dynamic-3.policy.npz")
    when_saved = [-1.0, 0.393465]
    assert stored.predict([[1.0], [3.0]])[0].ravel() == pytest.approx(when_saved, abs=1e-5)


def test_the_callback_gives_a_shared_models_gap():
    envs = nash_env.vector_env(targets(), 2)
    model = PPO("MlpPolicy", AgentsVecEnv(envs), 0.0, n_steps=8, batch_size=32, seed=0)
    with warnings.catch_warnings(action="error", category=UserWarning):
        model.learn(32, callback := NashCallback(2))
    env = parallel_env(targets())
    due = evaluate(
        env, lambda seen: {a: model.predict(o, None, None, True)[0] for a, o in seen.items()}
    )
    assert callback.records[-1]["nash_gap"] == pytest.approx(due["nash_gap"], 1e-5)
    assert (callback.records[-1]["round"], callback.records[-1]["total_rounds"]) == (2, 4)
