"""The errors and the warning that the package raises."""


class InputError(ValueError):
    """An argument is wrong. The message names it and says what to do."""


class CompileError(InputError):
    """A model's or payoff's function cannot be compiled."""


class SamplerError(InputError):
    """A sampler raised, or returned values that cannot be used. The message names the level."""


class ConvergenceWarning(UserWarning):
    """A run missed its target, or its error bar should not be trusted."""
