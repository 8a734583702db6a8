"""lm-build: n-gram language models."""

import click

from hkutools.cli import network_options, options
from hkutools.cli.base import command

_EXAMPLE = """lm-build --order 3 -o lm.arpa --perplexity dev.txt train.txt
lm-build --from big.arpa.gz --vocabulary lexicon --prune 1e-7 -o small.arpa"""


@command("lm-build", _EXAMPLE)
@click.argument("texts", nargs=-1)
@click.option("-o", "--out", metavar="FILE", help="Write the model as ARPA text; gzipped if the name ends in .gz.")
@click.option("--from", "existing", metavar="FILE", help="Reduce or test this model, in place of TEXTS.")
@click.option(
    "--perplexity", "tests", multiple=True, metavar="FILE", help="Report perplexity on this text; repeatable."
)
@click.option("-n", "--order", type=int, metavar="N", help="The n-gram order.  [default: 3, or the model's]")
@click.option("-w", "--vocabulary", metavar="FILE", help="Limit the vocabulary to this word list or dictionary.")
@click.option("--max-words", type=options.COUNT, metavar="N", help="Keep the N most frequent words.")
@click.option("--closed", is_flag=True, help="Make a closed vocabulary, with no word for OOVs.")
@click.option(
    "--prune",
    "threshold",
    type=options.NON_NEGATIVE,
    default=0.0,
    metavar="F",
    help="Entropy pruning: drop n-grams that change the perplexity by less than this fraction, such as 1e-7.",
)
@click.option("--max-ngrams", type=options.COUNT, metavar="N", help="Prune until N n-grams are left.")
@network_options.sentence_marks("<s>", "</s>")
@click.option("-u", "--unknown", default="<unk>", show_default=True, metavar="WORD", help="The word for OOVs.")
@click.option("--named", is_flag=True, help="Each line of text starts with an utterance id, as in Kaldi's `text`.")
@click.option("--htk-quotes", is_flag=True, help="Write 'em as \\'em, which HTK needs and other readers misread.")
def main(
    texts: tuple[str, ...],
    out: str | None,
    existing: str | None,
    tests: tuple[str, ...],
    order: int | None,
    vocabulary: str | None,
    max_words: int | None,
    closed: bool,
    threshold: float,
    max_ngrams: int | None,
    sentence_marks: tuple[str, str],
    unknown: str,
    named: bool,
    htk_quotes: bool,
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

    from hkutools.formats.lm.sentences import read_vocabulary
    from hkutools.language.corpus import Symbols
    from hkutools.language.estimation import ModelLimits
    from hkutools.language.ngram import LN10
    from hkutools.pipeline import ngrams as stage

    symbols = Symbols(*sentence_marks, unknown)
    words = read_vocabulary(vocabulary) if vocabulary else None
    limits = ModelLimits(order, words, max_words, closed, threshold, max_ngrams, symbols)
    model = stage.shrink_file(existing, limits) if existing else stage.estimate_from_files(texts, limits, named)
    if out:
        stage.save(model, out, htk_quotes)
    for path in tests:
        score = stage.score_file(model, path, symbols, named)
        sizes = f"{score.sentences} sentences, {score.words} words, {score.oov} unknown"
        log10 = score.log_prob / LN10
        click.echo(f"{path}: {sizes}, log10 probability {log10:.4f}, perplexity {score.perplexity:.4f}")
