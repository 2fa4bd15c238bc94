"""Bias and coverage of the three-step estimates, beside the likeliest class and StepMix."""

import importlib.util
import warnings

import numpy as np
import pandas as pd

import pymc_lca as lca
from tests.benchmarks.peers import NOT_INSTALLED

SIGNS = 2 * [[1, -1, -1], [-1, 1, -1], [-1, -1, 1]]
TRUTH = {"log odds 0": 1.0, "log odds 1": -0.5, "difference 1": 1.0, "difference 2": 2.0}
N_COMPARED = 20  # surveys that StepMix fits too


def design_of(separation, n):
    return lca.SimulationDesign(
        n=n,
        item_logit={f"y{m}": separation * np.array(signs) for m, signs in enumerate(SIGNS)},
        membership_coef={"Intercept": [0.9, 0.5], "x": [1.0, -0.5]},
        covariates={"x": "normal(0, 1)"},
    )


def named_fit(design, table, rng):
    """Three classes by maximum likelihood, each named after the true class that it found."""
    ml = lca.fit_ml(
        table, design.items, n_classes=3, n_starts=5, random_seed=rng, progressbar=False
    )
    true = true_classes(ml.class_probabilities, table)
    return lca.name_classes(ml, [f"true {klass}" for klass in true]), true


def true_classes(probabilities, table):
    """Of the fitted classes, in their order."""
    return pd.DataFrame(probabilities).groupby(table["true_class"]).mean().idxmax().to_numpy()


def by_likeliest_class(table, likeliest):
    from sklearn.linear_model import LogisticRegression

    slopes = LogisticRegression(C=np.inf).fit(table[["x"]], likeliest).coef_[:, 0]
    means = np.linalg.lstsq(np.c_[np.eye(3)[likeliest], table["x"]], table["y"], rcond=None)[0]
    return np.r_[slopes[:2] - slopes[2], means[1:3] - means[0]]


def by_stepmix(table, items):
    """Its two-step log odds ratios, and its BCH means, which it cannot adjust."""
    from stepmix.stepmix import StepMix

    def fitted(column, part, **structure):
        settings = {"measurement": "binary", "n_init": 5, "abs_tol": 1e-8, "progress_bar": 0}
        model = StepMix(3, random_state=1, **settings, **structure)
        model.fit(table[items] - 1, table[[column]])
        order = true_classes(model.predict_proba_class(table[items] - 1), table).argsort()
        return model.get_parameters()["structural"][part][order, -1]

    newton = {"method": "newton-raphson", "lr": 1.0}
    slopes = fitted("x", "beta", n_steps=2, structural="covariate", structural_params=newton)
    means = fitted("y", "means", n_steps=3, correction="BCH", assignment="soft")
    return np.r_[slopes[:2] - slopes[2], means[1:] - means[0]]


def replicate(seed, has_peer):
    design, rng = design_of(1.3, 2000), np.random.default_rng(seed)
    table = lca.simulate(design, random_seed=rng)
    unrelated = table["x"] + rng.normal(size=len(table))
    table["y"] = unrelated + table["true_class"]
    ml, true = named_fit(design, table, rng)
    likeliest = true[np.argmax(ml.class_probabilities, axis=1)]

    def differences(outcome, **options):
        found = lca.distal_means(ml, outcome, reference="true 0", random_seed=rng, **options)
        return found.sort_index()

    odds = lca.three_step_odds_ratios(ml, table["x"], "true 2", random_seed=rng)
    slopes = np.log(odds.loc["x"].sort_index().iloc[:, :3])
    estimate, lower, upper = np.vstack([slopes, differences(table["y"], adjust=table["x"])]).T
    rows = pd.DataFrame({"truth": pd.Series(TRUTH), "estimate": estimate})
    rows["covered"] = rows["truth"].between(lower, upper)
    rows["null_rejected"] = differences(unrelated, adjust=table["x"]).attrs["p_value"] < 0.05
    if has_peer:
        rows["likeliest"] = by_likeliest_class(table, likeliest)
    if has_peer and seed < N_COMPARED:
        unadjusted = np.r_[estimate[:2], differences(table["y"])["estimate"]]
        rows["gap_to_stepmix"] = abs(unadjusted - by_stepmix(table, list(design.items)))
    return rows


def run(quick=False):
    warnings.simplefilter("ignore")  # of estimates on the boundary
    has_peer = importlib.util.find_spec("stepmix") is not None  # which brings scikit-learn
    rows = pd.concat(replicate(seed, has_peer) for seed in range(2 if quick else 200))
    grouped = rows.groupby(level=0, sort=False)
    gap = grouped["gap_to_stepmix"].max() if has_peer else NOT_INSTALLED
    summary = grouped.mean().assign(error=grouped["estimate"].sem(), gap_to_stepmix=gap)
    return summary.reset_index(names="quantity")
