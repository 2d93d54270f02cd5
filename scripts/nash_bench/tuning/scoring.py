"""How good one candidate is, on seeds that no reported figure uses."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from nash_agents.registry import Recipe
from nash_bench.engine.measuring import answers, start
from nash_bench.results.ranking import MOST_OVERLOAD
from nash_bench.results.statistics import interquartile_mean
from nash_bench.sweeps.trainer import Hosted
from nash_env import LimitedGame, Solution, nash_gap
from nash_env.equilibrium.judging import Judge
from nash_env.numerics.arrays import Floats

FIRST_SEED = 1000
#: For each seed: `compare`'s score plus any overload, that overload, and the one that was played.
#: Or why the candidate failed.
Scores = list[list[float]] | str


@dataclass(frozen=True)
class Attempt:
    """One candidate on some seeds, with a judge for each.

    It is scored at the rounds `marks`, except the first, from which its play's overload counts.
    """

    recipe: Recipe
    seeds: Sequence[int]
    judges: Sequence[Judge]
    cost_noise: float
    marks: Sequence[int]

    def scores(self) -> Scores:
        if self.recipe.rule is Hosted and len(self.seeds) > 1:
            alone = [
                replace(self, seeds=[s], judges=[j]).scores()
                for s, j in zip(self.seeds, self.judges, strict=True)
            ]
            return next(
                (each for each in alone if isinstance(each, str)),
                [each[0] for each in alone if not isinstance(each, str)],
            )
        match, scores, summed = None, list[list[tuple[float, float]]](), list[Floats]()
        try:
            with threadpool_limits(1), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                match = playing = start(self.judges, [self.recipe], self.seeds, self.cost_noise)

                def measure() -> None:
                    if summed:
                        scores.extend(list(map(_score, *d)) for d in answers(playing, self.judges))
                    summed.append(playing.overloads.copy())

                match.play(self.marks, measure, lambda share: None)
        except MemoryError:
            raise
        except Exception as error:
            return str(error) or type(error).__name__
        finally:
            if match is not None:
                match.close()
        distance, overload = np.mean(scores, axis=0).T
        played = np.mean(np.diff(summed, axis=0) / np.diff(self.marks)[:, None], axis=0)
        rows = np.column_stack([distance + overload, overload, played])
        return [[float(f"{value:.4g}") for value in row] for row in rows]


def overloads(scores: list[list[float]]) -> bool:
    """Whether `compare` would rank it last, on these seeds."""
    own, played = interquartile_mean(np.array(scores)[:, 1:])
    return bool(own > MOST_OVERLOAD["overload"] or played > MOST_OVERLOAD["played_overload"])


def _score(solution: Solution, x: Floats) -> tuple[float, float]:
    """The error, and the overload."""
    error, game = solution.relative_error(x), solution.game
    if np.isnan(error):
        error = nash_gap(solution.tolled, x).sum()
    return float(error), float(game.overload(x) if isinstance(game, LimitedGame) else 0)
