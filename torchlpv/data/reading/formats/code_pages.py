"""Guessing the code page of a text that is not Unicode, from the few words in a table's header."""

import re
from dataclasses import dataclass

# A page fits if this share of the characters are among its common ones.
COMMON_SHARE = 0.8
# Korean syllables have the codes of 60 % of the common Chinese characters. This many of them are no chance.
KOREAN_SYLLABLES = 4

# Western text has a lone accent here and there, two inside a word, and pairs of signs such as ±°.
_WESTERN = re.compile(
    rb"(?<=[A-Za-z])[\xc0-\xff]{2}(?![\x80-\xff])|[\xc0-\xff]{2}(?=[a-z])|[\xa0\xb0-\xb3\xb5\xb7]{1,2}(?![\x80-\xff])"
    rb"|[\x80\x82\x84-\xff](?![\x80-\xff])|([\x80-\xff]+)"
)
_OTHERS = ["cp1251", "cp932", "gb18030", "big5", "cp949", "cp1253", "cp866"]


@dataclass(frozen=True)
class _Page:
    """An East Asian code page. Its standard puts signs and the everyday characters in the codes `common`."""

    name: str
    common: bytes

    def share(self, text: bytes) -> float:
        try:
            characters = [c for c in text.decode(self.name) if not c.isascii()]
            codes = [character.encode(self.name) for character in characters]
        except UnicodeError:
            return 0.0
        return sum(bool(re.fullmatch(self.common, code)) for code in codes) / max(len(codes), 1)


_JAPANESE = _Page("cp932", rb"[\x81-\x83\x87-\x98].")
_CHINESE = _Page("gb18030", rb"[\xa1\xa3\xa6\xb0-\xd7][\xa1-\xfe]")
_KOREAN = _Page("cp949", rb"[\xa1\xa3\xa7\xb0-\xc8][\xa1-\xfe]")
_TRADITIONAL = _Page("big5", rb"[\xa1-\xc6].")


def guess_code_page(head: bytes) -> str | None:
    """The code page of a file that begins with `head`, or None if that is UTF-8 or Western text."""
    # The last line may be cut inside a character.
    lines = dict.fromkeys(head.splitlines()[:-1] or [head])
    words = b"\n".join(line for line in lines if line.decode("utf-8", "ignore").encode() != line)
    if not any(_WESTERN.findall(words)):
        return None
    # Statistics of letters need more text than a header has, and the layout of the pages does not.
    syllables = len(set(re.findall(rb"[\x80-\xff].", words)))
    rivals = (_KOREAN, _CHINESE) if syllables >= KOREAN_SYLLABLES else (_CHINESE, _KOREAN)
    best = max((_JAPANESE, *rivals, _TRADITIONAL), key=lambda page: page.share(words))
    if best.share(words) >= COMMON_SHARE and not _is_within_words(words):
        return best.name
    if re.search("[\udc80-\udcff]{4}", words.decode("utf-8", "surrogateescape")):
        from charset_normalizer import from_bytes

        if found := from_bytes(words, cp_isolation=_OTHERS).best():
            return found.encoding
    return None


def _is_within_words(words: bytes) -> bool:
    """Whether most high bytes follow two small Latin letters, as the accents of Polish or Czech do."""
    inside = len(re.findall(rb"(?<![\x80-\xff])[A-Za-z][a-z][\x80-\xff]", words))
    return 2 * inside > len(re.findall(rb"(?<![\x80-\xff])[\x80-\xff]", words))
