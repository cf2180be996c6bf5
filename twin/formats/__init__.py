"""Lab data in and out: readers, writers, units, manifests and taught trajectories."""

from twin.formats.datasets import Channel, Trial, read_channels, read_manifest, read_trajectory

__all__ = ["Channel", "Trial", "read_channels", "read_manifest", "read_trajectory"]
