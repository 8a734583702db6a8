"""From a recording or a live stream to its words: resampling, pauses, recognition and confidence."""
