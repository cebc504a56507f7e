"""The result of a penalised fit. Its curves are those of any rank fit, without intervals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn, cast

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, emit_together, note
from ...errors import AftsemError, Unavailable, check_count, counted, listing
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.parallel import Seed
from ...inference.record import Record
from ...plots.canvas import COLOURS, axes
from ...plots.labelling import labelled
from ...plots.penalty_path import draw_path, draw_validation
from ...prediction.individual.predictions import past_follow_up
from ...reporting.paper_table import PaperTable
from ...reporting.summary import Summary, number
from ...results.predictions import Predictions
from ...results.regression import NOTHING_TO_TEST_BY, TESTS, RegressionResults
from ...thresholds import MOST_SELECTED_PER_EVENT
from ..fitting.curves import AftCurveModel, Responses, origin
from ..ranks.distribution import ResidualCurve
from ..time_ratios import aft_effect_scale, ratio_unit
from .path import CoefficientPath, PenaltyShape, response
from .selected import selected_design
from .validation import PathValidation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SUMMARY_ROWS, _MOST_TABLE_ROWS = 30, 500
_RULES = {"min": "least validation loss", "1se": "one-standard-error rule"}
_SAME_PENALTY = 1e-3  # the summary prints four digits
_INFERENCE = ("bse", "tvalues", "pvalues", "cov_params", "conf_int", "subgroups", *TESTS)
NO_INFERENCE = (
    "A penalised fit has no standard errors, intervals or p-values: its coefficients are shrunken, "
    "and were selected on the same rows. For those, fit aftsem() with the selected terms to other "
    "rows."
)
_TIED_WITHIN = 1e-7  # of the response's spread: how nearly the solver leaves tied residuals equal


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AftnetResults(RegressionResults, Predictions):
    """A path of penalised AFT fits, as `aftnet` returns it.

    `params` and the predictions are those of one `penalty`, and `at` gives another's. There are no
    standard errors, intervals or p-values, so it lacks `bse`, `conf_int`, the tests and the like.
    It cannot be changed, and it can be pickled.

    Attributes
    ----------
    converged : bool
        Whether every minimum was confirmed, those of the folds included.
    rule : {"min", "1se", None}
        How validation chose the penalty. None where it did not.
    """

    converged: bool
    rule: str | None
    _shape: PenaltyShape = field(repr=False)
    _path: CoefficientPath = field(repr=False)
    _validation: PathValidation | None = field(repr=False)
    _place: int

    @cached_property
    def _record(self) -> Record:
        refusals = dict.fromkeys(_INFERENCE, NO_INFERENCE)
        # A curve that an early release pickled separately holds a result without a path.
        remarks = self._remarks() if hasattr(self, "_path") else []
        return self._regression_record(
            method="aftnet",
            converged=self.converged,
            refusals=refusals | {"anova": NOTHING_TO_TEST_BY.format("aftnet")},
            has_sampling_weights=True,
            effect_scale=aft_effect_scale(self._design),
            is_accelerated=True,
            make_curves=partial(curves_of, self._design, self._params),
            remarks=remarks.copy,
        )

    @property
    def _aft_curves(self) -> AftCurveModel:
        return cast(AftCurveModel, self._record.curves)

    @property
    def l1_ratio(self) -> float:
        """The lasso's share of the penalty."""
        return self._shape.l1_ratio

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self._path.penalties, name="penalty", copy=True)

    @property
    def path(self) -> pd.DataFrame:
        """The coefficients in the covariates' original units, with a row for each penalty."""
        return pd.DataFrame(self._path.coefficients, self._index, self._design.names, copy=True)

    @property
    def objective(self) -> pd.Series:
        """The minimum of the loss plus the penalty, for each penalty."""
        return pd.Series(self._path.objective, self._index, name="objective", copy=True)

    @property
    def penalty(self) -> float:
        """The chosen penalty. Without validation it is the smallest."""
        return float(self._path.penalties[self._place])

    def _penalty_by(self, rule: str) -> float | None:
        if self._validation is None:
            return None
        return float(self._path.penalties[self._validation.chosen_index(rule)])

    @property
    def penalty_min(self) -> float | None:
        """The penalty with the least validation loss, or None without validation."""
        return self._penalty_by("min")

    @property
    def penalty_1se(self) -> float | None:
        """The largest penalty within a standard error of the least loss, or None."""
        return self._penalty_by("1se")

    @property
    def validation(self) -> pd.DataFrame | None:
        """Each penalty's out-of-fold ``loss``, ``std_error`` and count of ``nonzero``, or None."""
        if self._validation is None:
            return None
        columns = {
            "loss": self._validation.loss,
            "std_error": self._validation.std_error,
            "nonzero": np.count_nonzero(self._path.coefficients, axis=1),
        }
        return pd.DataFrame(columns, self._index, copy=True)

    @property
    def folds(self) -> pd.Series | None:
        """Each row's fold, numbered from 0, or None without validation."""
        return None if self._validation is None else self._per_row(self._validation.folds, "fold")

    def _validated(self, call: str) -> PathValidation:
        if self._validation is None:
            raise AftsemError(
                f"{call} needs cross-validation, and this fit has none. Refit with cv=5 and "
                "several penalties."
            )
        return self._validation

    def at(self, penalty: float | str) -> AftnetResults:
        """The same fit at another penalty of its path, or at ``"min"`` or ``"1se"``."""
        if isinstance(penalty, str) and penalty in _RULES:
            rule, index = penalty, self._validated(f"at({penalty!r})").chosen_index(penalty)
        else:
            wanted = float(penalty) if isinstance(penalty, (int, float, np.number)) else np.nan
            distances = np.abs(self._path.penalties - wanted)
            rule, index = None, int(distances.argmin())
            if not distances[index] <= _SAME_PENALTY * self._path.penalties[index]:
                raise AftsemError(
                    f"{penalty!r} is not on the path. Give 'min', '1se' or one of path.index, or "
                    "refit with penalties=."
                )
        return replace(self, rule=rule, _place=index, _params=self._path.coefficients[index])

    @property
    def intercept(self) -> float:
        """The estimated mean of the residuals. It is too low if the largest ones are censored."""
        return float(self._aft_curves.mean(origin(self._design))[0])

    @property
    def fittedvalues(self) -> pd.Series:
        """The intercept plus the linear predictor, on the response's scale."""
        return self._per_row(self._aft_curves.mean(self._design.rows_for(None)), "fitted")

    def predict(self, newdata: Any = None, *, interval: bool = False) -> pd.Series:
        """Predict the mean response, on the scale on which the formula writes it.

        A higher value means a longer life. For a time in its original unit, use `predict_median` or
        `predict_rmst`.
        """
        if interval:
            raise Unavailable(NO_INFERENCE)
        rows = self._design.rows_for(newdata)
        means = self._aft_curves.mean(rows)
        times, last = self._design.recipe.scale.to_time(means), self._aft_curves.follow_up(rows)
        emit_together(past_follow_up("The time at the predicted mean", times, last))
        return pd.Series(means, rows.index, name="mean")

    def time_ratios(self) -> pd.DataFrame:
        """The shrunken factor by which one unit of each covariate multiplies survival time."""
        with np.errstate(over="ignore"):
            ratios = np.exp(self._params * ratio_unit(self._design))
        return self._per_term(ratios).to_frame("time_ratio")

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each coefficient, with the columns ``term`` and ``estimate`` alone."""
        return self.params.rename("estimate").rename_axis("term").reset_index()

    def _on_selected(self, also: Iterable[object] = ()) -> AftnetResults:
        design, columns = selected_design(self._design, self._params, also)
        return replace(self, _design=design, _params=self._params[columns])

    def table(
        self,
        *,
        labels: Mapping[str, Any] | None = None,
        univariable: bool = False,
        alpha: float = 0.05,
        digits: int = 2,
    ) -> PaperTable:
        """The selected effects, laid out for a paper. `labels` and `digits` are as for any fit."""
        if univariable:
            raise AftsemError(
                "Shrunken and unpenalised effects are not comparable. Use aftsem(...).table()."
            )
        if (count := np.count_nonzero(self._params)) > _MOST_TABLE_ROWS:
            raise AftsemError(
                f"{count:,} selected coefficients are too many for a table. Use time_ratios(), or "
                "at() with a larger penalty."
            )
        also = labels if isinstance(labels, Mapping) else ()
        return Predictions.table(self._on_selected(also), labels=labels, alpha=alpha, digits=digits)

    def plot_effect(self, term: str, **options: Any) -> Axes:
        """Draw a variable's shrunken effect, without a band. The options are as for any fit."""
        if not selected_design(self._design, np.zeros_like(self._params), [term])[1].size:
            return super().plot_effect(term, **options)  # it names what there is
        held = options["at"] if isinstance(options.get("at"), Mapping) else ()
        fit = self._on_selected([term, options.get("by"), *held])
        return Predictions.plot_effect(fit, term, **options)

    def summary(self) -> Summary:
        """The penalty and the coefficients that are not zero, the largest first."""
        per_sd = self._params * self._path.spreads
        order = self._by_size(per_sd)
        shown = order[:_MOST_SUMMARY_ROWS]
        table = pd.DataFrame(
            {"coef": self._params[shown], "coef per sd": per_sd[shown]},
            index=[self._design.names[k] for k in shown],
        )
        kind = {0.0: "ridge", 1.0: "lasso"}.get(
            self.l1_ratio, f"elastic net, l1_ratio {self.l1_ratio:g}"
        )
        facts = {
            "Response": str(self._design.recipe.scale),
            "Method": f"Gehan loss, {kind}",
            "Penalty": number(self.penalty) + (f" ({_RULES[self.rule]})" if self.rule else ""),
            **self._validation_facts(),
            "Selected": f"{len(order):,} of {counted(len(per_sd), 'coefficient')}",
        }
        if len(free := np.flatnonzero(self._shape.weights == 0)):
            title = "Unpenalised" if self.l1_ratio == 1 else "Ridge only"
            facts[title] = listing(self._design.names[k] for k in free)
        title = "Penalised accelerated failure time model"
        return self._summary(title, facts, [table] if len(order) else [])

    @staticmethod
    def _by_size(values: np.ndarray) -> np.ndarray:
        """The indices of the nonzero values, the largest first."""
        return np.argsort(-np.abs(values), kind="stable")[: np.count_nonzero(values)]

    def _validation_facts(self) -> dict[str, str]:
        if (validation := self._validation) is None:
            return {"Validation": "none"}
        folds = counted(int(validation.folds.max()) + 1, "fold")
        folds += " of whole clusters" if self._design.cluster is not None else ""
        loss, std_error = validation.loss[self._place], validation.std_error[self._place]
        return {
            "Validation": f"{folds}; loss {number(loss)} (std err {number(std_error)})",
            "Candidates": f"min {number(self.penalty_min)}, 1se {number(self.penalty_1se)}",
        }

    def _remarks(self) -> list[Diagnostic]:
        remarks, penalties, selected = [], self._path.penalties, np.count_nonzero(self._params)
        if len(penalties) > 1 and self._validation is None and self.penalty == penalties[-1]:
            statement = "No penalty was chosen: this is the smallest."
            remarks.append(note("penalty not chosen", statement, "Use at(), or cv=5."))
        if len(penalties) > 1 and self.penalty_min == penalties[-1] > 0:
            statement = "The validation loss is least at the smallest penalty."
            advice = "Smaller penalties= may predict better."
            remarks.append(note("smallest penalty", statement, advice))
        if selected > MOST_SELECTED_PER_EVENT * self._design.event.sum():
            statement = (
                "With this many coefficients the residuals are smaller than those of new rows will "
                "be, so predicted curves are too steep."
            )
            advice = "Judge the fit on rows that it has not seen."
            remarks.append(note("overfitting", statement, advice))
        statement = (
            f"The effects are shrunken by a penalty of {number(self.penalty)}, so they have no "
            "p-values. Terms that were dropped have coefficients of zero, and may not be shown."
        )
        advice = f"summary() shows the largest {_MOST_SUMMARY_ROWS}; params has all of them."
        return [
            *remarks,
            note("shrinkage", statement, advice if selected > _MOST_SUMMARY_ROWS else ""),
        ]

    def _marks(self) -> dict[str, float]:
        if self._validation is None:
            return {}
        return {text: self.at(rule).penalty for rule, text in _RULES.items()}

    @labelled
    def plot_path(self, *, labels: int = len(COLOURS), ax: Axes | None = None) -> Axes:
        """Draw the coefficients against the penalty, each for one standard deviation.

        Parameters
        ----------
        labels : int or dict
            How many to name and colour: the largest at the chosen penalty, and then on the path.
            A dict renames them, as in `table`.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        check_count("labels", labels, 0)
        values = self._path.coefficients * self._path.spreads
        largest = [*self._by_size(values[self._place]), *self._by_size(np.abs(values).max(axis=0))]
        order = list(dict.fromkeys(largest))
        return draw_path(
            axes(ax, "Penalty", "Coefficient for one standard deviation"),
            self._path.penalties,
            {self._design.names[k]: values[:, k] for k in order[:labels]},
            values[:, order[labels:]],
            self._marks(),
        )

    @labelled
    def plot_validation(self, *, ax: Axes | None = None) -> Axes:
        """Draw the out-of-fold loss against the penalty, with a band of one standard error."""
        validation = self._validated("plot_validation()")
        return draw_validation(
            axes(ax, "Penalty", "Out-of-fold loss, with one standard error"),
            self._path.penalties,
            validation.loss,
            validation.std_error,
            self._marks(),
        )


def _refuse_draws(alpha: float, count: int, seed: Seed) -> NoReturn:
    raise AftsemError(NO_INFERENCE)


def curves_of(design: Design, params: np.ndarray) -> AftCurveModel:
    weights, used = design.row_weights / design.row_weights.mean(), np.flatnonzero(params)
    centre = weights @ design.x[:, used] / len(design)

    def location(rows: NewRows) -> np.ndarray:
        linear = rows.offset + (rows.x[:, used] - centre) @ params[used]
        return np.where(np.isnan(rows.x).any(axis=1), np.nan, linear)

    residuals = design.time - location(design.rows_for(None))
    tolerance = _TIED_WITHIN * (float(response(design).std()) or 1.0)
    curve = ResidualCurve.of(residuals, design.event, weights, tolerance)

    def responses(rows: NewRows) -> Responses:
        return Responses(location(rows), 1.0, curve, design.recipe.scale)

    return AftCurveModel(responses, design, _refuse_draws, has_intervals=False)
