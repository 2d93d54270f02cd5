"""The search spaces: for each kind of learner, a function that draws one candidate's settings.

Where a learner's convergence proof sets conditions on the exponents of its schedules, every draw
meets them. The schedules' scales are free. In the conditions below, γ is the step size, σ or δ is
the width of the probes, ε is the regularisation, and sums run over all rounds. A schedule is
returned as [scale, exponent, offset].

The order of the draws matters: Optuna's sampler is seeded, so another order gives other candidates.
"""

import dataclasses
import inspect
import json
import tomllib
from collections.abc import Callable
from functools import partial
from typing import Any

import tomli_w

from nash_agents import Power
from nash_agents.learners.baselines import RLLearner
from nash_agents.learners.scaled import ScaledLearner
from nash_agents.registry import LEARNERS, Recipe
from nash_bench.tuning.drawing import Draw, Options, Range
from nash_env import InputError

#: A function that draws one candidate's settings.
Space = Callable[[Draw], Options]
#: An option of a user's class is tried from its default divided by this factor to its default
#: multiplied by it. Whole numbers have the smaller factor.
_FLOAT_FACTOR = 30
_INTEGER_FACTOR = 8


def _draw_any_rl(draw: Draw, learning_rates: Range) -> Options:
    """Draw and return the settings that all RL baselines share, by option name.

    They are the learning rate, from the range `learning_rates`, the steps in which it halves, and a
    fixed discount `gamma`. A repeated game, which has no state, also gets `reward_memory`.
    """
    if draw.periods:
        return {
            "gamma": 1.0,  # with any discount, putting the charging off would seem to pay
            "learning_rate": draw.log_uniform("learning_rate", *learning_rates),
            "learning_rate_halves": draw.log_uniform(
                "learning_rate_halves", 100, 3000, draw.periods
            ),
        }
    return {
        "gamma": 0.0,  # an action affects later rounds only through a toll, and then only slightly
        "learning_rate": draw.log_uniform("learning_rate", *learning_rates),
        "learning_rate_halves": draw.log_uniform(
            "learning_rate_halves", 30, 30_000 if draw.prices_change else 3000
        ),
        "reward_memory": draw.log_uniform("reward_memory", 4, 300),
    }


def _draw_on_policy(draw: Draw) -> Options:
    """Draw and return the settings that PPO and A2C share, such as network and learning rate."""
    log_std_range = (-1.5, 0.0) if draw.periods else (-4.0, -1.0)
    network = {
        "net_arch": draw.one_of("net_arch", [], [16]),
        "log_std_init": draw.uniform("log_std_init", *log_std_range),
    }
    advantage = {"gae_lambda": draw.uniform("gae_lambda", 0.5, 1.0)} if draw.periods else {}
    return _draw_any_rl(draw, (2e-3, 5e-2)) | {"policy_kwargs": network} | advantage


def _draw_rollout_steps(draw: Draw, rounds: tuple[int, int], episodes: tuple[int, int]) -> int:
    """Draw and return `n_steps`, the number of steps that PPO or A2C plays between two updates.

    In a repeated game it is a power of two in the range `rounds`. In a game with state it is the
    steps of a number of whole episodes, which is a power of two in the range `episodes`.
    """
    if draw.periods:
        return draw.periods * draw.power_of_two("n_steps", *episodes)
    return draw.power_of_two("n_steps", *rounds)


def _draw_ppo(draw: Draw) -> Options:
    """Draw and return one candidate's settings for PPO."""
    n_steps = _draw_rollout_steps(draw, rounds=(16, 128), episodes=(4, 32))
    n_epochs = draw.power_of_two("n_epochs", 1, 8)
    return _draw_on_policy(draw) | {
        "n_steps": n_steps,
        "batch_size": n_steps,
        "n_epochs": n_epochs,
        "clip_range": draw.log_uniform("clip_range", 0.1, 0.6),
    }


def _draw_a2c(draw: Draw) -> Options:
    """Draw and return one candidate's settings for A2C."""
    return _draw_on_policy(draw) | {
        "n_steps": _draw_rollout_steps(draw, rounds=(4, 64), episodes=(1, 8)),
        "normalize_advantage": draw.one_of("normalize_advantage", True, False),
        "use_rms_prop": draw.one_of("use_rms_prop", True, False),
    }


def _draw_off_policy(draw: Draw) -> Options:
    """Draw and return the settings that SAC and TD3 share, such as critics and replay buffer."""
    steps_per_round = draw.periods or 1
    network = {
        "net_arch": {"pi": [], "qf": draw.one_of("critic", [32], [64], [32, 32])},
        "n_critics": draw.one_of("n_critics", 1, 2),
        "optimizer_kwargs": {"fused": True},  # a faster implementation of the same Adam
    }
    options = _draw_any_rl(draw, (3e-3, 3e-2)) | {
        "learning_starts": steps_per_round * draw.power_of_two("learning_starts", 8, 128),
        "buffer_size": steps_per_round * draw.power_of_two("buffer_size", 64, 1024),
        "batch_size": draw.power_of_two("batch_size", 64, 128),
        "train_freq": max(steps_per_round // 4, 1) * draw.power_of_two("train_freq", 2, 4),
        "policy_kwargs": network,
    }
    if draw.periods:
        options["tau"] = draw.log_uniform("tau", 0.02, 0.5)
    return options


def _draw_sac(draw: Draw) -> Options:
    """Draw and return one candidate's settings for SAC."""
    # On nights the rewards are not standardised, since that would shift a night's total. So the
    # weight of the entropy needs another range there.
    entropy_range = (1e-4, 0.03) if draw.periods else (0.02, 0.5)
    return _draw_off_policy(draw) | {"ent_coef": draw.log_uniform("ent_coef", *entropy_range)}


def _draw_td3(draw: Draw) -> Options:
    """Draw and return one candidate's settings for TD3."""
    exploration = draw.log_uniform("exploration", 0.04, 0.4)
    return _draw_off_policy(draw) | {
        "exploration": exploration,
        "policy_delay": draw.one_of("policy_delay", 1, 2),
    }


def _draw_cala(draw: Draw) -> Options:
    """Draw and return CALA's schedules `gamma` (step size γ) and `sigma` (probe width σ).

    Each schedule is [scale, exponent, offset]. The exponents meet the paper's conditions on the
    sums over all rounds: Σγσ² = ∞, Σγσ³ < ∞ and Σγ² < ∞.
    """
    gamma_exponent = draw.uniform("gamma exponent", 0.51, 0.9)
    sigma_exponent = draw.strictly_between(
        "sigma exponent", (1 - gamma_exponent) / 3, (1 - gamma_exponent) / 2
    )
    sigma = draw.schedule("sigma", (0.1, 10), sigma_exponent, draw.units.size)
    step_scale, exponent, offset = draw.schedule(
        "gamma", (1e-4, 0.1), gamma_exponent, draw.units.one_point_step
    )
    # CALA's step is γσ², so the drawn scale is divided by the square of σ's scale.
    gamma_scale = float(f"{step_scale / sigma[0] ** 2:.3g}")
    return {"gamma": [gamma_scale, exponent, offset], "sigma": sigma}


def _draw_regularized(draw: Draw) -> Options:
    """Draw and return the schedules of `regularized`: step γ, width σ, regularisation ε and shrink.

    The keys are "gamma", "sigma", "epsilon" and "shrink", each with [scale, exponent, offset]. The
    exponents ensure Σγε = ∞, Σγσ < ∞ and Σγ²/σ² < ∞ over all rounds. Also, σ decays faster than the
    margin `shrink`, and that margin decays faster than ε.
    """
    gamma_exponent = draw.uniform("gamma exponent", 0.76, 0.98)
    sigma_exponent = draw.strictly_between(
        "sigma exponent", 1 - gamma_exponent, gamma_exponent - 0.5
    )
    epsilon_exponent = draw.strictly_between("epsilon exponent", 0, 1 - gamma_exponent)
    shrink_exponent = round((sigma_exponent + epsilon_exponent) / 2, 4)
    return {
        "gamma": draw.schedule("gamma", (1e-4, 0.1), gamma_exponent, draw.units.one_point_step),
        "sigma": draw.schedule("sigma", (0.2, 10), sigma_exponent, draw.units.size),
        "epsilon": draw.schedule("epsilon", (0.003, 3), epsilon_exponent, draw.units.curvature),
        "shrink": draw.schedule("shrink", (0.003, 0.3), shrink_exponent),
    }


def _draw_sphere(draw: Draw) -> Options:
    """Draw and return the schedules `step` (γ) and `probe` (δ) of the learner `sphere`.

    Each schedule is [scale, exponent, offset]. The exponents ensure Σγ = ∞, Σγδ < ∞ and Σγ²/δ² < ∞,
    where the sums run over all rounds.
    """
    step_exponent = draw.uniform("step exponent", 0.76, 1.0)
    probe_exponent = draw.strictly_between("probe exponent", 1 - step_exponent, step_exponent - 0.5)
    probe = draw.schedule("probe", (0.05, 3), probe_exponent)
    step = draw.schedule("step", (5e-5, 0.05), step_exponent, draw.units.one_point_step)
    return {"step": step, "probe": probe}


def _draw_barrier(draw: Draw) -> Options:
    """Draw and return the settings of `barrier`: a `step` that decays as 1/√t, and its `beta`.

    `step` is a schedule [scale, 0.5, offset] over the rounds t, and `beta` is a number.
    """
    step = draw.schedule("step", (1e-5, 3e-3), 0.5, 1 / draw.units.cost)
    return {"step": step, "beta": draw.log_uniform("beta", 0.003, 10, draw.units.curvature)}


def _draw_residual(draw: Draw) -> Options:
    """Draw and return the schedules `step` (γ) and `probe` (δ) of the learner `residual`.

    Each schedule is [scale, exponent, offset]. The exponents ensure Σγ = ∞, Σγ² < ∞, Σγδ < ∞ and
    γ/δ → 0, where the sums run over all rounds.
    """
    step_exponent = draw.uniform("step exponent", 0.52, 1.0)
    probe_exponent = draw.strictly_between("probe exponent", 1 - step_exponent, step_exponent)
    probe = draw.schedule("probe", (0.01, 1), probe_exponent)
    step = draw.schedule("step", (3e-4, 0.1), step_exponent, 1 / draw.units.curvature)
    return {"step": step, "probe": probe}


def _draw_two_point(draw: Draw) -> Options:
    """Draw and return the settings of `two-point`: `gamma` (γ), `sigma` (σ) and `project`.

    The step size γ and the probe width σ are schedules [scale, exponent, offset], and `project` is
    a truth value. The exponents ensure Σγ = ∞, Σγ² < ∞ and Σγσ < ∞ over all rounds.
    """
    gamma_exponent = draw.uniform("gamma exponent", 0.52, 1.0)
    sigma_exponent = draw.strictly_between(
        "sigma exponent", 1 - gamma_exponent, 1.5 - gamma_exponent
    )
    return {
        "gamma": draw.schedule("gamma", (5e-4, 0.2), gamma_exponent, 1 / draw.units.curvature),
        "sigma": draw.schedule("sigma", (1e-3, 1), sigma_exponent, draw.units.size),
        "project": draw.one_of("project", False, True),
    }


def _draw_extremum(draw: Draw) -> Options:
    """Draw and return one candidate's settings for the learner `extremum`.

    `step` and `amplitude` are schedules [scale, exponent, offset], and `washout` and `lowest` are
    numbers. That learner's proof is for a small constant step and amplitude. Here both may also
    decay.
    """
    # A negative draw becomes 0, so that a constant schedule has a fair chance.
    step_exponent = max(draw.uniform("step exponent", -0.2, 1.0), 0.0)
    amplitude_exponent = max(draw.uniform("amplitude exponent", -0.2, 1.0), 0.0)
    return {
        "step": draw.schedule("step", (2e-4, 0.1), step_exponent, 1 / draw.units.curvature),
        "amplitude": draw.schedule("amplitude", (2e-3, 0.3), amplitude_exponent),
        "washout": draw.log_uniform("washout", 0.03, 1),
        "lowest": draw.uniform("lowest", 0.05, 0.7),
    }


_RL_SPACES: dict[str, Space] = {
    "PPO": _draw_ppo,
    "A2C": _draw_a2c,
    "SAC": _draw_sac,
    "TD3": _draw_td3,
}
_PUBLISHED_SPACES: dict[str, Space] = {
    "cala-tuned": _draw_cala,
    "regularized": _draw_regularized,
    "sphere": _draw_sphere,
    "barrier": _draw_barrier,
    "residual": _draw_residual,
    "two-point": _draw_two_point,
    "extremum": _draw_extremum,
}
#: The names of the learners from the literature that can be tuned.
PUBLISHED_LEARNERS = tuple(_PUBLISHED_SPACES)


def find_search_space(recipe: Recipe) -> Space | None:
    """Return the function that draws candidate settings for the learner `recipe`, or None.

    A class's own `search_space` comes first, then our space for an RL baseline or a published
    learner. Any other class is searched around its defaults. None means it has nothing to tune.
    """
    learner_class: Any = recipe.code or recipe.rule
    if hasattr(learner_class, "search_space"):
        return lambda draw: _round_trip_through_toml(learner_class.search_space(draw.trial))
    if issubclass(recipe.rule, RLLearner):
        return _RL_SPACES[recipe.rule.algorithm]
    for name, space in _PUBLISHED_SPACES.items():
        if recipe.rule is LEARNERS[name].rule:
            return space
    defaults = _tunable_defaults(recipe)
    return partial(_draw_around_defaults, defaults) if defaults else None


def _tunable_defaults(recipe: Recipe) -> Options:
    """Return the default values, by name, of the options of the learner `recipe` that can be tuned.

    These are the options whose default is a positive number, a truth value or a `Power` schedule.
    The seed, and the options that the class inherits from one of our own learners, are left out.
    """
    excluded = {"seed"}
    for built_in in (entry.rule for entry in LEARNERS.values()):
        # Our learners' constants are the same for all games, and too many to search blindly.
        if issubclass(built_in, ScaledLearner) and issubclass(recipe.rule, built_in):
            excluded |= set(inspect.signature(built_in).parameters)
    return {
        name: parameter.default
        for name, parameter in inspect.signature(recipe.code or recipe.rule).parameters.items()
        if name not in excluded and isinstance(parameter.default, int | float | Power)
        if isinstance(parameter.default, bool | Power) or parameter.default > 0
    }


def _round_trip_through_toml(options: Options) -> Options:
    """Return `options` as they would be read back from a sweep file: a tuple becomes a list, say.

    This ensures that `compare` later plays exactly what was tuned. Raise InputError for a value
    that a sweep file cannot hold.
    """
    stored: Options = {}
    for name, value in dict(options).items():
        try:
            plain = json.loads(json.dumps(value, default=lambda array: array.tolist()))
            stored |= tomllib.loads(tomli_w.dumps({name: plain}))
        except (TypeError, AttributeError) as error:
            raise InputError(
                f"search_space gives {name} = {value!r}, which a sweep file cannot hold. Give "
                "numbers, text, truth values, or lists and dicts of those."
            ) from error
    return stored


def _draw_around_defaults(defaults: Options, draw: Draw) -> Options:
    """Draw and return a value near each of `defaults`, for a class without a `search_space`."""
    return {name: _draw_around(name, default, draw) for name, default in defaults.items()}


def _draw_around(name: str, default: Any, draw: Draw) -> Any:
    """Draw and return a value for the option `name`, in a range that depends on its `default`.

    A truth value may come out either way. A number is drawn on a log scale, within a factor of
    `_FLOAT_FACTOR` of the default, or `_INTEGER_FACTOR` for a whole number. A `Power` schedule gets
    a new scale and exponent, and is returned as [scale, exponent, offset].
    """
    if isinstance(default, bool):
        return draw.one_of(name, False, True)
    if isinstance(default, int):
        low = max(1, default // _INTEGER_FACTOR)
        return draw.trial.suggest_int(name, low, _INTEGER_FACTOR * default, log=True)
    if isinstance(default, Power):
        exponent = draw.uniform(f"{name} exponent", 0.0, 1.0)
        scale = _draw_around(name, float(default.scale), draw)
        return list(dataclasses.astuple(Power(scale, exponent, default.offset)))
    return draw.log_uniform(name, default / _FLOAT_FACTOR, default * _FLOAT_FACTOR)
