"""Correct the coarse model's sums by the scenarios that were also run by the hour.

Every sum is first divided by the size of its scenario's prices, since the errors grow with them.
What a full run adds to the coarse model is then fitted, for each owner, by a ridge regression on

- the coarse sums of the river and of all owners;
- the wetness and its square, since the sample always has the driest and the wettest year, and these
  must not stand for the others;
- a term for each flow year, since much of what the coarse model misses comes back with that year.

With few runs the ridge keeps the fit close to a mean difference. All owners have the same
regressors, so their estimates add up to the river's.

The errors read the ridge as a normal prior. With X the regressors of the full runs and R the ridge,
the coefficients have the covariance s² C, where C = (XᵀX + R)⁻¹, and an estimate at x has the
variance s² (1 + xᵀCx). So the errors count extrapolation, and that all scenarios of a flow year
miss together. Leaving each full run out of the fit in turn gives s.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from tailrace.core.arrays import Floats

_SLOPE_RIDGE = 6.0  # as if this many more full runs had shown that the coarse slopes are right
_YEAR_RIDGE = 1.0  # as if the flow years differed as much as the scenarios of one year do
_ROUNDING = 1e-9  # of the largest value; a smaller spread is no regressor
_UPPER_END = 0.975  # of the interval that two standard errors are to cover


@dataclass(frozen=True, eq=False)
class Correction:
    """A fit of the full runs to the coarse model. Its sums have scenarios by owners.

    Attributes
    ----------
    coarse : pandas.DataFrame
        Of all scenarios.
    full : pandas.DataFrame
        Of two or more of them.
    traits : pandas.DataFrame
        Of all scenarios: the `size` of the prices, the flow `year` and its `wetness`.

    Examples
    --------
    >>> coarse = pd.DataFrame({"Up": [10.0, 20.0, 30.0]})
    >>> traits = pd.DataFrame({"size": 1.0, "year": [2001, 2002, 2003], "wetness": [0.8, 1.2, 1]})
    >>> fit = Correction(coarse, coarse.iloc[:2] - 4, traits)
    >>> fit.estimates["Up"].round(6).tolist()
    [26.0]
    """

    coarse: pd.DataFrame
    full: pd.DataFrame
    traits: pd.DataFrame

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The best estimate of each scenario that has no full run."""
        return self.corrected(self._rest, self.traits)

    def corrected(self, coarse: pd.DataFrame, traits: pd.DataFrame) -> pd.DataFrame:
        """Return the best estimate of any scenarios, from their coarse sums and their traits."""
        added = self._regressors(coarse, traits) @ self._coefficients
        return coarse + added * _sizes(coarse, traits)

    def scatter(self, seed: int) -> pd.DataFrame:
        """Return what gives the `estimates` the spread of full runs, and leaves their mean.

        Each gets the errors of one of the full runs, and all of those are used in turn.
        """
        order = np.random.default_rng(seed).permutation(len(self.full))
        errors = self._errors[np.resize(order, len(self._rest))]
        errors = errors - np.average(errors, axis=0, weights=self._deviations)
        scatter = errors * self._deviations[:, np.newaxis]
        return pd.DataFrame(scatter, self._rest.index, self.full.columns)

    def standard_errors(self) -> tuple[Floats, Floats]:
        """Return the error of one estimate, and of the mean of all scenarios.

        Each has a value for every owner, and then the river's. The mean's error is against running
        the same scenarios by the hour. It has the error of the fit, and the estimates' own. Both
        are widened by Student's t, since few full runs tell s only roughly.
        """
        errors = np.c_[self._errors, self._errors.sum(axis=1)]
        widening = stats.t.ppf(_UPPER_END, len(errors) - 1) / stats.norm.ppf(_UPPER_END)
        deviation = widening * np.sqrt(np.square(errors).mean(axis=0))
        size = _sizes(self._rest, self.traits)
        summed = (size * self._regressors(self._rest, self.traits)).sum(axis=0)
        of_sum = np.sqrt(summed @ self._covariance @ summed + np.square(size).sum())
        of_one = np.sqrt(np.square(self._deviations).mean())
        return deviation * of_one, deviation * of_sum / len(self.coarse)

    @cached_property
    def _rest(self) -> pd.DataFrame:
        """The coarse sums of the scenarios that have no full run."""
        return self.coarse.drop(self.full.index)

    @cached_property
    def _deviations(self) -> Floats:
        """The standard deviation of each estimate's miss, in units of s."""
        of_fit = self._variance_of_fit(self._regressors(self._rest, self.traits))
        return np.asarray(_sizes(self._rest, self.traits).ravel() * np.sqrt(1 + of_fit))

    def _regressors(self, coarse: pd.DataFrame, traits: pd.DataFrame) -> Floats:
        """Return a constant and then the regressors, scaled so that each has a ridge of 1."""
        traits, study = traits.loc[coarse.index], self.traits.loc[self.coarse.index]
        sums = _standardised(_per_size(coarse, traits), _per_size(self.coarse, study))
        powers = [np.c_[each["wetness"], (each["wetness"] - 1) ** 2] for each in (traits, study)]
        slopes = np.c_[sums, _standardised(*powers)] / np.sqrt(_SLOPE_RIDGE)
        years = np.equal.outer(traits["year"].to_numpy(), study["year"].unique())
        return np.asarray(np.c_[np.ones(len(coarse)), slopes, years / np.sqrt(_YEAR_RIDGE)])

    @cached_property
    def _evidence(self) -> tuple[Floats, Floats]:
        """The regressors of the full runs, and what each added to the coarse model."""
        coarse = self.coarse.loc[self.full.index]
        added = (self.full - coarse).to_numpy() / _sizes(coarse, self.traits)
        return self._regressors(coarse, self.traits), added

    @cached_property
    def _covariance(self) -> Floats:
        """That of the coefficients, in units of s². The constant has no ridge."""
        regressors, _ = self._evidence
        ridge = np.eye(regressors.shape[1])
        ridge[0, 0] = 0
        return np.asarray(np.linalg.inv(regressors.T @ regressors + ridge))

    @cached_property
    def _coefficients(self) -> Floats:
        regressors, added = self._evidence
        return self._covariance @ regressors.T @ added

    def _variance_of_fit(self, regressors: Floats) -> Floats:
        return np.asarray((regressors @ self._covariance * regressors).sum(axis=1))

    @cached_property
    def _errors(self) -> Floats:
        """By how much each full run lies above a fit to the others, scaled to the variance s².

        With h its leverage, that is its residual over 1 − h, whose variance is s² / (1 − h).
        """
        regressors, added = self._evidence
        leverage = self._variance_of_fit(regressors)[:, np.newaxis]
        return np.asarray((added - regressors @ self._coefficients) / np.sqrt(1 - leverage))


def _sizes(sums: pd.DataFrame, traits: pd.DataFrame) -> Floats:
    """Return the size of the prices in some scenarios, as a column."""
    return traits.loc[sums.index, ["size"]].to_numpy()


def _per_size(sums: pd.DataFrame, traits: pd.DataFrame) -> Floats:
    """Return the owners' sums and then the river's, divided by the size of the prices."""
    return np.asarray(np.c_[sums, sums.sum(axis="columns")] / _sizes(sums, traits))


def _standardised(values: Floats, in_study: Floats) -> Floats:
    """Return how many standard deviations some values lie above their column's mean in a study."""
    spread = in_study.std(axis=0)
    spread[spread <= _ROUNDING * np.abs(in_study).max()] = np.inf
    return np.asarray((values - in_study.mean(axis=0)) / spread)
