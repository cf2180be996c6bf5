"""Many simulated runs: on local processes or a Dask cluster, remembered so that none repeats."""

from twin.batch.outcome import Outcome
from twin.batch.runner import Batch

__all__ = ["Batch", "Outcome"]
