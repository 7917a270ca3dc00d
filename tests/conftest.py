import os

from hypothesis import Phase, settings

os.environ["MLMC_QUIET"] = "1"  # On a busy machine, any run may give the notice of a long one.

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=60, phases=[Phase.explicit, Phase.generate]
)
settings.load_profile("quick")
