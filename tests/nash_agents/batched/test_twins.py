"""The batched twins, against stable-baselines3 itself."""

import copy
import inspect

import numpy as np
import pytest
import stable_baselines3
import torch
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.envs import IdentityEnvBox
from stable_baselines3.common.logger import Logger

import nash_bench
import nash_env
from nash_agents import LEARNERS, Policy, batched
from nash_agents.streams import Streams
from nash_bench.engine.match import Match
from nash_env import Box, InputError
from nash_env.numerics.generators import make_generator
from nash_env.observation import Ending

TWINS = ["ippo", "ia2c", "isac", "itd3"]
EARLY = {"isac": {"learning_starts": 4}, "itd3": {"learning_starts": 4}, "ippo": {"n_steps": 8}}
INPUTS, OUTPUTS, ROWS, ROW = 5, 3, 3, 1


class World(IdentityEnvBox):
    """Its observations are random, and its rewards depend on them. With `ends`, every third step
    ends an episode, by termination and by truncation in turn."""

    ends = False

    def __init__(self):
        super().__init__()
        kind, self.log = type(self.action_space), []
        self.observation_space = kind(-1, 1, (INPUTS,), np.float32, seed=0)
        self.action_space = kind(-1, 1, (OUTPUTS,), np.float32)

    def reset(self, **_):
        self.state = self.observation_space.sample()
        return self.state, {}

    def step(self, action):
        reward = -3 * ((action - self.state[:OUTPUTS]) ** 2).sum()
        flags = [self.ends and (len(self.log) + 1) % 6 == turn for turn in (3, 0)]
        self.log.append((self.state, float(reward), self.reset()[0], *flags))
        return self.state, float(reward), *flags, {}


class Episodic(World):
    ends = True


def retell(library, twin, actions):
    """Let the twin take the library's steps, as a team would tell it of them."""
    twin.rounds, twin.train = 0, lambda: None
    log = library.env.envs[0].unwrapped.log
    for seen, reward, next_observation, terminated, truncated in log:
        twin.act(np.tile(seen, (ROWS, 1)))
        ending = Ending(np.full(ROWS, terminated), np.full(ROWS, truncated))
        twin.learn(np.full(ROWS, reward), np.tile(next_observation, (ROWS, 1)), ending)
    del twin.train
    if hasattr(twin, "replay"):
        twin.replay[:, ROW, INPUTS : INPUTS + OUTPUTS] = actions
    else:
        twin.actions[ROW] = actions.T


def pair(algorithm, options, rounds, world=World):
    """Return the library's model with `rounds` rounds collected and no update, and a twin of it."""
    library = getattr(stable_baselines3, algorithm)(
        "MlpPolicy", make_vec_env(world), seed=0, **copy.deepcopy(options)
    )
    library.set_logger(Logger(None, []))
    library.train = lambda *_, **__: None
    library.learn(rounds)
    del library.train
    twin = getattr(batched, algorithm).from_options(options)
    roster = nash_env.sets.stacking.AgentSets([Box(0, 1)] * ROWS)
    twin.start(Streams([make_generator(0)], [roster]), INPUTS, OUTPUTS)
    twin.rounds = rounds
    return library, twin


def as_row(weights, *modules):
    """Return the library's weights as the twin lays them out."""
    parts = [p for each in modules for p in (each if type(each) is list else each.parameters())]
    flat = torch.cat([part.detach().flatten() for part in parts]).numpy()
    assert 0 <= weights.values.shape[1] - flat.size < 16
    return np.pad(flat, (0, weights.values.shape[1] - flat.size))


def assert_same_update(pairs, update):
    before = [as_row(*each) for each in pairs()]
    for (weights, *_), start in zip(pairs(), before, strict=True):
        weights.values[ROW] = start
    update()
    for (weights, *modules), start in zip(pairs(), before, strict=True):
        after = as_row(weights, *modules)
        assert np.abs(after - start).max() > 2e-4
        assert_allclose(weights.values[ROW], after, rtol=0, atol=1e-5)


def shape(hidden):
    return {} if hidden is None else {"policy_kwargs": {"net_arch": hidden}}


@pytest.mark.parametrize("hidden", [[], [7, 9], None], ids=str)
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("PPO", {"n_steps": 32, "batch_size": 32, "n_epochs": 8, "learning_rate": 0.01}),
        ("PPO", {"n_steps": 24, "batch_size": 8, "n_epochs": 2, "ent_coef": 0.1}),
        ("PPO", {"n_steps": 8, "batch_size": 8, "clip_range_vf": 0.001}),
        ("A2C", {"n_steps": 5}),
        ("A2C", {"n_steps": 4, "normalize_advantage": True, "use_rms_prop": False, "gamma": 0.0}),
    ],
    ids=str,
)
@pytest.mark.parametrize("world", [World, Episodic])
def test_an_on_policy_update_gives_the_librarys_weights(algorithm, options, hidden, world):
    n = options["n_steps"]
    library, twin = pair(algorithm, options | shape(hidden), n, world)
    kept, policy = library.rollout_buffer, library.policy

    def update():
        retell(library, twin, kept.actions[:, 0])
        np.random.seed(0)  # noqa: NPY002
        library.train()
        same = np.random.RandomState(0)
        twin._draw_uniform = lambda *_: torch.tensor(same.permutation(n).argsort()).expand(
            ROWS, 1, n
        )
        twin.train()

    hidden = policy.mlp_extractor
    parts = hidden.policy_net, policy.action_net, [policy.log_std], hidden.value_net
    assert_same_update(lambda: [(twin.weights, *parts, policy.value_net)], update)


@pytest.mark.parametrize("hidden", [[], [7, 9], None], ids=str)
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("SAC", {}),
        ("SAC", {"ent_coef": 0.07, "gamma": 0.0}),
        ("TD3", {"gradient_steps": 2}),
        ("TD3", {"policy_delay": 1, "gamma": 0.0}),
    ],
    ids=str,
)
@pytest.mark.parametrize("world", [World, Episodic])
def test_an_off_policy_update_gives_the_librarys_weights(algorithm, options, hidden, world):
    options = options | {"buffer_size": 40, "batch_size": 16, "tau": 0.9} | shape(hidden)
    library, twin = pair(algorithm, options, 30, world)
    kept, actor = library.replay_buffer, library.actor
    retell(library, twin, kept.actions[:, 0])

    def update():
        np.random.seed(0)  # noqa: NPY002
        torch.manual_seed(0)
        library.train(options.get("gradient_steps", 1), 16)
        torch.manual_seed(0)
        same = np.random.RandomState(0)
        twin._draw_uniform = lambda n: torch.tensor((same.randint(0, 30, n) + 0.5) / 30).expand(
            ROWS, n
        )
        twin._draw_normal = lambda d, n: torch.randn(n, d).T.expand(ROWS, d, n)
        twin.train()

    def pairs():
        found = [(twin.critics, library.critic), (twin.critic_targets, library.critic_target)]
        if algorithm == "TD3":
            return [*found, (twin.actor, actor), (twin.actor_target, library.actor_target)]
        head = [actor.mu.weight, actor.log_std.weight, actor.mu.bias, actor.log_std.bias]
        if library.ent_coef_optimizer:
            found.append((twin.temperature, [library.log_ent_coef]))
        return [*found, (twin.actor, actor.latent_pi, head)]

    assert_same_update(pairs, update)


@pytest.mark.parametrize("algorithm", ["PPO", "A2C", "SAC", "TD3"])
def test_defaults_and_first_weights_are_the_librarys(algorithm):
    options = {} if algorithm in ("PPO", "A2C") else {"buffer_size": 9}
    library, twin = pair(algorithm, options, 0)
    for name, parameter in inspect.signature(type(library)).parameters.items():
        if name in vars(twin).keys() - {"policy_kwargs", *options}:
            assert getattr(twin, name) == parameter.default, name
    if options:
        ours, theirs = twin.critics.networks()[0], list(library.critic.qf0.parameters())
    else:
        modules = library.policy.mlp_extractor.policy_net, library.policy.action_net
        ours, theirs = twin.weights.networks()[0], [p for m in modules for p in m.parameters()]
    for own, other in zip(ours[::2], theirs[::2], strict=True):
        assert own.std().item() == pytest.approx(other.std().item(), rel=0.1)


def started(name, seeds, games=None):
    recipe = LEARNERS[name].with_options(EARLY.get(name, {}))
    return Match(games or [nash_env.paper_game(3, seed) for seed in seeds], [recipe], seeds)


@pytest.mark.parametrize("name", TWINS)
def test_a_seeds_result_does_not_depend_on_its_batch(name):
    together, alone = started(name, range(4)), started(name, [2])
    for match in (together, alone):
        match.play_until(40)
    assert_allclose(together.strategies[2], alone.strategies[0], rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", TWINS)
@pytest.mark.parametrize("twist", [1e6, np.nan])
def test_one_rows_rewards_change_no_other_row(name, twist):
    def actions(twist):
        learner = started(name, range(2)).population.groups[0].learner
        model, seen, played = learner.model, np.ones((6, 2)), []
        for t in range(30):
            played.append(model.act(seen))
            rewards = -(played[-1].astype(float) ** 2).sum(1)
            rewards[4] += twist * np.sin(t)
            model.learn(rewards, seen)
        return np.array(played)

    first, second = actions(0), actions(twist)
    assert_array_equal(np.delete(first, 4, 1), np.delete(second, 4, 1))
    assert (first[-1, 4] != second[-1, 4]).any()


def test_a_row_that_diverges_fails_its_own_seed_only():
    class Overflows(LEARNERS["ia2c"].rule):
        def begin(self):
            super().begin()
            self.doomed = self.random.normal()[:, :1, :1] > 0

        def update(self, costs):
            super().update(costs * np.where(self.doomed & (np.arange(2) == 0)[:, None], 1e39, 1))

    with pytest.warns(nash_bench.RunFailedWarning, match="weights are no longer finite"):
        table = nash_bench.compare("paper", [Overflows], 20, 6, agents=2, jobs=1)
    last = table[table["round"] == 20]
    assert 0 < (last["status"] == "failed").sum() < 6
    assert (last["relative_error"].isna() == (last["status"] == "failed")).all()


@pytest.mark.parametrize(("name", "most"), [*zip(TWINS, [0.05, 0.05, 0.2, 0.25], strict=True)])
def test_each_twin_learns(name, most):
    table = nash_bench.compare("paper", [name], 500, 3, agents=2, jobs=1)
    assert table[table["round"] == 500]["relative_error"].median() < most


@pytest.mark.parametrize("name", ["ippo", "a2c"])
def test_a_policy_learns_a_function_of_an_observation_of_any_size(name):
    policy, rng = Policy(Box(-1, 1), learner=name, learning_rate_halves=0), np.random.default_rng(0)
    for seen in rng.uniform(-1, 1, (900, 7)):
        policy.observe(-((policy.act(seen)[0] - 0.5 * seen[6]) ** 2))
    assert_allclose(policy.predict(np.eye(7)[[0, 6]])[0][:, 0], [0, 0.5], atol=0.2)
    with pytest.raises(InputError, match="must have 7 entries"):
        policy.act(np.ones(3))


@pytest.mark.parametrize("name", TWINS)
def test_a_twin_that_observes_is_saved_in_mid_round_and_goes_on_bit_for_bit(name, tmp_path):
    def play(policy, rounds):
        for seen in np.random.default_rng(0).normal(size=(rounds, 3)):
            policy.observe(-policy.act(seen) @ seen[:2])
        return policy.predict(np.ones(3))[0]

    policy = Policy(Box([0, 0], [1, 2]), learner=name, **EARLY.get(name, {}))
    play(policy, 13)
    policy.act(np.zeros(3))
    policy.save(tmp_path / "p")
    assert_array_equal(play(Policy.load(tmp_path / "p"), 20), play(policy, 20))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ippo", {"n_step": 2}, "Did you mean 'n_steps'"),
        ("ippo", {"use_sde": True}, "Unknown IPPO option"),
        ("ippo", {"learning_rate": lambda left: left}, "learning_rate must be a finite number"),
        ("ia2c", {"gamma": 2}, "gamma must be at most 1"),
        ("ia2c", {"n_steps": 1}, "at least 2"),
        ("isac", {"ent_coef": "high"}, "ent_coef is a number"),
        ("isac", {"policy_kwargs": {"net_arch": {"pi": []}}}, "net_arch must be"),
        ("itd3", {"policy_kwargs": {"net_arch": [10**6, 10**6]}}, r"needs about [\d,.]+ .i?B"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(name, options, message):
    with pytest.raises(InputError, match=message):
        Policy(Box(0, 1), learner=name, **options)
    with pytest.raises(InputError, match=message):
        nash_bench.compare("paper", [name], options={name: options})
