"""Many assets in chunks: on threads or on a cluster, in memory or streamed to disk."""
