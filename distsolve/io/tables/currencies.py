"""The names of currencies and of their hundredths."""

from collections.abc import Iterable
from typing import NamedTuple

CODES = frozenset(
    """AED ARS AUD AZN BAM BDT BGN BHD BRL BYN CAD CHF CLP CNY COP CRC CZK DKK DOP DZD EGP ETB EUR
    GBP GEL GHS HKD HRK HUF IDR ILS INR ISK JOD JPY KES KRW KWD KZT LKR MAD MDL MKD MXN MYR NGN NOK
    NPR NZD OMR PEN PHP PKR PLN QAR RON RSD RUB RWF SAR SEK SGD THB TND TRY TWD UAH UGX USD UYU UZS
    VND ZAR""".split()
)
DOLLARS = "USD AUD CAD NZD SGD HKD TWD MXN CLP COP ARS"
CROWNS = "DKK NOK SEK ISK"
# A name, and the currencies that it may stand for. None listed means any.
WHOLE = {
    "€ euro euros": "EUR",
    "£ pound pounds": "GBP",
    "$ dollar dollars peso pesos": DOLLARS,
    "us$": "USD",
    "a$ au$": "AUD",
    "c$ ca$": "CAD",
    "nz$": "NZD",
    "s$": "SGD",
    "hk$": "HKD",
    "nt$": "TWD",
    "r$": "BRL",
    "kr krone kroner krona kronor dkr nkr skr": CROWNS,
    "fr sfr franc francs franken": "CHF",
    "zł zl zloty": "PLN",
    "kč kc": "CZK",
    "ft": "HUF",
    "lei leu": "RON MDL",
    "lv лв": "BGN",
    "₺ tl": "TRY",
    "₴ грн": "UAH",
    "₽ руб": "RUB",
    "¥": "JPY CNY",
    "円 yen": "JPY",
    "元 yuan rmb": "CNY TWD",
    "₩ won 원": "KRW",
    "₹ rs rupee rupees": "INR PKR LKR NPR",
    "₪ nis": "ILS",
    "฿ baht": "THB",
    "₱": "PHP",
    "₫": "VND",
    "rm": "MYR",
    "r rand": "ZAR",
    "currency money": "",
}
HUNDREDTHS = {
    "c ct cts cent cents ¢ centime centimes céntimos centimos centavos centesimi 分": "",
    "eurocent eurocents euroct eurct ceur snt": "EUR",
    "p pence penny gbx": "GBP",
    "øre öre ore": CROWNS,
    "rp rappen": "CHF",
    "gr grosz grosze groszy": "PLN",
    "usc": "USD",
    "zac": "ZAR",
    "paise": "INR",
}
SIGNS = "€£$¥"  # those that a cell may hold beside its number


class Money(NamedTuple):
    name: str
    codes: frozenset[str]  # the currencies that it may be; empty for any
    hundredths: bool = False


_NAMES = {
    name: (frozenset(codes.split()), table is HUNDREDTHS)
    for table in (WHOLE, HUNDREDTHS)
    for names, codes in table.items()
    for name in names.split()
}


def money(word: str) -> Money | None:
    if word == "GBp":  # the exchanges' spelling of pence
        return Money(word, frozenset(["GBP"]), True)
    if word.upper() in CODES:
        return Money(word.upper(), frozenset([word.upper()]))
    known = _NAMES.get(word.casefold())
    return Money(word, *known) if known else None


def common(kinds: Iterable[Money]) -> frozenset[str]:
    """The currencies that all of these may be. None is left if they contradict each other."""
    return CODES.intersection(*(kind.codes for kind in kinds if kind.codes))
