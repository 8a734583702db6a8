"""Time fast labelling against exact labelling, and count how often they agree."""

import time

import click

from hkutools.cli import speech
from hkutools.cli.base import command


@command("labelling.py", "python labelling.py -C features/cfg -S features/test.scp stereo/mapping")
@click.argument("mapping_file", metavar="MAPPING")
@speech.with_inputs
def main(inputs: speech.Inputs) -> None:
    """Label each utterance both ways on one core, and compare the labels and the CPU times."""
    from hkutools.training.mapping.labelling import label_utterances

    assert inputs.mapping is not None
    table, seconds, agreed = inputs.mapping.environments.table, {True: 0.0, False: 0.0}, 0
    for batch in inputs.corpus(mapped=False).batches("labelling"):
        label_utterances(table, batch.frames, batch.starts[:1])  # keeps loading the kernel out of the times
        labels = {}
        for exact in seconds:
            start = time.process_time()
            labels[exact] = label_utterances(table, batch.frames, batch.starts, exact)
            seconds[exact] += time.process_time() - start
        agreed += int((labels[True] == labels[False]).sum())
    count = len(inputs.sources)
    click.echo(f"exact {seconds[True]:.2f} s, fast {seconds[False]:.2f} s")
    click.echo(f"{seconds[True] / max(seconds[False], 1e-9):.1f} times as fast")
    click.echo(f"the same label on {agreed} of {count} utterances ({agreed / count:.2%})")


if __name__ == "__main__":
    main()
