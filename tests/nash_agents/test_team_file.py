"""A saved team goes on as the original does."""

import json
from functools import partial

import numpy as np
import pytest
from games_with_state import queues
from numpy.testing import assert_array_equal

import nash_env
from nash_agents import LEARNERS, Learner, Policy, Team, make_team
from nash_agents.learners.baselines import Baseline
from nash_env import InputError

pytestmark = pytest.mark.filterwarnings("ignore::nash_agents.ScheduleWarning")


def season():
    return nash_env.with_prices(nash_env.paper_game(3), np.eye(4), 3, announced=True)


def live_nights():
    pool = nash_env.ChargingGame(0.1, 1.0, [0, 1, 2], 3.0, [1, 2, 4, 5])
    scenarios = [[0, 0, 1], [0, 2, 0], [0, 2, 3]]
    return nash_env.with_stays(pool, 3, scenarios=scenarios, price_history=False)


def play(env, team, observations, steps):
    """Return the actions of so many steps of a vector, and its next observations."""
    actions = []
    for _ in range(steps):
        actions.append(team.act(observations))
        observations, rewards, terminated, truncated, infos = env.step(actions[-1])
        team.observe(rewards, terminated, truncated, infos.get("final_obs", observations))
    return actions, observations


def cases():
    """Every learner whose whole state is ours, in every kind of game that it plays."""
    for game in (partial(nash_env.paper_game, 3), season, live_nights, queues):
        view = nash_env.vector_env(game()).world.view
        for name, recipe in LEARNERS.items():
            is_ours = not issubclass(recipe.rule, Baseline) and "default" not in name
            if is_ours and recipe.can_play(view) and not (recipe.rule.charges and game is queues):
                yield pytest.param(name, game, id=f"{name}-{getattr(game, '__name__', 'paper')}")


@pytest.mark.parametrize(("name", "game"), [*cases(), ("planner+mpc", live_nights)])
def test_a_loaded_team_goes_on_bit_for_bit_from_between_an_action_and_its_bill(
    name, game, tmp_path
):
    envs = [nash_env.vector_env(game(), 2, actions="physical") for _ in range(2)]
    teams = [make_team(name, env, seed=3) for env in envs]
    futures = []
    for env, team, is_reloaded in zip(envs, teams, (False, True), strict=True):
        _, observations = play(env, team, env.reset(seed=0)[0], 19)
        team.act(observations)
        if is_reloaded:
            team.save(tmp_path / "team")
            team = Team.load(tmp_path / "team")
        futures.append([team.strategy, *play(env, team, observations, 30)[0]])
    assert_array_equal(*futures)


def test_a_team_of_unequal_sets_and_a_team_for_one_seat_are_kept(mixed_game, tmp_path):
    for env in (nash_env.parallel_env(mixed_game), nash_env.SeatEnv(mixed_game, agent=5)):
        team = make_team("adaptive", env)
        for _ in range(20):
            team.observe({agent: -action.sum() for agent, action in team.act().items()})
        team.save(tmp_path / "team")
        loaded = Team.load(tmp_path / "team")
        assert repr(loaded) == repr(team)
        np.testing.assert_equal(loaded.act(), team.act())


@pytest.mark.parametrize("name", ["ppo", "a2c", "sac", "td3"])
def test_the_librarys_models_come_back_to_predict_and_refuse_to_learn(name, tmp_path):
    env = nash_env.vector_env(season())
    _, observations = play(env, team := make_team(name, env), env.reset(seed=0)[0], 110)
    team.save(tmp_path / "team")
    loaded = Team.load(tmp_path / "team")
    assert_array_equal(loaded.predict(observations), team.predict(observations))
    with pytest.raises(InputError, match=f"can predict, but not learn.*i{name}"):
        loaded.act(observations)


class Halving(Learner):
    def propose(self):
        return self.mean

    def update(self, costs):
        self.mean = self.sets.project(self.mean / 2)


class Unsaved:
    def __init__(self, action_set, seed=0):
        self.strategy = action_set.sample(np.random.default_rng(seed))

    def act(self, observation):
        return self.strategy

    def observe(self, reward):
        pass


class Saved(Unsaved):
    def save(self, path):
        np.save(path, self.strategy)  # which adds a suffix

    def load(self, path):
        self.strategy = np.load(path)


class SavedWithASuffix(Unsaved):
    def save(self, path):
        np.savetxt(f"{path}.txt", self.strategy)

    def load(self, path):
        self.strategy = np.loadtxt(f"{path}.txt")


class Particular(Saved):
    def __init__(self, action_set, seed, sizes, weights):
        assert sizes == {0: (1, 2)}
        assert isinstance(weights, np.ndarray)
        super().__init__(action_set, seed)


def test_a_users_class_gets_its_options_back_as_they_were(tmp_path):
    team = make_team(Particular, nash_env.vector_env(), sizes={0: (1, 2)}, weights=np.ones(2))
    team.save(tmp_path / "team")
    with pytest.raises(InputError, match="weights="):
        Team.load(tmp_path / "team", learner=Particular)
    loaded = Team.load(tmp_path / "team", learner=Particular, weights=np.ones(2))
    assert_array_equal(loaded.strategy, team.strategy)


@pytest.mark.parametrize("learner", [Halving, Saved, SavedWithASuffix])
def test_a_users_class_must_be_passed_again(learner, tmp_path):
    team = make_team(learner, nash_env.vector_env("kelly"), seed=5)
    team.save(tmp_path / "team")
    with pytest.raises(InputError, match=r"pass it again: load\(path, learner="):
        Team.load(tmp_path / "team")
    with pytest.raises(InputError, match=f"holds the learner .*{learner.__name__}"):
        Team.load(tmp_path / "team", learner=Unsaved)
    assert_array_equal(Team.load(tmp_path / "team", learner=learner).strategy, team.strategy)


def test_what_cannot_be_saved_or_changed_is_refused(tmp_path):
    env, file = nash_env.parallel_env(n_agents=2), tmp_path / "team"
    with pytest.raises(InputError, match=r"Unsaved cannot be saved.*save\(path\)"):
        make_team(Unsaved, env).save(file)
    make_team("cala", env, sigma=lambda t: 0.1).save(file)
    for options, message in [
        ({}, "sigma=..."),
        ({"sigma": abs, "gamma": 0.1}, "Leave gamma out"),
        ({"sigma": abs, "learner": "flat"}, "holds cala, and not flat"),
    ]:
        with pytest.raises(InputError, match=message):
            Team.load(file, **options)
    with pytest.raises(InputError, match=r"holds a team. Use Team.load"):
        Policy.load(file)
    Policy(nash_env.Box(0, 1)).save(file)
    with pytest.raises(InputError, match=r"holds a policy. Use Policy.load"):
        Team.load(file)


@pytest.mark.filterwarnings("ignore")
def test_a_team_file_with_any_field_damaged_is_refused_or_still_plays(tmp_path):
    team, file = make_team("adaptive+flat", nash_env.parallel_env(n_agents=3)), tmp_path / "t.npz"
    team.save(file)
    entries = dict(np.load(file))
    header = json.loads(entries["header"].item())
    parts, refused, accepted = [header, header["arguments"], header["groups"][0]], 0, set()
    for part, key in [(each, key) for each in parts for key in each]:
        for odd in (None, -1, 10**12, "x", [], [7], [[0]], {}, True):
            usual, part[key] = part[key], odd
            np.savez(file, **entries | {"header": json.dumps(header)})
            part[key] = usual
            try:
                loaded = Team.load(file)
            except InputError:
                refused += 1
                continue
            if odd != usual:
                accepted.add(key)
            for actions in (loaded.strategy, team.strategy):
                rows = list(actions.values()) if isinstance(actions, dict) else actions
                assert_array_equal(np.ravel(rows), np.ravel([*team.strategy.values()]), (key, odd))
    assert "name" in accepted  # any text will do
    assert refused > 100
