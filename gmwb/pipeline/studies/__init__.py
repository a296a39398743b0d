"""What the general templates import, to lay out tables of fees and comparisons of methods.

The code of our own one-off studies is in a clone's `experiments/studies/`. Users have copies of
templates that import it from here, so that folder is searched as well.
"""

from pathlib import Path

_CLONES = Path(__file__).parents[3], Path.cwd()
__path__ += [str(clone / "experiments" / "studies") for clone in _CLONES]
