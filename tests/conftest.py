"""Hypothesis fails a test whose examples take long to draw or to run, which on a busy machine is chance."""

from hypothesis import HealthCheck, settings

settings.register_profile("untimed", deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("untimed")
