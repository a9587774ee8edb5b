"""Making model runs: batches, workers, clusters, the store and emulation."""
