"""What exports call things, in English and the main European languages. Best names first.

Case, accents, spacing, units and words such as "date" and "time" do not matter: see `Field`.
"""


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


ARRIVAL = _names(
    "arrive, arrived, start plugin, plug in, plugin, plugged in, connection, connect, connection start, transaction "
    "start, session start, start session, start, started, begin, connected, check in, from, charge start, charging "
    "start, start charge, ankunft, beginn, ladebeginn, startzeit, von, arrivee, debut, debut session, debut charge, "
    "llegada, inicio, conexion, arrivo, inizio, chegada, aankomst, van, ankomst, fra, starttid, alku, poczatek"
)
DEPARTURE = _names(
    "depart, departed, end plugout, plug out, plugout, unplug, unplugged, plugged out, disconnect, disconnection, "
    "disconnected, connection end, transaction stop, transaction end, session end, session stop, end session, end, "
    "ended, stop, stopped, finish, finished, leave, check out, to, until, charge end, charging end, end charge, "
    "abfahrt, ende, ladeende, bis, fin, fin session, fin charge, salida, desconexion, final, partenza, fine, partida, "
    "fim, vertrek, einde, eind, tot, avreise, slutt, slut, til, loppu, koniec"
)
STATED_DEPARTURE = _names(
    "requested departure, planned departure, expected departure, estimated departure, declared departure, ready by"
)
ARRIVAL_PATTERN = (
    r"^(?!.*(soc|meter|request|plan))"
    r"(.*(start|arriv|begin|plugin|debut|inicio|inizio)|connect|created|erstellt|(date|datum|fecha|time)(time|stamp)? )"
)
DEPARTURE_PATTERN = r"^(?!.*(soc|meter|request|plan|done))(.*(end|stop|depart|plugout|unplug|disconnect)|fin)"
DURATION = _names(
    "stay, connected time, connection duration, connection time, plugged in time, plugin duration, parking time, "
    "parking duration, dwell time, dwell, total duration, session duration, session length, total time, dauer, "
    "standzeit, duree, duracion, durata, duracao, duur, varighet, varaktighet, charge duration, charging duration, "
    "charging time, charge time, ladedauer, ladezeit"
)
ENERGY = _names(
    "energy delivered, delivered energy, delivered, total energy, energy total, energy consumed, consumed energy, "
    "energy charged, charged energy, charged, consumption, consumed, usage, el, total, kWh, volume, energie, "
    "energiemenge, lademenge, geladene energie, verbrauch, consommation, energia, consumo, verbruik, energi, forbruk, "
    "forbrug, forbrukning"
)
ENERGY_PATTERN = r"^(?!.*(capa|kapa|request|battery|meter|price|cost|fee|short|saving|id ))(.*energ.*\[\]|.*\[energy\])"
SESSION_ID = _names(
    "session id, transaction id, session, transaction, transaction pk, charging event id, charging event, cdr id, "
    "session number, transaction number, vehicle id, ladevorgang, ladevorgang id, id session, id sesion, sessie id, "
    "ev id, car id, vehicle, ev, car"
)
CHARGER = _names(
    "charge point id, charge point, charging point, cp id, charger id, charge box id, station id, ladepunkt"
)
CONNECTOR = _names("connector id, port, port number, socket, outlet")

TIME = _names(
    "interval start, period start, start, delivery start, mtu, from, begin, valid from, hour beginning, time, hour, "
    "interval, period, time interval, delivery period, delivery, von, beginn, debut, inicio, inizio, van, fra, "
    "reading, read, measured, unix, unix seconds, alkuaika, epoch, settlement, trading, opr"
)
END = _names(
    "interval end, period end, delivery end, interval ending, hour ending, to, until, valid to, stop, ende, bis, fin, "
    "fine, tot, til"
)
PERIOD = _names(
    "hour, hour ending, he, delivery hour, opr hr, stunde, heure, hora, ora, uur, period, settlement period, periodo, "
    "interval, quarter"
)
INITIAL_SOC = _names("soc arrival, arrival soc, start soc, soc start, soc initial, ladestand start, soc debut, initial")
TARGET_SOC = _names("soc departure, departure soc, end soc, soc end, final soc, ladestand ende, soc fin, target")
PRICE = _names(
    "day ahead price, spot price, electricity price, energy price, market price, wholesale price, external price, "
    "lmp, lbmp, total lmp, settlement point price, rrp, preis, strompreis, prix, precio, prezzo, preco, prijs, pris, "
    "cena, hinta, tariff, rate"
)
PRICE_PATTERN = r"price|preis|prix|precio|prezzo|prijs|pris |lmp"
LOAD = _names(
    "base load, actual total load, total load, demand, system load, actual load, consumption, non shiftable load, "
    "last, netzlast, verbrauch, consommation, charge, demanda, consumo, carico, verbruik, forbruk, power, leistung"
)
LOAD_PATTERN = r"load|demand|consum|verbrauch"
SOLAR = _names(
    "pv, solar generation, pv generation, solar power, pv power, photovoltaic, photovoltaik, solaire, fotovoltaica, "
    "solare, zon, sol"
)
SOLAR_PATTERN = r"solar|^pv|photovolt"
WIND = _names("wind generation, wind power, wind total, eolien, eolica, eolico, vind")
NODE = _names(
    "node id, pnode name, pnode id, settlement point, bidding zone, price area, tac area name, trading hub, hub, "
    "zone, area, region, region id, location, map code, country, system, name"
)
UNIT = _names("units, uom, unit of measure, einheit, unite, unidad, eenheid, enhet, enhed")
TECHNOLOGY = _names("renewable type, production type, fuel type, fuel, source, type")

PARTICIPANT = _names(
    "participant id, vehicle id, member id, session id, transaction id, meter id, prosumer id, home id, household id, "
    "user id, ev id, id, vehicle, member, prosumer, home, household, building, ev, name, zahlpunkt"
)
REGISTER = _names(
    "import register, register import, energy register, energy active import register, cumulative, cumulative energy, "
    "energy cumulative, meter reading, meter value, reading, meter, counter, index, zahlerstand, zaehlerstand, "
    "meterstand, lectura, lettura, malerstand"
)

# A meter's channels. These patterns see a header or a label as words in lower case, with a space between.
DRAWN = (
    r"import|offtake|afname|prelev|soutir|bezug|\bdelivered|purchase|from (the )?grid|\buttak"
    r"|\bkjop|\bpobor|\b1 8 \d\b"
)
CONSUMED = (
    r"consum|consomm|verbrauch|verbruik|forbru[kg]|forbrukning|kulutus|usage|controlled load|\blevering|\bgeleverd"
)
FED_IN = (
    r"export|eksport|injec|inyec|einspeis|feed ?in|fed in|terug|\breturn|\breceived|immess|immiss|vertid|excedent"
    r"|to (the )?grid|\bsold\b|innmating|inmatning|surplus|lieferung|\b2 8 \d\b"
)
PRODUCED = r"produ[ck]|generat|erzeug|\bsolar\b|tuotanto"
METER_PART = (
    r"[tlebnp]?[1-9]|day|night|dag|nacht|natt|tag|jour|nuit|dagtarief|nachttarief|peak|offpeak|off|on|mid|shoulder|high"
    r"|low|normal|normaal|dal|laag|hoog|piek|[hn]t|h[pc]|hochtarif|niedertarif|pleines|creuses|punta|llano|valle|f[123]"
    r"|controlled|cl[12]?"
)
BESIDE_A_PART = r"tariff?|tarief|rate|register|reading|meter|meterstand|zahlerstand|index|energy|energie|heures|load"
NOT_METERED = (
    r"reactie|reacti[fv]|reaktiv|blind|var ?h?\b|\bk?va ?h?\b|apparent|capaciti|inducti|\bgas|water|\bm3\b|cost|kost"
    r"|price|prijs|preis|pris|credit|earning|co2|carbon|forecast|limit|\bmax|self|auto ?consum|eigen|batter|current"
    r"|voltage|\b(date|time|start|end|id|unit|status|quality|type)\b|^(no|geen) "
)
NOT_A_LABEL = r"status|statut|quality|valid|descri|omschr|remark|note|comment|name$|address|weather"
AMOUNT = (
    r"^(read |meter |interval )?(usage|volume?n?|quantity|value|valeur|wert|waarde|verdi|mengde|menge|maengde|amount"
    r"|maara|energy|energie|reading|register|index|zahlerstand|meterstand|malerstand)$"
)
RUNNING_TOTAL = r"cumul|regist|reading|counter|index|stand\b|lectura|lettura|\b[12] 8 \d\b"
NOTHING_USED = r"no consumption|geen verbruik|pas de consommation|aucune consommation|kein verbrauch"
