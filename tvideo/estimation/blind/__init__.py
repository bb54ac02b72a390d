"""Find the blur of a video from a few of its frames."""

from tvideo.estimation.blind.estimate import BlurEstimate, estimate_blur

__all__ = ["BlurEstimate", "estimate_blur"]
