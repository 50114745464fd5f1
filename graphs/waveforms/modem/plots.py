"""A picture of one received frame."""

from typing import TYPE_CHECKING, Any

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.detection.linear_equalizer import estimate_symbols
from turbograph.engine.messages import Array
from turbograph.experiments import style
from turbograph.experiments.tables import spaced
from turbograph.graphs.waveforms.modem.link import Link, reception
from turbograph.graphs.waveforms.modem.streams import Frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 4


def plot_frame(frame: Frame, link: Link, estimator: str = "mb-ml", equalizer: str = "block") -> "Figure":
    """The estimated channel, and the whole-block MMSE estimate of the symbols, at each iteration."""
    from turbograph.experiments.printable import PrintableFigure

    received: Any = reception(link, frame.iterations, estimator, equalizer)
    graph = received.info.graph
    graph.probe(taps=received.taps, data=graph["deframer"], feedback=received.extrinsic)
    run = graph.run(inputs=frame.inputs)
    passes = list(spaced(frame.iterations, MOST_PANELS))

    figure = PrintableFigure(figsize=(max(8.0, 2.9 * len(passes)), 7.2), layout="constrained")
    above, below = figure.subfigures(2, 1, squeeze=False)[:, 0]
    response, spectrum = map(style.styled, above.subplots(1, 2))
    panels = below.subplots(1, len(passes), squeeze=False, sharey=True)[0]
    for index, (number, panel) in enumerate(zip(passes, panels, strict=True)):
        taps, data = run["taps"][number - 1, 0], run["data"][number - 1, 0]
        prior = run["feedback"][number - 2, 0] if number > 1 else np.zeros_like(run["feedback"][0, 0])
        line: dict[str, Any] = style.line_style(index, index) | {"label": f"iteration {number}", "markersize": 4}
        _draw_channel(response, spectrum, taps, line)
        known = tb.SoftMapper(link.constellation)(prior)
        symbols = _equalized(data, taps, frame.inputs["noise_var"], known)
        _draw_constellation(style.styled(panel), symbols, link, line["color"])
        panel.set_title(f"iteration {number}", fontsize="medium")
    panels[0].set_ylabel("Q")
    response.legend(fontsize="small")
    name = f"Frame {frame.packet.sequence}" if frame.packet else "A frame that failed its CRC"
    figure.suptitle(f"{name} at sample {frame.sample}: SNR {frame.snr_db:.1f} dB, offset {frame.offset:+z.3%}")
    return figure


def _equalized(data: Array, taps: Array, noise_var: Array, known: tg.SoftSymbols) -> Array:
    return estimate_symbols(data, taps, np.repeat(noise_var, len(data)), known, None)[0].ravel()


def _draw_channel(response: Any, spectrum: Any, taps: Array, line: dict[str, Any]) -> None:
    """Both are means of the power over the frame's bursts."""
    response.plot(np.sqrt(np.mean(np.abs(taps) ** 2, axis=0)), **line)
    response.set(xlabel="Delay (symbols)", ylabel="Magnitude of the tap")
    power = np.mean(np.abs(np.fft.fftshift(np.fft.fft(taps, 512), axes=1)) ** 2, axis=0)
    spectrum.plot(np.arange(-256, 256) / 512, 10 * np.log10(power + 1e-9), **line | {"marker": ""})
    spectrum.set(xlabel="Frequency (symbol rates)", ylabel="Gain (dB)", xlim=(-0.5, 0.5))
    spectrum.set_ylim(max(-40, min(-5, spectrum.dataLim.y0 - 1)), max(5, spectrum.dataLim.y1 + 1))


def _draw_constellation(ax: Any, symbols: Array, link: Link, colour: str) -> None:
    points = np.array(tb.Constellation.of(link.constellation).points)
    ax.plot(symbols.real, symbols.imag, ".", color=colour, markersize=1.5, alpha=0.5, rasterized=True)
    ax.plot(
        points.real, points.imag, "P", color="white", markeredgecolor="0.1", markersize=7 if len(points) < 32 else 3
    )
    ax.set(xlim=(-2.2, 2.2), ylim=(-2.2, 2.2), aspect="equal", xlabel="I")
