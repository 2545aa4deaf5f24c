"""What earlier releases pickled still loads, and gives the results that it gave then."""

import gzip
import pickle
from pathlib import Path

import pyomo.environ as pyo
import pytest
from make_pickles import results

import pyomo_wdro as wdro

STORED = {
    f"{path.stem.removeprefix('pickles_')} {name}": sample
    for path in sorted(Path(__file__).with_name("stored").glob("pickles_*.gz"))
    for name, sample in pickle.loads(gzip.decompress(path.read_bytes())).items()
}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_pickle_gives_the_same_results(name):
    pickled, expected = STORED[name]
    sample = pickle.loads(pickled)
    assert repr(sample)
    pickled_again = pickle.dumps(sample)
    assert results(sample) == pytest.approx(expected, rel=2e-6)
    assert results(pickle.loads(pickled_again)) == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("name", ["hull", "hull per sample", "operations", "penalised CVaR"])
def test_a_stored_block_is_still_as_built_and_takes_new_data(name):
    m = pickle.loads(STORED[f"4d39cb0 {name}"][0])
    before = wdro.solve(m).objective
    for block in m.block_data_objects():
        if hasattr(block, "set_data"):
            block.set_data(block.data.subset(range(18)))
    result = wdro.solve(m)
    assert (result.status, result.message) == ("optimal", "")
    assert result.objective != pytest.approx(before)


@pytest.mark.parametrize("release", ["c4609ce", "4d39cb0"])
def test_a_stored_lazy_block_still_stops_a_plain_solver(release):
    m = pickle.loads(STORED[f"{release} solved model"][0])
    with pytest.raises(wdro.ModelError, match="unfinished relaxation"):
        pyo.SolverFactory("highs").solve(m)
