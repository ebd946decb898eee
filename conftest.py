from hypothesis import HealthCheck, settings

# Seeded and quick. A first call may compile a kernel, so there is no deadline.
settings.register_profile(
    "seeded", derandomize=True, database=None, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
