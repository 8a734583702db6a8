"""The options that kernel-train and kernel-rescore share: the first-pass hypotheses, and model compensation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from hkutools.cli import decode_vts, speech
from hkutools.cli.option_groups import option_group
from hkutools.search.beam import Beam
from hkutools.training.adaptation.per_utterance import Vts

if TYPE_CHECKING:
    from hkutools.pipeline.kernels import FirstPass


@dataclass(frozen=True)
class FirstPassOptions:
    """The options that name the first-pass hypotheses, and say how the models were compensated for them."""

    dictionary_file: str
    recognised: str
    rec_ext: str
    beam: Beam
    conditions: str | None
    condition_dir: str | None
    vts: Vts | None

    def load(self, inputs: speech.Inputs) -> FirstPass:
        """Check the options against one another, and read the dictionary."""
        if bool(self.conditions) != bool(self.condition_dir):
            raise click.UsageError("give --conditions and --condition-dir together")
        if self.conditions and self.vts:
            raise click.UsageError("give either --conditions or --vts")

        from hkutools.formats.lexicon.dictionary import read_dictionary
        from hkutools.pipeline.kernels import FirstPass

        return FirstPass(
            dictionary=read_dictionary(inputs.config.input_path("HDICTFILTER", self.dictionary_file)),
            mlf=self.recognised,
            extension=self.rec_ext,
            beam=self.beam,
            vts=self.vts.adapter(inputs.hmms, inputs.config, inputs.mapping) if self.vts else None,
            conditions=self.conditions,
            condition_dir=self.condition_dir or "",
        )


# The command gets `first_pass: FirstPassOptions`.
options = option_group(
    "first_pass",
    FirstPassOptions,
    click.argument("dictionary_file", metavar="DICTIONARY"),
    click.argument("model_list"),
    click.argument("files", nargs=-1),
    speech.model_files,
    click.option("--recognised", required=True, metavar="MLF", help="The first-pass hypotheses: words, with times."),
    click.option(
        "-y", "--rec-ext", default="rec", show_default=True, metavar="EXT", help="Extension of the recogniser's labels."
    ),
    speech.label_files,
    speech.beam,
    click.option("--conditions", metavar="FILE", help="Lines of an utterance and its condition; see --condition-dir."),
    click.option(
        "--condition-dir", metavar="DIR", help="Holds a folder for each condition, with its own copy of each -H file."
    ),
    decode_vts.options,
    speech.mapping_option(),
)
