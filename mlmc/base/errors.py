"""The errors and the warning that the package raises."""


class InputError(ValueError):
    """An argument is wrong. The message names it and says what to do. It is a `ValueError`.

    Examples
    --------
    >>> import mlmc
    >>> try:
    ...     mlmc.estimate(mlmc.problems.get("european"), rmse=-1)
    ... except mlmc.InputError as error:
    ...     print("rmse" in str(error))
    True
    """


class CompileError(InputError):
    """A function of a model or a payoff cannot be compiled.

    Examples
    --------
    >>> import mlmc
    >>> model = mlmc.GBM(s0=100, rate=0.05, sigma=0.2)
    >>> try:
    ...     mlmc.PathSampler(model, mlmc.Terminal(lambda s: open("prices.txt"))).sample(0, 1)
    ... except mlmc.CompileError:
    ...     print("refused")
    refused
    """


class SamplerError(InputError):
    """A sampler raised an exception, or returned values that cannot be used. The message names the level.

    Examples
    --------
    >>> import mlmc
    >>> try:
    ...     mlmc.estimate(mlmc.from_function(lambda level, n, rng: 1 / 0), rmse=0.1)
    ... except mlmc.SamplerError as error:
    ...     print("level 0" in str(error))
    True
    """


class ConvergenceWarning(UserWarning):
    """A run missed its target, or its error bar should not be trusted. Its result is not `converged`.

    Examples
    --------
    In a batch job, it can be made an error:

    >>> import warnings, mlmc
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", mlmc.ConvergenceWarning)
    ...     mlmc.estimate(mlmc.problems.get("european"), rmse=1e-6, max_cost=1e5)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    mlmc.base.errors.ConvergenceWarning: ...
    """


class PerformanceWarning(UserWarning):
    """A model's or payoff's function runs one path at a time, and so more slowly. The message names the cause.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", PerformanceWarning)  # refuse whatever is not vector code
    """
