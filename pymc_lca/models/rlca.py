"""The regression latent class model as a PyMC model (Pan & Huang 2014, §2)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_lca.data.coding import code_survey
from pymc_lca.data.designs import check_prior_leaves_room
from pymc_lca.data.items import check_enough_items
from pymc_lca.data.survey import Survey
from pymc_lca.models.arguments import count_settings, hyperparameter
from pymc_lca.models.block import LatentClassBlock, current_model
from pymc_lca.models.saved_scaling import standardized_columns
from pymc_lca.results.stored import ALLOCATION, RAW_DIRECT, RAW_ITEM_LOGIT, RAW_MEMBERSHIP

# Logits further apart than a prior this wide allows would leave the range of floating point.
_PRIOR_SD_LIMIT = 101.0
# The logit of a class or level that does not exist; finite, so that gradients stay finite.
_NEVER = -1e30


class RLCA(LatentClassBlock):
    """Add a regression latent class model to the current ``pm.Model``.

    Covariates may change who belongs to each class (``membership``) and how people of any class
    answer (``direct``). All coefficients are multinomial logits with a normal prior.

    Parameters
    ----------
    data : DataFrame or 2-D array
        One row a person. A missing answer is left out of that person's likelihood; a row with a
        missing covariate is left out with a warning.
    items : list of columns, optional
        The categorical answers. By default, every column that no formula names.
    membership : str or list of columns, optional
        Covariates of class membership: a formula's right-hand side, or columns.
    direct : str, list of columns or dict, optional
        Covariates that act on the answers; a dict from item to covariates makes them
        item-specific.
    n_classes : int, optional
        Fixes the number of classes. By default it is sampled.
    max_classes : int
        The largest number of classes.
    count_prior : {"poisson", "uniform"} or array
        Poisson with rate 1, uniform, or a weight for each count from 1 to ``max_classes``.
    prior_sd : float or model variable
        The prior standard deviation of every coefficient, at most 100.
    standardize : bool
        Apply the prior on a scale that no covariate's origin or unit changes, also in products
        and powers. Results are in your own units either way.
    select_items : bool
        Sample which items tell the classes apart. An excluded item has one set of intercepts for
        all classes and keeps its direct effects.
    inclusion_prob : float or model variable
        The prior probability that an item is included.
    missing : value, list or dict, optional
        Codes that stand for a missing value, in all columns, or by column, by pattern (``"q*"``)
        or for the ``"items"``.
    counts : column, optional
        How many people each row stands for.
    levels : list or dict, optional
        The levels in order, as one list for all items or by item. The last is the reference.
    tick_boxes : bool or list of columns, optional
        The items in which a blank means "not ticked", as in a check-all-that-apply question. By
        default they are recognised, with a warning; False keeps every blank missing.

    Attributes
    ----------
    n_classes, allocation, included : TensorVariable
        The count, each person's class from 0, and (with ``select_items``) the items in use.
    raw_membership_coef, raw_item_logit, raw_direct_coef : TensorVariable or None
        β, γ and α on the standardised scale, before relabelling; None if there are none.
    answers : TensorVariable
        The observed answers, as levels from 0 with -1 for a missing one.
    class_dim : str
        The name of the class dimension at a fixed count: ``"latent_class"``, after the
        submodel's prefix if there is one.
    rows : ndarray
        Each person's row position in ``data``, to line up an outcome with ``allocation``.

    Examples
    --------
    >>> with pm.Model():
    ...     lca.RLCA(df, items=["q1", "q2", "q3", "q4"], membership="age + sex", direct="sex")
    ...     idata = lca.sample()
    """

    def __init__(
        self,
        data: Any,
        items: Any = None,
        *,
        membership: Any = None,
        direct: Any = None,
        n_classes: int | None = None,
        max_classes: int = 30,
        count_prior: Any = "poisson",
        prior_sd: Any = 3.0,
        standardize: bool = True,
        select_items: bool = False,
        inclusion_prob: Any = 0.5,
        missing: Any = None,
        counts: Any = None,
        levels: Any = None,
        tick_boxes: Any = None,
    ) -> None:
        current_model("lca.RLCA")
        settings = count_settings(n_classes, max_classes, count_prior)
        sd, settings["prior_sd"] = hyperparameter(prior_sd, "prior_sd", _PRIOR_SD_LIMIT)
        inclusion, settings["inclusion_prob"] = hyperparameter(inclusion_prob, "inclusion_prob", 1)
        settings.update(standardize=bool(standardize), select_items=bool(select_items))
        survey = code_survey(
            data,
            items,
            membership=membership,
            direct=direct,
            standardize=standardize,
            missing=missing,
            counts=counts,
            levels=levels,
            tick_boxes=tick_boxes,
        )
        check_prior_leaves_room(survey)
        check_enough_items(survey, settings["n_classes"], settings["max_classes"])
        self._build(survey, settings, sd, inclusion)

    @classmethod
    def _rebuild(cls, survey: Survey, settings: dict[str, Any]) -> None:
        """Add the block that a result describes; its hyperparameters must be numbers."""
        sd, inclusion = (np.float64(settings[name]) for name in ("prior_sd", "inclusion_prob"))
        cls.__new__(cls)._build(survey, settings, pt.constant(sd), pt.constant(inclusion))

    def _build(
        self, survey: Survey, settings: dict[str, Any], sd: Variable, inclusion: Variable
    ) -> None:
        super().__init__("RLCA", survey, settings)
        self.rows = survey.source_row
        if settings["select_items"]:
            self._add_inclusion(inclusion)
        self.allocation = self._add_choice(ALLOCATION, self._class_logits(sd), ("person",))
        self.answers = self._add_choice(
            "answers", self._answer_logits(sd), ("person", "item"), observed=survey.answers
        )

    def _class_logits(self, sd: Variable) -> Variable:
        """Equation (3), as (person, slot). The last live class is the reference."""
        survey, slots = self._stored.survey, np.arange(self._n_slots)
        n_terms = len(survey.membership_terms)
        live = pt.lt(slots, self.n_classes - 1)[:, None]
        self.raw_membership_coef = self._add_coefficients(
            RAW_MEMBERSHIP,
            sd,
            live[:-1],
            membership_slot=self._n_slots - 1,
            membership_term=n_terms,
        )
        beta = pt.zeros((self._n_slots, n_terms))
        if self.raw_membership_coef is not None:
            beta = pt.concatenate([live[:-1] * self.raw_membership_coef, beta[-1:]])
        covariates = standardized_columns(self._stored, "membership")
        design = pt.concatenate([np.ones((survey.n_people, 1)), covariates], axis=1)
        return pt.dot(design, beta.T) + pt.switch(pt.lt(slots, self.n_classes), 0.0, _NEVER)

    def _answer_logits(self, sd: Variable) -> Variable:
        """Equation (4), as (person, item, level)."""
        survey, slots = self._stored.survey, np.arange(self._n_slots)[:, None]
        contrasts, effects = np.flatnonzero(survey.is_contrast), survey.is_direct_effect
        varies = np.True_
        if self.included is not None:
            varies = pt.neq(self.included, 0)[survey.response_item[contrasts]]
        live = pt.lt(slots, self.n_classes) & pt.or_(varies, slots == 0)
        self.raw_item_logit = self._add_coefficients(
            RAW_ITEM_LOGIT, sd, live, class_slot=self._n_slots, contrast=len(contrasts)
        )
        self.raw_direct_coef = self._add_coefficients(
            RAW_DIRECT, sd, np.True_, direct_effect=effects.sum()
        )
        exists, response = _level_grid(survey)
        logits = pt.as_tensor(np.tile(np.where(exists, 0.0, _NEVER), (self._n_slots, 1)))
        if (raw := self.raw_item_logit) is not None:
            logits += _scatter(pt.switch(varies, raw, raw[0]), survey.is_contrast, response)
        logits = logits[self.allocation.astype("int64")]
        if self.raw_direct_coef is not None:
            alpha = _scatter(self.raw_direct_coef, effects, response)
            logits += pt.dot(standardized_columns(self._stored, "direct"), alpha.T)
        return logits.reshape((survey.n_people, len(survey.items), int(survey.n_levels.max())))

    def _add_coefficients(
        self, name: str, sd: Variable, live: Any, **sizes: int
    ) -> Variable | None:
        """Normal coefficients, or None if there are none.

        Unused slots are standard normal whatever ``sd`` is: following it, they would pin down a
        sampled ``sd`` and slow it.
        """
        if 0 in sizes.values():
            return None
        for dim, size in sizes.items():
            if dim.endswith("_slot"):
                self._add_coord(dim, range(size))
        start_sd = 1.0 if name == RAW_ITEM_LOGIT else self._slope_start_sd()
        return self._add_variable(
            name,
            sd,
            live,
            dist=_draw_coefficients,
            logp=lambda value, sd, live: pm.logp(_draw_coefficients(sd, live, None), value),
            # Chains start apart. A start at zero would also drag a sampled ``sd`` to zero.
            support_point=lambda variable, size, *_: pm.Normal.dist(0, start_sd, size=size),
            signature="(),()->()",
            dims=tuple(sizes),
        )

    def _slope_start_sd(self) -> float:
        """Small enough that no covariate, however large, starts with an extreme effect."""
        designs = self._stored.survey.membership, self._stored.survey.direct
        return 0.3 / max(np.abs(design.standardized).max(initial=1.0) for design in designs)

    def _add_choice(
        self, name: str, logits: Variable, dims: tuple[str, ...], **keywords: Any
    ) -> Variable:
        return self._add_variable(
            name,
            logits,
            dist=_draw_choice,
            logp=_choice_logp,
            support_point=lambda variable, size, logits: pt.zeros(size, dtype="int8"),
            signature="(choice)->()",
            dtype="int8",
            dims=dims,
            **keywords,
        )


def _level_grid(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Items padded to the most levels, flat: whether each level exists, and its response."""
    levels, last = np.arange(survey.n_levels.max()), survey.n_levels[:, None] - 1
    response = survey.first_response[:-1, None] + np.minimum(levels, last)
    return (levels <= last).ravel(), response.ravel()


def _scatter(values: Variable, is_free: np.ndarray, rows: np.ndarray) -> Variable:
    """``rows`` of an array whose free cells hold the last axis of ``values``; the rest are 0."""
    place = np.maximum(np.cumsum(is_free) - 1, 0).reshape(is_free.shape)[rows]
    taken = pt.take(values, place.ravel(), axis=-1)
    return taken.reshape((*tuple(values.shape)[:-1], *place.shape)) * is_free[rows]


def _draw_coefficients(sd: Variable, live: Variable, size: Variable | None) -> Variable:
    return pm.Normal.dist(0, pt.switch(live, sd, 1.0), size=size)


def _draw_choice(logits: Variable, size: Variable) -> Variable:
    return pm.Categorical.dist(logit_p=logits, size=size).astype("int8")


def _choice_logp(value: Variable, logits: Variable) -> Variable:
    """Categorical, where a value of -1 is missing and has probability 1."""
    chosen = pt.eq(value[..., None], pt.arange(logits.shape[-1]))
    logp = pt.switch(chosen, pt.special.log_softmax(logits, axis=-1), 0.0).sum(axis=-1)
    return pt.switch((logp < _NEVER / 2) | (value >= logits.shape[-1]), -np.inf, logp)
