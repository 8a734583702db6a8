"""The stage of feat-list: list audio and feature files as text."""

from collections.abc import Iterable, Iterator

from hkutools.features.listing import Listing, list_file
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.script import Source


def list_features(sources: Iterable[Source], config: Config, listing: Listing) -> Iterator[str]:
    """Yield the lines that list each file, after conversion to the configuration's TARGETKIND."""
    reader = FeatureReader(config)
    for source in sources:
        yield from list_file(reader, source, listing)
