"""From a feature file to TARGETKIND, as on every load."""

from __future__ import annotations

from hkutools.errors import HkuError
from hkutools.formats.config import Config
from hkutools.formats.features import Features, decode_features, parse_header, write_features
from hkutools.formats.files import PathLike, read_bytes
from hkutools.formats.script import Source
from hkutools.frontend.qualifiers import Conversion, Derivatives
from hkutools.model.kind import Kind


class FeatureReader:
    def __init__(self, config: Config) -> None:
        self.config = config

    def read(self, source: Source) -> Features:
        data = read_bytes(source.path)
        stored = decode_features(data, parse_header(data, source.path), source.path)
        target = Kind.parse(self.config.text("TARGETKIND", str(stored.kind)))
        windows = [self.config.integer(key, 2) for key in ("DELTAWINDOW", "ACCWINDOW", "THIRDWINDOW")]
        conversion = Conversion(stored.kind, stored.data.shape[1], target, Derivatives.regression(windows, False))
        values, finite = conversion.apply(stored.data)
        if not finite:
            raise HkuError("NaN or infinite features", source.path)
        return Features(values, target, stored.period)

    def save(self, path: PathLike, features: Features) -> None:
        write_features(path, features, self.config.flag("SAVECOMPRESSED", False), self.config.flag("SAVEWITHCRC", True))
