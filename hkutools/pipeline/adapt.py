"""Speaker adaptation: estimates a CMLLR (fMLLR) or MLLR transform for each speaker."""

from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.pass_alignment import AlignmentSettings, WordLevel, prepare_pass
from hkutools.training.adaptation.per_speaker import AdaptationPlan, adapt_speakers
from hkutools.training.adaptation.request import TransformRequest, make_estimator
from hkutools.training.adaptation.saving import SpeakerTransforms, check_speaker_models


def estimate_transforms(
    inputs: Inputs, alignment: AlignmentSettings, request: TransformRequest, words: WordLevel | None = None
) -> SpeakerTransforms:
    """Check the inputs and return the transforms, which are estimated lazily. Without `words`, labels name models."""
    corpus, aligner, utterances = prepare_pass(inputs, alignment, words)
    stored = alignment.transforms
    speakers = stored.speakers.of(corpus.sources)
    reads_transforms = bool(stored.aligning or stored.parent_folder)
    estimator, class_files = make_estimator(request, inputs.config, aligner.inputs, reads_transforms)
    parents = {utterance.parent for utterance in utterances if utterance.parent is not None}
    check_speaker_models(inputs.config, estimator.settings.kind, aligner.parents, parents)
    plan = AdaptationPlan(aligner, estimator, request.iterations)
    transforms = adapt_speakers(plan, corpus, speakers, utterances, request.max_utterances)
    return SpeakerTransforms(inputs.hmms, estimator.tree, class_files, transforms)
