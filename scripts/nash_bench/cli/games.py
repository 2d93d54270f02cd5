"""The commands that look at games and learners: `solve`, `check` and `list`."""

import inspect
import json
import math
from collections.abc import Iterator
from dataclasses import fields
from typing import Annotated, Any

import numpy as np
import typer

import nash_env
from nash_agents.registry import LEARNERS, TRAINERS
from nash_bench.report.terminal import print_text, show_table
from nash_bench.report.text_table import Table
from nash_env import Finding
from nash_env.catalogue import GameFactory
from nash_env.envs.registration import STEMS
from nash_env.system.packages import RL, how_to_install, missing_packages

GameName = Annotated[
    str, typer.Argument(help="A name, a game file or module:function.", metavar="GAME")
]
Agents = Annotated[int | None, typer.Option(help="The number of agents.", metavar="N", min=1)]
Seed = Annotated[int | None, typer.Option(help="Which draw of the game.", metavar="S", min=0)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Day = Annotated[
    int | None, typer.Option(help="Which day, where prices change.", metavar="K", min=0)
]
TestDay = Annotated[int | None, typer.Option(help="Which held-out day.", metavar="K", min=0)]
#: The table of `solve` shows at most this many actions.
_MAX_ROWS = 40


def _game_on_day(game: nash_env.Game, day: int | None, test_day: int | None) -> nash_env.Game:
    """Return `game` at the prices of one `day` or held-out `test_day`, or as it is for neither.

    Days repeat in a cycle if none is held out. Raises InputError if both are given, or if the game
    has no such day.
    """
    if day is None and test_day is None:
        return game

    tariff = game.tariff
    if not tariff.by_day:
        flag = "--test-day" if day is None else "--day"
        raise nash_env.InputError(f"{game.name!r} has no prices by day. Leave {flag} out.")
    if day is not None and test_day is not None:
        raise nash_env.InputError("Give --day or --test-day, not both.")
    if test_day is not None and test_day >= len(tariff.held_out):
        raise nash_env.InputError(
            f"There is no test day {test_day}: the season has {len(tariff.held_out)}. Test days "
            "are counted from 0."
        )
    if day is not None and len(tariff.held_out) and day >= len(tariff.prices):
        raise nash_env.InputError(
            f"{game.name!r} plays days 0 to {len(tariff.prices) - 1}. For one that is held out, "
            "give --test-day K."
        )

    if day is None:
        return game.at(tariff.held_out[test_day or 0])
    return game.at(tariff.prices[day % len(tariff.prices)])


def solve(
    game: GameName = "paper",
    agents: Agents = None,
    seed: Seed = None,
    tolerance: Annotated[float | None, typer.Option(help="The largest residual to accept.")] = None,
    as_json: AsJson = False,
    day: Day = None,
    test_day: TestDay = None,
) -> None:
    """Compute the Nash equilibrium of `game`, and print it as a table or as JSON.

    Example: nash-env solve paper --agents 5
    """
    chosen_game = _game_on_day(nash_env.make_game(game, agents, seed), day, test_day)
    solution = nash_env.solve(chosen_game, tolerance)
    facts = _solution_facts(chosen_game, solution)
    if as_json:
        print(json.dumps(facts))
        return
    show_table(_actions_table(chosen_game, facts))
    if len(solution.actions) > _MAX_ROWS:
        print_text(f"... and {len(solution.actions) - _MAX_ROWS:,} more; --json has them all.")
    print_text("\n".join(["", *_solution_lines(facts)]))


def _solution_facts(game: nash_env.Game, solution: nash_env.Solution) -> dict[str, Any]:
    """Return what `solve` reports of the `solution` of `game`, as a dict that JSON can hold.

    It has the actions, costs, residual and uniqueness, and any tolls. For a charging game or
    nights, the social optimum and the price of anarchy are computed too.
    """
    costs = game.costs(solution.actions)
    facts: dict[str, Any] = {
        "game": game.name,
        "residual": solution.residual,
        "tolerance": solution.tolerance,
        "gradient": "exact" if game.exact_gradient else "numerical",
        "unique": solution.unique,
        "proven_unique": solution.proven_unique,
        "social_cost": float(costs.sum()),
    }
    if solution.tolls.size:
        facts |= {"tolls": solution.tolls.tolist(), "tolls_unique": solution.tolls_unique}

    if isinstance(game.plain, nash_env.ChargingGame | nash_env.Nights):
        facts |= {"social_optimum": None, "price_of_anarchy": None}
        try:
            optimum = nash_env.social_optimum(game)
        except nash_env.SolveError as error:
            facts["note"] = str(error)
        else:
            facts["social_optimum"] = {"cost": optimum.cost, "actions": optimum.actions.tolist()}
            facts["price_of_anarchy"] = _finite_or_none(
                optimum.price_of_anarchy(facts["social_cost"])
            )

    actions = solution.actions.tolist()
    if game.ragged:  # Drop the padding of agents whose actions are shorter.
        actions = [row[:size] for row, size in zip(actions, game.dimensions, strict=True)]
    return facts | {"actions": actions, "costs": costs.tolist()}


def _actions_table(game: nash_env.Game, facts: dict[str, Any]) -> Table:
    """Return a table of the equilibrium actions of `game`, cut to `_MAX_ROWS` rows.

    `facts` holds the solution's "actions", "costs" and "tolerance". A row is an agent with its
    cost, or a stay in a game of nights. Entries that are within the solver's tolerance of zero are
    shown as 0.
    """
    negligible = facts["tolerance"] * min(1.0, game.sets.diameter.max())
    actions = facts["actions"][:_MAX_ROWS]
    heading = "Profile"
    if isinstance(game.plain, nash_env.Nights) and game.plain.scenarios is not None:
        actions = np.average(actions, 1, game.plain.chances).tolist()
        heading = "Profile, as a mean over the scenarios"

    rows = []
    for k, action in enumerate(actions):
        text = " ".join(f"{value:.6g}" if abs(value) > negligible else "0" for value in action)
        if len(game.strategy_shape) > 1:
            rows.append({"Stay": str(k), heading: text})
        else:
            rows.append(
                {"Agent": game.agent_name(k), "Cost": f"{facts['costs'][k]:.6g}", "Action": text}
            )
    return Table.from_dicts(f"Equilibrium of {game.name}, N = {game.n_agents:,}", rows)


def _solution_lines(facts: dict[str, Any]) -> Iterator[str]:
    """Yield lines on the residual, uniqueness, tolls and total costs in a solution's `facts`.

    `facts` is the dict that `solve --json` prints. If it has a social optimum, there are lines for
    its cost and for the price of anarchy too.
    """
    yield (
        f"Residual {facts['residual']:.1e} (tolerance {facts['tolerance']:.0e}, "
        f"{facts['gradient']} gradients)."
    )
    if not facts["unique"]:
        yield "This is one of several equilibria."
    elif facts["proven_unique"]:
        kind = "variational equilibrium" if "tolls" in facts else "equilibrium"
        yield f"It is proven to be the only {kind}."
    else:
        yield "A search found no other equilibrium. That does not prove that there is none."

    if "tolls" in facts:
        yield f"Tolls, which no cost here includes: {' '.join(f'{t:.6g}' for t in facts['tolls'])}"
        if not facts["tolls_unique"]:
            yield "These tolls are not unique: others support the same actions."

    yield f"Total cost at the equilibrium: {facts['social_cost']:.8g}"
    if "note" in facts:
        yield facts["note"]
    if optimum := facts.get("social_optimum"):
        yield f"Total cost at the social optimum: {optimum['cost']:.8g}"
        if (anarchy := facts["price_of_anarchy"]) is None:
            yield "Price of anarchy: undefined, as the optimum is not positive"
        else:
            yield f"Price of anarchy: {anarchy:.6g}"


def check(
    game: GameName = "paper",
    agents: Agents = None,
    seed: Seed = None,
    samples: Annotated[int, typer.Option(help="Pairs to try where it samples.", min=1)] = 1000,
    as_json: AsJson = False,
    day: Day = None,
    test_day: TestDay = None,
) -> None:
    """Test the paper's assumptions on `game`, and print the findings as a table or as JSON.

    Example: nash-env check pseudo-monotone
    """
    chosen_game = _game_on_day(nash_env.make_game(game, agents, seed), day, test_day)
    assumptions = nash_env.check(chosen_game, samples)
    by_field = {field.name: getattr(assumptions, field.name) for field in fields(assumptions)}
    findings = {name: value for name, value in by_field.items() if isinstance(value, Finding)}
    examples = {
        name: finding.counter_example
        for name, finding in findings.items()
        if finding.counter_example
    }

    if as_json:
        facts = by_field | {name: finding.holds for name, finding in findings.items()}
        facts["modulus"] = _finite_or_none(assumptions.modulus)
        facts["counter_examples"] = {
            name: {"x": example.x.tolist(), "y": example.y.tolist(), "text": example.text}
            for name, example in examples.items()
        }
        print(json.dumps(facts))
        return

    show_table(_assumptions_table(chosen_game, assumptions))
    for name, example in examples.items():
        print_text(f"\nCounter-example to {name.replace('_', '-')}: {example.text}")
    verdicts = {assumptions.convex.holds, assumptions.pseudo_monotone.holds}
    if False in verdicts:
        print_text(
            "\nThe paper's assumptions fail: it needs convex costs and a pseudo-monotone map."
        )
    elif None in verdicts:
        print_text("\nNothing was found against the paper's assumptions. That does not prove them.")
    else:
        print_text("\nThe paper's assumptions hold.")
    if not chosen_game.defined_outside:
        print_text(
            "The paper also needs costs outside the sets. Without them, cala cannot play it."
        )


def _assumptions_table(game: nash_env.Game, assumptions: nash_env.Assumptions) -> Table:
    """Return a table of which `assumptions` hold in `game`.

    It has rows for convexity, monotonicity, pseudo-monotonicity and a unique equilibrium, and for
    the values of the monotonicity modulus and the Lipschitz constant.
    """
    words = {True: "holds", False: "fails", None: "no counter-example found (not a proof)"}

    def describe_constant(value: float, bound: str) -> str:
        """Return a constant's `value` as a table cell that says whether it is exact or sampled.

        A sampled value is only a bound, so it follows the words `bound`, such as "at most".
        """
        if not assumptions.exact:
            return f"{bound} {value:.4g} ({assumptions.samples:,} samples)"
        return f"{value:.6g} (exact, on the {'whole space' if assumptions.whole_space else 'sets'})"

    rows = [
        ["Convex in own action", words[assumptions.convex.holds]],
        ["Monotone", words[assumptions.monotone.holds]],
        ["Pseudo-monotone", words[assumptions.pseudo_monotone.holds]],
        ["Unique equilibrium", words[assumptions.unique.holds]],
        ["Monotonicity modulus", describe_constant(assumptions.modulus, "at most")],
        ["Lipschitz constant", describe_constant(assumptions.lipschitz, "at least")],
    ]
    title = f"The paper's assumptions in {game.name}, N = {game.n_agents:,}"
    return Table(title, ["Property", "Finding"], rows)


def list_names() -> None:
    """Print a table of the learners, and a table of the built-in games with their ids.

    Example: nash-env list
    """
    learners = [
        [name, recipe.summary, "yes" if recipe.rule.feasible else "no"]
        for name, recipe in LEARNERS.items()
    ]
    learners += [[name, entry.summary, "no"] for name, entry in TRAINERS.items()]
    show_table(Table("Learners", ["Name", "What it is", "Plays inside its set"], learners))
    if missing := missing_packages(*RL):
        print_text(how_to_install("Each RL baseline", *missing))

    games = [
        [name, f"nash_env/{STEMS[name]}-v0", _description(factory)]
        for name, factory in nash_env.GAMES.items()
    ]
    show_table(Table("Games", ["Name", "PettingZoo id", "What it is"], games))
    print_text("\nFor one agent's seat in Gymnasium, add Seat to the id: nash_env/ChargingSeat-v0.")


def _description(factory: GameFactory) -> str:
    """Return the second paragraph of the docstring of a built-in game's `factory`.

    That paragraph says what the game is. If there is none, the result is "".
    """
    paragraphs = (inspect.getdoc(factory) or "").split("\n\n")
    return paragraphs[1] if len(paragraphs) > 1 else ""


def _finite_or_none(value: float) -> float | None:
    """Return `value`, or None if it is infinite or NaN, which JSON cannot hold."""
    return value if math.isfinite(value) else None
