"""`turbograph check`."""

from typing import Literal

from turbograph.errors import require_count
from turbograph.graphs.parts import check_part
from turbograph.graphs.parts.contracts import Role

MAX_STREAMS = 8  # The test's training and its time grow with their square.


def check(
    role: Role | Literal["equalizer"],
    part: str,
    /,
    *,
    code: str = "7,5",
    constellation: str = "qpsk",
    streams: int | None = None,
) -> None:
    """Test that a part of your own satisfies the contract of its role.

    Args:
        role: The role of the part.
        part: file.py:Class, or a built-in part's name.
        code: The code that a decoder is tested on.
        constellation: The constellation that an estimator or a detector is tested on.
        streams: Test on signals with axes of antennas and of so many streams.
    """
    link = {"code": code, "constellation": constellation} | (
        {} if streams is None else {"streams": require_count("--streams", streams, limit=MAX_STREAMS)}
    )
    for claim in check_part("detector" if role == "equalizer" else role, part, link):
        print(f"passed: {claim}")
