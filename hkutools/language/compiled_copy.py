"""The former names of language/cache.py, for the n-gram search."""

from hkutools.language.cache import cache_path as copy_path
from hkutools.language.cache import read_cached as read_parts
from hkutools.language.cache import write_cached as write_parts

__all__ = ["copy_path", "read_parts", "write_parts"]
