"""Estimates of an error variance."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, overload

import numpy as np

import bigvar.results.plots as plots
import bigvar.results.term_plots as term_plots
from bigvar.arrays import Floats
from bigvar.display.html import notebook_view
from bigvar.display.numbers import small_percent
from bigvar.display.painter import Painter, Picture
from bigvar.errors import InputError, some
from bigvar.results.finding import Finding
from bigvar.results.fits import MOST_NAMED, Fit
from bigvar.results.records import Component
from bigvar.results.warned import Warned, each_once

MANY = 4  # responses, for a forest plot

_MOST_PICTURES = 6
_UNKNOWN = math.nan, math.nan
_LATER = (  # the summary's last columns, in the order in which releases added them
    *(f"liability{end}" for end in ("", "_se", "_low", "_high")),
    "warning_codes",
    *(f"heritability{end}" for end in ("", "_se", "_low", "_high")),
    *("log_likelihood", "mean_sigma2", "tau", "r_hat", "effective_size", "window", "p_value"),
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Finding, Warned):
    """One method's estimate of one response's error variance, as `estimate` returns it.

    Start with `sigma2`, `ci`, `explained` and `warnings`. A field that the method does not give is
    None or empty. Column numbers count from 0.

    Attributes
    ----------
    sigma2 : float
        The error variance, in the squared units of y. A moment estimate may be negative.
    sigma : float
        The standard deviation of the errors.
    se : float or None
        The standard error of `sigma2`. The penalised methods and `"naive"` have none.
    ci : tuple of float or None
        The confidence interval of `sigma2`, as (low, high), if the method has a standard error. For
        `"auto"` it comes from the posterior.
    level : float
        The confidence level of all the intervals.
    explained : float
        The share that X explains, `1 - sigma2 / variance`; with further terms, the heritability.
    explained_ci : tuple of float or None
        The confidence interval of `explained`, wherever there is a `ci`.
    variance : float
        The variance of the response, given the covariates.
    warnings : tuple of str
        What to know before relying on the numbers. Python does not raise these, so read them.
    warning_codes : tuple of str
        A short, stable name for each of `warnings`, such as `"signal-left"`.
    notes : tuple of str
        How the inputs were read, and what the method always assumes.
    response : str
        The name of the response.
    method : str
        The name of the estimator.
    n : int
        The number of rows that were used. With repeated records, it counts the records.
    p : int
        The number of columns of X, the constant ones included.
    rows_left_out : int
        The number of rows that were not used, such as those that lack the response or a covariate.
    constant_columns : int
        The number of columns that do not vary in the rows used.
    imputed : int
        The number of missing entries of X in the rows used. Each took its column's mean.
    covariate_names : tuple of str
        The covariates as they were given, followed by any principal components.
    covariate_count : int
        The number of linearly independent covariates, with categories coded as indicators and
        without the intercept.
    passes : int
        How many times X was read in the whole call that made this estimate.
    heritability : Heritability or None
        For `"reml"` and `"auto"`, X's share of all variance components: GCTA's V(G)/Vp and GEMMA's
        pve.
    terms : VarianceTerms or None
        For `"reml"` and `"auto"`, the variance components.
    fixed : FixedEffects or None
        For `"reml"` and `"auto"`, the effects of the intercept and the covariates.
    log_likelihood : float or None
        For `"reml"` with the Gram matrix (see the option `exact`), the restricted log-likelihood.
        It compares models that have the same rows and covariates.
    mean_sigma2 : float or None
        With the option `weights`, the error variance averaged over the rows. `sigma2` is then that
        of a row of weight 1.
    tau : float or None
        With the option `time`, the span over which the errors' correlation falls by a factor of e.
        It is in the unit of the times, or in days for dates.
    shares : Shares or None
        With the option `partition` or `annotations`, what each group of columns explains.
    liability : Liability or None
        With the option `prevalence`, the share explained on the liability scale.
    dependence : Dependence or None
        For `"auto"`, how the size of an effect depends on its column's variance, allele frequency
        and linkage. None if the columns are alike in all three.
    chains : Chains or None
        For `"auto"`, the convergence diagnostics of its sampler.
    pcs : ndarray or None
        With the option `pcs`, the principal components, as columns of unit length. There is a row
        for each row of X, or with repeated records for each row of y. It is NaN if that row was not
        used.
    window : str
        With the option `cis`, where the response's columns lie, as in `"1:15300-2015200"`. Then
        `p`, `selected` and `effects` count only those columns.
    selected : ndarray
        The numbers of the selected columns. For `"rcv"` these are all that any half selected, the
        most frequent first. For `"auto"` they are those more likely than not to have a large
        effect, the likeliest first. For a penalised method they are those of its fit, the largest
        standardised coefficient first. For `"naive"` they are in the selector's order.
    selected_names : tuple of str
        The names of those columns.
    frequency : ndarray or None
        For each of `selected`: with `"rcv"`, the share of the halves that selected it; with
        `"auto"`, its posterior inclusion probability. It is not an allele frequency.
    coefficients : ndarray or None
        For the penalised methods and a linear `"naive"`, the coefficient of each of `selected`, on
        the column's own scale.
    intercept : float or None
        The intercept that goes with `coefficients`.
    column_means : ndarray or None
        Wherever there are `coefficients`, the mean of each of `selected` over the rows used.
    effects : ndarray or None
        With the option `effects`, an effect for each of the p columns.
    predictor : object or None
        With the option `effects`, all that `predict` needs. Its contents are not public.
    residuals : ndarray or None
        For `"rcv"`, `"naive"` and the penalised methods, the residuals of the rows used. Those of
        `"rcv"` come from the refits of its first split, rescaled to the errors' variance.
        `save_result` does not store them.
    residual_quantiles : ndarray or None
        At most 200 of the sorted residuals, for `plot_residuals`.
    split_estimates : ndarray or None
        For `"rcv"`, the estimate from each split. `sigma2` is their mean.
    by_size : SizeCurve or None
        For `"rcv"`, the estimate with each smaller number of columns, beside the naive one.
    shrinkage : float or None
        For `"rcv"`, the naive estimate with as many columns, divided by `sigma2`. The further it is
        below 1, the more noise a selection on all rows has fitted.
    score_profile : ScoreProfile or None
        For `"rcv"` and `"naive"`, the screening scores on all rows, thinned for `plot_scores`.
    components : tuple of Component
        With `model="additive"`, the fitted curve of each selected column, with its test.
    lam : float or None
        The penalty level of a penalised method. For `"ridge"` it is `eta`.
    cv : CvCurve or None
        The cross-validation curve, if that is how `lam` was chosen.
    certificate : Certificate or None
        For a penalised method, how close its fit is to the optimum.

    Examples
    --------
    >>> import numpy as np
    >>> import bigvar
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 500))
    >>> y = 2 * X[:, 3] - X[:, 8] + rng.standard_normal(200)
    >>> result = bigvar.estimate(X, y)
    >>> print(result.method, result.n, result.p, f"{result.explained:.2f}")
    rcv 200 500 0.81
    >>> result.warnings
    ()
    >>> result.plot_by_size().get_xlabel()
    'columns in the refit'
    """

    response: str
    method: str
    level: float
    variance: float
    n: int
    p: int
    selected_names: tuple[str, ...]
    covariate_count: int = 0
    rows_left_out: int = 0
    constant_columns: int = 0
    imputed: int = 0
    residual_quantiles: Floats | None = None
    pcs: Floats | None = None
    window: str = ""
    warning_codes: tuple[str, ...] = ()
    passes: int

    @property
    def sigma(self) -> float:
        """The square root of `sigma2`, or NaN if that is negative."""
        return math.sqrt(self.sigma2) if self.sigma2 >= 0 else math.nan

    @property
    def explained(self) -> float:
        """The share of the response's variance that X explains: `1 - sigma2 / variance`.

        With `weights`, `mean_sigma2` takes the place of `sigma2`.

        This is not the `heritability`, which may be far lower if the samples are related. The
        exception is a model with `random`, `kinship`, `dominance` or `interaction`: there
        `explained` is the heritability, and `explained_ci` its interval.
        """
        if self.heritability and other_terms(self):
            return self.heritability.share
        return 1 - mean_noise(self)[0] / self.variance

    @property
    def effects(self) -> Floats | None:
        """The effect of each of the p columns on its own scale, or None without `effects=True`.

        For `"reml"` and `"auto"` it is the posterior mean, which for `"reml"` is the BLUP. For a
        sparse method it is 0 outside the fit's columns.
        """
        if self.predictor is None:
            return None
        effects, score, window = np.zeros(self.p), self.predictor.signal, self.predictor.window
        places = score.columns if window is None else window.searchsorted(score.columns)
        effects[places] = score.effects
        return effects

    def to_frame(self) -> Any:
        """Make a table of the main figures.

        Returns
        -------
        pandas.DataFrame
            One row, with the columns that `Estimates.to_frame` describes.
        """
        return Estimates((self,), self.passes).to_frame()

    def plot(self, ax: Any = None) -> Any:
        """Plot the error variance with its interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return Estimates((self,), self.passes).plot(ax)

    def plot_terms(self, ax: Any = None) -> Any:
        """Plot each variance component's share, with its standard error.

        Any groups of X's columns are drawn as one term.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If there are no `terms`. The methods `"reml"` and `"auto"` give them.
        """
        self._needed("terms")
        return term_plots.terms(fit_of(self).shown_terms, ax)

    def plot_shares(self, ax: Any = None) -> Any:
        """Plot the share that each group of columns explains, with its interval.

        A tick marks what the share would be if all columns explained equally much.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If there are no `shares`. The options `partition` and `annotations` give them.
        """
        return plots.shares(self._needed("shares"), self.level, ax)

    def plot_pcs(self, ax: Any = None) -> Any:
        """Plot the first two principal components against each other, or a single one by row.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the estimate was made without the option `pcs`.
        """
        return plots.principal_components(self._needed("pcs"), ax)

    def plot_by_size(self, ax: Any = None) -> Any:
        """Plot the RCV estimate and the naive one against the number of columns refitted.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the method was not `"rcv"`.
        """
        return plots.by_size(self._needed("by_size"), ax)

    def plot_splits(self, ax: Any = None) -> Any:
        """Plot the estimate from each split, with their mean and its interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the method was not `"rcv"`.
        """
        return plots.splits(self._needed("split_estimates"), self.sigma2, self._needed("ci"), ax)

    def plot_scores(self, ax: Any = None) -> Any:
        """Plot the screening scores along the columns, or along the genome if positions are known.

        The selected columns are highlighted. For `"rcv"`, those are the ones that at least half of
        the selections had.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If there is no `score_profile`.
        """
        usual = self.selected if self.frequency is None else self.selected[self.frequency >= 0.5]
        return plots.scores(self._needed("score_profile"), usual, ax)

    def plot_cv(self, ax: Any = None) -> Any:
        """Plot the cross-validation error against the penalty level, and mark the chosen level.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If no penalty was chosen by cross-validation.
        """
        return plots.cv(self._needed("cv"), self._needed("lam"), ax)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw a normal Q-Q plot of the residuals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the method gives no residuals.
        """
        return plots.residuals(self._needed("residual_quantiles"), self.n, ax)

    def plot_components(self, most: int = 6) -> list[Any]:
        """Plot the most significant curves of an additive model, in a new figure.

        Parameters
        ----------
        most : int
            The largest number of curves to draw.

        Returns
        -------
        list of matplotlib.axes.Axes
            The axes of each curve. They share one vertical scale.

        Raises
        ------
        InputError
            If the estimate was made without `model="additive"`.
        """
        return plots.components(self._components(), most)

    def plot_wald(self, ax: Any = None) -> Any:
        """Draw a Q-Q plot of the Wald statistics of the curves that are not significant.

        They are compared with the chi-square distribution, cut off at the test's critical value.
        Too low an error variance lifts the points above the line, and so does the selection.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the estimate was made without `model="additive"`, or every curve is significant.

        References
        ----------
        Figure 4 of Chen, Fan and Li (2018). Error variance estimation in ultrahigh-dimensional
        additive models.
        """
        if not (curves := plots.insignificant(self._components(), self.level)):
            raise InputError("every component is significant, so none is left to plot; raise size")
        return plots.wald(curves, self.level, self.shrinkage, ax)

    def _components(self) -> tuple[Component, ...]:
        if not self.components:
            raise InputError(f"this {self.method} estimate has no components; use model='additive'")
        return self.components

    def _needed(self, name: str) -> Any:
        if getattr(self, name) is None:
            raise InputError(f"this {self.method} estimate has no {name} to plot")
        return getattr(self, name)

    def _repr_html_(self) -> str:
        return Estimates((self,), self.passes)._repr_html_()

    def __repr__(self) -> str:
        interval = f", ci=({self.ci[0]:.4g}, {self.ci[1]:.4g})" if self.ci else ""
        head = (
            f"Estimate({self.response!r}, method={self.method!r}, sigma2={self.sigma2:.4g}"
            f"{interval}, n={self.n}, p={self.p})"
        )
        imputed = filter(None, [imputed_words([self])])
        return "\n".join([head, *imputed, *(f"warning: {warning}" for warning in self.warnings)])


@dataclass(frozen=True, eq=False)
class Estimates(Sequence[Estimate]):
    """A sequence of `Estimate`, as `estimate_many` and `load_result` return it.

    Index it with a number, as in `results[0]`, or with names, as in `results["height", "rcv"]`.

    Attributes
    ----------
    estimates : tuple of Estimate
        The estimates, in the order of the responses and within each of the methods.
    passes : int
        How many times X was read for all of them together.
    run : dict
        How they were made: the `seed` and the `settings`. Stored results also have the `versions`
        of the libraries, and those of a command or a pipeline their `inputs`.
    skipped : dict
        The responses that have no estimate, each with the reason. The options `skip_unusable` and
        `cis` may leave some.

    Examples
    --------
    >>> import numpy as np
    >>> import bigvar
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 500))
    >>> y = 2 * X[:, 3] - X[:, 8] + rng.standard_normal(200)
    >>> results = bigvar.estimate_many(X, {"height": y, "flat": np.ones(200)}, skip_unusable=True)
    >>> len(results), results["height", "rcv"].n
    (1, 200)
    >>> results.skipped
    {'flat': 'it is constant: every value is 1'}
    """

    estimates: tuple[Estimate, ...]
    passes: int
    run: Mapping[str, Any] = field(default_factory=dict)
    skipped: Mapping[str, str] = field(default_factory=dict)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update({"skipped": {}, **state})  # an old pickle has none

    def __len__(self) -> int:
        return len(self.estimates)

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self.estimates)

    @overload
    def __getitem__(self, key: int | tuple[str, str]) -> Estimate: ...
    @overload
    def __getitem__(self, key: slice) -> Sequence[Estimate]: ...
    def __getitem__(self, key: int | slice | tuple[str, str]) -> Estimate | Sequence[Estimate]:
        if isinstance(key, tuple):
            return {(estimate.response, estimate.method): estimate for estimate in self}[key]
        return self.estimates[key]

    def to_frame(self) -> Any:
        """Make a table with a row for each estimate.

        Returns
        -------
        pandas.DataFrame
            A figure that a method does not give is NaN. Later releases add columns only at the end.

            - Always: `response`, `method`, `sigma2`, `se`, `ci_low`, `ci_high`, `explained`,
              `explained_low`, `explained_high`, `n`, `p`, `warnings` and `warning_codes`.
            - If any estimate has them: `heritability` and `liability`, each also with the endings
              `_se`, `_low` and `_high`; `log_likelihood`, `mean_sigma2`, `tau`, `r_hat` and
              `effective_size`.
            - With the option `cis`: `window`, and the `p_value` against no signal.
        """
        import pandas as pd

        return pd.DataFrame(summary_table(self.estimates))

    def plot(self, ax: Any = None) -> Any:
        """Plot the error variances with their intervals.

        If there are several responses, each error variance is drawn as a share of its response's
        variance. A hollow point marks an estimate that has a warning.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        as_shares = len({estimate.response for estimate in self}) > 1
        points = [_point(estimate, as_share=as_shares) for estimate in self]
        return plots.estimates(points, self[0].level, ax)

    def plot_terms(self, ax: Any = None) -> Any:
        """Plot the variance components of each response as a stacked bar, the most heritable first.

        If several methods have `terms`, one of them is drawn. A single response gets the plot of
        `Estimate.plot_terms`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If no estimate has `terms`. The methods `"reml"` and `"auto"` give them.
        """
        if not (divided := divided_by_one(self)):
            raise InputError("these estimates have no terms to plot; use the method auto or reml")
        if len(divided) == 1:
            return divided[0].plot_terms(ax)
        names = [estimate.response for estimate in divided]
        return term_plots.stacked(names, [fit_of(estimate).shown_terms for estimate in divided], ax)

    def plot_explained(self, ax: Any = None) -> Any:
        """Draw a forest plot of the shares explained, the largest first.

        A hollow point marks an estimate that has a warning.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        one_method = len({estimate.method for estimate in self}) == 1
        ordered = sorted(self, key=lambda estimate: -estimate.explained)
        bars = [
            plots.Bar(
                plots.label(estimate.response) + ("" if one_method else f", {estimate.method}"),
                estimate.explained,
                estimate.explained_ci,
                bool(estimate.warnings),
            )
            for estimate in ordered
        ]
        return plots.forest(bars, self[0].level, ax)

    def __repr__(self) -> str:
        return "\n".join([*map(repr, self.estimates), *skipped_lines(self)])

    def _repr_html_(self) -> str:
        warnings = [
            f"{estimate.response}, {estimate.method}: {warning}"
            for estimate in self
            for warning in estimate.warnings
        ]
        warnings += skipped_lines(self)
        title = "Error variance, " + ("by window" if self[0].window else f"p = {self[0].p:,}")
        fitted = divided_by_one(self) or [estimate for estimate in self if estimate.shares]
        return notebook_view(
            title,
            warnings,
            estimates=self,
            fits=list(map(fit_of, fitted)) if len(fitted) < MANY else [],
            sentences=self._sentences(),
            notes=each_once(self, "notes"),
            pictures=self._pictures(),
        )

    def _sentences(self) -> list[str]:
        """For many responses, which get no tables, they also say what was fitted."""
        sentences = [covariate_words(self[0]), imputed_words(self)]
        if len(divided := divided_by_one(self)) >= MANY:
            sentences += [(first := fit_of(divided[0])).model_words, first.which_share_words]
        return list(filter(None, sentences))

    def _pictures(self) -> list[Picture]:
        painter, many = Painter(sharp=True), len({estimate.response for estimate in self}) >= MANY
        pictures = [forest_picture(painter, self)] if many else []
        if divided := divided_by_one(self):
            pictures.append(terms_picture(painter, divided))
        parted = [estimate for estimate in self if estimate.shares][:_MOST_PICTURES]
        return pictures + [shares_picture(painter, estimate) for estimate in parted]


def fit_of(estimate: Estimate) -> Fit:
    return Fit(**{part.name: getattr(estimate, part.name) for part in fields(Fit)})


def divided_by_one(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Those with terms, of one method: the first, or the one that divides X too."""
    divided = [estimate for estimate in estimates if estimate.terms]
    first = min(divided, key=lambda estimate: not estimate.shares, default=None)
    return [estimate for estimate in divided if first and estimate.method == first.method]


def p_of_signal(estimate: Estimate) -> float:
    """For X as one term, against no signal."""
    return float(estimate.terms.p_value[0]) if estimate.terms else math.nan


def other_terms(estimate: Estimate) -> dict[str, float]:
    """The share of each term that is neither of X nor noise."""
    return fit_of(estimate).other_terms


def noise_share(estimate: Estimate) -> float:
    return 1 - estimate.explained - sum(other_terms(estimate).values())


def mean_noise(estimate: Estimate) -> tuple[float, tuple[float, float] | None]:
    """The error variance averaged over the rows, with its interval. Methods compare by this."""
    if estimate.mean_sigma2 is None:
        return estimate.sigma2, estimate.ci
    if not estimate.ci or not estimate.sigma2:
        return estimate.mean_sigma2, None
    scale = estimate.mean_sigma2 / estimate.sigma2
    return estimate.mean_sigma2, (scale * estimate.ci[0], scale * estimate.ci[1])


def _point(estimate: Estimate, *, as_share: bool) -> plots.Point:
    (noise, ci), whole, method = mean_noise(estimate), estimate.variance, estimate.method
    if as_share and other_terms(estimate) and min(noise, share := noise_share(estimate)) > 0:
        whole = noise / share  # the terms' sum
    if estimate.mean_sigma2 is not None:
        method += " (mean over the rows)"
    return plots.Point(estimate.response, method, noise, ci, whole, bool(estimate.warnings))


def covariate_words(estimate: Estimate) -> str:
    if not (names := estimate.covariate_names):
        return ""
    return f"The {'covariates were' if names[1:] else 'covariate was'} {some(names, MOST_NAMED)}."


def imputed_words(estimates: Sequence[Estimate]) -> str:
    """Each response has rows of its own, and so its own share."""
    counts = [(estimate.imputed, estimate.n * estimate.p) for estimate in estimates]
    shares = {(imputed, entries): imputed / entries for imputed, entries in counts}
    if not any(shares.values()):
        return ""
    low, high = (small_percent(pick(shares.values())) for pick in (min, max))
    if len(shares) == 1:
        how_much = (
            f"{high} of X ({estimates[0].imputed:,} of {estimates[0].n * estimates[0].p:,} entries)"
        )
    else:
        how_much = f"{high} of X" if low == high else f"{low} to {high} of X, by response"
    return f"Missing, and imputed with the column's mean: {how_much}."


def terms_picture(painter: Painter, divided: Sequence[Estimate]) -> Picture:
    if len(divided) == 1:
        caption = f"How the variance of {divided[0].response} divides among the terms."
        height = 0.7 + 0.26 * min(len(fit_of(divided[0]).shown_terms.label), plots.MOST_NAMED)
    else:
        caption = "How the variance of each response divides among the terms."
        height = 0.4 + plots.forest_height(len(divided))
    caption += " X's share is the heritability."
    return painter.paint(Estimates.plot_terms, Estimates(tuple(divided), 0), caption, (9.2, height))


def forest_picture(painter: Painter, estimates: Sequence[Estimate]) -> Picture:
    caption = "The share of each response that the columns explain."
    if any(estimate.warnings for estimate in estimates):
        caption += " A hollow point comes with a warning."
    size = 9.2, plots.forest_height(len(estimates))
    return painter.paint(Estimates.plot_explained, Estimates(tuple(estimates), 0), caption, size)


def shares_picture(painter: Painter, estimate: Estimate) -> Picture:
    assert estimate.shares is not None
    caption = (
        f"The share of {estimate.response} that each group explains. A tick marks what it would "
        "be if all columns explained alike."
    )
    if fit_of(estimate).has_overlap:
        caption += " The groups overlap, so their shares do not add up."
    size = 9.2, plots.forest_height(len(estimate.shares.label))
    return painter.paint(Estimate.plot_shares, estimate, caption, size)


def skipped_lines(estimates: Estimates) -> list[str]:
    return [f"{name} was skipped: {reason}" for name, reason in estimates.skipped.items()]


def summary_table(estimates: Sequence[Estimate]) -> dict[str, list[Any]]:
    """Columns by name. New ones go last, since programs may read the others by position."""
    rows = [_summary_row(estimate) for estimate in estimates]
    present = dict.fromkeys(name for row in rows for name in row)
    names = [name for name in present if name not in _LATER]
    names += [name for name in _LATER if name in present]
    return {name: [row.get(name, math.nan) for row in rows] for name in names}


def _summary_row(estimate: Estimate) -> dict[str, Any]:
    low, high = estimate.ci or _UNKNOWN
    least, most = estimate.explained_ci or _UNKNOWN
    row = {
        "response": estimate.response,
        "method": estimate.method,
        "sigma2": estimate.sigma2,
        "se": math.nan if estimate.se is None else estimate.se,
        "ci_low": low,
        "ci_high": high,
        "explained": estimate.explained,
        "n": estimate.n,
        "p": estimate.p,
        "warnings": " | ".join(estimate.warnings),
        "explained_low": least,
        "explained_high": most,
        "warning_codes": " | ".join(estimate.warning_codes),
    }
    if found := estimate.heritability:
        row |= {"heritability": found.share, "heritability_se": found.se}
        row |= {"heritability_low": found.ci[0], "heritability_high": found.ci[1]}
    if liability := estimate.liability:
        row |= {"liability": liability.share, "liability_se": liability.se}
        row |= {"liability_low": liability.ci[0], "liability_high": liability.ci[1]}
    for name in ("log_likelihood", "mean_sigma2", "tau"):
        if getattr(estimate, name) is not None:
            row[name] = getattr(estimate, name)
    if estimate.window:
        row |= {"window": estimate.window, "p_value": p_of_signal(estimate)}
    if chains := estimate.chains:
        row |= {"r_hat": chains.r_hat, "effective_size": chains.effective_size}
    return row
