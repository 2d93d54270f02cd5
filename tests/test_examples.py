import io
import json
import os
import re

import numpy as np
import pandas as pd
import pytest

import nash_bench
import nash_env


def test_every_example_is_short_and_is_run_by_a_test(root):
    files = ("test_examples.py", "frameworks/test_heavy.py", "frameworks/test_recipes.py")
    tests = "".join((root / "tests" / file).read_text() for file in files)
    for example in (root / "examples").glob("*.py"):
        text = example.read_text()
        assert len(text.splitlines()) < (120 if re.search(r"\((Trainer|PPO)\):", text) else 40)
        assert example.name in tests


def test_the_papers_learner_ends_far_from_the_equilibrium(root, python):
    assert 0.5 < float(python(root / "examples/pettingzoo_loop.py").split()[-1]) < 1


def test_evaluate_policy_scores_our_learner_at_the_best_response(root, python):
    costs = dict(re.findall(r"(\w+): cost ([\d.]+)", python(root / "examples/sb3_seat.py")))
    game = nash_env.paper_game()
    best = game.costs(nash_env.solve(game).actions)[0]
    assert best - 1e-3 <= float(costs["adaptive"]) <= min(best + 0.01, float(costs["ppo"]))


def test_a_subclass_of_the_shared_ppo_learns_to_a_tenth_of_flats_gap(root, python):
    gaps = pd.read_csv(io.StringIO(python(root / "examples/vector_ppo.py"))).nash_gap
    assert gaps[0] < gaps[1] / 10


def test_the_librarys_ppo_and_dqn_beat_flat_on_nights(root, python):
    *trained, flat = pd.read_csv(io.StringIO(python(root / "examples/sb3_nights.py"))).gap_share
    assert max(trained) < flat


def test_ppo_earns_more_than_a_constant_output_in_the_sticky_duopoly(root, python):
    table = pd.read_csv(io.StringIO(python(root / "examples/sticky_duopoly.py")), index_col=0)
    assert set(table.measure) == {"social_cost"}
    assert table.score["ippo"] < min(table.score["flat"], -30)


def test_a_model_shared_through_supersuit_learns(root, python):
    gaps = json.loads(python(root / "examples/supersuit_sharing.py").partition(":")[2])
    assert gaps[-1] < 0.7 * gaps[0]


def test_a_monitors_file_gathers_the_records_of_supersuits_copies(tmp_path):
    import supersuit

    env = nash_env.monitor(nash_env.parallel_env(n_agents=3), path=tmp_path / "records.csv")
    vector = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 2)
    vector.reset(seed=0)
    plays = np.random.default_rng(0).uniform(-1, 1, (2, 3, 4)).astype(np.float32)
    for _ in range(4):
        vector.step(plays.reshape(6, 4))

    copies = [rows for _, rows in pd.read_csv(tmp_path / "records.csv").groupby("copy", sort=False)]
    assert not env.records
    for rows, play in zip(copies, plays, strict=True):
        gap = nash_env.evaluate(env, dict(zip(env.possible_agents, play, strict=True)))["nash_gap"]
        assert rows["round"].tolist() == [1, 2, 3, 4]
        assert rows["nash_gap"].tolist() == pytest.approx([gap] * 4)


def test_a_users_learner_and_game_get_a_figure_a_table_and_a_rate(root, python, tmp_path):
    table, rates = (
        pd.read_csv(io.StringIO(part), sep=r"\s+", index_col="learner")
        for part in python(root / "examples/own_learner.py").split("\n\n")
    )
    assert (table["low"] < table["score"]).all()
    assert (table["score"] < table["high"]).all()
    assert rates["low"]["__main__:Mirrored"] < rates["high"]["__main__:Mirrored"] < -0.2
    assert (tmp_path / "pasture.pdf").read_bytes().startswith(b"%PDF")


def test_kept_policies_are_cross_played_and_probed(root, python, tmp_path):
    searched = os.environ | {"PYTHONPATH": str(root)}
    matrix, probe = python(root / "examples/cross_play.py", env=searched).split("\n\n")
    costs = pd.read_csv(io.StringIO(matrix), index_col=0)
    runs = nash_bench.load(tmp_path / "kept").query("round == 640").set_index("learner")
    assert costs.idxmin().tolist() == ["mpc"] * 3  # it is the best reply to each
    assert 20 * costs["mpc"]["mpc"] == pytest.approx(runs.social_cost["mpc"], rel=0.02)
    gain, error, exact = map(float, re.findall(r"\d\.\d+", probe))
    assert exact / 2 < gain < exact + 3 * error
    assert (tmp_path / "cross-play.png").read_bytes().startswith(b"\x89PNG")
