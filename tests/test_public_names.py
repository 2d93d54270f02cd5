"""What public_names.toml promises is there, and nothing is exported that it does not promise."""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import tomllib
from pathlib import Path

import gymnasium
import pettingzoo
import pytest
import typer

import nash_agents
import nash_agents.sb3
import nash_env
from nash_bench.cli import make_app
from nash_bench.results.runs import COLUMNS
from nash_bench.suites.definitions import SUITES
from nash_bench.sweeps.trainer import find_recipe
from nash_env import fleets
from nash_env.envs.base import SEAT_OPTIONS
from nash_env.envs.options import Options

PROMISED = tomllib.loads(Path(__file__).with_name("public_names.toml").read_text())


def parameters(function):
    """Return a signature without its annotations."""
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def assert_holds(owner, promise):
    name, bracket, rest = promise.partition("(")
    found = getattr(owner, name)
    if bracket:
        assert name + parameters(found) == name + bracket + rest


@pytest.fixture(scope="module")
def instances(tmp_path_factory):
    files = fleets.write_sample(tmp_path_factory.mktemp("sample"))
    game, fleet = nash_env.paper_game(2), fleets.build_fleet(*files)
    checked = nash_env.check(nash_env.make_game("pseudo-monotone"), 300)
    policy = nash_agents.Policy(nash_env.Box(0, 1))
    return [
        *(game, game.action_sets[0], nash_env.solve(game), nash_env.social_optimum(game)),
        *(checked, checked.monotone, checked.monotone.counter_example),
        *(nash_env.parallel_env(), nash_env.env(), nash_env.SeatEnv(), nash_env.SeatVectorEnv()),
        *(nash_env.vector_env(), nash_env.make_game("nights")),
        *(fleet, fleet.outcomes()["equilibrium"]),
        *(fleets.read_records(files[0]), fleets.read_prices(files[1])),
        *(policy, policy.learner, policy.learner.random),
        nash_agents.Policy(nash_env.Box(0, 1), learner="ppo").learner,
        *(nash_env.make_game("jump"), nash_env.make_game("river-basin")),
        nash_agents.make_team("flat", nash_env.parallel_env()),
        *(nash_agents.Power(1), nash_agents.sb3.NashCallback()),
    ]


@pytest.mark.parametrize("package", PROMISED["exports"])
def test_a_package_exports_what_is_promised_and_no_more(package):
    module, promises = importlib.import_module(package), PROMISED["exports"][package]
    assert sorted(module.__all__) == sorted(promise.partition("(")[0] for promise in promises)
    for promise in promises:
        assert_holds(module, promise)
        if promise.endswith("Policy"):
            assert parameters(getattr(module, promise)) == parameters(module.Policy)


@pytest.mark.parametrize("name", PROMISED["members"])
def test_a_class_has_its_promised_members(name, instances):
    instance = next(each for each in instances if isinstance(each, pkgutil.resolve_name(name)))
    for promise in PROMISED["members"][name]:
        assert_holds(instance, promise)


def test_the_commands_have_the_promised_flags():
    commands = typer.main.get_command(make_app()).commands
    flags = {
        name: {flag for each in command.params for flag in each.opts if flag.startswith("--")}
        for name, command in commands.items()
    }
    assert flags == {name: set(own.split()) for name, own in PROMISED["commands"].items()}


@pytest.mark.parametrize("script", PROMISED["scripts"])
def test_a_script_has_the_promised_flags(script, root, python):
    shown = python(root / f"scripts/{script}.py", "--help").split()
    assert set(shown) >= set(PROMISED["scripts"][script].split())


@pytest.mark.parametrize("source", PROMISED["keys"])
def test_records_and_json_have_the_promised_keys(source, cli):
    if source == "monitor":
        env = nash_env.monitor(nash_env.SeatEnv())
        env.reset()
        env.step(env.action_space.sample())
        (found,) = env.records
    else:
        cli("sample")
        found = json.loads(cli(*source.split(), "--json")[1])
    assert found.keys() == set(PROMISED["keys"][source].split())


@pytest.mark.filterwarnings("ignore::nash_agents.ScheduleWarning")
def test_the_learners_have_the_promised_names_and_options():
    for name, options in PROMISED["learners"].items():
        given = dict.fromkeys(options.split(), 0.5)
        car = nash_env.ChargingSet([1, 1], 1)
        if nash_agents.LEARNERS[name].rule.needs_nights:
            policy = nash_agents.make_policies(name, nash_env.SeatEnv("nights"), **given)["ev_0"]
        else:
            policy = nash_agents.Policy(car, learner=name, index=0, n_agents=1, **given)
        assert policy.learner.options.keys() >= given.keys()
        policy.learner.close()


def test_the_trainers_have_the_promised_names_and_options():
    for name, options in PROMISED["trainers"].items():
        assert set(inspect.signature(find_recipe(name).code).parameters) >= set(options.split())


def test_the_suites_have_the_promised_names_and_tasks():
    tasks = {name: " ".join(suite.task_names) for name, suite in SUITES.items()}
    assert tasks == PROMISED["suites"]


def test_the_games_have_the_promised_names_and_ids():
    for name, stem in PROMISED["games"].items():
        assert gymnasium.make(f"nash_env/{stem}Seat-v0").unwrapped.game.name == name
        for kind in ("parallel", "aec"):
            assert pettingzoo.make(kind, f"nash_env/{stem}-v0").unwrapped.game.name == name


def test_environments_and_results_keep_their_keywords_and_columns():
    defaults = {option.name: repr(option.default) for option in dataclasses.fields(Options)}
    assert defaults == PROMISED["environment"]["options"]
    nash_env.env(**dict.fromkeys(PROMISED["environment"]["turns"].split(), True))
    assert list(SEAT_OPTIONS) == PROMISED["environment"]["seat"].split()
    assert ",".join(COLUMNS) == PROMISED["results"]["columns"]


@pytest.mark.parametrize("package", PROMISED["exports"])
def test_help_on_each_name_has_an_example(package):
    module = importlib.import_module(package)  # test_docs.py runs the examples
    named = {name: getattr(module, name) for name in module.__all__}
    assert [k for k, own in named.items() if callable(own) and ">>>" not in own.__doc__] == []


def test_objects_print_as_what_they_are(instances):
    kinds = (
        nash_env.Game,
        nash_env.ActionSet,
        nash_env.Solution,
        nash_agents.Policy,
        nash_agents.Team,
    )
    envs = [each for each in instances if hasattr(each, "unwrapped")]
    sets = nash_env.Ball([0], 1), nash_env.Simplex(900), nash_env.Box([0] * 900, 1)
    for each in (
        *envs,
        *map(nash_env.monitor, envs),
        *sets,
        nash_env.paper_game(900).action_sets,
        *(each for each in instances if isinstance(each, kinds)),
    ):
        assert " at 0x" not in repr(each)
        assert len(repr(each)) < 400
    assert repr(nash_env.SeatVectorEnv(2, "kelly", agent=1, cost_noise=0.5)) == (
        "SeatVectorEnv(CustomGame('kelly', N=4, d=2), num_envs=2, agent=1, cost_noise=0.5)"
    )
    assert repr(nash_env.ChargingSet([1, 2], 2.5)) == "ChargingSet(upper=[1., 2.], energy=2.5)"
