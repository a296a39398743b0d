import pytest
from hypothesis import Phase, settings
from hypothesis.internal.conjecture import providers

from gmwb.numerics import kernel_cache

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=12,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a numerical failure takes minutes
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=25)
settings.load_profile("seeded")

# Hypothesis also draws the constants of whatever local modules happen to be imported, so that a
# seeded test's cases would depend on which tests ran before it.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = providers.Constants

kernel_cache._announce = lambda: None  # whichever test comes first would hear it


@pytest.fixture
def save(tmp_path):
    def saved(content, name="cases.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved
