"""A script list as a stream of utterances; noise mixing; map and reduce over shards."""
