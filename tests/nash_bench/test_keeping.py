"""What a run learned is kept, and scores what the run scored."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from games_with_state import queues, targets

import nash_env
from nash_agents import LEARNERS, Team, make_team
from nash_bench import RunFailedWarning, Trainer, compare, load, load_policy
from nash_env import InputError, SeatVectorEnv, evaluate, parallel_env, vector_env

pytestmark = pytest.mark.filterwarnings("ignore::nash_agents.ScheduleWarning")


def nights():
    pool = nash_env.ChargingGame(0.1, 1.0, [0, 1, 2], 3.0, [1, 2, 4, 5])
    scenarios = [[0, 0, 1], [0, 2, 0], [1, 2, 3]]
    return nash_env.with_stays(pool, 3, scenarios=scenarios, price_history=False, discharge=1.0)


def season():
    days = np.eye(4)
    return nash_env.with_prices(nash_env.paper_game(3), days, announced=True, test_prices=days + 1)


def assert_scores_as_its_run(policy, game, last_row, rel=1e-9):
    held_out = bool(len(game.tariff.held_out))
    record = evaluate(vector_env(game), policy, held_out=held_out, by_agent=True)
    assert record["agent_costs"].sum() == pytest.approx(last_row["social_cost"], rel=rel)
    gap = pytest.approx(last_row["nash_gap"], rel=rel, nan_ok=True)
    assert record["agent_gaps"].sum() == gap


@pytest.mark.parametrize("game", [season, nights, targets])
def test_every_learners_kept_policy_scores_what_its_run_scored(game, tmp_path):
    view = vector_env(game := game()).world.view
    names = [
        name
        for name, recipe in LEARNERS.items()
        if recipe.can_play(view)
        and "default" not in name
        and not (recipe.rule.charges and game.name == "targets")
    ]
    names.append("ia2c+flat")
    table = compare(game, names, 12, [3], measure_at=[], out=tmp_path, keep_policies=True, jobs=1)
    for name, rows in table.groupby("learner"):
        assert_scores_as_its_run(load_policy(tmp_path, name), game, rows.iloc[-1])


def test_keeping_changes_no_figure_and_each_run_is_found_by_its_columns(tmp_path, cli):
    sweep = {"game": "paper", "learners": ["wide", "flat"], "rounds": 20, "seeds": 2}
    sweep |= {
        "agents": [2, 3],
        "measure_at": [],
        "measures": ["nash_gap", "social_cost"],
        "jobs": 1,
    }
    sweep["options"] = {"wide": {"learner": "sphere", "probe": 0.9}}
    table = compare(**sweep, out=tmp_path / "a", keep_policies=True)
    pd.testing.assert_frame_equal(table, compare(**sweep))
    for _, row in table.query("round == 20").iterrows():
        which = {name: row[name] for name in ("game", "agents", "cost_noise")}
        policy = load_policy(tmp_path / "a", row["learner"], row["seed"], **which)
        assert_scores_as_its_run(policy, nash_env.paper_game(row["agents"], row["seed"]), row)
    for which, message in [
        ({}, r"give learner=, one of \['flat', 'wide'\]"),
        ({"learner": "wide", "seed": 0, "game": "paper"}, r"give agents=, one of \[2, 3\]"),
        ({"learner": "wide", "seed": np.arange(2)}, "no such run"),
        ({"learner": "wide", "seed": 2}, r"seed=2. Choose from \[0, 1\]"),
    ]:
        with pytest.raises(InputError, match=message):
            load_policy(tmp_path / "a", **which)
    with pytest.raises(InputError, match="choices of keep_policies differ"):
        compare(**sweep, out=tmp_path / "a")
    assert cli("report", tmp_path / "a", "--out", "joined")[0] == 0
    with pytest.raises(InputError, match="joins folders"):
        load_policy("joined")


def test_a_folder_that_grows_keeps_each_policy_with_its_run(cli):
    words = "compare", "--game", "kelly", "--rounds", 9, "--out", "out", "--keep-policies"
    assert cli(*words, "--learners", "adaptive", "--seeds", 1)[0] == 0
    assert cli(*words, "--learners", "random,adaptive", "--seeds", 2)[0] == 0
    for _, row in load("out").query("round == 9").iterrows():
        policy = load_policy("out", row["learner"], row["seed"])
        assert_scores_as_its_run(policy, nash_env.make_game("kelly", seed=row["seed"]), row)


class Remembering(Trainer):
    """Its action is a wave of all that it has seen in the episode. It learns only a phase."""

    knows = "the length of an episode"

    def __init__(self, steps=1, **env_options):
        self.env_options, self.episode_steps, self.asked = env_options, steps, 0

    def adapt_to(self, env):
        self.is_vector = "num_envs" in self.env_options
        self.space = (
            env.action_space if self.is_vector else env.action_space(env.possible_agents[0])
        )

    def learn(self, env, seed):
        self.adapt_to(env)
        self.phase = seed
        while True:
            observations, _ = env.reset()
            for _ in range(self.episode_steps):
                _, rewards, *_ = env.step(self.shaped(observations, 0.0))
                self.phase += np.mean(rewards if self.is_vector else [*rewards.values()])

    def shaped(self, observations, waves):
        """Return actions of the right form, from a wave in [-1, 1] for each agent."""
        if not self.is_vector:
            waves = np.broadcast_to(waves, len(observations))
            return {name: self.one(wave) for name, wave in zip(observations, waves, strict=True)}
        waves = np.broadcast_to(waves, self.space.shape[:2])  # it takes no other number of rows
        return self.one(waves)

    def one(self, wave):
        if self.env_options.get("actions") == "discrete":
            return np.rint(2 * wave + 2).astype(int)
        return wave[..., None] * np.linspace(1, 2, self.space.shape[-1])

    def act(self, observations):
        seen = observations if self.is_vector else np.array([*observations.values()])
        if self.asked % self.episode_steps == 0:
            self.memory = 0.0
        self.asked += 1
        self.memory = self.memory + seen @ np.arange(1.0, seen.shape[-1] + 1)
        return self.shaped(observations, np.sin(self.memory + self.phase))

    def save(self, folder):
        (folder / "deep").mkdir()
        np.save(folder / "deep" / "phase.npy", self.phase)

    def load(self, folder, env):
        self.adapt_to(env)
        self.phase = np.load(folder / "deep" / "phase.npy")


FORMS = [
    {},
    {"num_envs": 3, "observation": ["number"]},
    {"actions": "physical", "observation": ["number"]},
    {"num_envs": 2, "actions": "discrete"},
]


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize(("game", "steps"), [(season, 1), (nights, 3), (queues, 4)])
def test_a_kept_trainer_scores_what_its_run_scored_whatever_its_environment(
    game, steps, form, tmp_path
):
    game, options = game(), {"mine": {"learner": Remembering, "steps": steps} | form}
    table = compare(game, "mine", 6, 1, options=options, out=tmp_path, keep_policies=True, jobs=1)
    policy = load_policy(tmp_path, options={"learner": Remembering})
    assert_scores_as_its_run(policy, game, table.iloc[-1], rel=1e-5)
    assert "the length of an episode" in (tmp_path / "table.md").read_text("utf-8")

    # As the opponents of five copies, it plays each as it plays that copy alone.
    def rewards(copies, seed):
        seats = SeatVectorEnv(copies, game, opponents=policy)
        seats.reset(seed=seed)
        return np.array([seats.step(np.zeros(seats.action_space.shape))[1] for _ in range(8)])

    np.testing.assert_allclose(rewards(5, 0)[:, 4:], rewards(1, 4), rtol=1e-5)


class AroundATeam(Trainer):
    def learn(self, env, seed):
        self.team = make_team("mpc", env, seed)
        while True:
            observations, _ = env.reset()
            while env.agents:
                observations, rewards, *_ = env.step(self.team.act(observations))
                self.team.observe(rewards)

    def act(self, observations):
        return self.team.predict(observations)


class SavesItsTeam(AroundATeam):
    def save(self, folder):
        self.team.save(folder / "team.npz")

    def load(self, folder):
        self.team = Team.load(folder / "team.npz")


class CannotSave(SavesItsTeam):
    def save(self, folder):
        raise KeyError("weights")


class Quits(SavesItsTeam):
    def learn(self, env, seed):
        pass


class OneTeamForEachCopy(SavesItsTeam):
    def __init__(self, by_agent):
        assert by_agent == {0: (1, 2)}  # which JSON would not give back
        self.env_options = {"num_envs": 3}

    def learn(self, env, seed):
        self.team, (observations, _) = make_team("planner", env, seed), env.reset()
        while True:
            observations, rewards, *_ = env.step(self.team.act(observations))
            self.team.observe(rewards)

    @classmethod
    def load(cls, folder):
        trainer = cls({0: (1, 2)})
        trainer.team = Team.load(folder / "team.npz")
        return trainer


@pytest.mark.parametrize("game", [nights, season])
def test_of_copies_that_differ_the_scored_one_is_kept(game, tmp_path):
    options = {"mine": {"learner": OneTeamForEachCopy, "by_agent": {0: (1, 2)}}}
    table = compare(game, "mine", 18, 1, options=options, out=tmp_path, keep_policies=True)
    with pytest.raises(InputError, match=r'options=\{"learner": '):
        load_policy(tmp_path)
    policy = load_policy(tmp_path, options={"learner": OneTeamForEachCopy})
    assert_scores_as_its_run(policy, game(), table.iloc[-1], rel=1e-5)


def test_a_policy_that_cannot_be_kept_costs_no_run(tmp_path):
    game, keep = nights(), {"keep_policies": True, "jobs": 1}
    with pytest.raises(InputError, match="Give one as out="):
        compare(game, SavesItsTeam, 5, 1, **keep)
    with pytest.raises(InputError, match=r"AroundATeam.*save\(self, folder\)"):
        compare(game, AroundATeam, 5, 1, out=tmp_path, **keep)
    with pytest.warns((UserWarning, RunFailedWarning)) as caught:
        table = compare(game, [SavesItsTeam, CannotSave, Quits], 5, 1, out=tmp_path, **keep)
    assert "1 of 3 runs could not be kept" in str(caught[-1].message)
    last = table.query("round == 5")
    assert last["status"].tolist() == ["ok", "ok", "failed"]
    policy = load_policy(tmp_path, SavesItsTeam)
    assert_scores_as_its_run(policy, game, last.iloc[0], rel=1e-5)
    assert isinstance(policy.trainer(game).team, Team)
    for trainer, message in ((CannotSave, "could not be kept.*weights"), (Quits, "run failed")):
        with pytest.raises(InputError, match=message):
            load_policy(tmp_path, trainer)


def test_a_policy_file_that_is_not_its_runs_own_is_refused_and_made_again(tmp_path):
    def play():
        return compare("kelly", "adaptive", 9, 2, out=tmp_path, keep_policies=True, jobs=1)

    table, (first, second) = play(), sorted((tmp_path / "policies").iterdir())
    shutil.copy(first, second)
    with pytest.raises(InputError, match=r"not what its run wrote. Delete .*seed1\.json"):
        load_policy(tmp_path, seed=1)
    (tmp_path / "runs" / second.with_suffix(".json").name).unlink()
    play()
    game = nash_env.make_game("kelly", seed=1)
    assert_scores_as_its_run(load_policy(tmp_path, seed=1), game, table.iloc[-1])


#: It kills itself in the midst of its n-th write, of a policy or of a run.
_KILLED = """
import os, signal, sys, nash_bench

def fsync(descriptor, writes=[]):
    writes.append(descriptor)
    if len(writes) == int(sys.argv[1]):
        os.ftruncate(descriptor, 100)
        os.kill(os.getpid(), signal.SIGKILL)

os.fsync = fsync
nash_bench.compare("linear-cournot", "adaptive", 9, 3, out="out", keep_policies=True, jobs=1)
"""


@pytest.mark.skipif(os.name == "nt", reason="it needs SIGKILL")
@pytest.mark.parametrize(("write", "finished"), [(4, 1), (5, 1), (6, 2)])
def test_a_kill_while_policies_are_written_loses_no_finished_run(write, finished, tmp_path):
    killed = subprocess.run([sys.executable, "-c", _KILLED, str(write)], cwd=tmp_path)
    assert killed.returncode == -signal.SIGKILL
    out, game = tmp_path / "out", nash_env.make_game("linear-cournot")
    before = {file: file.stat().st_mtime_ns for file in (out / "runs").glob("*.json")}
    assert len(before) == finished
    for _, row in load(out).query("round == 9").iterrows():
        assert_scores_as_its_run(load_policy(out, seed=row["seed"]), game, row)
    table = compare("linear-cournot", "adaptive", 9, 3, out=out, keep_policies=True, jobs=1)
    assert before == {file: file.stat().st_mtime_ns for file in before}
    assert not [*out.rglob("*.partial")]
    assert_scores_as_its_run(load_policy(out, seed=2), game, table.iloc[-1])


def test_the_stored_samples_of_kept_policies_score_what_their_runs_scored(root):
    folder = root / "tests/samples/results-4"
    table = pd.read_csv(folder / "results.csv").query("round == 6").set_index("learner")
    for name, options in (("planner+mpc", {}), ("mine", {"learner": Remembering})):
        policy = load_policy(folder, name, options=options)
        assert_scores_as_its_run(policy, nights(), table.loc[name], rel=1e-5)
        with pytest.raises(InputError, match="other action sets"):
            evaluate(parallel_env("nights"), policy)
