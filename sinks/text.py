"""Other people's text, made safe to show."""


def printable(text: str) -> str:
    """Return `text` without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)
