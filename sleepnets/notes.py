"""What a reader of a result must be told, with a code by which a program can recognise it."""

from collections.abc import Iterable
from typing import Self


class Note(str):
    """A sentence for the reader. Its ``code``, such as ``seen-subjects``, outlasts its wording."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def codes_of(notes: Iterable[str]) -> list[str]:
    """Return each note's code. Plain text, as from a user's dataset, has the code ``other``."""
    return [note.code if isinstance(note, Note) else "other" for note in notes]
