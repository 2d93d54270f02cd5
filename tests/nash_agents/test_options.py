"""An option that is accepted takes effect, by every way of building a learner, or is refused.

The cases come from `LEARNERS`, from each rule's fields and from the environments' `Options`.
"""

import dataclasses
import inspect
import warnings
from contextlib import closing
from functools import cache

import numpy as np
import pytest
import stable_baselines3
from numpy.testing import assert_allclose

import nash_agents
import nash_env
from nash_agents import LEARNERS, Policy, Power, make_policies, make_team
from nash_agents.learners.baselines import Baseline, Batched, is_rl
from nash_agents.state import state_of
from nash_bench import Trainer, compare
from nash_bench.engine.match import Match
from nash_bench.sweeps.sweep import make_sweep
from nash_env import Box, CustomGame, InputError
from nash_env.envs.options import OPTION_NAMES

pytestmark = pytest.mark.filterwarnings("ignore::nash_agents.ScheduleWarning")

#: The first name of each rule.
RULES = list({recipe.rule: name for name, recipe in reversed(LEARNERS.items())}.values())[::-1]
OUR_RL_OPTIONS = {"reward_memory": 7, "standardise_observations": False, "learning_rate_halves": 3}
#: The only options whose other values are refused: these rules cannot start elsewhere.
REFUSED = {(name, "start") for name in ("arrival", "cheapest", "soft-cheapest", "mpc")}


@cache
def announced():
    prices = np.random.default_rng(0).uniform(0, 3, (9, 4))
    return nash_env.with_prices(nash_env.paper_game(2), prices, announced=True)


@cache
def live():
    pool = nash_env.ChargingGame(0.3, 1.0, [1, 0, 0.5], [[2, 3, 1], [0, 4, 4]], [3, 5])
    return nash_env.with_stays(pool, 2, scenarios=[[1, 2, 0], [1, 2, 3], [-1, 2, 0], [0, 0, 2]])


def game_for(name):
    return live() if LEARNERS[name].rule.needs_nights else announced()


def other_values(value):
    """Return values of the same kind as `value` that an option may take in its place."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [max(value // 2, 2) if value > 3 else value + 1, 4 * value, 1]
    if isinstance(value, float):
        return [0.7 * value or 0.3, 30 * value, value / 10, value / 1e3, 1e6 * value]
    if isinstance(value, Power):
        return [Power(value.scale / 3, value.exponent, value.offset)]
    if isinstance(value, tuple):
        return [value[:1]]
    return [{"uniform": "centre", "centre": "uniform", None: 0.1, "auto": 0.1}[value]]


def options_of(name):
    """Return each option of a learner with the value that it has by default."""
    recipe = LEARNERS[name]
    if issubclass(recipe.rule, Batched):
        found = dataclasses.asdict(recipe.rule._unbuilt_model({}))
    elif issubclass(recipe.rule, Baseline):
        found = {"learning_rate": 0.1, "gamma": 0.5}  # the library's own go to it as they are
    else:
        fields = dataclasses.fields(recipe.rule)
        found = {f.name: f.default for f in fields if f.kw_only and f.name != "view"}
    if is_rl(recipe.rule):
        found |= {"reward_memory": 0, "standardise_observations": True, "learning_rate_halves": 0}
    for option in found.keys() & recipe.options.keys():
        value = recipe.options[option]
        found[option] = Power(*value) if isinstance(value, list) else value
    found.pop("policy_kwargs", None)
    return found


def by_hand(name, options, tmp_path):
    if LEARNERS[name].rule.needs_nights:
        view = nash_env.parallel_env(live()).world.view
        return Policy(Box(-1, 1), learner=name, view=view, **options).learner
    policy = Policy(announced().action_sets[0], learner=name, index=0, n_agents=2, **options)
    policy.act(announced().prices[0])
    return policy.learner


def from_a_file(name, options, tmp_path):
    saved = make_policies(name, nash_env.parallel_env(game_for(name)), **options)["ev_0"]
    if saved.learner.saving_advice:
        return saved.learner
    saved.save(tmp_path / "policy.npz")
    return Policy.load(tmp_path / "policy.npz").learner


def as_policies(name, options, tmp_path):
    return make_policies(name, nash_env.parallel_env(game_for(name)), **options)["ev_0"].learner


def as_team(name, options, tmp_path):
    team = make_team(name, nash_env.parallel_env(game_for(name)), **options)
    return team._population.groups[0].learner


def as_opponents(name, options, tmp_path):
    seat = nash_env.SeatEnv(game_for(name), agent=1, opponents=name, opponent_options=options)
    return seat.opponent_team._population.groups[0].learner


def in_a_comparison(name, options, tmp_path):
    sweep = make_sweep(game_for(name), "x", 1, 1, 0, None, {"x": {"learner": name} | options})
    return Match([game_for(name)], sweep.entrants[0].sides, [0]).population.groups[0].learner


WAYS = by_hand, from_a_file, as_policies, as_team, as_opponents, in_a_comparison


def built(way, name, options, tmp_path):
    """Return what a way of building puts in force, or None if it refuses."""
    try:
        learner = way(name, options, tmp_path)
    except InputError:
        return None
    with closing(learner):
        observed = learner.view if learner.observes else None
        parts = {key: np.size(value) > 0 for key, value in state_of(learner).items()}
        in_force = {k: tuple(v) if type(v) is list else v for k, v in learner.options.items()}
        return in_force, observed, parts.get("price_scale.mean")


@pytest.mark.parametrize("name", RULES)
def test_every_way_of_building_puts_an_option_in_force_or_every_way_refuses_it(name, tmp_path):
    for option, default in options_of(name).items():
        value = OUR_RL_OPTIONS.get(option, other_values(default)[0])
        first, *others = (built(way, name, {option: value}, tmp_path) for way in WAYS)
        assert others == [first] * len(others), option
        assert (first is None) == ((name, option) in REFUSED), option
        assert first is None or first[0][option] == value, option
    assert [built(way, name, {"no_such_option": 1}, tmp_path) for way in WAYS] == [None] * len(WAYS)


@pytest.mark.parametrize("policy", Policy.__subclasses__())
def test_a_named_policy_class_takes_its_learners_options(policy):
    if policy.__module__.startswith("nash_agents"):
        for option, default in options_of(policy.default_learner).items():
            changed = {option: other_values(default)[0]}
            made = policy(Box(0, 1), index=0, n_agents=1, **changed)
            assert made.learner.options[option] == changed[option]


def bowl(width):
    def costs(x):
        return ((x - 3) ** 2).sum(-1) + 0.3 * x.sum(-1) * x.sum((-1, -2))[..., None]

    return CustomGame(costs, [Box([-width] * 2, width)] * 2, vectorized=True)


@cache
def settings():
    """Return games, noise and rounds that together bring out every part of a learner."""
    jumping = nash_env.with_prices(nash_env.paper_game(3), [[0, 0, 0, 0], [30, 0, 9, 0]], 150)
    return [
        (announced(), 0.1, 70),
        (jumping, 0.0, 400),
        (jumping, 0.3, 400),
        (bowl(1e6), 0.0, 300),
        (nash_env.make_game("shifted-bilinear"), 0.0, 300),
        (nash_env.make_game("priced-nights", 2), 0.0, 12),
        (live(), 0.0, 200),
    ]


@cache
def played(name, number, **options):
    game, noise, rounds = settings()[number]
    try:
        with closing(Match([game], [LEARNERS[name].with_options(options)], [0], noise)) as match:
            trace = []
            for mark in (1, rounds // 2, rounds):
                match.play_until(mark)
                trace += [match.played.tobytes(), match.strategies.tobytes()]
    except nash_env.NashEnvError:
        return None
    return trace


#: Options that act only beside others.
COMPANIONS = {
    "least_scale": {"patience": 1},
    "max_skipped": {"gate": 0.9, "void_share": 1.0},  # so that every block has a cost refused
    "rms_prop_eps": {"use_rms_prop": True},
    "target_entropy": {"ent_coef": "auto"},
    **dict.fromkeys(["gae_lambda", "tau", "target_update_interval"], {"gamma": 0.9}),  # noqa: RUF024
    **dict.fromkeys(["target_policy_noise", "target_noise_clip"], {"gamma": 0.9}),  # noqa: RUF024
}


@pytest.mark.parametrize("name", RULES)
def test_every_option_changes_the_play_in_some_game_or_is_refused(name):
    idle = []
    for option, default in options_of(name).items():
        beside = dict(COMPANIONS.get(option, {}))
        if "learning_starts" in LEARNERS[name].options:
            beside["learning_starts"] = 30
        values = [OUR_RL_OPTIONS[option]] if option in OUR_RL_OPTIONS else other_values(default)
        pairs = (
            (played(name, number, **beside), played(name, number, **beside | {option: value}))
            for value in values
            for number in range(len(settings()))
        )
        if not any(usual and changed and usual != changed for usual, changed in pairs):
            idle.append((name, option))
    assert set(idle) == {pair for pair in REFUSED if pair[0] == name}


@pytest.mark.parametrize("name", [n for n in RULES if issubclass(LEARNERS[n].rule, Baseline)])
def test_a_library_option_reaches_the_model_or_is_warned_of(name):
    build = getattr(stable_baselines3, LEARNERS[name].rule.algorithm)
    for option, parameter in inspect.signature(build).parameters.items():
        if option[0] == "_" or type(parameter.default) not in (int, float):
            continue
        value = other_values(LEARNERS[name].options.get(option, parameter.default))[0]
        with warnings.catch_warnings(record=True, action="always") as said:
            policy = Policy(Box(0, 1), learner=f"{name}-default", **{option: value})
        if not any(option in str(warning.message) for warning in said):
            model = policy.learner.models[0][0]
            is_eps = option == "rms_prop_eps"
            held = model.policy.optimizer.defaults["eps"] if is_eps else getattr(model, option)
            assert (held(1) if callable(held) else getattr(held, "frequency", held)) == value
        policy.learner.close()


#: Another value for each option of an environment, and whether a learner may then play otherwise.
ENVIRONMENT = {
    "n_agents": (3, True),
    "game_seed": (1, True),
    "actions": ("physical", True),
    "max_cycles": (48, True),
    "cost_noise": (0.01, True),
    "render_mode": ("ansi", False),
    "observation": ("number", True),
    "flat_state": (True, False),
    "reward_memory": (50, False),
    "levels": (3, False),
    "full_state": (True, False),
    "units": ({"power_unit": 3.0}, False),
}


def strategies(make, name, game, **options):
    """Return what a learner has learned after 48 steps, and all that it was warned of."""
    env = nash_env.parallel_env(game, **{"n_agents": 2} | options)
    with warnings.catch_warnings(record=True, action="always") as said:
        team = make(name, env)
    if isinstance(team, dict):
        return None, said
    with closing(team):
        observations, _ = env.reset(seed=0)
        for _ in range(48):
            observations, rewards, terminated, truncated, _ = env.step(team.act(observations))
            team.observe(rewards, terminated, truncated)
            if not env.agents:
                observations, _ = env.reset()
        return np.array(list(team.strategy.values())), said


def test_every_option_of_an_environment_has_a_case():
    assert ENVIRONMENT.keys() == set(OPTION_NAMES)


@pytest.mark.parametrize("game", ["paper", "nights"])
@pytest.mark.parametrize("name", [n for n in RULES if not issubclass(LEARNERS[n].rule, Baseline)])
def test_no_option_of_an_environment_misleads_a_learner_in_silence(name, game):
    if game == "paper" and LEARNERS[name].rule.needs_nights:
        game = "priced-nights"
    usual, _ = strategies(make_team, name, game)
    refused = []
    for option, (value, may_differ) in ENVIRONMENT.items():
        try:
            found, said = strategies(make_team, name, game, **{option: value})
        except InputError as error:
            assert option in str(error)  # noqa: PT017
            refused.append(option)
            continue
        assert np.isfinite(found).all()
        _, said_to_policies = strategies(make_policies, name, game, **{option: value})
        warned = [any(option in str(w.message) for w in each) for each in (said, said_to_policies)]
        assert warned[0] == warned[1], option
        is_for_rl = option in ("reward_memory", "units") and is_rl(LEARNERS[name].rule)
        if not (may_differ or warned[0] or is_for_rl or option == "units"):
            assert_allclose(found, usual, atol=1e-9, err_msg=option)
        if option == "observation" and not is_rl(LEARNERS[name].rule):
            assert_allclose(found, usual, atol=1e-9)
    assert refused == (["levels", "units"] if game == "paper" else ["levels"])


@pytest.mark.parametrize("form", [nash_env.SeatEnv, nash_env.SeatVectorEnv])
@pytest.mark.parametrize("option", [name for name in OPTION_NAMES if "state" in name])
def test_a_seat_says_that_it_has_no_state(form, option):
    with pytest.warns(UserWarning, match=f"{option} has no effect") as said:
        form(**{option: True})
    assert said[0].filename.endswith(("test_options.py", "vector.py"))


def test_a_form_in_turns_leaves_its_parallel_environment_as_it_was():
    def rewards(env):
        env.reset(seed=0)
        return [env.step(dict.fromkeys(env.agents, amount))[1] for amount in ([0.1], [0.7], [0.4])]

    plain, lent = (nash_env.parallel_env("linear-cournot", reward_memory=10) for _ in range(2))
    in_turns = nash_env.env(lent, pay_each_turn=True)
    in_turns.reset()
    for _ in range(3):
        in_turns.step([0.2])
    assert rewards(lent) == rewards(plain)


def test_a_seat_vector_says_which_argument_comes_first():
    for keywords in ({}, {"num_envs": 8}):
        with pytest.raises(InputError, match=r"num_envs=8, game='nights'"):
            nash_env.SeatVectorEnv("nights", **keywords)


@pytest.mark.parametrize(("miss", "share"), [(0.0, 0.0), (1e-3, 1.0)])
def test_single_precision_is_judged_alike_however_a_learner_is_written(miss, share):
    game = nash_env.paper_game(6)
    actions = (game.sets.centre + miss).astype(np.float32)

    class OneAgent:
        def __init__(self, action_set, seed=0):
            self.strategy = (action_set.centre + miss).astype(np.float32)

        def act(self, observation):
            return self.strategy

        def observe(self, reward): ...

    class AllRows(nash_agents.Learner):
        def propose(self):
            return actions[None]

        def update(self, costs): ...

    class Loop(Trainer):
        env_options = {"actions": "physical"}  # noqa: RUF012

        def act(self, observations):
            return dict(zip(observations, actions, strict=True))

        def learn(self, env, seed):
            observations, _ = env.reset()
            while True:
                env.step(self.act(observations))

    assert not game.sets.contains(actions).all()
    table = compare(game, [AllRows, Loop, *[OneAgent] * (not miss)], 3, 1, jobs=1)
    assert set(table.query("round == 3")["infeasible_share"]) == {share}
    env = nash_env.parallel_env(game, actions="physical")
    by_agent = dict(zip(env.possible_agents, actions, strict=True))
    assert nash_env.evaluate(env, by_agent)["infeasible_share"] == share


@pytest.mark.parametrize(
    ("name", "option", "cause"),
    [
        ("ippo", {"gae_lambda": 0.1}, {"gamma": 0.5}),
        ("ia2c", {"rms_prop_eps": 1.0}, {"use_rms_prop": True}),
        ("isac", {"target_entropy": -3.0}, {"ent_coef": "auto"}),
        ("isac", {"tau": 0.9}, {"gamma": 0.5}),
        ("itd3", {"target_policy_noise": 0.9}, {"gamma": 0.5}),
    ],
)
def test_an_option_that_a_tuned_default_switches_off_is_warned_of(name, option, cause):
    env = nash_env.parallel_env(n_agents=2)
    (idle,), (switch,) = option, cause
    with pytest.warns(UserWarning, match=f"{idle} has no effect.* Set {switch} too"):
        compare("paper", name, 2, 1, options={name: option}, jobs=1)
    with warnings.catch_warnings(action="error"):
        make_team(name, env, **option, **cause)
