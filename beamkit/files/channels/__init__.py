"""Channel files, read as people really save them."""

from beamkit.files.channels.reading import Reading, read, read_channels, read_covariances

__all__ = ["Reading", "read", "read_channels", "read_covariances"]
