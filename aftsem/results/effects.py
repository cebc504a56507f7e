"""The effects of covariates, as tables and plots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..plots.labelling import labelled
from ..prediction.effects.plot import plot_effect
from ..prediction.effects.subgroups import subgroups_table
from ..prediction.effects.table import effects_table
from ..reporting.paper_table import PaperTable
from .base import Results, optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Effects(Results):
    @optional
    def table(
        self,
        *,
        labels: Mapping[str, Any] | None = None,
        univariable: bool = False,
        alpha: float = 0.05,
        digits: int = 2,
    ) -> PaperTable:
        """The effects with their intervals and p-values, laid out for a paper.

        A factor lists its levels against its reference, whatever its contrasts. A spline or a
        polynomial is one row with its joint test; `plot_effect` shows its shape.

        With covariates in ``cure`` or ``spread``, further sections give the odds ratios of cure,
        the ratios of scales, and each term's joint test over all parts of the model.

        Parameters
        ----------
        labels : dict, optional
            By column or variable: a name, a dict of names by level, or both, as in
            ``{"age": "Age", "sex": ("Sex", {1: "Male", 2: "Female"})}``. The default is the
            labels of the data's Stata, SPSS or SAS file.
        univariable : bool
            Give each term's effect alone, on the same rows, beside its adjusted one. An interaction
            keeps the terms that it contains.
        alpha : float
            The intervals have the confidence level ``1 - alpha``.
        digits : int
            Decimals. A row gets more where its estimate and limits would look alike.

        Returns
        -------
        PaperTable
            It has ``as_text()``, ``as_html()``, ``as_latex()``, ``as_frame()``, ``to_docx()`` and
            ``plot()``.
        """
        return effects_table(self._record, labels, univariable, alpha, digits)

    @optional
    def subgroups(
        self,
        variable: str,
        by: Any,
        data: Any = None,
        *,
        labels: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        digits: int = 2,
    ) -> PaperTable:
        """The effect of one variable in each subgroup, with counts and tests of interaction.

        Each subgroup is fitted by itself, with the other covariates that vary in it, those of
        ``spread`` and ``cure`` included. The test adds the grouping and its interaction with
        `variable` to the model of all rows. Only the effect on time is shown and tested, and not
        that on cure or on the scale.

        Parameters
        ----------
        variable : str
            A covariate of the model, such as the treatment.
        by : str or list of str
            Columns, or expressions such as ``"age > 65"``.
        data : DataFrame, optional
            The data of the fit, for columns that are not in its formula. Rows are matched by
            index, and verified by the values of the model's columns.
        labels, alpha, digits
            As in `table`.

        Returns
        -------
        PaperTable
            A subgroup without an estimate is marked. ``as_frame()`` adds ``p_interaction``.
        """
        return subgroups_table(self._record, variable, by, data, labels, alpha, digits)

    @optional
    @labelled
    def plot_effect(
        self,
        term: str,
        *,
        by: str | None = None,
        at: Any = None,
        reference: Any = None,
        alpha: float = 0.05,
        rug: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a variable's fitted effect against a reference value, with its pointwise band.

        Parameters
        ----------
        term : str
            A column, such as ``"age"``, or a term, such as ``"ns(age, 3)"``. Either way, every term
            that reads the column counts.
        by : str, optional
            Draw a curve for each level of this column, or for its 10th, 50th and 90th percentiles.
            The default is the first that `term` interacts with. Each curve has its own reference.
        at : list or dict, optional
            The values of `by`, or a dict of values by column. Other columns are held at their
            medians or reference levels.
        reference : optional
            The value to compare with. The default is the median, or the reference level.
        alpha : float
            The band has the confidence level ``1 - alpha``.
        rug : bool
            Mark the observed values along the axis.
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Axes
        """
        return plot_effect(self._record, term, by, at, reference, alpha, rug, ax)
