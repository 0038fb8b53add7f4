"""The ways to give documents."""

import os
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TypeAlias

Content: TypeAlias = bytes | bytearray | memoryview | PathLike[str]

Documents: TypeAlias = Content | Iterable[Content] | Mapping[str, Content]
"""One document, several, or several by name. Each is bytes or a `pathlib.Path`.

Outside a mapping, a file has the last part of its path as its name, and bytes have none.
A `str` is refused, since it could be meant as a path or as the text itself.
"""


def uploads(documents: Documents) -> list[tuple[bytes | None, bytes | PathLike[str]]]:
    if isinstance(documents, Mapping):
        return [(os.fsencode(name), _content(content)) for name, content in documents.items()]
    if isinstance(documents, (str, bytes, bytearray, memoryview, PathLike)):
        return [(None, _content(documents))]
    if hasattr(documents, "read"):
        # An open file is iterable too, and each of its lines would become a document.
        raise TypeError("give an open file's Path, or the bytes that it reads")
    return [(None, _content(content)) for content in documents]


def _content(content: object) -> bytes | PathLike[str]:
    if isinstance(content, (bytes, bytearray, memoryview)):
        return bytes(content)
    if isinstance(content, PathLike):
        return content
    kind = type(content).__name__
    raise TypeError(f"a document is bytes or a Path, not {kind}; use text.encode() or Path(name)")
