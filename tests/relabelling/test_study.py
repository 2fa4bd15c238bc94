import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

from pymc_lca.studies import known_labels
from pymc_lca.studies.label_switching import compare_methods, main
from tests.exactness.harness import assert_exact


def test_the_poisson_sampler_has_the_posterior_means():
    scenario, rng = known_labels.SCENARIOS["scenario_3"], np.random.default_rng(0)
    y, axis = scenario.simulate(rng), np.linspace(0.05, 60, 400)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    joint = known_labels.log_joint(y, {"weight": scenario.truth["weight"], "mean": grid})
    log_prior = (0.2 * np.log(grid) - 0.2 * grid).sum(axis=1)
    expected = softmax(logsumexp(joint, axis=2).sum(axis=1) + log_prior) @ grid
    assert_exact(known_labels.gibbs(scenario, y, 10_000, rng)["mean"], expected)


def test_the_command_shows_that_ordering_fails_where_the_means_overlap(tmp_path, capsys):
    out = tmp_path / "study.csv"
    options = "--cases scenario_4 --methods kl order --replicates 1 --draws 500 --out"
    main([*options.split(), str(out)])
    right = pd.read_csv(out).set_index("method")["right"]
    assert right["kl"] > 0.95 and right["order"] < 0.8
    assert "Share of draws with the right labels" in capsys.readouterr().out


@pytest.mark.slow
def test_our_own_models_are_relabelled():
    cases = ["three_class", "dean_raftery_polytomous"]
    results = compare_methods(cases, ["allocation", "avp"], replicates=1, draws=200)
    assert (results["right"] > 0.95).all()
