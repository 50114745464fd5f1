"""What each role in a receiver takes and gives."""

from typing import Literal, NamedTuple, Protocol, runtime_checkable

import turbograph as tg
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.engine import messages
from turbograph.engine.messages import LLRS, TAPS, Kind
from turbograph.engine.ports import SOLE_OUTPUT
from turbograph.errors import warn

Role = Literal["estimator", "detector", "decoder", "code"]


@runtime_checkable
class Code(Protocol):
    """A channel code, as a link uses it. Any object with these members is one."""

    @property
    def rate(self) -> float:
        """The information bits for each code bit, without any tail. Eb/N0 counts it."""

    def code_bits(self, info_bits: int) -> int:
        """The length of the word that carries so many information bits."""

    def info_bits_within(self, code_bits: int) -> int:
        """The information bits of the longest word that fits in `code_bits`; an `InputError` if none does."""

    def encoder(self) -> tg.Block:
        """A block from bits (..., k) to code bits (..., n)."""

    def decoder(self, algorithm: Algorithm = "log-map") -> tg.Block:
        """A block from `llr` (..., n) to `info` and `extrinsic`. "max-log" asks for a cheaper approximation."""


class Contract(NamedTuple):
    takes: tuple[str, ...]
    gives: dict[str, Kind]  # A block with one output need not name it.


_ANY = ("iteration", "state")
CONTRACTS = {
    "estimator": Contract(("samples", "symbols", "noise_var", "noise_cov", "training", "chips", *_ANY), {"taps": TAPS}),
    "detector": Contract(("samples", "taps", "noise_var", "noise_cov", "prior", "chips", *_ANY), {"extrinsic": LLRS}),
    "decoder": Contract(("llr", "prior", *_ANY), {"info": LLRS, "extrinsic": LLRS}),
}


def inputs_of(block: tg.Block) -> list[str]:
    """The inputs that a receiver may connect."""
    return [name for name in block._interface.inputs if name not in getattr(block, "_refuses", ())]


def is_mimo(block: tg.Block | type[tg.Block]) -> bool | None:
    """A part's attribute `mimo`: True if it needs axes of branches and streams, False if it has none, else None."""
    return getattr(block, "mimo", None)


def require_ports(role: str, block: tg.Block) -> None:
    """Refuse a block that needs an input which no link has, or that lacks an output of its role."""
    contract, ports = CONTRACTS[role], block._interface
    for name in [name for name in ports.inputs if name not in contract.takes]:
        fault = f"takes {name!r}, but the inputs of any {role} are among: {', '.join(contract.takes)}"
        if not ports.inputs[name].optional:
            raise tg.InputError(fault)
        warn(f"{block._label} {fault}. So that input stays open")
    for name, kind in contract.gives.items():
        port = ports.outputs.get(SOLE_OUTPUT if ports.bundle is None and len(contract.gives) == 1 else name)
        if port is None or port.kinds[0] != kind or (name == "extrinsic" and port.role is messages.Role.POSTERIOR):
            annotation = "tg.Taps" if kind == TAPS else "tg.Posterior" if name == "info" else "tg.Extrinsic"
            raise tg.InputError(f"is not a valid {role}: it must give {name!r}, annotated as {annotation}")
    if role == "estimator" and (
        strays := ports.outputs.keys() - {SOLE_OUTPUT, "taps", "noise_var", "noise_cov", "state"}
    ):
        warn(
            f"{block._label} gives {', '.join(sorted(strays))}, but a detector gets only taps, noise_var and noise_cov"
        )
