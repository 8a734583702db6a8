"""lm-build: n-gram language models."""

from typing import Any

import click

from hkutools.cli import network_options, options
from hkutools.cli.base import command

_EXAMPLE = """lm-build --order 3 -o lm.arpa --perplexity dev.txt train.txt
lm-build --from big.arpa.gz --vocabulary lexicon --prune 1e-7 -o small.arpa"""


@command("lm-build", _EXAMPLE)
@click.argument("texts", nargs=-1)
@click.option("-o", "--out", metavar="FILE", help="Write the model as ARPA text; gzipped if the name ends in .gz.")
@click.option("--from", "existing", metavar="FILE", help="Start from this model instead of from TEXTS.")
@click.option("--perplexity", "tests", multiple=True, metavar="FILE", help="Test on this text; may be repeated.")
@click.option("-n", "--order", type=int, metavar="N", help="2 for a bigram, and so on.  [default: 3, or the model's]")
@click.option("-w", "--vocabulary", metavar="FILE", help="Keep to the words of this word list or dictionary.")
@click.option("--max-words", "most_words", type=options.COUNT, metavar="N", help="Keep the N commonest words.")
@click.option("--closed", is_flag=True, help="Leave out the unknown word, which stands for those that are not kept.")
@click.option(
    "--prune",
    "threshold",
    type=options.NON_NEGATIVE,
    default=0.0,
    metavar="F",
    help="Drop each n-gram that changes the perplexity by less than this fraction, such as 1e-7.",
)
@click.option("--max-ngrams", "most_ngrams", type=options.COUNT, metavar="N", help="Prune until N n-grams are left.")
@network_options.sentence_marks("<s>", "</s>")
@click.option("-u", "--unknown", default="<unk>", show_default=True, metavar="WORD", help="The unknown word.")
@click.option("--named", is_flag=True, help="Each line of text starts with a name, as in Kaldi's `text`.")
@click.option("--htk-quotes", is_flag=True, help="Write 'em as \\'em, which HTK needs and other readers misread.")
def main(
    texts: tuple[str, ...],
    out: str | None,
    existing: str | None,
    tests: tuple[str, ...],
    vocabulary: str | None,
    sentence_marks: tuple[str, str],
    unknown: str,
    named: bool,
    htk_quotes: bool,
    **limits: Any,
) -> None:
    """Estimate a modified Kneser-Ney n-gram model, or make an existing model smaller, and give its perplexity.

    TEXTS have a sentence on each line, or are MLFs.
    """
    if bool(texts) == bool(existing):
        raise click.UsageError("give either texts to estimate a model from, or a model with --from")
    if not (out or tests):
        raise click.UsageError("there is nothing to do; give -o or --perplexity")
    if not out:
        network_options.warn_if_given(["htk_quotes"], "without -o")

    from hkutools.formats.lm.sentences import read_sentences, read_vocabulary
    from hkutools.language.corpus import Symbols
    from hkutools.language.loading import load_ngram
    from hkutools.language.ngram import LN10
    from hkutools.pipeline import ngrams as stage

    symbols = Symbols(*sentence_marks, unknown)
    design = stage.Design(vocabulary=read_vocabulary(vocabulary) if vocabulary else None, symbols=symbols, **limits)
    if existing:
        model = stage.shrink(load_ngram(existing), design)
    else:
        sentences = (words for path in texts for words in read_sentences(path, named))
        model = stage.estimate(sentences, design, ", ".join(texts))
    if out:
        stage.save(model, out, htk_quotes)
    for path in tests:
        fit = stage.evaluate(model, read_sentences(path, named), symbols, path)
        sizes = f"{fit.sentences} sentences, {fit.words} words, {fit.unknown} unknown"
        click.echo(f"{path}: {sizes}, log10 probability {fit.log_prob / LN10:.4f}, perplexity {fit.perplexity:.4f}")
