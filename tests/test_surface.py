"""What has been released stays, and nothing becomes public by accident."""

from tests import surface


def test_the_public_surface_is_the_listed_one():
    listed, found = set(surface.LIST.read_text().splitlines()), set(surface.surface())
    lines = [f"promised, but gone: {line}" for line in sorted(listed - found)]
    lines += [f"public, but not listed: {line}" for line in sorted(found - listed)]
    assert not lines, "\n".join([*lines, "If that is meant, rewrite the list: python -m tests.surface"])
