"""HTK's model definition files (MMFs), in text and binary form."""

from hkutools.formats.mmf.load import load_models, load_prototype, parse_mmf
from hkutools.formats.mmf.save import save_models
from hkutools.formats.mmf.writer import format_mmf, format_variance_floor

__all__ = ["format_mmf", "format_variance_floor", "load_models", "load_prototype", "parse_mmf", "save_models"]
