"""Reasons to doubt an estimate that lie in the design alone, each as the text of a warning."""

import numpy as np

from regadj.designs.clusters import effective_number
from regadj.designs.design import Design
from regadj.estimators import Array
from regadj.methods import CONTROL, TREATED
from regadj.tables.experiment import Experiment

# These limits come from simulations, which the manual describes under "Blocks and clusters".
FEWEST_CLUSTERS = 15  # in the smaller arm, in effect
FEWEST_SKEWED_CLUSTERS = 25  # the same, if unequal sizes take over a quarter off their number
MOST_UNEVEN_SHARES = 0.02  # the SD over blocks of an arm's share
MOST_UNEVEN_SIZES = 0.1


def about_the_interval(experiment: Experiment) -> list[str]:
    """The doubts that hold for every method's interval."""
    return _cells_of_one(experiment) + _few_clusters(experiment)


def about_the_method(experiment: Experiment, method: str) -> list[str]:
    """If this method does not suit the design."""
    if method == "ancova":
        return _unequal_shares(experiment)
    if method == "difference":
        return _unequal_sizes(experiment)
    return []


def few_pairs(experiment: Experiment, rank: int, convention: str) -> list[str]:
    """If the pairs are too few for an interval whose degrees of freedom ignore the slopes."""
    design = experiment.design
    if design is None or not design.paired or not rank or convention == "sandwich":
        return []
    if len(design.blocks) >= 3 * rank + 8:
        return []
    return [
        f"There are so few pairs that the interval may be too short: {len(design.blocks)}, for "
        f"covariates of rank {rank}. Below about {3 * rank + 8}, 95% intervals can cover less than "
        "93% of the time. Use fewer covariates, or convention='sandwich' with any method but "
        "ridge. The p-value of randomization_test is valid here."
    ]


def _cells_of_one(experiment: Experiment) -> list[str]:
    layout, arms = experiment.layout, experiment.arms
    if layout is None or layout.blocks is None or layout.design.paired:
        return []
    return [
        f"Arm {arms.labels[code]!r} has only one {layout.row} in {layout.blocks.describe(single)}. "
        "The variance there is borrowed from the arm's other blocks, which assumes that it is "
        "like theirs. To avoid this, merge each such block with a similar one."
        for role, code in ((TREATED, arms.treated), (CONTROL, arms.control))
        if (single := layout.design.cells[role] == 1).any()
    ]


def _few_clusters(experiment: Experiment) -> list[str]:
    layout = experiment.layout
    if layout is None or layout.clusters is None:
        return []
    sizes, counts = layout.design.units, layout.design.cells.sum(axis=1)
    fewer = min(counts[TREATED], counts[CONTROL])
    efficiency = effective_number(sizes) / len(sizes)
    in_effect = fewer * efficiency
    fewest = FEWEST_CLUSTERS if efficiency >= 0.75 else FEWEST_SKEWED_CLUSTERS
    if round(in_effect, 1) >= fewest:
        return []
    unequal = ""
    if round(in_effect, 1) < fewer:
        largest = layout.clusters.describe(np.arange(len(sizes)) == sizes.argmax())
        unequal = (
            f", which count as {in_effect:.1f} since their sizes differ (the largest, {largest}, "
            f"has {sizes.max():,} of {sizes.sum():,} units)"
        )
    return [
        "There are so few clusters that the interval may be too short: the smaller arm has "
        f"{fewer} clusters{layout.clusters.of_columns}{unequal}. Below about {fewest}, 95% "
        "intervals can cover less than 93% of the time. The p-value of randomization_test is "
        "valid here."
    ]


def _unequal_shares(experiment: Experiment) -> list[str]:
    layout, arms = experiment.layout, experiment.arms
    if layout is None or layout.blocks is None or layout.design.paired:
        return []
    design = layout.design
    shares = design.cells / design.blocks.sizes
    spreads = np.sqrt((shares - shares @ design.shares[:, None]) ** 2 @ design.shares)
    if spreads.max() <= MOST_UNEVEN_SHARES:
        return []
    role = TREATED if spreads[TREATED] > MOST_UNEVEN_SHARES else int(spreads.argmax())
    label, share = arms.labels[arms.order[role]], shares[role]
    low, high = (
        layout.blocks.describe(np.arange(len(share)) == b) for b in (share.argmin(), share.argmax())
    )
    return [
        f"The blocks have unequal shares in arm {label!r}, from {share.min():.0%} in {low} to "
        f"{share.max():.0%} in {high}. ANCOVA weights blocks by precision and not by size, so it "
        "misses the average effect if the effect differs between them. Use method='debiased', or "
        "any other."
    ]


def _unequal_sizes(experiment: Experiment) -> list[str]:
    layout = experiment.layout
    if layout is None or layout.blocks is None or len(layout.design.blocks) == 1:
        return []
    uneven = _unevenness(layout.design)
    if uneven @ layout.design.shares <= MOST_UNEVEN_SIZES:
        return []
    worst = layout.blocks.describe(np.arange(len(uneven)) == uneven.argmax())
    return [
        f"The blocks hold few clusters, of unequal size, most of all {worst}. The difference in "
        "means may then be biased and its interval too short, however many blocks there are. Use "
        "method='leave_one_out', which is exactly unbiased unless all but a few clusters have the "
        "same size."
    ]


def _unevenness(design: Design) -> Array:
    """By block: the coefficient of variation of its clusters' sizes, over its smaller cell.

    A cell's mean is a ratio of two random totals, and its bias is of this order.
    """
    blocks, sizes = design.blocks, design.units.astype(float)
    variation = np.sqrt(blocks.means(blocks.centre(sizes) ** 2)) / blocks.means(sizes)
    return variation / design.cells[[TREATED, CONTROL]].min(axis=0)
