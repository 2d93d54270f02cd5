"""Team files: all of a population's learners in one archive, laid out as policy files are."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nash_agents import saving
from nash_agents.population import Group, Population, as_slice, build_learner
from nash_agents.registry import LEARNERS, Recipe, find_learner, name_of, sides_of
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_count
from nash_env.numerics.generators import generator
from nash_env.sets.rebuilding import rebuild
from nash_env.sets.stacking import Roster
from nash_env.system.storage import check_format

FORMAT = 1
Header = dict[str, Any]


def pack(population: Population, pending: Floats | None, more: Header) -> bytes:
    """Return the file of a `population` whose `pending` actions await their rewards.

    Its header also holds the entries `more`.
    """
    groups, arrays = [], dict[str, Any]()
    for number, group in enumerate(population.groups):
        learner = group.learner
        entries, state = saving.describe(learner)
        entries["places"] = np.arange(population.shape[1])[group.places]
        entries |= {"side": group.side, "stream": group.stream, "observation": learner.observed()}
        entries["literal_options"] = saving.as_literals(learner.options)
        if population.sides[group.side].code:  # a user's class gets no option in another form
            entries["options"], entries["to_pass_again"] = {}, list(learner.options)
        entries["to_pass_again"] = sorted(
            entries["to_pass_again"] - entries["literal_options"].keys()
        )
        entries["pending"] = None
        if pending is not None:
            entries["pending"] = pending[:, group.places, : learner.sets.dimension]
        groups.append(entries)
        models = learner.unwrap()[0].export_models()
        arrays |= {f"state{number}.{name}": array for name, array in state.items()}
        arrays |= {f"models{number}.{name}": array for name, array in models.items()}
    header = {
        "kind": "team",
        "format": FORMAT,
        "rules": [_rule_name(side) for side in population.sides],
        "agents": population.agents,
        "sets": _described_sets(population),
        "seeds": population.shape[0],
        "groups": groups,
    }
    return saving.archive(header | population.view.describe() | more, arrays)


def _rule_name(recipe: Recipe) -> str:
    """Return the first of our names for a recipe's rule, or the "module:Class" of a user's."""
    names = (name for name, ours in LEARNERS.items() if ours.rule is recipe.rule)
    return next(names, name_of(recipe.code or recipe.rule))


def _described_sets(population: Population) -> list[list[Header]]:
    """Return each agent's set for each seed, or once for all seeds if they play one game."""
    try:
        return [[own.describe() for own in roster] for roster in population.distinct_rosters]
    except NotImplementedError as error:
        raise InputError("A file cannot hold an action set of your own class.") from error


def unpack(
    header: Header, arrays: Mapping[str, Any], passed: Mapping[str, Any]
) -> tuple[Population, Floats | None]:
    """Return the population and the pending actions of a file, with the code that was `passed`."""
    check_format(header, FORMAT, "It")
    needed = [name for group in header["groups"] for name in group["to_pass_again"]]
    if any(name not in LEARNERS for name in header["rules"]):  # a file chooses no import
        needed.append("learner")
    saving.require_passed_again(needed, passed)
    if unused := passed.keys() - {"learner", *needed}:
        raise InputError(f"A team goes on with the options that it had. Leave {min(unused)} out.")

    sides, view = _sides(header["rules"], passed.get("learner")), saving.read_view(header)
    seeds, agents = as_count(header["seeds"], "Its seeds"), np.array(header["agents"], np.int64)
    rosters = [Roster([rebuild(own) for own in sets]) for sets in header["sets"]]
    if len(header["groups"][0]["generators"]) != seeds or len(rosters) not in (1, seeds):
        raise InputError("Its seeds, sets and generators differ in number.")
    rosters *= seeds // len(rosters)
    groups, pending = [], np.zeros((seeds, len(agents), rosters[0].stacked.dimension))
    for number, entries in enumerate(header["groups"]):
        options = entries["options"] | saving.read_literals(entries["literal_options"])
        options |= {name: passed[name] for name in entries["to_pass_again"]}
        recipe = replace(sides[entries["side"]], options=options, with_state=None)
        places = np.array(entries["places"], np.int64)
        generators = [generator(0) for _ in range(seeds)]  # whose state is then replaced
        learner = build_learner(recipe, rosters, agents[places], generators, view)
        groups.append(Group(as_slice(places), learner, tuple(entries["stream"]), entries["side"]))
        state = _under(f"state{number}.", arrays)
        saved = saving.Saved(entries | {"format": saving.FORMAT}, options, {}, state)
        if (actions := saved.restore(learner)) is not None:
            groups[-1].write(actions, pending)
        learner.unwrap()[0].import_models(_under(f"models{number}.", arrays))
    played = sorted(place for entries in header["groups"] for place in entries["places"])
    if played != list(range(len(agents))):
        raise InputError("Its learners do not play each of its agents once.")
    is_pending = header["groups"][0]["pending"] is not None
    return Population(groups, sides, agents, rosters, view), pending if is_pending else None


def _under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {k.removeprefix(prefix): array for k, array in arrays.items() if k.startswith(prefix)}


def _sides(rules: list[str], learner: Any) -> list[Recipe]:
    """Return the recipe of each of the stored `rules`. A user's is taken from `learner`."""
    passed = [] if learner is None else [find_learner(side) for side in sides_of(learner)]
    by_class = {(side.code or side.rule).__qualname__: side for side in passed}
    sides = []
    for rule in rules:
        if rule in LEARNERS:
            sides.append(LEARNERS[rule])
        elif (class_name := rule.partition(":")[2]) in by_class:
            sides.append(by_class[class_name])
        else:
            raise InputError(f"It holds the learner {rule}. Pass that class as learner=.")
    held = {side.code or side.rule for side in sides}
    if not held.issuperset(side.code or side.rule for side in passed):
        raise InputError(f"It holds {' and '.join(rules)}, and not {name_of(learner)}.")
    return sides
