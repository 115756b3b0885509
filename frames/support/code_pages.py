"""Choosing a code page for text that is not Unicode and does not say what it is.

Digits and signs are the same in all of them, so the choice can change a name but not a number.
"""

from __future__ import annotations

import re
from itertools import islice

_WORD = re.compile(rb"(?<![@-\xff])[@-\x7f]*[\x80-\xff][@-\xff]*")
_SIGNS = "°ºª²³µ±´’‘“”„–—€£§·×½¼«»©®…\u00a0"
_WESTERN = "áàâãäåæçéèêëíîïñóôõöøœúùûüß"
_CENTRAL = "áâäăąćčçďđéěęëíîĺľłńňóôöőŕřśšşťţúůüűýźżžß"
# Windows in the west and in central Europe, then a spreadsheet's MS-DOS and Macintosh CSV.
_LATIN = {"cp1252": _WESTERN, "cp1250": _CENTRAL, "cp850": _WESTERN, "mac_roman": _WESTERN}
_OTHERS = ["cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_EAST_ASIAN = ["cp932", "gbk", "cp949", "cp950"]


def likely_code_page(data: bytes) -> str:
    """The code page in which the words of ``data`` look most like words."""
    words = [match[0][:200] for match in islice(_WORD.finditer(data), 2000)]
    sample = b" ".join(dict.fromkeys(words))
    if _looks_japanese(sample.decode("cp932", "replace")):
        return "cp932"
    for page, letters in _LATIN.items():
        if _looks_latin(sample.decode(page, "replace"), letters):
            return page
    if not re.search(rb"[\x80-\xff]{2}", sample):
        return "cp1252"
    if _looks_cyrillic(sample.decode("cp1251", "replace")):
        return "cp1251"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[*_EAST_ASIAN, *_OTHERS, *_LATIN]).best()
    return "cp1252" if best is None else best.encoding


def _looks_latin(text: str, letters: str) -> bool:
    if not all(char.isascii() or char in _SIGNS or char.lower() in letters for char in set(text)):
        return False
    crowded = re.search(r"[^\W\x00-\x7f]{4}", text)
    sign_in_word = re.search(r"[a-zA-Z][^\w\x00-\x7f’´–—·×\u00a0][a-z]|[a-z][²³][a-z]", text)
    capital_in_word = re.search(r"[a-zà-ÿ][À-ÖØ-Þ]", text)
    return not (crowded or sign_in_word or capital_in_word)


def _looks_cyrillic(text: str) -> bool:
    words = re.findall(r"[^\x00-\x7f]{3,}", text)
    spelled = all(re.fullmatch(r"[А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]+", word) for word in words)
    return bool(words) and spelled


def _looks_japanese(text: str) -> bool:
    return "\ufffd" not in text and bool(re.search(r"[ぁ-ヶ]{2}", text))
