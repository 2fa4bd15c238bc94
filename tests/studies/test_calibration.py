import pytest

from pymc_lca.studies import calibration


def p_values(replicates, **keywords):
    ranks = calibration.calibration_ranks(replicates, progressbar=False, **keywords)
    assert ranks.isin(range(calibration.N_DRAWS + 1)).all(axis=None)
    return calibration.uniformity(ranks)["p"]


@pytest.mark.slow
def test_the_sampler_is_calibrated():
    assert p_values(300).min() > 0.001


def test_a_wrong_prior_is_caught():
    assert p_values(15, thin=1, sampler_sd=0.5)["mean square of the item logits"] < 1e-6


def test_the_command_prints_a_table(capsys):
    calibration.main(["--replicates", "2", "--thin", "1"])
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "2 replicates of 29 draws, 1 sweeps apart."
    assert lines[4].startswith("| number of classes |")
    assert len(lines) == 11
