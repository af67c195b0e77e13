"""Text from a user's file, made safe to show."""


def plain(text: str) -> str:
    """`text` with control characters spelled out, so that a terminal shows them and does not obey them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
