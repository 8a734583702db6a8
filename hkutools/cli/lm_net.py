"""lm-net: HBuild's counterpart."""

import click

from hkutools.cli import network_options, options
from hkutools.cli.base import command


@command("lm-net", "lm-net -t sil sil wordlist loop.net\nlm-net -n bigram wordlist bigram.net")
@click.argument("files", nargs=-1, metavar="WORD_LIST NETWORK")
@click.option("-n", "--back-off", metavar="FILE", help="A back-off bigram, in ARPA form.")
@click.option("-m", "--matrix", metavar="FILE", help="A matrix bigram.")
@click.option("-w", "--word-pairs", metavar="FILE", help="A word-pair grammar.")
@click.option("-x", "--sub-lattices", metavar="FILE", help="A network whose sub-lattices are to be expanded.")
@network_options.sentence_marks()
@click.option(
    "-t",
    "--brackets",
    nargs=2,
    default=("!NULL", "!NULL"),
    metavar="START END",
    help="Start and end a word loop or a word-pair grammar with these words.",
)
@click.option("-u", "--unknown", default="!NULL", show_default=True, metavar="WORD", help="The bigram's word for OOVs.")
@click.option("-z", "--drop-unknown", is_flag=True, help="Leave the word for OOVs out of the network.")
@network_options.binary
@options.config
@options.script
def main(
    files: tuple[str, ...],
    back_off: str | None,
    matrix: str | None,
    word_pairs: str | None,
    sub_lattices: str | None,
    sentence_marks: tuple[str, str],
    brackets: tuple[str, str],
    unknown: str,
    drop_unknown: bool,
    binary: bool,
    configs: tuple[str, ...],
    script: str | None,
) -> None:
    """Make a word network for decode, as HBuild does. With none of -n, -m, -w and -x, it is a loop of the words.

    WORD_LIST may be a dictionary.
    """
    if sum(path is not None for path in (back_off, matrix, word_pairs, sub_lattices)) > 1:
        raise click.UsageError("give only one of -n, -m, -w and -x")
    if back_off or matrix or sub_lattices:
        network_options.warn_if_given(["brackets"], "with -n, -m or -x")
    if not (back_off or matrix):
        network_options.warn_if_given(["sentence_marks", "unknown", "drop_unknown"], "without -n or -m")
    elif sentence_marks[0] == sentence_marks[1]:
        raise click.UsageError("-s needs two different words, as a network starts and ends at different nodes")

    from hkutools.formats.grammar.word_pairs import read_word_pairs
    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.formats.lm.arpa import read_arpa
    from hkutools.formats.lm.bigram import read_matrix
    from hkutools.pipeline import lm_network as stage

    word_list, out_network = network_options.two_files(files, script, "WORD_LIST and NETWORK")
    config = options.load_config(configs)
    words = read_dictionary(config.input_path("HDICTFILTER", word_list))
    if sub_lattices:
        lattice = stage.flat_network(words, config.input_path("HNETFILTER", sub_lattices))
        stage.save(lattice, out_network, binary, config)
        return
    left_out = unknown if drop_unknown else None
    if back_off:
        back_off = config.input_path("HLANGMODFILTER", back_off)
        network = stage.bigram_network(words, read_arpa(back_off), sentence_marks, left_out, back_off)
    elif matrix:
        matrix = config.input_path("HLANGMODFILTER", matrix)
        network = stage.bigram_network(words, read_matrix(matrix), sentence_marks, left_out, matrix)
    elif word_pairs:
        network = stage.pair_network(words, read_word_pairs(word_pairs), brackets, word_pairs)
    else:
        network = stage.loop_network(words, brackets)
    stage.save(network, out_network, binary, config)
