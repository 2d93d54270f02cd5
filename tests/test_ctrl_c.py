"""Ctrl-C raises KeyboardInterrupt wherever it lands, and never leaves a run marked as failed."""

import signal
import sys

import pytest

from nash_bench import compare, load
from nash_env.system.guard import UsersCodeError, guarded

INTERRUPTING = """
import collections, os, random, signal, sys, time
import numba, numpy as np
import nash_agents, nash_env

def play(name, game):
    env = nash_env.parallel_env(game, cost_noise=0.1)
    team, (observations, _) = nash_agents.make_team(name, env), env.reset(seed=0)
    for _ in range(20):
        observations, rewards, *_ = env.step(team.act(observations))
        team.observe(rewards)

sets, rng = nash_env.paper_game().sets, np.random.default_rng(0)
works = [
    lambda: nash_env.vector_env("nights", 64).reset(seed=0),
    lambda: [sets.sample(rng) for _ in range(30)],
    lambda: nash_env.solve(nash_env.paper_game(50)),
    lambda: play("cala", "paper"),
    lambda: play("planner", "priced-nights"),
]
ends = collections.Counter()
for work in works:
    work()
    began = time.perf_counter()
    work()
    span = time.perf_counter() - began
    for attempt in range(40):
        if (child := os.fork()) == 0:
            signal.signal(signal.SIGALRM, signal.default_int_handler)
            try:
                signal.setitimer(signal.ITIMER_REAL, random.Random(attempt).uniform(0.1, 2) * span)
                work(), work(), time.sleep(3 * span)
            except KeyboardInterrupt:
                pass
            except BaseException:
                os._exit(3)
            os._exit(0)
        ends[os.waitpid(child, 0)[1]] += 1
print(dict(ends))

# Numba is known to mishandle Ctrl-C around these two kinds of signature.
for name, recipe in nash_agents.LEARNERS.items():
    if not hasattr(recipe.rule, "algorithm"):
        play(name, "battery-nights" if recipe.rule.needs_nights else "announced")
modules = [module for name, module in sys.modules.items() if name.startswith("nash_")]
kernels = {k for module in modules for k in vars(module).values() if hasattr(k, "py_func")}
for kernel in sorted(kernels, key=lambda kernel: kernel.__name__):
    for signature in kernel.nopython_signatures:
        returned = signature.return_type
        parts = returned if isinstance(returned, numba.types.BaseTuple) else ()
        if numba.typeof(rng) in signature.args or any(hasattr(part, "ndim") for part in parts):
            print(kernel.__name__)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_ctrl_c_in_compiled_code_is_a_keyboard_interrupt(python):
    ends, *unsafe = python("-c", INTERRUPTING).splitlines()
    assert ends == "{0: 200}"
    assert unsafe == ["_append", "_new_list"]  # which only another thread calls


def swallowed():
    try:  # noqa: SIM105
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        pass


def replaced():
    swallowed()
    raise TypeError("as a library may, once it has lost the cause")


def chained():
    try:
        raise KeyboardInterrupt
    finally:
        raise OSError("as cleaning up may")


@pytest.mark.parametrize("interrupt", [swallowed, replaced, chained])
def test_an_interrupted_run_is_played_again_and_never_kept(interrupt, tmp_path):
    class Interrupted:
        def __init__(self, action_set, seed=0):
            self.strategy = action_set.centre

        def act(self, observation):
            if (tmp_path / "now").exists():
                interrupt()
            return self.strategy

        def observe(self, reward): ...

    settings = {"rounds": 2, "seeds": 1, "jobs": 1, "out": tmp_path / "out"}
    (tmp_path / "now").touch()
    with pytest.raises(KeyboardInterrupt):
        compare("linear-cournot", Interrupted, **settings)
    assert load(tmp_path / "out").empty
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    (tmp_path / "now").unlink()
    assert set(compare("linear-cournot", Interrupted, **settings)["status"]) == {"ok"}


def test_an_error_while_an_earlier_ctrl_c_is_handled_is_still_that_error():
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.raises(UsersCodeError), guarded():
            _ = 1 / 0
