"""Pronunciation dictionaries and lexicons, word look-up, and HDMan's edit scripts."""
