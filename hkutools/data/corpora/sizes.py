"""Rules of thumb for the sizes of a system, from the amount of training speech. A frame is taken to be 10 ms."""

FRAMES_PER_HOUR = 360_000


def tied_states(frames: int) -> int:
    """The number of tied triphone states that this much speech supports."""
    return int(1 + 900 * (frames / FRAMES_PER_HOUR) ** 0.5)


def gaussians(frames: int) -> int:
    """The total number of Gaussians that this much speech supports."""
    return int(1 + 5700 * (frames / FRAMES_PER_HOUR) ** 0.75)


def network_epochs(frames: int) -> int:
    """The epochs for a bottleneck network over tied states, which takes twice as long to learn as one over words."""
    return round(min(max(26 / (frames / FRAMES_PER_HOUR) ** 0.5, 2), 200))


def mixture_schedule(states: int, total_gaussians: int, steps: int) -> list[float]:
    """The mean number of Gaussians per state after each step of a geometric growth from one."""
    return [max(total_gaussians / states, 1) ** (step / steps) for step in range(1, steps + 1)]


def equivalent_mixtures(biases: int, size: int, words: int, states: int, mixtures: int) -> int:
    """The Gaussians per state at which whole-word HMMs have as many parameters as with `mixtures` and a mapping.

    The mapping has `biases` vectors of `size` values. The three states of sil have twice a word's Gaussians.
    """
    per_mixture = (2 * size + 1) * (words * states + 6)
    return mixtures + (size * biases + per_mixture // 2) // per_mixture
