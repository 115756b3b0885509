"""What people call the columns of point and observation tables.

Words are listed as `unit_names.fold` leaves them, in English, Spanish, German, French and
Portuguese.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import combinations, product

from frames.formats.tables.cells.unit_names import fold

VERSION_COLUMN = "frames_format"
# The key of a height that is not ellipsoidal, in a table that has two.
OTHER_HEIGHT = "other_height"
# EPSG's name for the axis. Version 1 does not know it, and so cannot take it for ellipsoidal.
GRAVITY_TITLE = "gravity_related_height"
# Columns that are read only if their cells name a datum, and pass through in any case.
DATUM_TITLES = (
    *("datum", "geodeticdatum", "horizontaldatum", "mapdatum", "hdatum", "referencesystem"),
    *("sistemadereferencia", "systemedereference", "bezugssystem", "lagebezug", "lagestatus"),
)
# Coordinates that grow to the south or the west.
REVERSED = {"southing": "S", "westing": "W"}


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The columns of one kind of table."""

    noun: str
    # Each folded spelling's standard column name.
    words: Mapping[str, str]
    # Whether these columns are enough for a table, and what to say if they are not.
    complete: Callable[[Collection[str]], bool]
    needs: str
    # Columns that hold no numbers, and those that a short row may not leave out.
    texts: frozenset[str]
    essential: frozenset[str]


def _words(spellings: Mapping[str, str]) -> dict[str, str]:
    return {word: key for key, text in spellings.items() for word in (fold(key), *text.split())}


def _joined(firsts: str, seconds: str) -> str:
    """Each word of one list before and after each word of the other."""
    pairs = product(firsts.split(), seconds.split())
    return " ".join(f"{first}{second} {second}{first}" for first, second in pairs)


_COORDINATE = "coord coordinate coordenada coordonnee koordinate koord wert pos position"
_AXES = {
    "x": "x",
    "y": "y",
    "z": "z",
    "e": "e east easting este est leste ost rechts rechtswert ostwert",
    "n": "n north northing norte nord hoch hochwert nordwert",
    "u": "u up h height hgt hohe hoehe altura cota hauteur alt altitude elev elevation",
}
_SIGMA = (
    "sigma sig sd std stdev stddev stdabw standarddeviation standardabweichung stderr "
    "standarderror desv desviacion desviaciontipica desviacionestandar desvio desviopadrao "
    "ecarttype"
)
SIGMA_WORDS = tuple(_SIGMA.split())
_HEIGHT = "height hgt ht"
_VELOCITY = "vel velocity velocidad velocidade vitesse geschwindigkeit"
_COORDINATES = {
    "x": f"mapx pointx abscisse abscisa abscissa {_joined('x', _COORDINATE)}",
    "y": f"mapy pointy ordonnee ordenada {_joined('y', _COORDINATE)}",
    "z": f"pointz {_joined('z', _COORDINATE)}",
    "east": f"{_AXES['e']} eastings westing {_joined('e east este est', _COORDINATE)}",
    "north": f"{_AXES['n']} northings southing {_joined('n north norte nord', _COORDINATE)}",
    # Titles that name a kind of height are in `height_titles`.
    "h": f"{_AXES['u']} el ht cote elevacion elevacao altitud level",
}


def _precision(components: Collection[str]) -> dict[str, str]:
    """Sigmas of these components, and the correlations of each pair of them."""
    spellings = {}
    for component in components:
        axis = _AXES[component[-1]] + {"e": " lon long longitude", "n": " lat latitude"}.get(
            component[-1], ""
        )
        words = " ".join(component[:-1] + word for word in axis.split())
        short = " ".join(f"s{word}" for word in words.split())
        spellings[f"s{component}"] = f"{short} {_joined(_SIGMA + ' σ', words)}"
    for first, second in combinations(components, 2):
        pairs = f"{first}{second} {second}{first}"
        if first + second in ("eu", "nu"):
            pairs += " " + pairs.replace("u", "h")
        prefixes = ("corr", "cor", "correlation", "korr", "rho", "ρ", "r")
        spellings[f"corr_{first}{second}"] = " ".join(
            map("".join, product(prefixes, pairs.split()))
        )
    return spellings


# Where a table has several of these, the earliest here names the points.
_NAME = (
    "pointname stationname sitename punktname nombre nom nome pointid stationid siteid punktnummer "
    "punktnr pointnumber pointno pointnr ptid ptno ptnum ptname pktnr pnr point punto punkt ponto "
    "nombrepunto nombredelpunto nomdupoint nomedoponto numerodepunto numerodupoint nopunto nopoint "
    "station estacion estacao vertice matricule id site stn sta pt pkt pto pnt mark marker "
    "benchmark bezeichnung label identifier identificador identifiant number numero nummer num nr "
    "no p"
)
# H RMS and V RMS are not here: they are horizontal and vertical.
_RMS = {
    "se": "east easting lon longitude",
    "sn": "north northing lat latitude",
    "su": "up height elevation",
}
POINTS = Vocabulary(
    noun="points",
    words=_words(
        {
            "name": _NAME,
            **_COORDINATES,
            "lat": "latitude latitud breite breitengrad geographischebreite geogrbreite phi φ "
            "latd latdd latdeg gpslatitude decimallatitude",
            "lon": "long lng longitude longitud lange laenge langengrad laengengrad "
            "geographischelange geogrlange lambda λ lond londd londeg longd longdd longdeg "
            "gpslongitude decimallongitude",
            "sigma": f"{_SIGMA} σ",
            **_precision(("x", "y", "z", "vx", "vy", "vz")),
            **_precision(("e", "n", "u", "ve", "vn", "vu")),
            **{
                f"v{axis}": " ".join(
                    [*(f"v{word}" for word in words.split()), _joined(_VELOCITY, words)]
                )
                for axis, words in _AXES.items()
            },
            "epoch": "epoca epoche epoque decimalyear refepoch referenceepoch",
            "frame": "referenceframe",
            "crs": "epsg",
            "crs_name": "csname coordinatesystem coordinatesystemname srid srs projection "
            "koordinatensystem sistemadecoordenadas systemedecoordonnees",
            "unit": "units lengthunit linearunit linearunits distanceunits coordinateunits uom "
            "horizontalunit horizontalunits einheit einheiten unidad unidades unidade unite unites",
            "height_unit": _joined("height elevation elev vertical z", "unit units"),
            "sigma_unit": _joined("sigma sd std error precision", "unit units"),
            "angle_unit": "angleunits angularunit angularunits angleformat format winkeleinheit",
            "height_kind": "verticaldatum verticalreference vdatum hohensystem hoehensystem "
            "hohenbezug datumvertical tipodealtura tipodealtitude typedaltitude "
            + _joined("height elevation altitude", "type system datum reference ref"),
            "axes": "",
            VERSION_COLUMN: "",
        }
    )
    | _words({key: _joined("rms", words) for key, words in _RMS.items()}),
    complete=lambda keys: (
        any(set(pair) <= set(keys) for pair in (("x", "y"), ("east", "north"), ("lat", "lon")))
        or (
            ("h" in keys or "z" in keys)
            and not {"x", "y", "east", "north", "lat", "lon"} & set(keys)
        )
    ),
    needs="name, then x,y[,z] or east,north[,h] or lat,lon[,h] or h",
    texts=frozenset(
        {
            "name",
            "frame",
            "crs",
            "crs_name",
            "unit",
            "height_unit",
            "angle_unit",
            "sigma_unit",
            "height_kind",
            "axes",
            VERSION_COLUMN,
        }
    ),
    essential=frozenset({"name", "x", "y", "z", "east", "north", "h", "lat", "lon"}),
)

OBSERVATIONS = Vocabulary(
    noun="observations",
    words=_words(
        {
            "kind": "type tipo typ art genre nature clase observationtype obstype beobachtungsart "
            "messart tipodeobservacion typedobservation tipodeobservacao",
            "from": "at station frompoint fromstation desde de origen estacion von standpunkt "
            "depuis origine origem estacao occupied",
            "to": "target topoint tostation foresight fs hasta hacia a al destino visado nach bis "
            "ziel zielpunkt vers cible vise pointvise para ate alvo vante",
            "back": "backsight bs atras espalda referencia ruckblick rueckblick anschluss "
            "arriere re",
            "value": "observed observation measured measurement reading obs val valor medida "
            "lectura wert messwert beobachtung valeur mesure leitura",
            "sigma": f"{_SIGMA} σ s",
            "set": "round serie series vuelta satz tour",
            "zenith": "zenithangle cenital angulocenital zenit zenitwinkel zenitdistanz zenithal "
            "anglezenithal zenital angulozenital",
            "from_height": "hi ih instrumentheight heightofinstrument fromdh alturainstrumento "
            "alturadelinstrumento instrumentenhohe instrumentenhoehe hauteurinstrument "
            "alturadoinstrumento " + _joined("inst instr instrument from", _HEIGHT),
            "to_height": "ht th hr targetheight prismheight reflectorheight heightoftarget todh "
            "alturaprisma alturadelprisma zielhohe zielhoehe reflektorhohe hauteurcible "
            "hauteurprisme alturadoprisma alturadoalvo "
            + _joined("target tgt prism reflector refl rod pole signal to", _HEIGHT),
            "from_setup": "instrumentsetup stationsetup",
            "to_setup": "targetsetup",
            "from_centring": "fromcentering instrumentcentring instrumentcentering",
            "to_centring": "tocentering targetcentring targetcentering",
            "length": "linelength sectionlength levelledlength leveledlength longitud lange laenge "
            "longueur comprimento",
            "unit": "units unidad unidades einheit unite unidade",
            "frame": "referenceframe",
            "crs": "epsg",
            "epoch": "epoca epoche epoque",
            "group": "grupo gruppe groupe",
            **{f"d{axis}": f"delta{axis} δ{axis}" for axis in "xyz"},
            **dict.fromkeys("xyz", ""),
            "east": "easting este est leste rechtswert",
            "north": "northing norte nord hochwert",
            "h": "",
            **_precision("xyz"),
            **_precision("enu"),
            VERSION_COLUMN: "",
        }
    ),
    complete=lambda keys: "kind" in keys and ("from" in keys or "to" in keys),
    needs="kind,from,to,value,sigma",
    texts=frozenset(
        {"kind", "from", "to", "back", "set", "group", "from_setup", "to_setup"}
        | {"unit", "frame", "crs", VERSION_COLUMN}
    ),
    essential=frozenset({"kind", "from"}),
)

KINDS = _words(
    {
        "distance": "dist hd horizontaldistance distancia distanciahorizontal distanciareducida "
        "strecke distanz horizontalstrecke horizontaldistanz distancehorizontale",
        "slope": "sd slopedistance sdistance distanciageometrica distanciainclinada schragstrecke "
        "schraegstrecke schragdistanz distanceinclinee distanceoblique",
        "direction": "dir direccion richtung direcao direccao",
        "angle": "horizontalangle angulo angulohorizontal winkel anglehorizontal",
        "azimuth": "bearing azimut acimut azimute geodeticazimuth trueazimuth truebearing",
        "grid-bearing": "gridazimuth richtungswinkel gisement acimutdecuadricula "
        "azimutdecuadricula acimutcartografico azimutplano azimuteplano azimutedequadricula",
        "astronomic-azimuth": "astronomicalazimuth gyroazimuth acimutastronomico azimutastronomico "
        "astronomischesazimut azimutastronomique azimuteastronomico",
        "chord": "ellipsoidchord",
        "ellipsoid-arc": "ellipsoidaldistance geodesic",
        "sea-level-arc": "mslarc sealeveldistance",
        "orthometric-height": "",
        "ellipsoidal-height": "ellipsoidheight",
        "latitude": "geodeticlatitude",
        "longitude": "geodeticlongitude",
        "astronomic-latitude": "astronomicallatitude",
        "astronomic-longitude": "astronomicallongitude",
        "zenith": "zenithangle zangle cenital angulocenital zenit zenitwinkel zenitdistanz "
        "zenithal anglezenithal zenital angulozenital",
        "dh": "δh heightdifference levelling leveling desnivel hohenunterschied hoehenunterschied "
        "denivelee denivele",
        "vector": "baseline lineabase vektor basislinie vecteur vetor",
        "coordinate": "coordinates position coordenada coordenadas koordinate koordinaten "
        "coordonnee coordonnees",
    }
)
