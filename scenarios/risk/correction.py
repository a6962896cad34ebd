"""Correct the coarse model's sums by the scenarios that were also run by the hour.

Every sum is first divided by the size of its scenario's prices, since the errors grow with them.
What a full run adds to the coarse model is then fitted, for each owner, by a ridge regression on
the coarse sums of the river and of all owners. With few runs the ridge keeps that close to a mean
difference. All owners have the same regressors, so their estimates add up to the river's.

The errors are those of leaving each full run out of the fit in turn.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats

_RIDGE = 6.0  # as if this many more full runs had shown that the coarse slopes are right
_ROUNDING = 1e-9  # of the largest sum; a smaller spread is no regressor


@dataclass(frozen=True, eq=False)
class Correction:
    """A fit of the full runs to the coarse model. Its tables have scenarios by owners.

    Attributes
    ----------
    coarse : pandas.DataFrame
        Of all scenarios.
    full : pandas.DataFrame
        Of two or more of them.
    sizes : pandas.Series
        Of the prices of all scenarios.

    Examples
    --------
    >>> coarse = pd.DataFrame({"Up": [10.0, 20.0, 30.0]})
    >>> fit = Correction(coarse, coarse.iloc[:2] - 4, pd.Series([1.0, 1.0, 1.0]))
    >>> fit.estimates["Up"].round(6).tolist()
    [26.0]
    """

    coarse: pd.DataFrame
    full: pd.DataFrame
    sizes: "pd.Series[float]"

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The best estimate of each scenario that has no full run."""
        return self.corrected(self.coarse.drop(self.full.index), self.sizes)

    def corrected(self, coarse: pd.DataFrame, sizes: "pd.Series[float]") -> pd.DataFrame:
        """Return the best estimate of any scenarios, from their coarse sums and their sizes."""
        size = sizes[coarse.index]
        per_size = coarse.div(size, axis="index").to_numpy()
        added = _fitted(self._regressors(per_size), *self._evidence)
        return coarse + added * size.to_numpy()[:, np.newaxis]

    def scatter(self, seed: int) -> pd.DataFrame:
        """Return what gives the `estimates` the spread of full runs, and leaves their mean.

        Each gets the errors of one of the full runs, and all of those are used in turn.
        """
        order = np.random.default_rng(seed).permutation(len(self.full))
        errors = self._errors[np.resize(order, len(self.estimates))]
        size = self.sizes[self.estimates.index].to_numpy()
        errors = errors - np.average(errors, axis=0, weights=size)
        return pd.DataFrame(errors * size[:, np.newaxis], self.estimates.index, self.full.columns)

    def standard_errors(self) -> tuple[Floats, Floats]:
        """Return the error of one estimate, and of the mean of all scenarios.

        Each has a value for every owner, and then the river's. The mean's error is against running
        the same scenarios by the hour. It has the error of the fit, and the estimates' own.
        """
        errors = np.c_[self._errors, self._errors.sum(axis=1)]
        size = self.sizes[self.estimates.index].to_numpy()
        per_size = np.sqrt(np.square(errors).mean(axis=0))
        of_sum = np.sqrt(size.sum() ** 2 / len(self.full) + np.square(size).sum())
        return per_size * np.sqrt(np.square(size).mean()), per_size * of_sum / len(self.coarse)

    @cached_property
    def _per_size(self) -> pd.DataFrame:
        return self.coarse.div(self.sizes[self.coarse.index], axis="index")

    def _regressors(self, per_size: Floats) -> Floats:
        """Return the river's and the owners' sums, each in units of its spread in the study."""
        study = self._per_size.to_numpy()
        spread = np.c_[study, study.sum(axis=1)].std(axis=0)
        spread[spread <= _ROUNDING * np.abs(study).max()] = np.inf
        return np.asarray(np.c_[per_size, per_size.sum(axis=1)] / spread)

    @cached_property
    def _evidence(self) -> tuple[Floats, Floats]:
        """The regressors of the full runs, and what each added to the coarse model."""
        coarse = self._per_size.loc[self.full.index].to_numpy()
        full = self.full.div(self.sizes[self.full.index], axis="index").to_numpy()
        return self._regressors(coarse), full - coarse

    @cached_property
    def _errors(self) -> Floats:
        """By how much each full run lies above a fit to the others."""
        regressors, added = self._evidence
        errors = []
        for run in range(len(added)):
            others = np.arange(len(added)) != run
            errors.append(added[run] - _fitted(regressors[run], regressors[others], added[others]))
        return np.array(errors)


def _fitted(at: Floats, regressors: Floats, values: Floats) -> Floats:
    """Return a ridge regression's values `at` some regressors."""
    centre, mean = regressors.mean(axis=0), values.mean(axis=0)
    centred = regressors - centre
    ridge = _RIDGE * np.eye(len(centre))
    slopes = np.linalg.solve(centred.T @ centred + ridge, centred.T @ (values - mean))
    return np.asarray(mean + (at - centre) @ slopes)
