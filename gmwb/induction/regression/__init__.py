"""The parts of `LeastSquares`. They know a policy only as a `ControlProblem`."""
