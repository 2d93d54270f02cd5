"""The runs of one or more folders, side by side. Only those of one game and budget share a case."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from nash_bench.results.checking import DAMAGE, check_record, checksum, explained, read_run, require
from nash_bench.results.folder import FORMAT, Folder, require_empty
from nash_bench.results.runs import MEASURES, Run, checkpoints
from nash_bench.results.score import planned_score
from nash_env import InputError
from nash_env.numerics.arrays import abridged
from nash_env.system.locking import held
from nash_env.system.memory import require_memory
from nash_env.system.storage import check_format, write_atomically

JOINED = "joined.json"
_IN_MEMORY = 6
Entry = dict[str, Any]


@dataclass(frozen=True)
class Source:
    """A folder that `compare` wrote: its name, its settings.json, and its runs."""

    name: str
    record: dict[str, Any]
    runs: list[Run]

    @property
    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = self.record["sweep"]
        return settings

    @property
    def release(self) -> str:
        return str(self.record["versions"].get("nash-env", "unknown"))


def sources_in(path: Path) -> list[Source]:
    """The folder itself, or those that were joined in it."""
    if not (file := path / JOINED).is_file():
        folder = Folder.read(path)
        return [Source(str(path), folder.record, folder.runs())]
    require_memory(_IN_MEMORY * file.stat().st_size, f"Reading {file}")
    try:
        check_format(content := json.loads(file.read_bytes()), FORMAT, "It")
        require(content.keys() <= {"format", "sources", "checksum"}, "it has an unknown part")
        now = checksum(content["sources"])
        require(content.get("checksum", now) == now, "it was changed after it was written")
        sources = list(map(_read_source, content["sources"]))
        Results(sources)
    except DAMAGE as error:
        raise InputError(
            f"Cannot use {file} ({explained(error)}). Join its folders again, into a new one."
        ) from error
    return sources


def _read_source(stored: Entry) -> Source:
    check_record(record := stored["record"])
    return Source(
        stored["name"], record, [read_run(run, record["sweep"]) for run in stored["runs"]]
    )


def _identities(sources: Sequence[Source]) -> dict[str, str]:
    """Return the name of each run's learner, under a digest of its game, seed and figures."""
    names = {}
    for source in sources:
        for run in source.runs:
            name = source.settings["learners"][run.learner]["name"]
            game = [source.settings["cases"][run.case][key] for key in ("game", "cost_noise")]
            names[checksum([name, game, run.seed, run.measures, run.actions])] = name
    return names


def _precedence(run: Run) -> tuple[bool, bool, str]:
    """Order two runs for one place, so that the same is kept whichever folder comes first."""
    return bool(run.failure), run.actions is None, checksum(run.measures)


class Results:
    """`settings` and `runs` are those of one sweep, in which a case may lack some learners.

    Attributes:
        expected: how many runs the sources would have, were they all finished.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources, self._rounds = sources, sources[0].settings["rounds"]
        self._cases: list[Entry] = []
        self._members: list[list[tuple[Entry, Source]]] = []
        learners, numbers = _learners(sources)
        runs: dict[tuple[int, int, int], Run] = {}
        placed = [[self._place(case, s) for case in s.settings["cases"]] for s in sources]
        planned = [defaultdict[int, set[int]](set) for _ in self._cases]
        for source, own, places in zip(sources, numbers, placed, strict=True):
            for place, learner in product(places, own):
                planned[place][learner].update(source.settings["seeds"])
            common = [
                self._common(*pair) for pair in zip(places, source.settings["cases"], strict=True)
            ]
            for run in source.runs:
                moved = replace(run, case=places[run.case], learner=own[run.learner])
                if cut := common[run.case]:
                    moved = moved.only(cut)
                if moved.key in runs:
                    moved = min(runs[moved.key], moved, key=_precedence)
                runs[moved.key] = moved
        self.runs = list(runs.values())
        self.expected = sum(len(seeds) for case in planned for seeds in case.values())
        self.settings: dict[str, Any] = {
            "cases": self._cases,
            "learners": learners,
            "rounds": self._rounds,
            # How many runs each case has if all of its learners played all of its seeds.
            "whole": [len(case) * len(set().union(*case.values())) for case in planned],
        }

    @classmethod
    def read(cls, *paths: Path) -> "Results":
        return cls([source for path in paths for source in sources_in(path)])

    def _place(self, case: Entry, source: Source) -> int:
        """The number of the case that this one joins, or begins under a name of its own."""
        rivals = [
            rival
            for other in self.sources
            for rival in other.settings["cases"]
            if _same_contest(case, source, rival, other)
        ]
        # Where no score suits all, each stays with its own, whichever folder comes first.
        is_one_table = _share_a_score(rivals)

        def fits(member: Entry, other: Source) -> bool:
            if other is source or not _same_contest(case, source, member, other):
                return False
            is_scored_alike = is_one_table or planned_score(case) == planned_score(member)
            return is_scored_alike and _share_a_score([case, member])

        matching = [
            place
            for place, members in enumerate(self._members)
            if all(fits(*member) for member in members)
        ]
        if matching:
            place = min(matching, key=lambda k: self._cases[k]["game"] != case["game"])
            self._members[place].append((case, source))
            joined = self._cases[place]
            marks = (checkpoints(joined["rounds"], each) for each in (joined, case))
            joined["measure_at"] = sorted(set(next(marks)) & set(next(marks)))
            joined["measures"] = sorted(_measures(joined) & _measures(case))
            return place
        name, rounds = case["game"], source.settings["rounds"]
        if any(c["game"] == name and c["rounds"] != rounds for c in self._cases):
            name += f" ({rounds:,} rounds)"
        taken = {(c["game"], c["agents"], c["cost_noise"]) for c in self._cases}
        while (name, case["agents"], case["cost_noise"]) in taken:
            name += "'"
        self._cases.append(case | {"game": name, "rounds": rounds})
        self._members.append([(case, source)])
        return len(self._cases) - 1

    def _common(self, place: int, case: Entry) -> list[int] | None:
        """Which checkpoints of a case all that joined it share, or None if that is all."""
        joined = self._cases[place]
        own, shared = checkpoints(joined["rounds"], case), set(checkpoints(0, joined))
        return [k for k, mark in enumerate(own) if mark in shared] if own[len(shared) :] else None

    def notes(self) -> list[str]:
        """What a reader must know of the joining."""
        notes = []
        if len({source.release for source in self.sources}) > 1:
            each = ", ".join(f"{source.name} from {source.release}" for source in self.sources)
            notes.append(f"These results come from different releases of nash-env: {each}.")
        if any(len(members) < len(self.sources) for members in self._members):
            notes.append(
                "The folders differ in games, noise, rounds or scores, and those are ranked apart."
            )
        return notes

    def save(self, path: Path) -> None:
        """Write all sources into one file in `path`. An earlier join there must lose no run."""
        if not (path / JOINED).exists():
            require_empty(path)
        with held(path):
            if (path / JOINED).exists():
                self._require_all_runs_of(path)
            sources = [asdict(source) for source in self.sources]
            content = {"format": FORMAT, "sources": sources, "checksum": checksum(sources)}
            write_atomically(path / JOINED, json.dumps(content, separators=(",", ":")) + "\n")

    def _require_all_runs_of(self, path: Path) -> None:
        kept = _identities(self.sources)
        if lost := [name for run, name in _identities(sources_in(path)).items() if run not in kept]:
            raise InputError(
                f"{path} holds {len(lost):,} runs of {abridged(sorted(set(lost)))} that these "
                f"folders lack. To add to them, name {path} among the folders too. To leave them "
                "out, use another --out."
            )


def _measures(case: Entry) -> set[str]:
    return set(case.get("measures", MEASURES))


def _share_a_score(cases: Sequence[Entry]) -> bool:
    """Tell whether all `cases` measured the figure by which one of them is ranked."""
    return bool({planned_score(case) for case in cases}.intersection(*map(_measures, cases)))


def _same_contest(case: Entry, source: Source, other: Entry, its: Source) -> bool:
    """Tell whether two cases are one game, with one noise and one budget."""
    if source.settings["rounds"] != its.settings["rounds"]:
        return False
    keys = ["agents", "cost_noise", "drawn_by_seed", "days", "nights"]
    defined = ["definition" in each for each in (case, other)]
    if all(defined) or (any(defined) and case["drawn_by_seed"]):
        keys.append("definition")
    # A fingerprint is of the first seed's draw. For other draws, a built-in game's name stands.
    same_draw = source.settings["seeds"][0] == its.settings["seeds"][0]
    keys.append("fingerprint" if same_draw or not case["drawn_by_seed"] else "game")
    return all(case.get(key) == other.get(key) for key in keys)


def _learners(sources: Sequence[Source]) -> tuple[list[Entry], list[list[int]]]:
    """The distinct learners, and their numbers in each source. Other code makes another learner."""
    found: dict[str, tuple[Entry, Source]] = {}
    keys: list[list[str]] = [[] for _ in sources]
    for source, own in zip(sources, keys, strict=True):
        for learner in source.settings["learners"]:
            own.append(json.dumps([learner, source.release, source.record.get("code")]))
            found.setdefault(own[-1], (learner, source))
    learners: list[Entry] = []
    for learner, source in found.values():
        name = learner["name"]
        if len(releases := [s.release for each, s in found.values() if each["name"] == name]) > 1:
            name += f" ({source.release if releases.count(source.release) == 1 else source.name})"
        while any(each["name"] == name for each in learners):
            name += "'"
        learners.append(learner | {"name": name, "release": source.release})
    return learners, [[list(found).index(key) for key in own] for own in keys]
