"""The code of our own studies and benchmarks. It is no part of the installed package.

The notebooks in `notebooks/templates/` import it as `experiments.studies`. That works under make,
and wherever the clone is installed with `pip install -e .`, as in the `.venv` that make builds.
"""
