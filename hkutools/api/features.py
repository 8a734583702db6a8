"""One utterance's features: made from samples, read and written."""

import os
from typing import NamedTuple

from numpy.typing import ArrayLike

from hkutools.api.arguments import as_recording, require_path, require_range, require_type, wrong
from hkutools.api.settings import Settings, as_config
from hkutools.arrays import Floats
from hkutools.features import front_end
from hkutools.features.memory import held_audio, held_features
from hkutools.features.reader import FeatureReader
from hkutools.formats import features as feature_files
from hkutools.formats.lists.script import Source, parse_source
from hkutools.model.kind import Kind
from hkutools.runtime.files import PathLike


class Features(NamedTuple):
    """The features of one utterance.

    Attributes:
        data: An array of shape (frames, values).
        kind: HTK's parameter kind, such as "MFCC_0_D_A".
        period: The time from frame to frame, in units of 100 ns.

    Example:
        >>> Features(numpy.zeros((100, 13)), "MFCC_0").period
        100000
    """

    data: Floats
    kind: str = "USER"
    period: int = 100000


class FrontEnd(front_end.FrontEnd):
    """The base class of your own front end, which makes features of the kind USER.

    Register a subclass as an entry point of the group `hkutools.front_ends`. FRONTEND = NAME then selects it in every
    command, and `hku pack` puts its files into the recogniser. Threads share one instance.

    Args:
        config: The configuration. Read it with `text`, `number`, `integer` and `flag`, which take a key and a default.

    Attributes:
        keys: The class's own configuration keys. Each begins with FRONTEND_.
        file_keys: Its further keys, which name the files that it needs.
        dimension: The number of values in a frame. It must be set.
        frame_shift: In seconds; 0.01 by default.
        right_context: How many later frames' audio can change a frame. By default it is infinite, and a stream then
            waits for the end of each utterance.
        sample_rate: If it is set, audio is resampled to this rate first.
        bandwidth: The highest frequency that it uses, in Hz. Narrower audio draws a warning.
        normalises_input: Whether it removes the utterance's mean before a nonlinear stage. The aligner allows for that.

    Example:
        >>> class LogEnergy(FrontEnd):
        ...     dimension, right_context, sample_rate = 1, 0, 8000
        ...
        ...     def extract(self, audio):
        ...         frames = audio.samples[: len(audio.samples) // 80 * 80].reshape(-1, 80)
        ...         return numpy.log(1 + frames.var(axis=1, keepdims=True))
    """


def extract_features(samples: ArrayLike, rate: float, *, config: Settings) -> Features:
    """Turn audio in memory into features, as feat-extract does.

    Args:
        samples: Shape (samples,) or (samples, channels). Real numbers from -1 to 1, or 16-bit integers.
        rate: The sample rate, in Hz.
        config: Configuration files, or a dict of their keys. It must set TARGETKIND.

    Example:
        >>> settings = {"TARGETKIND": "MFCC_0", "TARGETRATE": 100000, "WINDOWSIZE": 250000}
        >>> extract_features(numpy.sin(numpy.arange(8000)), 8000, config=settings).data.shape
        (98, 13)
    """
    return _read(held_audio("the samples", as_recording(samples, rate), rate), config)


def read_features(path: PathLike, *, config: Settings = ()) -> Features:
    """Read a feature file, or audio, as the configuration's TARGETKIND.

    Args:
        path: The file. `file[first,last]` reads only those frames, or samples.
        config: Configuration files, or a dict of their keys.

    Example:
        >>> read_features("u0.fea", config={"TARGETKIND": "USER_D"}).kind
        'USER_D'
    """
    require_path(path=path)
    return _read(parse_source(os.fspath(path)), config)


def write_features(path: PathLike, features: Features) -> None:
    """Write an HTK feature file, uncompressed and with no checksum.

    Args:
        path: The file to write. Its folder is made if need be.
        features: The utterance.

    Example:
        >>> write_features("copy.fea", read_features("u0.fea"))
    """
    require_path(path=path)
    feature_files.write_features(path, checked(features), False, False)


def as_source(features: Features, name: str) -> Source:
    """Wrap features as an input of a stage. Messages call it `name`."""
    require_type(str, "a parameter kind, such as 'MFCC_0'", kind=features.kind)
    require_range(period=features.period)
    kind = Kind.parse(features.kind)
    try:
        return held_features(name, features.data, kind, round(features.period))
    except TypeError, ValueError:
        raise wrong("data", features.data, "an array of numbers, of shape (frames, values)") from None


def checked(features: Features) -> feature_files.Features:
    """Check the shape and values of a user's features, and convert them to the library's own type."""
    require_type(Features, "Features; wrap an array in Features, or use read_features", features=features)
    held = as_source(features, "the features").held
    assert isinstance(held, feature_files.Features)
    return held


def _read(source: Source, config: Settings) -> Features:
    found = FeatureReader(as_config(config, "feat-extract")).read(source)
    return Features(found.data, str(found.kind), found.period)
