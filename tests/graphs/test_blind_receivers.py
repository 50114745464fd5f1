"""A receiver that estimates its channel learns of the channel and the data through the received samples alone."""

import contextlib
import inspect
from typing import Literal, get_args, get_origin

import networkx as nx
import pytest

import turbograph as tg
from tests import specimens
from turbograph import blocks as tb
from turbograph.engine.messages import TAPS
from turbograph.engine.wires import FeedbackNode

AIR = (tb.AWGN, tb.CorrelatedNoise, tb.MobileFrontEnd)
LINKS = [name for name, make in specimens.GRAPHS.items() if "estimator" in inspect.signature(make).parameters]


def names(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [name for member in get_args(annotation) for name in names(member)]


def settings(link):
    """Each named estimator and detector, and the other variants of the link."""
    parameters = inspect.signature(specimens.GRAPHS[link], eval_str=True).parameters
    for role in sorted(parameters.keys() & {"estimator", "detector", "equalizer"}):
        yield from ({role: name} for name in names(parameters[role].annotation))
    yield from (changes for name, changes in specimens.VARIANTS if name == link)


def nodes_of(graph, kinds):
    return [node for node in graph._nodes.values() if isinstance(getattr(node, "block", None), kinds)]


def leaks(graph):
    """What reaches the decisions or the estimate, other than through the air."""
    flow = graph._dataflow()
    secrets = {
        node: "taps"
        for node in flow
        if not node.inputs and not isinstance(node, FeedbackNode)
        if any(wire._meaning.kind == TAPS for wire in node.outputs.values())
    }
    secrets |= dict.fromkeys(nodes_of(graph, tb.Interferers), "interference")
    secrets |= {node.inputs["bits"]._node: "data" for node in nodes_of(graph, tb.ErrorRate)}
    assert "taps" in secrets.values()
    flow.add_edges_from([(node.source._node, node) for node in flow if isinstance(node, FeedbackNode)])
    flow.remove_nodes_from(nodes_of(graph, AIR))
    results = [node.inputs["decided"]._node for node in nodes_of(graph, tb.ErrorRate)]
    results += [node.inputs["estimate"]._node for node in nodes_of(graph, tb.ChannelMSE)]
    return {secrets[node] for result in results for node in {result, *nx.ancestors(flow, result)} & secrets.keys()}


@pytest.mark.parametrize("link", LINKS)
def test_only_perfect_csi_reads_the_true_taps(link):
    checked = set()
    for changes in settings(link):
        with contextlib.suppress(tg.InputError):  # Not every part suits the link's small setting.
            graph = specimens.small_graph(link, **changes)
            is_known = changes.get("estimator") == "known"
            assert "taps" in leaks(graph) if is_known else not leaks(graph), changes
            checked.add(is_known)
    assert checked == {False, True}
