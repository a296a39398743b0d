"""The exceptions and the warning that gmwb raises."""


class InputError(ValueError):
    """Bad input. The message names the parameter, the value and the mend."""


class NoFairFeeError(ArithmeticError):
    """No fee makes the contract worth its premium. The message says why."""


class ConvergenceError(ArithmeticError):
    """A solver did not reach the accuracy that was asked of it."""


class AccuracyWarning(UserWarning):
    """The result may be less accurate than the method usually is."""
