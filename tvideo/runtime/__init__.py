"""Where and how work runs: blocks, the memory plan, schedulers, checkpoints, progress."""
