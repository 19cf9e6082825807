"""Rerunning an experiment on its own covariates, with outcomes whose true effect is known."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regadj.analysis.settings import Settings
from regadj.designs.assignments import random_assignments
from regadj.designs.definitions import for_design
from regadj.designs.trial import DesignedTrial
from regadj.diagnosis.outcomes import ideal_sd, make_outcomes
from regadj.estimators import Array
from regadj.methods import METHODS, Trial
from regadj.simulation.assignments import Seed
from regadj.simulation.batch import Evaluator
from regadj.simulation.measures import t_quantile
from regadj.simulation.progress import with_progress

_EXAMPLES = 10


class Stress(NamedTuple):
    """What a stress test found."""

    table: pd.DataFrame  # by outcomes, trim and method
    degenerate: int  # how many assignments were, without trimming
    examples: list[NDArray[np.intp]]  # the first few of them


def stress_test(
    trials: dict[float, Trial],
    methods: list[str],
    settings: Settings,
    *,
    draws: int,
    rng: np.random.Generator,
    progress: bool,
) -> Stress:
    """Each method's bias, RMSE and coverage. `methods` must include the difference in means.

    `trials` has the covariates for each amount of trimming, 0 included. All of them meet the same
    outcomes and assignments, and share the untrimmed covariates' sigma_n as a unit.
    """
    untrimmed = trials[0]
    design = untrimmed.design if isinstance(untrimmed, DesignedTrial) else None
    outcomes = make_outcomes(untrimmed, rng)
    y1, y0 = np.stack(list(outcomes.values()), axis=1)
    evaluators = {
        trim: Evaluator(
            trial.Z,
            y1,
            y0,
            methods,
            variances=[settings.variance],
            convention=settings.convention,
            design=design,
        )
        for trim, trial in trials.items()
    }

    # By trim, then method, draw and outcome. The true effect is 0, so an estimate is an error.
    shape = (len(methods), draws, len(outcomes))
    errors = {trim: np.empty(shape) for trim in trials}
    covered = {trim: np.empty(shape, dtype=bool) for trim in trials}
    done, degenerate, examples = 0, 0, list[NDArray[np.intp]]()
    for arms in with_progress(_assignments(untrimmed, draws, rng), draws, progress):
        batch = slice(done, done + len(arms))
        done += len(arms)
        for trim, evaluator in evaluators.items():
            found = evaluator.run(arms)
            for m, method in enumerate(methods):
                critical = t_quantile(settings.level, found.df[method][0])
                half_width = critical * np.sqrt(found.variances[method][0])
                errors[trim][m, batch] = found.estimates[method]
                covered[trim][m, batch] = np.abs(found.estimates[method]) <= half_width
            if trim == 0:
                degenerate += int(found.degenerate.sum())
                examples += list(arms[found.degenerate][: _EXAMPLES - len(examples)])

    parts, baseline = [], methods.index("difference")
    for k, name in enumerate(outcomes):
        unit = ideal_sd(y1[k], y0[k], untrimmed)
        for trim in trials:
            columns = measures(errors[trim][..., k] / unit, covered[trim][..., k], baseline)
            parts.append(
                pd.DataFrame({"outcomes": name, "trim": trim, "method": methods} | columns)
            )
    table = pd.concat(parts, ignore_index=True)
    if design is not None:
        table["unbiased"] = [for_design(METHODS[name], design).unbiased for name in table["method"]]
        # The clusters' totals are centred at the observed mean. Leave-one-out is unmoved by that
        # only if every fit finds the slope on size, which a degenerate one need not.
        if degenerate and np.ptp(design.units):
            table.loc[table["method"] == "leave_one_out", "unbiased"] = False
    return Stress(table, degenerate, examples)


def own_stream(rng: Seed) -> np.random.Generator:
    """A generator that the seed fixes, but whose numbers the seed itself never gives.

    Covariates made up with the same seed would otherwise be the "noise" outcomes themselves.
    """
    entropy = np.random.default_rng(rng).integers(2**32, size=8)
    return np.random.default_rng([*entropy, *b"diagnose"])


def measures(errors: Array, covered: NDArray[np.bool_], baseline: int) -> dict[str, Any]:
    """The measures and their Monte Carlo errors, from arrays indexed by method and draw.

    The RMSE ratio is against the method in row `baseline`, and its error is by the delta method.
    """
    draws, squares = errors.shape[1], errors**2
    rmse = np.sqrt(squares.mean(axis=1))
    ratio = rmse / rmse[baseline]
    relative = squares / rmse[:, None] ** 2
    influence = ratio[:, None] * (relative - relative[baseline]) / 2
    shrunk = (covered.sum(axis=1) + 2) / (draws + 4)  # so that a coverage of 1 still has an error
    return {
        "bias": np.abs(errors.mean(axis=1)),
        "bias_error": errors.std(axis=1, ddof=1) / np.sqrt(draws),
        "rmse": rmse,
        "rmse_ratio": ratio,
        "rmse_ratio_error": influence.std(axis=1) / np.sqrt(draws),
        "coverage": covered.mean(axis=1),
        "coverage_error": np.sqrt(shrunk * (1 - shrunk) / draws),
    }


def _assignments(trial: Trial, draws: int, rng: np.random.Generator) -> Iterator[NDArray[np.intp]]:
    """Randomizations of all the arms, a few at a time."""
    if isinstance(trial, DesignedTrial):
        yield from random_assignments(trial.design, trial.arms, draws, rng, all_arms=True)
        return
    places = np.repeat(np.arange(len(trial.sizes)), trial.sizes)
    batch = max(1, 500_000 // len(places))
    for start in range(0, draws, batch):
        yield rng.permuted(np.tile(places, (min(batch, draws - start), 1)), axis=1)
