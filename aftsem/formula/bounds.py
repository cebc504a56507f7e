"""The ends between which each row's time lies: censored on either side, rounded, or exact."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..diagnostics import Diagnostic, note, warning
from ..errors import AftsemError, listing
from .language.evaluate import Evaluator
from .language.values import Factor
from .planned_ends import piles
from .response import Surv, TimeScale, merge_round_off, under_logarithm
from .rows import Variable

ZERO_TIME_REMEDY = (
    'If a zero stands for less than one unit of time, add rounded="down" to Surv(), which '
    'survreg and aftsem(..., method="spline") take.'
)
_STEP_BEGINS = {"down": 0.0, "nearest": -0.5, "up": -1.0}  # in steps, from the recorded time
OFF_GRID = 1e-3  # of a step: twelfths that were written with four decimals still pass
_RIGHT, _EXACT, _LEFT, _INTERVAL = range(4)  # R's status codes for type="interval"
_INTERVAL_CODES = (
    'With type="interval" it must be 0 (right-censored), 1 (exact), 2 (left-censored) or 3 '
    "(between the two times)."
)
CORRECT_THEM = "Correct them, or leave them out with subset=."
_NEEDS_POSITIVE = (
    f"The model takes the logarithm of time, which needs positive values. {CORRECT_THEM}"
)


@dataclass(frozen=True)
class Times:
    """The response of the rows used, as a design holds it."""

    start: np.ndarray | None
    time: np.ndarray
    event: np.ndarray
    many_ties: bool
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    planned_ends: tuple[float, ...] = ()


class RecordedEnds:
    """Reads a response before any logarithm, to distinguish zero and open ends from mistakes."""

    def __init__(
        self, surv: Surv, scale: TimeScale, evaluator: Evaluator, status: Variable | None
    ) -> None:
        self.surv, self.scale, self.table = surv, scale, evaluator.table
        nodes = {"time": surv.time, "start": surv.start, "upper": surv.upper}
        self.variables = {
            role: Variable.evaluate(under_logarithm(node), evaluator)
            for role, node in nodes.items()
            if node
        }
        self.label = self.variables["time"].label
        self.step = _step(surv, evaluator)
        self.floor = -np.inf if scale.base is None else -scale.shift  # the time whose log is -inf
        self.codes = status if surv.kind == "interval" else None
        self.lower = self.upper = self.variables["time"].numbers()
        self.required = list(self.variables.values())
        self.unread = np.zeros(len(self.lower), dtype=bool)  # rows whose upper end is ignored
        if surv.upper is not None:
            self._read_two_ends()

    def keep_in_plain_time(self) -> TimeScale:
        """Take no logarithm. Unless some times are negative, the first step begins at zero."""
        if self.surv.rounded and not np.any(self.lower < 0):
            self.floor = 0.0
        self.scale = TimeScale(self.scale.time)
        return self.scale

    def _read_two_ends(self) -> None:
        first, second = self.lower, self.variables["upper"].numbers()
        unknown = np.zeros(len(first), dtype=bool)
        if self.codes is not None:
            codes = _interval_codes(self.codes)
            # The status promises two ends, so one that is missing is not open.
            unknown = (codes == _INTERVAL) & (np.isnan(first) | np.isnan(second))
            self.unread = (codes != _INTERVAL) & np.isfinite(second) & (second > first)
            second = np.select([codes == _INTERVAL, codes == _RIGHT], [second, np.nan], first)
            first = np.where(codes == _LEFT, np.nan, first)
        self.lower = np.where(np.isnan(first), -np.inf, first)
        self.upper = np.where(np.isnan(second), np.inf, second)
        # With both ends open, a row carries no information, so its time is missing.
        both_open = (np.isneginf(self.lower) | (self.lower == self.floor)) & np.isposinf(self.upper)
        self.required = [Variable(self.label, np.where(both_open | unknown, np.nan, 0.0), [])]

    def check(self, used: np.ndarray) -> None:
        """Refuse invalid status codes and bounds in the rows used."""
        if self.codes is not None:
            codes = _interval_codes(self.codes)
            if (unknown := used & ~np.isin(codes, range(4))).any():
                fault = f"The status {self.codes.label!r} is {listing(np.unique(codes[unknown]))}"
                self.table.refuse(unknown, fault, _INTERVAL_CODES)
        if self.surv.upper is None:
            return
        for role, values in (("time", self.lower), ("upper", self.upper)):
            variable = self.variables[role]
            # An end that arithmetic made undefined, such as sqrt(-1), is not an open one.
            variable.check_finite(used & np.isnan(variable.numbers()), self.table)
            below = used & np.isfinite(values) & (values < self.floor)
            self.table.refuse(below, f"{variable.label!r} is negative", _NEEDS_POSITIVE)
        self.table.refuse(
            used & ((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)),
            f"The lower end {self.label!r} is above the upper end "
            f"{self.variables['upper'].label!r}",
            "The lower end is the last time without the event, and the upper end the first with "
            f"it. {CORRECT_THEM}",
        )

    def times(
        self,
        used: np.ndarray,
        event: np.ndarray,
        subject: np.ndarray | None,
        weights: np.ndarray | None,
        curves: np.ndarray | None,
        known_ends: tuple[float, ...],
    ) -> Times:
        """`event` is what a status of two values says, for the rows used.

        Each of the `curves` may have a different planned end. `known_ends` are those of a fit.
        """

        def refuse(rows: np.ndarray, fault: str, remedy: str) -> None:
            among_all = np.zeros_like(used)
            among_all[used] = rows
            self.table.refuse(among_all, fault, remedy)

        parts = [self.lower[used]]
        if self.surv.upper is not None:
            parts.append(self.upper[used])
        elif self.surv.start is not None:
            parts.append(self.variables["start"].numbers(used))
        merged, tied = merge_round_off(np.concatenate(parts), logged=False)
        recorded, *other = np.split(merged, len(parts))
        start = None if self.surv.start is None else other[0]
        if self.surv.upper is None:
            refuse(recorded < self.floor, f"{self.label!r} is negative", _NEEDS_POSITIVE)
        if start is not None:
            entry = self.variables["start"].label
            refuse(start < self.floor, f"{entry!r} is negative", "Use 0 for no delayed entry.")

        planned = np.zeros(len(recorded), dtype=bool)
        if self.surv.rounded:
            recorded = self._on_grid(recorded)
            start = None if start is None else self._on_grid(start)
            continued = _continued(start, recorded, subject) & ~event
            exact = continued | (~event & (self.surv.censoring == "exact"))
            off_grid = recorded != np.round(recorded / self.step) * self.step
            refuse(
                ~exact & off_grid,
                f"{self.label!r} is no multiple of step={self.step:g}",
                "Set step= to the unit to which the times were rounded, such as step=1/12 for "
                "whole months that are written in years.",
            )
            refuse(
                exact & ~continued & (recorded <= self.floor),
                f"{self.label!r} is a censoring at exactly zero",
                "Such rows carry no information. Leave them out with subset=.",
            )
            closing = np.full(len(recorded), np.inf)
            if self.surv.censoring != "rounded":
                last = ~continued & ~off_grid
                planned, closing = self._planned(recorded, event, last, weights, curves, known_ends)
                planned &= recorded > (self.floor if start is None else start)
            lower, upper = self._steps(recorded, exact | planned)
            upper = np.where(lower < closing, np.minimum(upper, closing), upper)
            refuse(
                (upper <= self.floor) & ~continued,
                f"{self.label!r} is zero",
                'A positive time that is rounded up is never zero. Is it rounded="down"?',
            )
        else:
            lower, upper = recorded, recorded if self.surv.upper is None else other[0]
        if start is not None:
            remedy = f"A row's entry must come before its exit. {CORRECT_THEM}"
            refuse(start >= upper, f"{self.label!r} is not after {entry!r}", remedy)
            lower = np.maximum(lower, start)
        refuse(
            upper <= self.floor,
            f"{self.variables.get('upper', self.variables['time']).label!r} is zero",
            f"{_NEEDS_POSITIVE} {ZERO_TIME_REMEDY if self.surv.kind == 'right' else ''}".strip(),
        )

        if self.surv.kind == "left":
            lower = np.where(event, lower, -np.inf)
        lower = np.maximum(lower, self.floor)
        time = _middle(lower, upper)
        if self.surv.kind == "right":
            lower, upper = np.where(event, lower, time), np.where(event, upper, np.inf)
        lower, upper, time = map(self.scale.to_response, (lower, upper, time))
        event = np.isfinite(upper)
        plain = bool(np.all(~event | (lower == upper)))
        start = None if start is None else self.scale.to_response(start)
        planned_ends = tuple(np.unique(recorded[planned]).tolist())
        return Times(start, time, event, tied, None if plain else (lower, upper), planned_ends)

    def _planned(
        self,
        recorded: np.ndarray,
        event: np.ndarray,
        last: np.ndarray,
        weights: np.ndarray | None,
        curves: np.ndarray | None,
        known_ends: tuple[float, ...],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of the subjects' `last` rows are censored at a planned end, and when rows close.

        Where a curve's follow-up closes at a planned end, none of its events lies after that.
        """
        planned, closing = np.zeros_like(last), np.full(len(last), np.inf)
        if not last.any():
            return planned, closing
        steps = np.round(recorded / self.step)
        counts = np.ones(len(last)) if weights is None or np.any(weights % 1) else weights
        curves = np.zeros(len(last), dtype=np.intp) if curves is None else curves
        codes = np.unique(curves[last])
        searches = 1 if len(codes) == 1 else 1 + len(codes)
        shared = piles(steps[last], event[last], counts[last], searches)
        shared = np.r_[shared, np.round(np.array(known_ends) / self.step)]
        order = np.flatnonzero(last)[np.argsort(curves[last], kind="stable")]
        for rows in np.split(order, curves[order].searchsorted(codes[1:])):
            ends = np.r_[shared, piles(steps[rows], event[rows], counts[rows], searches)]
            planned[rows] = ~event[rows] & np.isin(steps[rows], ends)
            final = rows[steps[rows] == steps[rows].max()]
            if self.surv.rounded == "down" and event[final].any():
                planned[final] = False  # these events came later, so the end is within the step
            elif planned[final].any():
                closing[rows] = recorded[final[0]]
        return planned, closing

    def unused_end_warnings(self, used: np.ndarray) -> list[Diagnostic]:
        if (upper := self.surv.upper) is None or not (unread := used & self.unread).any():
            return []
        return [
            warning(
                "unused upper end",
                f"The upper end {upper.label!r} is not used in {self.table.rows(unread)}: only a "
                "status of 3 puts the event between the two times.",
                "If it lies between them, write "
                f"Surv({self.surv.time.text}, {upper.text}, type='interval2').",
            )
        ]

    def planned_end_notes(self, ends: tuple[float, ...]) -> list[Diagnostic]:
        if not ends or self.surv.censoring:
            return []
        return [
            note(
                "planned end",
                f"Censorings pile up where {self.label} is {listing(ends)}, so they are taken as a "
                "planned end of follow-up, which is exact.",
                'If they were rounded as the events were, add censoring="rounded" to Surv().',
            )
        ]

    def _on_grid(self, times: np.ndarray) -> np.ndarray:
        steps = np.round(times / self.step)
        return np.where(np.abs(times / self.step - steps) <= OFF_GRID, steps * self.step, times)

    def _steps(self, recorded: np.ndarray, exact: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each time's step, or the time itself where it is `exact`."""
        begins = np.round(recorded / self.step) + _STEP_BEGINS[str(self.surv.rounded)]
        lower, upper = begins * self.step, (begins + 1) * self.step
        return np.where(exact, recorded, lower), np.where(exact, recorded, upper)


def _step(surv: Surv, evaluator: Evaluator) -> float:
    if surv.step is None:
        return 1.0
    step = evaluator.evaluate(surv.step)
    if isinstance(step, bool) or not isinstance(step, (int, float)) or not 0 < step < np.inf:
        raise AftsemError(
            f"step={surv.step.text} must be one positive number, such as step=1 or step=1/12."
        )
    return float(step)


def _interval_codes(status: Variable) -> np.ndarray:
    if isinstance(status.value, Factor):
        raise AftsemError(
            f"The status {status.label!r} holds text or categories. {_INTERVAL_CODES}"
        )
    return status.numbers()


def _continued(
    start: np.ndarray | None, stop: np.ndarray, subject: np.ndarray | None
) -> np.ndarray:
    """Whether a row's subject has a later row."""
    continued = np.zeros(len(stop), dtype=bool)
    if start is not None and subject is not None:
        order = np.lexsort([stop, start, subject])
        continued[order[:-1]] = np.diff(subject[order]) == 0
    return continued


def _middle(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The middle of two ends, or the only one that is finite."""
    first = np.where(np.isfinite(lower), lower, upper)
    return np.asarray(first + (np.where(np.isfinite(upper), upper, lower) - first) / 2)
