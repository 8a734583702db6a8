"""sn-train: source-normalised training."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import options, speech, transform_options
from hkutools.cli.base import command
from hkutools.errors import HkuError, log
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.adaptation.normalisation.training import Normalised, Settings

_EXTENSION = "sn"


@command(
    "sn-train",
    "sn-train -C cfg -S train.scp -I train.mlf -H hmm/models -M sn --environments 8 --iterations 6 hmmlist\n"
    "sn-train -C cfg -S train.scp -I train.mlf -H hmm/models -M sn --sessions utt2spk --iterations 6 hmmlist",
    speech.OTHER_FORMATS,
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@click.option("-M", "--out-dir", required=True, metavar="DIR", help="Folder for the source models and the tables.")
@transform_options.folder_option(
    "-K", "--out-transforms", positionals=1,
    help=f"Folder for the transforms, and their extension.  [default: transforms under -M, and {_EXTENSION}]",
)  # fmt: skip
@options.binary
@click.option("--environments", type=click.IntRange(1, 4096), metavar="L", help="Find this many hidden environments.")
@transform_options.sessions
@speech.beam
@click.option("--iterations", type=options.COUNT, default=6, show_default=True, help="Passes to make.")
@click.option("--form", type=click.Choice([*transform_options.FORMS[:-1], "identity"]), default="block",
              show_default=True, help="The richest form of W.")  # fmt: skip
@click.option("--classes", type=click.IntRange(1, 1024), default=8, show_default=True,
              help="Leaves of the tree of state classes.")  # fmt: skip
@click.option("--min-frames", type=options.NON_NEGATIVE, default=300, show_default=True,
              help="Frames that a node of the tree needs for a W of its own.")  # fmt: skip
@click.option("--prior", type=options.Finite(0, 1e9), default=0, show_default=True, metavar="FRAMES",
              help="Pull each W towards its parent's; 0 is maximum likelihood.")  # fmt: skip
@click.option("--bias/--no-bias", default=True, show_default=True, help="Estimate the bias of each mixture component.")
@speech.update_option("What to update in the source")
@click.option("-m", "--min-examples", type=click.IntRange(min=0), default=3, show_default=True,
              help="A model with fewer examples is not re-estimated.")  # fmt: skip
@speech.floors
@options.seed
@speech.mapping_option()
@speech.cache
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    out_dir: str,
    out_transforms: str | None,
    binary: bool,
    environments: int | None,
    session_mask: str | None,
    session_table: str | None,
    beam: Beam,
    iterations: int,
    seed: int,
    **values: Any,
) -> None:
    """Train HMMs together with a transform and biases for each environment.

    The environments are hidden (--environments), or each session (-h or --sessions) is one.
    """
    if [environments, session_mask, session_table].count(None) != 2:
        raise click.UsageError("give one of --environments L, -h MASK and --sessions FILE")
    if speech.given("seed") and not environments:
        raise click.UsageError("--seed needs --environments")
    beside = (os.path.join(out_dir, "transforms"), _EXTENSION)
    folder, extension = transform_options.folder_and_extension(out_transforms) if out_transforms else beside

    import numpy as np

    from hkutools.adaptation.normalisation.pinning import SOURCE, Pinned
    from hkutools.adaptation.normalisation.seeding import first_guess
    from hkutools.adaptation.normalisation.training import train, untrained
    from hkutools.adaptation.sessions import file_name
    from hkutools.corpus.transcripts import model_chains
    from hkutools.formats.mmf import save_models

    hmms, sources, settings = inputs.hmms, inputs.sources, _settings(inputs, beam, values)
    if environments:
        names = [f"env{number}" for number in range(1, environments + 1)]
        numbers = np.zeros(len(sources), np.int64)
    else:
        sessions = transform_options.session_names(inputs, session_mask, session_table)
        unique, numbers = np.unique(np.array(sessions, object), return_inverse=True)
        names, sources, numbers = (
            list(unique),
            [sources[u] for u in np.argsort(numbers, kind="stable")],
            np.sort(numbers),
        )
    for name in (file_name(one, extension) for one in names):
        if name == SOURCE or name.endswith((".base", ".tree")):
            raise HkuError(f"{name} would be taken for a file that all transforms share; give -K another extension")
    chains, corpus = model_chains(sources, inputs.labels, hmms), inputs.corpus(sources)
    model = untrained(hmms, settings.tree, names, numbers)
    if environments:
        model = untrained(hmms, settings.tree, names, first_guess(hmms, corpus, chains, beam, environments, seed))
    for number, model in enumerate(train(model, corpus, chains, settings, iterations, bool(environments)), 1):  # noqa: B020
        click.echo(
            f"pass {number}: average log prob per frame = {model.fit.per_frame:e} over {model.fit.frames} frames"
        )
    if empty := [one.name for one in model.environments if not one.prior]:
        log.warning("%d of the %d environments have no data, such as %s", len(empty), len(names), empty[0])

    pinned = Pinned(model, settings.tree, move="m" in settings.update.flags)
    tables = _tables(model, [source.name for source in sources])
    others = {os.path.join(out_dir, name): text for name, text in tables}
    save_models(
        pinned.hmms, out_dir, inputs.binary(binary), along_with=others, streamed={folder: pinned.files(extension)}
    )


def _settings(inputs: speech.Inputs, beam: Beam, values: dict[str, Any]) -> Settings:
    if values["form"] == "identity" and any(map(speech.given, ("classes", "min_frames", "prior"))):
        raise click.UsageError("--classes, --min-frames and --prior have no meaning with --form identity")

    from hkutools.adaptation.mllr import MllrRules
    from hkutools.adaptation.normalisation.training import BIAS_FRAMES, Settings
    from hkutools.adaptation.regression_tree import build_tree
    from hkutools.training.update import UpdateRules

    inputs.check_floor(values["min_variance"])
    rules = MllrRules(values["form"], offset=False, min_frames=values["min_frames"], prior=values["prior"])
    update = UpdateRules(*(values[name] for name in ("update", "min_examples", "min_variance", "weight_floor")))
    tree = build_tree(inputs.hmms, values["classes"], whole_states=True)
    bias_frames = BIAS_FRAMES if values["bias"] else math.inf
    return Settings(tree, None if rules.form == "identity" else rules, bias_frames, update, beam)


def _tables(model: Normalised, utterances: list[str]) -> list[tuple[str, bytes]]:
    from hkutools.formats.text import encode_text, quote_name

    names = [quote_name(environment.name) for environment in model.environments]
    rows = zip(names, model.environments, model.frames, strict=True)
    priors = "".join(f"{name} {environment.prior:.6e} {frames:.0f}\n" for name, environment, frames in rows)
    assigned = "".join(f"{quote_name(one)} {names[n]}\n" for one, n in zip(utterances, model.assignments, strict=True))
    return [
        ("environments", encode_text(f"#hku-environments-1 name prior frames\n{priors}")),
        ("assignments", encode_text(assigned)),
    ]
