"""With only requirements-light.txt installed. `make test-light` makes that environment."""

import ast
import importlib
import re
import subprocess
import sys
from importlib.metadata import requires
from importlib.util import find_spec
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import nash_agents
import nash_env
from nash_agents.learners.baselines import is_rl
from nash_env import MissingExtraError
from nash_env.system.packages import EXPERIMENTS, READING, missing_packages

ROOT = Path(__file__).parents[2]
OURS = [name for name, entry in nash_agents.LEARNERS.items() if not is_rl(entry.rule)]
RL = [name for name in nash_agents.LEARNERS if name not in OURS]
pytestmark = pytest.mark.filterwarnings("ignore::nash_agents.ScheduleWarning")


def test_nothing_else_of_a_plain_install_is_here():
    plain = {re.match(r"[\w-]+", line)[0] for line in requires("nash-env") if ";" not in line}
    assert set(missing_packages(*plain)) == {*READING, *EXPERIMENTS}


@pytest.mark.parametrize("name", nash_env.GAMES)
def test_every_game_is_solved_and_played(name):
    env = nash_env.parallel_env(name)
    env.reset(seed=0)
    _, rewards, *_ = env.step({agent: env.action_space(agent).sample() for agent in env.agents})
    assert np.isfinite(list(rewards.values())).all()
    game = env.game.day(0) if isinstance(env.game, nash_env.Season) else env.game
    assert np.isfinite(nash_env.solve(game).actions).all()


@pytest.mark.parametrize("game", ["paper", "nights"])
def test_every_form_of_environment_steps(game):
    turns = nash_env.env(game)
    turns.reset(seed=0)
    turns.step(turns.action_space(turns.agent_selection).sample())
    for env in (
        nash_env.vector_env(game, 2),
        nash_env.SeatVectorEnv(2, game),
        nash_env.SeatEnv(game, opponents="adaptive"),
    ):
        env.reset(seed=0)
        assert np.isfinite(env.step(env.action_space.sample())[1]).all()


def test_a_registered_seat_is_monitored_evaluated_and_shown_as_text(tmp_path):
    seat = gymnasium.make("nash_env/ChargingSeat-v0", render_mode="ansi")
    env = nash_env.monitor(seat, path=tmp_path / "log.csv")
    env.reset(seed=0)
    env.step(action := env.action_space.sample())
    assert env.records[0]["nash_gap"] == pytest.approx(nash_env.evaluate(seat, action)["nash_gap"])
    assert "nash_gap" in (tmp_path / "log.csv").read_text()
    assert env.render().startswith("period")


def test_a_game_is_saved_checked_and_solved(tmp_path):
    nash_env.save_game(nash_env.paper_game(3), tmp_path / "mine.game.json")
    game = nash_env.load_game(tmp_path / "mine.game.json")
    assert nash_env.check(game).monotone.counter_example is None
    assert nash_env.price_of_anarchy(game) >= 1


@pytest.mark.parametrize("learner", OURS)
def test_a_team_of_each_learner_plays(learner):
    on_nights = nash_agents.LEARNERS[learner].rule.needs_nights
    env = nash_env.parallel_env("nights" if on_nights else "paper", n_agents=3)
    team, (seen, _) = nash_agents.make_team(learner, env), env.reset(seed=0)
    for _ in range(3):
        seen, rewards, *_ = env.step(team.act(seen))
        team.observe(rewards)
    policy = team.predict if on_nights else team.predict(seen)
    assert np.isfinite(nash_env.evaluate(env, policy)["nash_gap"])


@pytest.mark.parametrize("learner", ["adaptive", "cala", "planner"])
def test_a_saved_policy_goes_on_as_it_would_have(learner, tmp_path):
    policy = nash_agents.Policy(nash_env.ChargingSet([2, 2, 2], 3), learner=learner)
    policy.observe(-(policy.act() ** 2).sum())
    policy.save(tmp_path / "car.npz")
    assert (nash_agents.Policy.load(tmp_path / "car.npz").act() == policy.act()).all()


@pytest.mark.parametrize("mode", ["human", "rgb_array"])
def test_drawing_asks_for_matplotlib_before_any_step(mode):
    with pytest.raises(MissingExtraError, match=r"Run: pip install matplotlib$"):
        nash_env.parallel_env(render_mode=mode)
    seat = nash_env.SeatEnv()
    seat.reset(seed=0)
    with pytest.raises(MissingExtraError, match=r"Run: pip install matplotlib$"):
        seat.render(mode)


@pytest.mark.parametrize("learner", RL)
def test_an_rl_baseline_asks_for_its_extra(learner):
    with pytest.raises(MissingExtraError, match=r'stable-baselines3.*pip install "nash-env\[rl\]"'):
        nash_agents.make_team(learner, nash_env.parallel_env())


def imported_when_run(source):
    """Return the packages that a module imports, at its top or within a function."""
    tree = ast.parse(source)
    tree.body = [node for node in tree.body if not isinstance(node, ast.If)]  # TYPE_CHECKING
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", ["nash_env", "agents/nash_agents", "scripts/nash_bench"])
def test_every_module_has_what_it_imports_or_asks_for_it(package):
    folder = ROOT / package
    for file in folder.rglob("*.py"):
        name = ".".join(file.relative_to(folder.parent).with_suffix("").parts)
        try:
            importlib.import_module(name.removesuffix(".__init__"))
        except MissingExtraError:
            continue
        source = file.read_text("utf-8")
        others = set(imported_when_run(source)) - sys.stdlib_module_names - {"nash_bench"}
        assert all(map(find_spec, others)) or "require_packages(" in source, name


@pytest.mark.parametrize(
    "command",
    [
        [Path(sys.executable).with_name("nash-env"), "list"],
        [sys.executable, "-m", "nash_bench", "compare", "--rounds", "10"],
        [sys.executable, ROOT / "scripts/compare.py"],
    ],
    ids=["nash-env", "module", "script"],
)
def test_a_command_prints_what_to_install_and_no_traceback(command, tmp_path):
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (2, "")
    assert line.startswith("Error: This command needs ")
    assert set(line.partition("Run: pip install ")[2].split()) == {*READING, *EXPERIMENTS}


def test_a_users_own_module_can_catch_the_error(tmp_path, python):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/__main__.py").touch()
    (tmp_path / "mine/__init__.py").write_text(
        "try:\n    import nash_bench\nexcept ImportError as error:\n    print(error)"
    )
    assert python("-m", "mine", "nash_bench").startswith("nash_bench needs ")


@pytest.mark.parametrize("package", ["torch", "stable_baselines3"])
def test_a_users_module_that_imports_an_rl_library_asks_for_the_extra(
    package, tmp_path, monkeypatch
):
    (tmp_path / f"uses_{package}.py").write_text(f"import {package}")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(nash_env.InputError, match=r"pip install .nash-env\[rl\]"):
        nash_env.make_game(f"uses_{package}:game")
