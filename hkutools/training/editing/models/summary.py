"""Lists the models and the macros that they use (HHEd's SH)."""

from collections.abc import Iterator

from hkutools.model.parts import LinkedSet, Part


def summary(linked: LinkedSet) -> Iterator[str]:
    """Yield the lines that describe each physical model and the macros that it uses."""
    yield "Summary of Current HMM Set\n"
    for number, model in enumerate(linked.physical(), 1):
        yield f"{number}.Name: {model.name}"
        *states, matrix = model.children
        if matrix.name:
            yield f"   TransP:  {_label(matrix)}"
        for index, state in enumerate(states, 2):
            if state.name:
                yield f"  State {index}:  {_label(state)}"
                continue
            for place, gaussian in enumerate(state.children, 1):
                if labels := [_label(part) for part in (gaussian, *gaussian.children) if part.name]:
                    yield f"  State {index}:  Mix {place}:  {' '.join(labels)}"
    yield "-" * 12


def _label(part: Part) -> str:
    return f"~{part.type}:{part.name}"
