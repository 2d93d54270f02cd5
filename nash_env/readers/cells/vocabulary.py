"""The words of headers, in English, German, French, Dutch, and the Nordic and Romance languages.

Patterns are matched against `words(header)`. Most match inside a word, for the sake of compounds
such as "Ladebeginn"; the short ones are fenced by \\b.
"""

import functools
import re
import unicodedata

_LETTERS = str.maketrans(
    {"ø": "o", "æ": "ae", "ð": "d", "þ": "th", "€": " eur ", "$": " dollar ", "£": " gbp "}
    | {"¢": " cent ", "/": " per ", "ł": "l", "₹": " inr ", "₩": " krw ", "₺": " try "}
)

_DOLLARS = {"US": "usd", "A": "aud", "AU": "aud", "C": "cad", "CA": "cad", "NZ": "nzd", "R": "brl"}

# "k Wh", "kW-hr" and "Kilowattstunden" must not be read as Wh, kW or nothing.
_WATTS = re.compile(
    r"\b(?:(?P<prefix>kilo|mega|giga|[kmg]) ?)?(?:watts?|w)"
    r"(?P<hours> ?(?:per )?(?:h|hrs?|hours?|stunden?|heures?|uur|timer|timmar|tuntia?))?\b"
)


@functools.lru_cache(maxsize=4096)
def words(header: str) -> str:
    """Lower-case words without accents: "kWhDelivered" gives "kwh delivered"."""
    text = re.sub(r"\b([A-Z]+)\$", lambda sign: f"{_DOLLARS.get(sign[1], sign[0])} ", header)
    text = re.sub(r"(?i:[kmg]wh)|[kMG]W(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    text = re.sub(r"(?<=[a-zà-ÿ])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    text = re.sub(r"(?<=[\u3040-\u9fff])(?=[A-Za-z])", " ", text)  # such scripts have no spaces
    text = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return _WATTS.sub(_abbreviate, " ".join(re.findall(r"[^\W_]+", text)))


def _abbreviate(unit: re.Match[str]) -> str:
    return f"{(unit['prefix'] or '')[:1]}w{'h' if unit['hours'] else ''}"


PLUG_IN = re.compile(
    r"(?<!un)plug\w* ?in|(?<!un)plugged(?! ?out)|(?<!dis)(?<!de)conne[cx]|arriv|check ?in|time in$"
    r"|ankunft|[ae]i?ngesteckt|einsteck|anschluss|verbunden|(?<!de)branch|aankomst|aangesloten"
    r"|ingeplugd|ankomst|tilkob|tilslut|anslut|inkoppl|saapu"
)
PLUG_OUT = re.compile(
    r"plug\w* ?out|unplug|disconnect|depart|check ?out|time out$|abfahrt|a(?:b|us)gesteckt"
    r"|a(?:b|us)steck|trenn|deconnex|debranch|vertrek|(?:los|af)gekoppeld|ontkoppeld|frakob"
    r"|frankoppl|urkoppl|avreise|avgang|afgang|afbrud|lahto"
)
START = re.compile(
    r"start|beg[iy]n|debut|anfang|aanvang|borj|aloit|alku|alko|alka|upphaf|\bentry"
    r"|\bini[cz]io|\bdesde"
    r"|\b(?:from|von|ab|van|vanaf|fra|fran)\b"
)
END = re.compile(
    r"(?:\b|session|charge|charging)end(?:ed|s|ing|time\w*|date\w*|datum|zeit\w*)?\b|ende\b|beendet"
    r"|stop|finish|\bexit|\bend(?:zahler|stand|wert)|\bfin\b|eind|(?<!til)(?<!an)slut|lopp|lopet|paatt"
    r"|\bhasta|\bfim\b|\b(?:ora|data) fine\b|\bfine (?:intervallo|periodo)|\b(?:hora|fecha) final\b"
    r"|\b(?:to|until|bis|tot|til|till|lok)\b"
)
# The time that current flowed is shorter than the stay.
CHARGING = re.compile(r"charg|\blad|\blaad|lataus|done|complete|full")
# A record is made when the car is plugged in, or long after.
CREATED = re.compile(
    r"creat|erstellt|angelegt|opprettet|oprettet|skapad|aangemaakt|\bcre(?:e|ad)|luotu"
)
NOT_A_STAY = re.compile(
    rf"{CREATED.pattern}|updat|modif|request|plann|schedul|expect|estimat|invoic|billing|export"
    r"|reserv|idle|geplant|rechnung|factur|faktur"
)
DURATION = re.compile(
    r"durat|dauer|duree|duur|varig|varakt|kesto|\bstay|dwell|length|standzeit|parkzeit|lade?d?(?:zeit|tid)"
    r"|laadtijd|temps de|(?:conn\w+|plug\w*(?: in)?|park\w*|charg\w+|total|session) (?:time|hours)"
)
TIME = re.compile(
    r"time|date|\bday|hour|period|interval|\bmtu|\butc|zeit|datum|stunde|\btag\b|heure|\bjour"
    r"|unix|epoch|horodat|tijd|\buur|\btid|dato|klokk|klock|timme|aika|paiva|tunti|\bpvm"
    r"|fecha|\bdia\b|\bh?ora\b|giorno"
)
DATE_PARTS = [
    re.compile(rf"(?:\b|^start|^end)(?:{names})\b(?! of week)")
    for names in (
        "year|yr|yyyy|jahr|annee|jaar|a?ar|vuosi|ann?o|年",
        "month|mo|mm|monat|mois|maand|maa?ned|manad|kuukausi|mese?|月",
        "(?<!week )day|dy|dd|tag|jour|dag|paiva|dia|giorno|日",
    )
]
HOUR = re.compile(r"hour|stunde|heure|\buur|\btime\b|timme|tunti|\bhe\b|\bh?ora\b")
MINUTE = re.compile(r"minu|\bmin\b")
PERIOD = re.compile(
    rf"{HOUR.pattern}|period|interval|\b(?:sp|hh|hr|qh|isp|ptu|pte|mtu)\b"
    r"|slot|quarter|kwartier|kvart|position"
)
# What a title says of times that mark the ends of their intervals.
ENDING = re.compile(
    r"(?:interval|period|hour)s? ?end|end of (?:the |each )?(?:interval|period|hour)"
)
ZONE = re.compile(r"zone|\btz\b|fuseau|tidszon|vyohyke|offset")
UNIT = re.compile(r"\bunit|einheit|unite|eenheid|enhet|enhed|yksikko|currency|wahrung|valuta")

ENERGY = re.compile(
    r"energ|consum|consomm|verbrauch|verbruik|forbru|kulutus|menge|volume|geladen|charged"
    r"|delivered|usage|\bladet|laddat|orka|bezug"
)
PRICE = re.compile(
    r"price|preis|prix|prijs|pris|hinta|\bverd\b|precio|prezz|\bpreco|\bcena|\blmp|\brrp"
)
# These name a price, or merely the register in which a consumption is counted.
TARIFF = re.compile(r"tari[ef]|spot|\brate")
LOAD = re.compile(
    r"load|last\b|demand|power|leistung|puissance|vermogen|effekt|teho|belasting|poten[cz]"
)
PRODUCTION = re.compile(
    r"produ(?:ct|kt|ksj|z|cc)ion|produksjon|productie|produced|generat(?:ion|ed)|generacion|\bpv\b"
    r"|\bexport(?:s|ed)?\b|photovolt|solar|solaire|solcel|zonne|erzeug|einspeis|eingespeist|ertrag"
    r"|inje[ck]t|teruglever|opwek|tuotanto|inmatning|feed ?in|\byield|returned|received|to grid"
    r"|\bwind\b|ru[e]?cklieferung|ru[e]?ckspeis|\bsald|\bsolgt|\bsold\b|myyty|excedent|vertid"
    r"|immess|\b1 \d 2 (?:8|29) \d\b"  # the last is a meter's OBIS code for export, as 1-1:2.8.0
)
# Beside these, a word for production only says what a load includes or leaves out.
CONSUMPTION = re.compile(
    r"consum|consomm|verbrauch|verbruik|forbru|kulutus|usage|\bload|last\b|demand|import|bezug"
)
PLAIN_VALUE = re.compile(
    rf"(?:{PRICE.pattern})s?\b|^(?:{LOAD.pattern}|{ENERGY.pattern})(?:[yei]|ie|ption)?$"
)
# After "Energy", "Power" or "Delivered amount", a stroke only sets off the unit.
_AMOUNT = "used|amount|quantity|total|sum|added|supplied|taken|drawn|transferred|gesamt|summe"
MONEY = re.compile(
    r"cost|\bfee|kost|cout|montant|betrag|bedrag|belop|revenue"
    rf"|^(?!.*(?:{ENERGY.pattern}|{LOAD.pattern}|electricity)\w*(?: (?:{_AMOUNT}))* per)"
    r".*\bper [kmg]?wh"
)
IDENTIFIER = re.compile(
    r"\b(?:id|nr|ean|gsrn|mpan|nmi|pod|prm|cups|code)\b| no$|number|nummer|numero|serial|tunnus"
)
MULTIPLIER = re.compile(r"multipli|wandlerfaktor|scal(?:e|ing) factor")
METER = re.compile(r"meter|zahler|compteur|\bindex|maler|matar|mittari|reading|odometer")
NOT_DELIVERED = re.compile(
    r"capacit|kapa[sz]it|(?:batter|akku)(?!.*(?:added|charged))|request|\bsoc\b|saving|\bco2|\bghg|\bmax"
    r"|\bmin\b|limit|target"
    r"|needed|cumul|kumul|lifetime|average|\bavg|\bper (?:\d|km|mile)|\bid\b"
    r"|start|begin|debut|\bend|stop|\bfin\b|slut|eind|arriv|depart"
    r"|efficien|effizienz|wh (?:p(?:er|ro|r|ar)? )?(?:100 ?)?(?:km|kilomet\w+|mi|miles?)\b"
)
# What a table may have a numbered column for, other than the periods of a day.
THING = re.compile(
    rf"{METER.pattern}|house|haus|home|site|station|charger|zone|area|custom|user|node|\b(?:bus|car|ev|id)\b"
)
SESSION = re.compile(r"session|transaction|rfid|ladevorgang|sessie|ladeokt|laddning")
NOT_MEASURED = re.compile(
    r"forecast|prognos|prevision|verwacht|ennuste|residual|co2|\bk?g per|\bid\b"
)


def is_known(header: str) -> bool:
    """Whether `header` has a word that the reader looks for."""
    spelt = words(header)
    return any(
        pattern.search(spelt)
        for pattern in (PLUG_IN, PLUG_OUT, START, END, DURATION, TIME, ENERGY, PRICE, TARIFF, LOAD)
    ) or bool(re.search(r"\b[km]?wh?\b", spelt))
