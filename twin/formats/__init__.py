"""Lab data in and out: readers, writers, units, manifests and taught trajectories."""

from twin.formats.datasets import Channel, read_channels, read_trajectory
from twin.formats.manifests import Trial, read_manifest

__all__ = ["Channel", "Trial", "read_channels", "read_manifest", "read_trajectory"]
