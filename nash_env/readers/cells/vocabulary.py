"""Patterns for the words in headers that show what a column holds.

They cover English, German, French, Dutch, and the Nordic and Romance languages, and are matched
against `normalize(header)`. Most match inside a word, for the sake of compounds such as
"Ladebeginn". The short ones are enclosed in word boundaries.
"""

import functools
import re
import unicodedata

# Plain spellings of symbols, and of the letters that removing accents does not simplify.
_REPLACEMENTS = str.maketrans(
    {"ø": "o", "æ": "ae", "ð": "d", "þ": "th", "€": " eur ", "$": " dollar ", "£": " gbp "}
    | {"¢": " cent ", "/": " per ", "ł": "l", "₹": " inr ", "₩": " krw ", "₺": " try "}
)

# The currency that each prefix of a dollar sign stands for, as in "A$".
_DOLLARS = {"US": "usd", "A": "aud", "AU": "aud", "C": "cad", "CA": "cad", "NZ": "nzd", "R": "brl"}

# Any spelling of watts or watt-hours. Without this pattern, "k Wh", "kW-hr" and "Kilowattstunden"
# would be read as Wh, as kW and as no unit.
_WATTS = re.compile(
    r"\b(?:(?P<prefix>kilo|mega|giga|[kmg]) ?)?(?:watts?|w)"
    r"(?P<hours> ?(?:per )?(?:h|hrs?|hours?|stunden?|heures?|uur|timer|timmar|tuntia?))?\b"
)


@functools.lru_cache(maxsize=4096)
def normalize(header: str) -> str:
    """Return `header` as lower-case words without accents or punctuation, joined by spaces.

    Units and currency signs get a standard spelling: "kWhDelivered" gives "kwh delivered", and
    "€/MWh" gives "eur per mwh".
    """
    # "US$" becomes "usd ".
    text = re.sub(r"\b([A-Z]+)\$", lambda sign: f"{_DOLLARS.get(sign[1], sign[0])} ", header)
    # Set units apart first, so that the next step does not split "kWh" at its capital.
    text = re.sub(r"(?i:[kmg]wh)|[kMG]W(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    # Split camel case, as in "startTime" and "UTCTime".
    text = re.sub(r"(?<=[a-zà-ÿ])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    # Chinese and Japanese have no spaces, so add one before Latin letters.
    text = re.sub(r"(?<=[\u3040-\u9fff])(?=[A-Za-z])", " ", text)

    text = unicodedata.normalize("NFKD", text.casefold().translate(_REPLACEMENTS))
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return _WATTS.sub(_abbreviate_watts, " ".join(re.findall(r"[^\W_]+", text)))


def _abbreviate_watts(unit: re.Match[str]) -> str:
    """Return the short form of a matched `unit`, such as "kwh" for "kilowatt hours".

    The match spells watts or watt-hours, and has the optional groups "prefix" and "hours".
    """
    return f"{(unit['prefix'] or '')[:1]}w{'h' if unit['hours'] else ''}"


# "plug in", "connected", "arrival": the start of a stay.
PLUG_IN = re.compile(
    r"(?<!un)plug\w* ?in|(?<!un)plugged(?! ?out)|(?<!dis)(?<!de)conne[cx]|arriv|check ?in|time in$"
    r"|ankunft|[ae]i?ngesteckt|einsteck|anschluss|verbunden|(?<!de)branch|aankomst|aangesloten"
    r"|ingeplugd|ankomst|tilkob|tilslut|anslut|inkoppl|saapu"
)
# "unplugged", "disconnect", "departure": the end of a stay.
PLUG_OUT = re.compile(
    r"plug\w* ?out|unplug|disconnect|depart|check ?out|time out$|abfahrt|a(?:b|us)gesteckt"
    r"|a(?:b|us)steck|trenn|deconnex|debranch|vertrek|(?:los|af)gekoppeld|ontkoppeld|frakob"
    r"|frankoppl|urkoppl|avreise|avgang|afgang|afbrud|lahto"
)
# "start", "begin", "from": the start of any span of time.
START = re.compile(
    r"start|beg[iy]n|debut|anfang|aanvang|borj|aloit|alku|alko|alka|upphaf|\bentry"
    r"|\bini[cz]io|\bdesde"
    r"|\b(?:from|von|ab|van|vanaf|fra|fran)\b"
)
# "end", "stop", "until": the end of any span of time.
END = re.compile(
    r"(?:\b|session|charge|charging)end(?:ed|s|ing|time\w*|date\w*|datum|zeit\w*)?\b|ende\b|beendet"
    r"|stop|finish|\bexit|\bend(?:zahler|stand|wert)|\bfin\b|eind|(?<!til)(?<!an)slut"
    r"|lopp|lopet|paatt"
    r"|\bhasta|\bfim\b|\b(?:ora|data) fine\b|\bfine (?:intervallo|periodo)|\b(?:hora|fecha) final\b"
    r"|\b(?:to|until|bis|tot|til|till|lok)\b"
)
# "charging time", "done charging": the time in which current flowed, which is less than the stay.
CHARGING = re.compile(r"charg|\blad|\blaad|lataus|done|complete|full")
# "created at": when a record was made, which may be when the car was plugged in, or long after.
CREATED = re.compile(
    r"creat|erstellt|angelegt|opprettet|oprettet|skapad|aangemaakt|\bcre(?:e|ad)|luotu"
)
# "updated", "requested departure", "invoice date": times that do not describe the actual stay.
NOT_A_STAY = re.compile(
    rf"{CREATED.pattern}|updat|modif|request|plann|schedul|expect|estimat|invoic|billing|export"
    r"|reserv|idle|geplant|rechnung|factur|faktur"
)
# "duration", "dwell", "connection time": a length of time.
DURATION = re.compile(
    r"durat|dauer|duree|duur|varig|varakt|kesto|\bstay|dwell|length|standzeit|parkzeit"
    r"|lade?d?(?:zeit|tid)"
    r"|laadtijd|temps de|(?:conn\w+|plug\w*(?: in)?|park\w*|charg\w+|total|session) (?:time|hours)"
)
# "time", "date", "interval": any column of dates or times.
TIME = re.compile(
    r"time|date|\bday|hour|period|interval|\bmtu|\butc|zeit|datum|stunde|\btag\b|heure|\bjour"
    r"|unix|epoch|horodat|tijd|\buur|\btid|dato|klokk|klock|timme|aika|paiva|tunti|\bpvm"
    r"|fecha|\bdia\b|\bh?ora\b|giorno"
)
# "year", "month" and "day", in that order: the columns of a date that is split over three.
DATE_PARTS = [
    re.compile(rf"(?:\b|^start|^end)(?:{names})\b(?! of week)")
    for names in (
        "year|yr|yyyy|jahr|annee|jaar|a?ar|vuosi|ann?o|年",
        "month|mo|mm|monat|mois|maand|maa?ned|manad|kuukausi|mese?|月",
        "(?<!week )day|dy|dd|tag|jour|dag|paiva|dia|giorno|日",
    )
]
# "hour", "he" (hour ending): the hour of the day.
HOUR = re.compile(r"hour|stunde|heure|\buur|\btime\b|timme|tunti|\bhe\b|\bh?ora\b")
# "minute", "min".
MINUTE = re.compile(r"minu|\bmin\b")
# "hour", "settlement period", "slot": a numbered period of the day.
PERIOD = re.compile(
    rf"{HOUR.pattern}|period|interval|\b(?:sp|hh|hr|qh|isp|ptu|pte|mtu)\b"
    r"|slot|quarter|kwartier|kvart|position"
)
# "hour ending", "end of each period": a title that says that times mark the ends of intervals.
ENDING = re.compile(
    r"(?:interval|period|hour)s? ?end|end of (?:the |each )?(?:interval|period|hour)"
)
# "time zone", "tz", "offset": a column of time zones.
ZONE = re.compile(r"zone|\btz\b|fuseau|tidszon|vyohyke|offset")
# "unit", "currency": a column of units.
UNIT = re.compile(r"\bunit|einheit|unite|eenheid|enhet|enhed|yksikko|currency|wahrung|valuta")

# "energy", "consumption", "delivered": an amount of energy.
ENERGY = re.compile(
    r"energ|consum|consomm|verbrauch|verbruik|forbru|kulutus|menge|volume|geladen|charged"
    r"|delivered|usage|\bladet|laddat|orka|bezug"
)
# "price", "lmp", "rrp": a price.
PRICE = re.compile(
    r"price|preis|prix|prijs|pris|hinta|\bverd\b|precio|prezz|\bpreco|\bcena|\blmp|\brrp"
)
# "tariff", "spot", "rate": either a price, or the meter register that counts a consumption.
TARIFF = re.compile(r"tari[ef]|spot|\brate")
# "load", "demand", "power": a load.
LOAD = re.compile(
    r"load|last\b|demand|power|leistung|puissance|vermogen|effekt|teho|belasting|poten[cz]"
)
# "production", "solar", "export", "feed in": energy that a site generates or sends to the grid.
PRODUCTION = re.compile(
    r"produ(?:ct|kt|ksj|z|cc)ion|produksjon|productie|produced|generat(?:ion|ed)|generacion|\bpv\b"
    r"|\bexport(?:s|ed)?\b|photovolt|solar|solaire|solcel|zonne|erzeug|einspeis|eingespeist|ertrag"
    r"|inje[ck]t|teruglever|opwek|tuotanto|inmatning|feed ?in|\byield|returned|received|to grid"
    r"|\bwind\b|ru[e]?cklieferung|ru[e]?ckspeis|\bsald|\bsolgt|\bsold\b|myyty|excedent|vertid"
    r"|immess|\b1 \d 2 (?:8|29) \d\b"  # A meter's OBIS code for export, such as 1-1:2.8.0.
)
# "consumption", "import". Beside such a word, as in "load without solar", a word for production
# only says what the load includes or leaves out.
CONSUMPTION = re.compile(
    r"consum|consomm|verbrauch|verbruik|forbru|kulutus|usage|\bload|last\b|demand|import|bezug"
)
# "spot price", "load", "energy": a word for a value that is not just part of a longer name.
PLAIN_VALUE = re.compile(
    rf"(?:{PRICE.pattern})s?\b|^(?:{LOAD.pattern}|{ENERGY.pattern})(?:[yei]|ie|ption)?$"
)
# Words that may follow a word for energy or power, as in "Energy used" or "Delivered amount".
_AMOUNT = "used|amount|quantity|total|sum|added|supplied|taken|drawn|transferred|gesamt|summe"
# "cost", "fee", or anything "per kwh". The exception is a header such as "Energy/kWh" or
# "Delivered amount/kWh", in which the slash only sets off the unit.
MONEY = re.compile(
    r"cost|\bfee|kost|cout|montant|betrag|bedrag|belop|revenue"
    rf"|^(?!.*(?:{ENERGY.pattern}|{LOAD.pattern}|electricity)\w*(?: (?:{_AMOUNT}))* per)"
    r".*\bper [kmg]?wh"
)
# "id", "serial number", "ean": numbers that name something and measure nothing.
IDENTIFIER = re.compile(
    r"\b(?:id|nr|ean|gsrn|mpan|nmi|pod|prm|cups|code)\b| no$|number|nummer|numero|serial|tunnus"
)
# "multiplier", "scaling factor": a factor for the values of a meter.
MULTIPLIER = re.compile(r"multipli|wandlerfaktor|scal(?:e|ing) factor")
# "meter", "reading", "index": the running total of a meter.
METER = re.compile(r"meter|zahler|compteur|\bindex|maler|matar|mittari|reading|odometer")
# "battery capacity", "kwh requested", "kwh per 100 km": not the energy that a car took.
NOT_DELIVERED = re.compile(
    r"capacit|kapa[sz]it|(?:batter|akku)(?!.*(?:added|charged))|request|\bsoc\b"
    r"|saving|\bco2|\bghg|\bmax|\bmin\b|limit|target"
    r"|needed|cumul|kumul|lifetime|average|\bavg|\bper (?:\d|km|mile)|\bid\b"
    r"|start|begin|debut|\bend|stop|\bfin\b|slut|eind|arriv|depart"
    r"|efficien|effizienz|wh (?:p(?:er|ro|r|ar)? )?(?:100 ?)?(?:km|kilomet\w+|mi|miles?)\b"
)
# "meter 1", "house 2": what a table may have numbered columns for, other than the periods of a day.
NUMBERED_OBJECT = re.compile(
    rf"{METER.pattern}|house|haus|home|site|station|charger|zone|area|custom|user|node"
    r"|\b(?:bus|car|ev|id)\b"
)
# "session", "transaction", "rfid": a header that belongs to charging records.
SESSION = re.compile(r"session|transaction|rfid|ladevorgang|sessie|ladeokt|laddning")
# "forecast", "residual load", "co2": not the measured price or load.
NOT_MEASURED = re.compile(
    r"forecast|prognos|prevision|verwacht|ennuste|residual|co2|\bk?g per|\bid\b"
)


def has_known_word(header: str) -> bool:
    """Return whether `header` has a word for a time, a duration, an energy, a price or a load.

    A unit such as kW or MWh counts as such a word.
    """
    words = normalize(header)
    return any(
        pattern.search(words)
        for pattern in (PLUG_IN, PLUG_OUT, START, END, DURATION, TIME, ENERGY, PRICE, TARIFF, LOAD)
    ) or bool(re.search(r"\b[km]?wh?\b", words))
