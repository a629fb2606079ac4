"""The lines of a user's text file, however an editor or a spreadsheet saved them."""

import codecs
import re
import sys

from freesde._files import as_path
from freesde.errors import FreeSDEError

UNDECODED = "\ufffd"
NOT_UTF8 = "The file is not in UTF-8 or UTF-16. Save it as UTF-8."

# UTF-32 comes first, because its mark begins like UTF-16's.
_MARKS = {
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
}
# A spreadsheet's #N/A or #DIV/0! is a missing value, and must not vanish as a comment.
_COMMENT = re.compile(r'^\s*"?(?:%|//|```).*|(?:^\s*")?#(?!N/A|NV\b|NAME\?|[A-Z/0]+!).*')
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


def read_bytes(name: str) -> bytes:
    """The content of a file, or of standard input for ``-``."""
    try:
        return sys.stdin.buffer.read() if name == "-" else as_path(name).read_bytes()
    except OSError as error:
        raise FreeSDEError(f"Cannot read {name}: {error.strerror}. Check the path.") from None


def lines_of(content: bytes, name: str) -> list[str]:
    """Every line without its comment, so that the line numbers are the editor's.

    Bytes of an unknown code page become `UNDECODED`. They do no harm in a comment or a title.
    """
    text = content.decode(_encoding(content), errors="replace").rstrip("\0")
    if "\0" in text or content.startswith(b"PK\x03\x04"):
        raise FreeSDEError(f"{name} is not a text file. Save it as plain text, CSV or .npy.")
    lines = re.split(r"\r*\n|\r", text.translate(_INVISIBLE))
    return [_COMMENT.sub("", line).rstrip() for line in lines]


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = content[0::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 4 and min(even, odd) < len(content) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
