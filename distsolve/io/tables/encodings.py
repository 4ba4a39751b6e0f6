"""Bytes to text."""

import codecs
import re

from distsolve.base.errors import InputError
from distsolve.io.context import Context

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "big5", "cp949"]
# Western text has its accents one or two at a time, and none of these beside a letter.
NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[A-Za-z][¹³¼½¾¿¥£¦¨¯¸‚„†‡ˆ‰‹›˜Ÿ][A-Za-z]")


def decode(data: bytes, name: str, context: Context) -> str:
    encoding = next((each for mark, each in MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        encoding = encoding or context.encoding or _guess(data, name, context)
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{name}, row {line}: not text in {encoding}; save it as UTF-8, or set encoding"
            ) from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file; save it as CSV, or give it its right ending")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _guess(data: bytes, name: str, context: Context) -> str:
    encoding = "cp1252"
    western = data.decode("cp1252", errors="replace")
    if "\ufffd" in western or NOT_WESTERN.search(western):
        from charset_normalizer import from_bytes

        telling = b"\n".join(line for line in data.splitlines() if not line.isascii())
        if match := from_bytes(telling[:100_000], cp_isolation=CODE_PAGES).best():
            encoding = match.encoding
    context.notes.append(
        f"{name} is not UTF-8 and was read as {encoding}; if its names look wrong, "
        "set encoding in instance.toml"
    )
    return encoding
