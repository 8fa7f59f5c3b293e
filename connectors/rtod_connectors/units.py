"""Units as plants spell them, and conversion between them.

pint sees only the right-hand sides of the tables here: to it `bbl` is not an oil barrel, `ton` is not a tonne and
`C` is a coulomb.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

ATMOSPHERE = 101_325.0
"""Pa. What a gauge pressure is measured from."""

_SPELLINGS = {
    "kilogram": "kg kgs kilogram kilograms",
    "gram": "g",
    "milligram": "mg",
    "metric_ton": "t te tonne tonnes",
    "(1000*metric_ton)": "kt",
    "pound": "lb lbs lbm",
    "(1000*pound)": "klb klbs",
    "short_ton": "short_ton",
    "long_ton": "long_ton",
    "mole": "mol gmol gmole mole",
    "kilomole": "kmol kgmol kgmole kmole",
    "millimole": "mmol",
    "(453.59237*mole)": "lbmol lbmole",
    "second": "s sec second seconds",
    "minute": "min minute minutes",
    "hour": "h hr hrs hour hours",
    "day": "d day days dia",
    "year": "y yr year",
    "meter": "m",
    "centimeter": "cm",
    "millimeter": "mm",
    "decimeter": "dm",
    "kilometer": "km",
    "foot": "ft",
    "inch": "in",
    "liter": "l litre liter",
    "kiloliter": "kl",
    "milliliter": "ml",
    "oil_barrel": "bbl bbls barrel barrels",
    "(1000*oil_barrel)": "kbbl",
    "gallon": "usgal gal",
    # Gas at reference conditions is its own kind of quantity, as sites differ on the conditions.
    "normal_gas": "nm3 ncm",
    "(1000*normal_gas)": "knm3",
    "standard_gas": "sm3 scm",
    "(1000*standard_gas)": "ksm3",
    "imperial_gas": "scf",
    "(1000*imperial_gas)": "mscf kscf",
    "(1000000*imperial_gas)": "mmscf",
    "pascal": "pa",
    "hectopascal": "hpa",
    "kilopascal": "kpa",
    "megapascal": "mpa",
    "bar": "bar",
    "millibar": "mbar",
    "atmosphere": "atm",
    "psi": "psi",
    "force_kilogram": "kgf",
    "newton": "n",
    "millimeter_Hg": "mmhg",
    "torr": "torr",
    "inch_Hg": "inhg",
    "(meter_H2O/1000)": "mmh2o mmca mmwc",
    "(meter_H2O*0.0254)": "inh2o inwc",
    "joule": "j",
    "kilojoule": "kj",
    "megajoule": "mj",
    "gigajoule": "gj",
    "international_calorie": "cal",
    "(1000*international_calorie)": "kcal",
    "(1000000*international_calorie)": "mcal",
    "(1000000000*international_calorie)": "gcal mmkcal",
    "Btu_it": "btu",
    "(1000000*Btu_it)": "mmbtu",
    "watt": "w",
    "kilowatt": "kw",
    "megawatt": "mw",
    "horsepower": "hp",
    "(kilowatt*hour)": "kwh",
    "(megawatt*hour)": "mwh",
    "kelvin": "k kelvin °k degk",
    "delta_degC": "c °c degc celsius",
    "delta_degF": "f °f degf fahrenheit",
    "degR": "°r degr rankine",
    "ampere": "a amp amps",
    "volt": "v",
    "kilovolt": "kv",
    "hertz": "hz",
    "centipoise": "cp",
    "centistokes": "cst",
    "rpm": "rpm",
    "1": "1",
}
_WORDS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
_BY_CASE = {"mW": "milliwatt", "mPa": "millipascal", "mJ": "millijoule"}
_SHORT = {
    "tph": "t/h",
    "tpd": "t/d",
    "kgh": "kg/h",
    "pph": "lb/h",
    "kpph": "klb/h",
    "gpm": "gal/min",
    "lpm": "l/min",
    "bpd": "bbl/d",
    "bpsd": "bbl/d",
    "bph": "bbl/h",
    "kbpd": "kbbl/d",
    "kbd": "kbbl/d",
    "b/d": "bbl/d",
    **dict.fromkeys(("mpa.s", "mpa s", "mpa·s", "mpa*s", "mpas"), "cP"),
    "scfh": "scf/h",
    "scfm": "scf/min",
    "scfd": "scf/d",
    "mscfd": "mscf/d",
    "mmscfd": "mmscf/d",
    "kg/cm2": "kgf/cm2",
    "ksc": "kgf/cm2",
}
_AMBIGUOUS = {"ton": "t, short_ton or long_ton", "tons": "t, short_ton or long_ton", "mt": "t or kt", "mlb": "klb"}
_AMBIGUOUS_BY_CASE = {
    **dict.fromkeys(("ML", "Ml"), "it in l or m3"),
    **dict.fromkeys(("Mmol", "MMOL"), "it in kmol"),
    "Mg": "t or mg",
}
_LENGTHS = ("m", "cm", "mm", "dm", "km", "ft", "in")
_ZEROS = {"delta_degC": 273.15, "delta_degF": 459.67 / 1.8}
_FRACTIONS = {"%": 1e-2, "pct": 1e-2, "percent": 1e-2, "ppm": 1e-6, "ppb": 1e-9, "frac": 1.0, "fraction": 1.0}
_BASES = {"mole": "mol|mole|molar|mol/mol", "mass": "wt|w|mass|w/w|m/m|kg/kg", "volume": "vol|v|v/v"}
_PRESSURE = re.compile(r"(m?bar|psi|[hkm]?pa|atm|kgf?/cm2|mmhg|mmh2o|inh2o) ?[-_(]?(g|gauge|a|abs)\)?", re.IGNORECASE)
_TOKEN = re.compile(r"\s*(?:([/()*.·])|(1|[a-z°_]+(?:2o)?)(?:\^|\*\*)?(-?[1-9])?)\s*", re.IGNORECASE)


class UnitError(ValueError):
    """Two units cannot be converted. The message names the cause and the fix."""


class UnknownUnit(UnitError):
    """A spelling is not in the table."""


@dataclass(frozen=True)
class Conversion:
    """A standard deviation or any other difference converts by `scale` alone."""

    scale: float = 1.0
    offset: float = 0.0

    def forward(self, value: Any) -> Any:
        return value if self == SAME else value * self.scale + self.offset

    def back(self, value: Any) -> Any:
        return value if self == SAME else (value - self.offset) / self.scale


SAME = Conversion()


@dataclass(frozen=True)
class _Meaning:
    formula: str
    zero: float = 0.0
    """In SI units."""
    basis: str = ""
    """What a fraction is a fraction of, if it says."""


def is_unit(text: str) -> bool:
    try:
        _meaning(text)
    except UnknownUnit:
        return False
    except UnitError:
        pass
    return True


@lru_cache(maxsize=4096)
def conversion(source: str, target: str, *, difference: bool = False) -> Conversion:
    """From one spelling to another. With `difference`, °F and barg convert with no offset."""
    if _tidy(source) == _tidy(target):
        return SAME
    first, second = _meaning(source), _meaning(target)
    if first == second:
        return SAME
    if first.basis and second.basis and first.basis != second.basis:
        raise UnitError(
            f"{source} is a fraction by {first.basis} and {target} by {second.basis}. Converting them takes the "
            "composition: add an expression in the tag's unit to the model, and measure that."
        )
    one, other = (_registry().Quantity(m.formula).to_base_units() for m in (first, second))
    if one.dimensionality != other.dimensionality:
        raise UnitError(
            f"{source} cannot be converted to {target}, as they measure different things. Correct one of them, or add "
            "an expression in the tag's unit to the model, and measure that."
        )
    offset = 0.0 if difference else (first.zero - second.zero) / other.magnitude
    return Conversion(float(f"{one.magnitude / other.magnitude:.15g}"), float(f"{offset:.15g}"))


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).replace("−", "-")
    text = re.sub(r"(?i)(?:deg(?:rees?)?\.?|°|\bo)\s*_?([cfkr])\b", r"°\1", " ".join(text.split()))
    return re.sub(r"\s*/\s*|\s+per\s+", "/", text)


@lru_cache(maxsize=4096)
def _meaning(spelling: str) -> _Meaning:
    if not 0 < len(spelling) <= 40:
        raise _unknown(spelling)
    text = _tidy(spelling)
    if fraction := _fraction(text.lower()):
        return fraction
    zero = 0.0
    if pressure := _PRESSURE.fullmatch(text):
        text, zero = pressure[1], ATMOSPHERE * (pressure[2][0].lower() == "g")
    formula = _formula(_SHORT.get(text.lower(), text), spelling)
    return _Meaning(formula, _ZEROS.get(formula, zero))


def _fraction(text: str) -> _Meaning | None:
    bare = re.sub(r"[\s().\-_]", "", text)
    for basis, words in [("", ""), *_BASES.items()]:
        for word, size in _FRACTIONS.items():
            if re.fullmatch(f"(?:{words}){word}|{word}(?:{words})", bare):
                return _Meaning(repr(size), basis=basis)
    ratios = {"mol/mol": ("1.0", "mole"), "kmol/kmol": ("1.0", "mole"), "kg/kg": ("1.0", "mass")}
    formula, basis = (ratios | {"mg/kg": ("1e-06", "mass")}).get(text, ("", ""))
    return _Meaning(formula, basis=basis) if formula else None


def _formula(text: str, spelling: str) -> str:
    """All that follows a slash divides, as in kJ/kg.K or kJ/(kg K)."""
    above: list[str] = []
    below: list[str] = []
    side, position = above, 0
    while position < len(text):
        if not (token := _TOKEN.match(text, position)):
            raise _unknown(spelling)
        position, (sign, word, power) = token.end(), token.groups()
        side = below if sign == "/" else side
        if word and f"{word}{power}".lower() in _WORDS:
            word, power = word + power, None
        if word and (instead := _AMBIGUOUS.get(word.lower()) or _ambiguous_prefix(word + (power or ""))):
            raise UnitError(f'"{token[0].strip()}" means different things at different sites. Write {instead}.')
        if word == "1" and (position == len(text) or text[position] != "/"):
            raise _unknown(spelling)
        if word and not (meaning := _BY_CASE.get(word) or _WORDS.get(word.lower())):
            raise _unknown(spelling)
        # F1 and T2 are tags. Only a length is squared or cubed with a bare digit.
        bare_digit = power and side is above and not re.search(r"[-^*]", token[0])
        if bare_digit and not (word.lower() in _LENGTHS and power in "23"):
            raise _unknown(spelling)
        if word:
            side.append(f"{meaning}**({power})" if power else str(meaning))
    if not above or above + below == ["1"]:
        raise _unknown(spelling)
    return "/".join(["*".join(above), *below])


def _ambiguous_prefix(word: str) -> str | None:
    """Plants write km3 for a thousand cubic metres, and M for a thousand or a million."""
    if word.lower() in ("km3", "mm3"):
        return "it in m3"
    return _AMBIGUOUS_BY_CASE.get(word)


def _unknown(spelling: str) -> UnknownUnit:
    return UnknownUnit(f'"{spelling[:40]}" is not a known unit. Write it as t/h, Nm3/h, barg, °C or mol% are written.')


@cache
def _registry() -> Any:
    import pint  # It takes most of a second, and most units need no conversion.

    registry: Any = pint.UnitRegistry()
    for gas in ("normal_gas", "standard_gas", "imperial_gas"):
        registry.define(f"{gas} = [{gas}]")
    return registry
