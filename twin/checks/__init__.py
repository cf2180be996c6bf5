"""Closed-loop regression checks: suites, their baselines, and the verdicts."""
