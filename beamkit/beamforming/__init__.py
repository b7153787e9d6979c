"""Part of beamkit."""
