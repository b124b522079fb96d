"""Text files in whatever encoding they were saved."""

import codecs
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from drivers.errors import InputError
from drivers.files.foreign import format_of

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 128_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "cp949", "cp950", "gb18030"]
_USUAL_HANGUL = frozenset(
    "가각간감값강개거건검것게격결경계고공과관광교구국규균그근금기김나난날내널너노녹는능니다단당대더데도동두드들등디"
    "라란람랑래량러럼레력렬로록료류률르른를름리린림마만말면명모목무문미민밀바박반발밝방배백버번범벨변별보복본부분"
    "불브블비빛사산삼상색생샘서석선설성세센셀소속손수순스습승시식신실심아안압야약양어얼업없에여역연열영예오온완외"
    "요용우운원월위유윤율으은을음응의이인일임입있자작장재저적전점정제조종좌주준중지진질집차참채책처철청체초최추출"
    "측치카커코크타태터테토통트특파판패편평포표품프플피픽필하한할함합항해행험현형호화확환황회효후훈휘흑희흰히"
)
_USUAL_HANGUL_SHARE = 0.66
"""These are a tenth of the syllables, and most of any Korean text."""
_BINARY = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
# A byte-order mark left in by joining files, and the padding and end mark of old loggers.
PADDING = "\ufeff\x00\x1a"


@contextmanager
def open_input(path: PathLike, max_bytes: int) -> Iterator[BinaryIO]:
    """A user's file, once it is known to be an ordinary one that is neither empty nor too large."""
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder: name a file in it")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a pipe or a device: save its content to a file first")
        if status.st_size == 0:
            raise InputError(f"{path} is empty: save or copy it again")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path} is too large: {status.st_size / 1e6:,.1f} MB, "
                f"and the limit for this kind of file is {max_bytes / 1e6:,g} MB"
            )
        with Path(path).open("rb") as stream:
            yield stream
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist: check the name and the folder") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


def read_text(path: PathLike, *, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, with no byte-order mark and with every line ending in a plain newline."""
    with open_input(path, max_bytes) as stream:
        data = stream.read()
    if kind := format_of(data):
        raise InputError(f"{path} is {kind}, not a text file: export it as CSV or plain text")
    encoding = detect_encoding(data)
    try:
        text = data.decode(encoding, "strict" if encoding.startswith("utf") else "replace").strip(PADDING)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is damaged or truncated: byte {error.start} is not valid {error.encoding}. Save it again"
        ) from error
    if is_binary(text):
        raise InputError(
            f"{path} is not a text file, and its format is not known: save it as CSV or plain text"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_binary(text: str) -> bool:
    return _BINARY.search(text) is not None


def detect_encoding(data: bytes) -> str:
    """The encoding of a file, or of the start of one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096].rstrip(b"\0")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        # One stray byte in UTF-8 is damage, not a sign that every accent means something else.
        foreign = re.sub("[\x00-\x7f]+", "", data[:1_000_000].decode("utf-8", "replace"))
        if 4 * foreign.count("\ufffd") >= len(foreign):
            return _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start() if first else 0) + 1
    sample = b"\n".join(line for line in data[start : start + 65536].splitlines() if not line.isascii())
    # Western text has lone accents and signs (é, ², µ), on which a statistical guess goes astray.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?:[\x80-\xff][\x40-\xff]){3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    encoding = best.encoding if best else "cp1252"
    if encoding in ("cp932", "cp949", "cp950", "gb18030") and (settled := _chinese_or_korean(sample)):
        return settled
    return encoding


def _chinese_or_korean(sample: bytes) -> str | None:
    """The two share their byte pairs, and a name of a few letters is too short for statistics."""
    letters = re.findall(rb"[\x81-\xfe].", sample, re.DOTALL)
    letters = [pair for pair in letters if not (0xA1 <= pair[0] <= 0xA3 and pair[1] > 0xA0)]  # punctuation
    if not letters or not all(0xB0 <= lead <= 0xF7 and trail > 0xA0 for lead, trail in letters):
        return None
    korean = [pair.decode("cp949", "replace") for pair in letters]
    # Chinese read as Korean gives rare syllables and Hanja, which today's Korean hardly uses.
    usual = sum(letter in _USUAL_HANGUL for letter in korean)
    return "cp949" if usual > _USUAL_HANGUL_SHARE * len(korean) else "gb18030"
