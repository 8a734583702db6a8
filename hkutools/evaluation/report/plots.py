"""The report's plots, as SVG or PNG. The same data give the same bytes."""

import io
import warnings
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

from hkutools.errors import HkuError
from hkutools.evaluation.report.markup import printable
from hkutools.evaluation.report.systems import System
from hkutools.evaluation.report.training import Curve
from hkutools.evaluation.results import parse_condition, word_error_rate
from hkutools.runtime.extras import install_advice

# Draws on a matplotlib Figure, and returns a line for each name in the legend.
Drawing = Callable[[Any], dict[str, Any]]

_MOST_PANELS = 4
_LONGEST_NAME = 40
# Okabe and Ito's colours, which stay apart for the colour-blind.
_COLOURS = ("#555555", "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
_DASHES = ("-", "--", ":", "-.")
_SETTINGS = {
    "text.parse_math": False,  # a $ in a name is a $
    "svg.fonttype": "none",
    "svg.hashsalt": "hkutools",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e4e8ec",
    "lines.markersize": 4.5,
}


def has_matplotlib() -> bool:
    """Whether plots can be drawn."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        return False
    return True


def require_matplotlib() -> None:
    """Raise an error that says how to install matplotlib, if it is missing."""
    if not has_matplotlib():
        raise HkuError(f"plots need matplotlib; give --tables-only, or {install_advice('report')}")


def render(drawing: Drawing, form: str = "svg") -> bytes:
    """The plot as an SVG or PNG file."""
    import matplotlib
    from matplotlib.figure import Figure

    stream = io.BytesIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        if form == "svg":
            # The browser draws the text, in its own fonts.
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure(figsize=(9, 3.2), layout="constrained")
        lines = drawing(figure)
        figure.set_figheight(max(3.2, 0.4 + 0.22 * len(lines)))
        legend = figure.legend(list(lines.values()), ["x"] * len(lines), loc="outside right upper", frameon=False)
        # Set afterwards, as a legend drops names that start with an underscore.
        for text, name in zip(legend.get_texts(), lines, strict=True):
            text.set_text(_short(name))
        metadata = {"Date": None, "Creator": None} if form == "svg" else {"Software": None}
        figure.savefig(stream, format=form, dpi=100, metadata=metadata)
    return stream.getvalue()


def _short(name: str) -> str:
    text = printable(name)
    return text if len(text) <= _LONGEST_NAME else "…" + text[1 - _LONGEST_NAME :]


def _line_style(index: int) -> dict[str, str]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index // len(_COLOURS) % len(_DASHES)]}


def snr_points(systems: Sequence[System]) -> dict[str, dict[int, dict[int, float]]]:
    """The mean WER by panel, system and SNR. A system has no point where it lacks tests that another has."""
    conditions = [(i, c, t) for i, system in enumerate(systems) for t in system.counts if (c := parse_condition(t))]
    apart = len({condition.group for _, condition, _ in conditions}) <= _MOST_PANELS
    places: dict[tuple[str, int], dict[int, set[str]]] = {}
    for index, condition, test in conditions:
        title = f"set {condition.group}" if apart else "all sets"
        places.setdefault((title, condition.snr), {}).setdefault(index, set()).add(test)
    panels: dict[str, dict[int, dict[int, float]]] = {}
    for (title, snr), covered in places.items():
        for index, tests in covered.items():
            if not any(tests < others for others in covered.values()):
                rate = fmean(word_error_rate(systems[index].counts[test]) for test in tests)
                panels.setdefault(title, {}).setdefault(index, {})[snr] = rate
    return panels


def wer_by_snr(systems: Sequence[System]) -> Drawing | None:
    """The plot of WER against SNR, with a panel for each Aurora set. Each point is the mean over the noises."""
    panels = snr_points(systems)

    def draw(figure: Any) -> dict[str, Any]:
        lines = {}
        row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, title in zip(row, sorted(panels), strict=True):
            for index, rates in sorted(panels[title].items()):
                snrs = sorted(rates)
                (lines[index],) = axes.plot(snrs, [rates[snr] for snr in snrs], marker="o", **_line_style(index))
            ticks = sorted({snr for rates in panels[title].values() for snr in rates})
            axes.set(title=_short(title), xlabel="SNR (dB)", xticks=ticks)
        row[0].set(ylabel="WER (%)", ylim=(0, None))
        return {systems[index].name: lines[index] for index in sorted(lines)}

    return draw if panels else None


def learning_curves(curves: Sequence[Curve], first: int, x_label: str, y_label: str) -> Drawing | None:
    """A plot of learning curves, whose steps count from `first`. Open markers are steps that trained the mapping."""

    def draw(figure: Any) -> dict[str, Any]:
        axes, lines = figure.subplots(), {}
        for index, curve in enumerate(curves):
            steps = range(first, first + len(curve.values))
            (lines[curve.name],) = axes.plot(steps, curve.values, marker="o", **_line_style(index))
            marked = [at for at, is_open in enumerate(curve.updates_mapping) if is_open]
            axes.plot(steps, curve.values, "o", markevery=marked, mfc="white", ms=6, color=_line_style(index)["color"])
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.locator_params(axis="x", integer=True)
        axes.ticklabel_format(axis="y", useOffset=False)
        return lines

    return draw if curves else None
