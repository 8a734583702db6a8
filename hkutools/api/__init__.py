"""The public Python API, which `import hkutools` hands out. See docs/api.md."""

from hkutools.api.features import Features as Features
from hkutools.api.features import FrontEnd as FrontEnd
from hkutools.api.features import extract_features as extract_features
from hkutools.api.features import read_features as read_features
from hkutools.api.features import write_features as write_features
from hkutools.api.listening import Alignment as Alignment
from hkutools.api.listening import Listener as Listener
from hkutools.api.listening import Stream as Stream
from hkutools.api.listening import TimedWord as TimedWord
from hkutools.api.listening import load as load
from hkutools.api.mapping import Mapping as Mapping
from hkutools.api.models import Models as Models
from hkutools.api.recogniser import Recogniser as Recogniser
from hkutools.api.recogniser import Word as Word
from hkutools.api.scoring import Score as Score
from hkutools.api.scoring import score as score
from hkutools.errors import HkuError as HkuError
