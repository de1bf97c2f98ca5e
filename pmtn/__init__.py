"""Open quantum systems by pseudomodes and tensor networks."""

from pmtn.errors import AccuracyWarning, CheckpointError, InstabilityError

__all__ = ["AccuracyWarning", "CheckpointError", "InstabilityError"]
