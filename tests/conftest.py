from hypothesis import Phase, settings

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=60, phases=[Phase.explicit, Phase.generate]
)
settings.load_profile("quick")
