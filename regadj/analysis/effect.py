"""`ate` and `compare`: the estimators behind one checked call."""

from collections.abc import Hashable
from typing import Any

from regadj import doubts, methods
from regadj.analysis import fitting
from regadj.analysis.display import left_out
from regadj.analysis.fitting import Settings
from regadj.analysis.results import ATEResult, Comparison
from regadj.checks import Doubt
from regadj.tables.experiment import prepare


def ate(
    outcome: Any,
    treatment: Any,
    covariates: Any = None,
    *,
    data: Any = None,
    blocks: Any = None,
    clusters: Any = None,
    method: str = "debiased",
    variance: str = "HC3",
    convention: str = "paper",
    trim: float = 0.0,
    level: float = 0.95,
    treated: Hashable = None,
    control: Hashable = None,
    drop_missing: bool = False,
) -> ATEResult:
    """Estimate the average treatment effect in a randomized experiment.

    Without `blocks` or `clusters` it is taken to be completely randomized. The interval is for the
    average effect on these units. One for a population that they were sampled from may need to be
    wider.

    Parameters
    ----------
    outcome, treatment
        Each unit's outcome and arm: arrays or Series, or names of columns in `data`.
    covariates
        Pre-treatment covariates: a matrix or frame with one row for each unit, or, with `data`,
        a list of names or a formula such as ``"(age + educ)**2 + C(site)"``. A formula is
        code, so never take one from someone you do not trust. Covariates are centred on all
        units, and constant or redundant columns are harmless. Text and categories become
        indicators. A missing value gets an indicator of its own, and its row is kept.
    data
        A pandas or polars data frame that holds the named columns.
    blocks
        The groups that were randomized separately, such as sites: each unit's label, or the name
        of a column, or a list of names, which are crossed. Matched pairs are recognised, and so
        are other small blocks, of any mix of sizes.
    clusters
        The groups that were assigned as wholes, such as villages, given likewise in one column.
        The methods that adjust analyse the clusters' totals, with size as a covariate. The
        effect is still the average over units.
    method
        "debiased" (Lei and Ding's), "lin", "leave_one_out", "ridge" (leave-one-out with slopes
        that are shrunk), "ancova" (common slopes) or "difference" (no adjustment). For the last
        three, 2 units in an arm are enough, though ANCOVA needs more units than coefficients.
        Leave-one-out, ridge and the difference are exactly unbiased, except with clusters that
        differ in size. There leave-one-out alone stays so, provided that in no assignment does a
        fit lack a direction or have a leverage of 1.
    variance
        "HC0", "HC1", "HC2" or "HC3". With `clusters`, "CR0", "CR1" or "CR2" asks for the
        regression on units with estimatr's cluster-robust errors, in place of the analysis of
        totals. `method` must then be "lin", "ancova" or "difference", and a cluster may hold both
        arms.
    convention
        Whose definition of that variance: "paper" (as printed), "authors" (as in the code behind
        the paper's figures) or "sandwich" (estimatr and statsmodels, with a t interval).
        ANCOVA always takes its own sandwich variance. Ridge ignores both this and `variance`:
        it uses its errors in predicting held-out units, and Welch's t interval. Under blocks
        or clusters "paper" and "authors" are the same, and have a t interval; and "difference"
        is estimatr's difference_in_means, whatever is asked for.
    trim
        Clip each covariate at its `trim` and `1 - trim` quantiles. No row is dropped.
    level
        The confidence level.
    treated, control
        The labels of the arms to compare. A 0/1 or boolean treatment needs neither, other pairs
        of labels need one of them, and three or more arms need both.
    drop_missing
        Leave out the rows that have no outcome, treatment, block or cluster, which are otherwise
        an error. A block or pair that is left without an arm is left out whole, with a warning.

    Raises
    ------
    ValueError
        If an arm is too small for the method, the covariates determine the treatment, a block
        lacks an arm, or a cluster spans arms or blocks.

    Warns
    -----
    DegenerateDesignWarning
        At most once, with every doubt that merits it: for instance a skewed outcome in a small
        arm, a dominant cluster, or a covariate that looks measured after treatment. The result's
        `doubts` holds them, and also the notes that do not.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 5))
    >>> t = rng.permutation(200) < 80
    >>> ate(X.sum(axis=1) + 2 * t + rng.normal(size=200), t, X)
    Average effect of True against False
      estimate       2.03995
      std. error     0.154818
      95% interval   1.73651 to 2.34339
      p-value        1.2e-39
      method         debiased, HC3 (paper)
      units          80 treated, 120 control
      covariates     rank 5, max leverage 0.0759
    """
    chosen = methods.find(method)
    settings = Settings(variance, convention, trim, level)
    experiment = prepare(
        outcome,
        treatment,
        covariates,
        data,
        blocks,
        clusters,
        treated,
        control,
        drop_missing,
        settings.unit_level,
    )
    trial = experiment.trial(trim, chosen.adjusts)
    fitting.check(chosen, experiment, trial, trim)
    result = fitting.analyse(chosen, experiment, trial, settings)
    doubts.warn(result.doubts)
    return result


def compare(
    outcome: Any,
    treatment: Any,
    covariates: Any = None,
    *,
    data: Any = None,
    blocks: Any = None,
    clusters: Any = None,
    variance: str = "HC3",
    convention: str = "paper",
    trim: float = 0.0,
    level: float = 0.95,
    treated: Hashable = None,
    control: Hashable = None,
    drop_missing: bool = False,
) -> Comparison:
    """Estimate the effect by every method, for one table and one forest plot.

    The arguments are those of `ate`, without `method`. Choose the method to report before you
    look: the table shows how much that choice mattered. A method for which an arm is too small
    is left out, with a warning.

    Examples
    --------
    >>> data = {"y": [1, 3, 2, 6, 4, 7, 5, 9] * 5, "t": [0, 0, 0, 0, 1, 1, 1, 1] * 5}
    >>> data["x"] = [1, 2, 2, 5, 2, 3, 1, 4] * 5
    >>> compare("y", "t", ["x"], data=data).to_frame()[["estimate", "std_error"]].round(2)
                   estimate  std_error
    method
    difference         3.25       0.62
    ancova             3.25       0.25
    lin                3.25       0.24
    debiased           3.26       0.24
    leave_one_out      3.27       0.24
    ridge              3.27       0.24
    """
    settings = Settings(variance, convention, trim, level)
    experiment = prepare(
        outcome,
        treatment,
        covariates,
        data,
        blocks,
        clusters,
        treated,
        control,
        drop_missing,
        settings.unit_level,
    )
    trial = experiment.trial(trim)
    able, refused = fitting.able(experiment, trial, trim)
    results = {one.name: fitting.analyse(one, experiment, trial, settings) for one in able}
    # A cluster-robust variance is asked for in the knowledge that only regressions have one.
    expected = [
        name for name in refused if settings.unit_level and not methods.find(name).unit_level
    ]
    unexpected = left_out({name: why for name, why in refused.items() if name not in expected})
    reasons = [Doubt("left_out", text) for text in unexpected]
    for result in results.values():  # each kind of doubt as the first method to warn of it has it
        known = {doubt.code for doubt in reasons}
        reasons += [doubt for doubt in result.doubts if doubt.warns and doubt.code not in known]
    doubts.warn(reasons)
    return Comparison(results, refused=refused)
