"""The results that ship with the package are complete, and still what the code computes."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from regadj.study import Grid, load_record, load_results
from regadj.study.compute import LABELS, compute_unit
from regadj.study.designs import ERRORS, Unit
from regadj.study.results import DATA, DESIGN, KEYS, key_table


def test_every_design_is_there_at_the_papers_scale():
    results = load_results()
    assert len(results.drop_duplicates(KEYS)) == len(results) == 12 * 15 * len(ERRORS) * len(LABELS)
    assert np.isfinite(results[["q25", "median", "q75"]]).all(axis=None)
    recorded = set()
    for run in load_record():
        grid = Grid(**run["grid"])
        supplied = {tuple(design[name] for name in DESIGN) for design in run["designs"]}
        assert supplied <= {unit[:4] for unit in grid.units()}
        recorded |= {(*design, grid.seeds, grid.draws) for design in supplied}
    assert sum(len(run["designs"]) for run in load_record()) == 12
    assert set(results[[*DESIGN, "seeds", "draws"]].itertuples(index=False)) == recorded
    assert {row[:4] for row in recorded} == {unit[:4] for unit in Grid().units()}
    assert {row[4:] for row in recorded} == {(50, 5000)}


def test_one_stored_population_is_recomputed():
    stored = pd.read_csv(DATA / "one_seed.csv.gz", keep_default_na=False)
    unit, exponents = Unit(*stored.loc[0, [*DESIGN, "seed"]]), stored.exponent.unique()
    pd.testing.assert_frame_equal(stored[KEYS], key_table(unit, exponents), check_dtype=False)
    found = compute_unit(unit, exponents, stored.draws[0])
    assert_allclose(found.values.ravel(), stored.value, rtol=1e-6)
