"""hku encoder-export: a pretrained speech model as one ONNX file, for use as a front end."""

import sys

import click

from hkutools.cli.base import command


def _layer_numbers(ctx: click.Context, param: click.Parameter, text: str | None) -> list[int]:
    try:
        return [] if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"expected whole numbers with commas between them, such as 5,6, not {text!r}"
        ) from None


@command(
    "encoder-export",
    "hku encoder-export openai/whisper-base -o base.onnx\nhku encoder-export --layers 8,9 models/hubert -o hubert.onnx",
)
@click.argument("model")
@click.option("-o", "--output", required=True, metavar="FILE", help="Where to write the encoder.")
@click.option(
    "--layers",
    callback=_layer_numbers,
    metavar="N,...",
    help="The transformer layers whose outputs make a frame, from 1, or from -1 for the last."
    "  [default: Whisper's last; for the others, three quarters of the way up]",
)
@click.option(
    "--quantise/--no-quantise",
    default=None,
    help="Store most weights as integers, which makes the file smaller, and faster on a CPU."
    "  [default: for Whisper, if the result passes the check]",
)
@click.option("--licence", metavar="TEXT", help="The model's licence.  [default: the one on its model card]")
def main(model: str, output: str, layers: list[int], quantise: bool | None, licence: str | None) -> None:
    """Turn a pretrained speech model into one ONNX file, which FRONTEND = ENCODER makes features with.

    MODEL is a name on Hugging Face or a folder, and is Whisper or of the wav2vec 2.0 family, such as HuBERT, WavLM
    and MMS. No code from its repository is run. The file's output is checked against the original's before it is
    written. This needs the extra `export`.
    """
    from hkutools.pipeline.export_encoder import export_to_file

    # PyTorch would import its GPU compiler, which an export does not need and which prints pages of leaks at exit.
    sys.modules.setdefault("triton", None)  # type: ignore[arg-type]
    export_to_file(model, output, layers, quantise, licence)
