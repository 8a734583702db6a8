"""The public Python API, which `import hkutools` hands out. See docs/api.md."""

from hkutools.api.features import Features, extract_features, read_features, write_features
from hkutools.api.mapping import Mapping
from hkutools.api.models import Models
from hkutools.api.recogniser import Recogniser, Word
from hkutools.api.scoring import Score, score
from hkutools.errors import HkuError

__all__ = [
    "Features",
    "HkuError",
    "Mapping",
    "Models",
    "Recogniser",
    "Score",
    "Word",
    "extract_features",
    "read_features",
    "score",
    "write_features",
]
