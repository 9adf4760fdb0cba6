"""The studentized range and Hartley's variance ratio, for whole arrays at a time.

All arguments broadcast against each other. Scalars give a float, and NaN gives NaN.
"""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .numerics.distributions import tails

__all__ = [
    "hartley_isf",
    "hartley_sf",
    "studentized_range_cdf",
    "studentized_range_isf",
    "studentized_range_logcdf",
    "studentized_range_ppf",
    "studentized_range_sf",
]


def studentized_range_sf(q: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    r"""Upper tail of the studentized range, P(Q > q): the p-value of Tukey's test.

    Parameters
    ----------
    q : array_like
        The range of the means over the standard error of one mean.
    k : array_like
        The number of means, a whole number from 2 to 100,000.
    df : array_like
        Degrees of freedom of the standard error, from 0.1 to ``inf``. May be fractional.

    Returns
    -------
    float or ndarray

    Notes
    -----
    With :math:`f` the density of :math:`s = \sqrt{\chi^2_{df} / df}`,

    .. math:: P(Q \le q) = \int_0^\infty f(s) \int_{-\infty}^\infty
              k \, \phi(z) \, [\Phi(z + qs) - \Phi(z)]^{k-1} \, dz \, ds.

    The smaller tail is integrated directly, in logarithms, so small probabilities keep their
    relative accuracy until they underflow. Large arrays are interpolated between such integrals.

    Examples
    --------
    >>> from specres.distributions import studentized_range_sf
    >>> round(studentized_range_sf(3.77, 3, 12), 4)
    0.0502
    >>> studentized_range_sf(4.0, [2, 5, 20], 12).round(4)
    array([0.0152, 0.0913, 0.431 ])
    """
    return tails.studentized_range_sf(q, k, df)


def studentized_range_cdf(q: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    r"""Lower tail of the studentized range, :math:`P(Q \le q)`.

    Parameters
    ----------
    q, k, df : array_like
        As in `studentized_range_sf`, which gives the formula.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from specres.distributions import studentized_range_cdf
    >>> round(studentized_range_cdf(3.77, 3, 12), 4)
    0.9498
    """
    return tails.studentized_range_cdf(q, k, df)


def studentized_range_logcdf(q: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    r""":math:`\log P(Q \le q)` for the studentized range, also where the probability underflows.

    Parameters
    ----------
    q, k, df : array_like
        As in `studentized_range_sf`, which gives the formula.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from specres.distributions import studentized_range_logcdf
    >>> round(studentized_range_logcdf(1.0, 5000, float("inf")))
    -4794
    """
    return tails.studentized_range_logcdf(q, k, df)


def studentized_range_isf(p: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    r"""Critical value of the studentized range: the q with :math:`P(Q > q) = p`.

    Parameters
    ----------
    p : array_like
        The upper-tail probability, from 0 to 1.
    k, df : array_like
        As in `studentized_range_sf`, which gives the formula.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from specres.distributions import studentized_range_isf
    >>> studentized_range_isf(0.05, [2, 3, 10], 12).round(3)
    array([3.081, 3.773, 5.395])
    """
    return tails.studentized_range_isf(p, k, df)


def studentized_range_ppf(p: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    r"""Quantile of the studentized range: the q with :math:`P(Q \le q) = p`.

    Parameters
    ----------
    p : array_like
        The lower-tail probability, from 0 to 1.
    k, df : array_like
        As in `studentized_range_sf`, which gives the formula.

    Returns
    -------
    float or ndarray

    Examples
    --------
    Duncan's range for three means at the 5% level:

    >>> from specres.distributions import studentized_range_ppf
    >>> round(studentized_range_ppf(0.95**2, 3, 12), 3)
    3.225
    """
    return tails.studentized_range_ppf(p, k, df)


def hartley_sf(h: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    r"""Upper tail of Hartley's statistic, the largest of k independent variances over the least.

    Parameters
    ----------
    h : array_like
        The ratio of the variances.
    k : array_like
        The number of variances, a whole number from 2 to 100,000.
    df : array_like
        Degrees of freedom of each variance, from 0.1 to 1,000,000, or ``inf``. May be fractional.

    Returns
    -------
    float or ndarray

    Notes
    -----
    With :math:`f` and :math:`S` the density and upper tail of :math:`\chi^2_{df}`,

    .. math:: P(H > h) = k \int_0^\infty f(x) \, \{S(x)^{k-1} - [S(x) - S(hx)]^{k-1}\} \, dx.

    Examples
    --------
    >>> from specres.distributions import hartley_sf
    >>> round(hartley_sf(20.6, 4, 4), 3)
    0.05
    """
    return tails.hartley_sf(h, k, df)


def hartley_isf(p: ArrayLike, k: ArrayLike, df: ArrayLike) -> Any:
    r"""Critical value of Hartley's statistic: the h with :math:`P(H > h) = p`.

    Parameters
    ----------
    p : array_like
        The upper-tail probability, from 0 to 1.
    k, df : array_like
        As in `hartley_sf`, which gives the formula.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from specres.distributions import hartley_isf
    >>> hartley_isf(0.05, [2, 3, 4], 4).round(1)
    array([ 9.6, 15.5, 20.6])
    """
    return tails.hartley_isf(p, k, df)
