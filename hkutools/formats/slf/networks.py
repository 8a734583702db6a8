"""Reading and writing word networks in HTK's Standard Lattice Format (SLF).

For lattices there are `reader.read_lattice` and `writer.write_lattice`.
"""

from hkutools.formats.compression import gzipped
from hkutools.formats.config.reader import Config
from hkutools.formats.grammar.network import NULL, WordNetwork
from hkutools.formats.text import encode_text, quote_name
from hkutools.runtime.files import PathLike, write_bytes

__all__ = ["NULL", "WordNetwork", "format_slf", "read_slf", "write_slf"]


def read_slf(path: PathLike) -> WordNetwork:
    """Read any SLF file as a word network. Words on arcs become nodes, and sub-lattices are expanded."""
    from hkutools.formats.slf.reader import read_network  # late, because writing needs no numba

    return read_network(path)


def write_slf(path: PathLike, net: WordNetwork, binary: bool = False, config: Config | None = None) -> None:
    """Write a network, with its LM scores if any is not zero. A configuration may ask for gzip."""
    if binary:
        from hkutools.formats.slf.lattice import Lattice
        from hkutools.formats.slf.writer import write_lattice

        write_lattice(path, Lattice.of_network(net), "Bl" if _is_scored(net) else "B", config)
        return
    data, config = format_slf(net), config or Config()
    write_bytes(config.output_path("HNETOFILTER", path), gzipped(data) if config.gzips("HNETOFILTER") else data)


def _is_scored(net: WordNetwork) -> bool:
    return any(score for _, _, score in net.arcs)


def format_slf(net: WordNetwork) -> bytes:
    """Format a network as text, with its LM scores if any is not zero."""
    scored = _is_scored(net)
    lines = ["VERSION=1.0", f"N={len(net.words):<4} L={len(net.arcs):<5}"]
    lines += [f"I={i:<4} W={NULL if word is None else quote_name(word):<19} " for i, word in enumerate(net.words)]
    lines += [
        f"J={j:<5} S={source:<4} E={target:<4} " + (f"l={score:.6f} " if scored else "")
        for j, (source, target, score) in enumerate(net.arcs)
    ]
    return encode_text("\n".join(lines) + "\n")
