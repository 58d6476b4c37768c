"""The words of headers, in English, Spanish, French, Portuguese, Norwegian, Icelandic and Indonesian.

To teach the reader a word, add it here: in lower case, without accents, and with d, th, ae and o for ð, þ, æ
and ø. `headers` finds these words in a header, also where they are run together. `tables/roles.py` then
weighs the header against the column's values and its neighbours.
"""

from typing import NamedTuple


def _set(*lines: str) -> frozenset[str]:
    return frozenset(" ".join(lines).split())


WHOLE_HEADERS = {
    "year": _set(
        "year years yr yrs yy yyyy ar aar arstall artal ano anos anio anno annee annees jahr jaar tahun thn",
        "tsyear fishingyear calendaryear catchyear fiskveidiar yearage yearsage yearages date dato time",
        "season fishingseason temporada saison fecha tanggal",
    ),
    "vintage": _set("assessmentyear assyear assmt vintage"),
    "stock": _set(
        "stock stockid fishstock stockcode stockname stockkeylabel stocklong species speciesname speciescode",
        "nmfsname commonname scientificname taxon especie especies espece especes art fiskeslag tegund",
        "fisktegund spesies jenisikan",
    ),
    "period": _set(
        "quarter qtr month period semester halfyear week day seas mes mois trimestre semestre maned kvartal",
        "manudur bulan triwulan",
    ),
    "fleet": _set(
        "fleet fleetname gear geartype country nation flag state area region port sector metier fishery",
        "division subarea catchcategory category flota arte artedepesca pais zona puerto pesqueria flotte",
        "flottille engin pays zone frota porto redskap omrade veidarfaeri svaedi alattangkap provinsi",
    ),
    "series": _set(
        "series variable var tsid indicator measure metric name type key item parameter surveyname indexname",
        "seriesname datatype serie indicador indicateur variabel",
    ),
    "value": _set("value values tsvalue obs observation val data valor valeur verdi gildi nilai"),
    "age": _set("age ages agegroup ageclass aldur alder edad idade umur"),
    "currency": _set("currency ccy moneda moeda devise monnaie valuta gjaldmidill matauang"),
    "unit": _set("unit units unidad unidade unite enhet eining satuan"),
    "catch": _set("c ct tc tcbest obsc obscatch quantity qty cantidad quantite quantidade kvantum magn"),
    "landings": _set("tl officiallandings misesaterre"),
    "biomass": _set(
        "b tb tbbest tsb tbiomass totbio totalbio bio stocksize stofnstaerd veidistofn vidmidunarstofn",
        "totalbestand",
    ),
    "ssb": _set(
        "ssb sb spawners spawningstock spawningbiomass spawningstockbiomass spawnerbiomass hrygningarstofn",
        "biomasadesovante biomasareproductora biomassadesovante biomassefeconde biomassereproductrice",
        "gytebestand gytebiomasse spawner parents parentstock parentalstock",
    ),
    "immature": _set("immature immaturebiomass juveniles juvenilebiomass"),
    "recruits": _set("recruit rec recr r"),
    "index": _set("i bt"),
    "effort": _set("boatday boatdays daysfished fishingdays daysatsea seadays obse"),
    "revenue": _set("aflaverdmaeti fangstverdi forstehandsverdi nilaiproduksi"),
}
"""Role -> headers that mean it only when they stand alone."""

ROW_LABELS = WHOLE_HEADERS["fleet"] | _set(
    "county province prefecture municipality district harbour harbor site location market auction zone",
    "segment vessel boat trip buyer grade fylke kommune havn hofn provincia comuna municipio caleta",
    "departement criee kabupaten pelabuhan",
)
"""In a header, these name what divides a year's rows, if nothing else does."""

SURVEY = _set(
    "survey surveys crucero campana prospeccion campagne releve cruzeiro campanha tokt rall stofnmaeling",
    "survei",
)
INDEX = _set("index indices idx indice indeks visitala")
KEYWORDS = {
    "price": _set("price prices precio precios prix preco pris verd harga"),
    "cost": _set("cost costs costo costos coste cout couts custo custos kostnad kostnader kostnadur biaya"),
    "index": INDEX
    | SURVEY
    | _set(
        "cpue lpue wpue npue bpue dpue pue cpua cpup abundance obsi abundancia abondance kelimpahan",
        "rendimiento rendement rendimento",
    ),
    "effort": _set("effort esfuerzo esforco innsats sokn upaya"),
    "discards": _set(
        "discards discard discarded descarte descartes rejets rejeicoes utkast brottkast buangan"
    ),
    "removals": _set("unallocated misreported misreporting ibc bms"),
    "landings": _set(
        "landings landing landed desembarque desembarques desembarco desembarcos descarga descargas",
        "debarquement debarquements landinger landet landanir landadur londun pendaratan",
    ),
    "catch": _set(
        "catch catches yield harvest removals captura capturas capture captures prise prises fangst fangster",
        "afli veidi tangkapan produksi",
    ),
    "ssb": _set("ssb"),
    "recruits": _set(
        "recruits recruitment reclutas reclutamiento recrues recrutement recrutamento rekruttering nylidun",
        "rekrutmen",
    ),
    "biomass": _set("biomass biomasa biomasse biomassa lifmassi"),
}
"""Role -> words that mean it anywhere in a header. The first role that matches is taken."""

REVENUE = _set("revenue revenues earnings turnover ingresos receita receitas recettes inntekter tekjur")
VALUE = _set("value values valor valeur verdi verdmaeti nilai")
"""Revenue, beside a currency or a word for the catch."""
MONEY_FILLERS = _set(
    "nominal current price prices gross first sale sales hand dockside landed landing landings catch catches",
    "unit at x live wet round whole gutted excl vat annual",
)
"""Words that leave a price, a cost, a revenue or its unit as it is."""
REAL = _set("real constant deflated constantes constants faste")
CURRENCY_CODES = _set(
    "usd cad aud nzd eur gbp nok isk dkk sek jpy cny krw twd chf pln rub zar nad brl clp mxn ars idr inr php",
    "thb vnd myr sgd hkd",
)
CURRENCY_NAMES = {
    name: currency
    for currency, names in {
        "$": "$ dollar dollars dolares",
        "EUR": "€ euro euros",
        "GBP": "£ sterling pounds",
        "¥": "¥",
        "kr": "kr kroner kronur krónur kronor",
        "USD": "us$",
        "CAD": "c$ ca$ can$",
        "AUD": "a$ au$",
        "NZD": "nz$",
        "BRL": "r$",
        "JPY": "yen",
        "CNY": "yuan rmb",
        "IDR": "rp rupiah",
        "INR": "₹",
    }.items()
    for name in names.split()
}
CURRENCIES_OF_SIGN = {
    "$": _set("usd cad aud nzd twd nad brl clp mxn ars sgd hkd"),
    "kr": _set("nok isk dkk sek"),
    "¥": _set("jpy cny"),
}
MONEY_MULTIPLES = {
    word: multiple
    for multiple, words in {
        0.01: "cent cents ¢ pence øre",
        1e3: "k ths miles milliers ribu",
        1e5: "lakh lakhs",
        1e6: "m mm mln mill juta milhões",
        1e7: "crore crores",
        1e9: "mrd milliard milliards miliar",
    }.items()
    for word in words.split()
}
"""Those that are not also used with weights."""
PRICE_INDEX = _set("cpi cpih ppi rpi hicp ipc ipca kpi ihk deflator deflactor deflateur inflation")

ERRORS = _set(
    "se sd cv stdev sdev stddev stderr stderror logse logsd selog sdlog sigma rse pse uncertainty error erro",
    "erreur desviacion desvio ecarttype standardfeil standardavvik stadalfravik stadalskekkja galat",
)
RELATIVE_ERRORS = _set("cv rse pse")
LOGS = _set("log ln logse logsd selog sdlog lognormal logarithm logaritmo emmean")
LOWER = _set(
    "low lower lo lwr lcl lci lcb lb min minimum inf inferior inferieur inferieure nedre nedri bawah"
)
UPPER = _set(
    "high upper hi upr up ucl uci ucb ub max maximum sup superior superieur superieure ovre efri atas"
)
NUMBER = _set("n no nr nb num number numbers count counts numero nombre antall fjoldi")
EFFORT_UNITS = _set(
    "days hours hrs hooks sets trips trip lifts potlifts traplifts soaks kwdays kwh dias horas anzuelos",
    "viajes mareas salidas jours heures hamecons marees sorties anzois viagens dager dogn timer turer krok",
    "dagar klst togtimar rodrar hari jam",
)
PER = _set("per por par pr a")
DENOMINATORS = EFFORT_UNITS | _set(
    "unit effort day hour hr h hook set haul tow pot trap net boat vessel station km nm nmi ha unidad",
    "unidade unite dia hora lance viaje marea jour heure trait enhet time dag soknareiningu togtima upaya",
    "satuan esfuerzo esforco innsats kapal",
)
"""What follows "per" or a stroke in the header of a catch rate."""


class Companion(NamedTuple):
    description: str
    words: frozenset[str] = frozenset()
    harmless: bool = False
    """Whether such a column can say nothing about abundance, so that a run with no index may pass over it."""


COMPANIONS = {
    "quota": Companion(
        "a quota or advice",
        _set(
            "cupo tac tacs quota quotas advice advised agreed recommended recommendation abc ofl acl acls",
            "tacc allowable allowed allocation allocated guideline ghl cap cuota cuotas ctp cba cmp",
            "recomendada recomendado avis conseille admissible tpa cota quotum kvote kvoter totalkvote rad",
            "kvoterad anbefalt kvoti aflamark aflaheimild aflaheimildir radgjof tillaga kuota jtb",
        ),
        harmless=True,
    ),
    "limit": Companion(
        "a confidence limit",
        LOWER | UPPER | _set("ci cl ic hdi hpd conf confidence interval bound quantile percentile intervalo"),
    ),
    "variance": Companion("a variance", _set("var variance varianza variancia varians dreifni stdevfac")),
    "log": Companion("a logarithm", LOGS),
    "fitted": Companion(
        "fitted, smoothed or derived from another series",
        _set(
            "pred predicted prediction calc fitted fit exp expected residual residuals resid dev deviation",
            "smooth smoothed loess moving rolling running trend forecast projected projection cumulative",
            "cumul cum cumsum lag lagged previous prev change diff difference anomaly zscore rank optimal",
            "aic bic nll like statistic pvalue ajustado predicho acumulada acumulado cumule",
        ),
    ),
    "share": Companion(
        "a percentage or a ratio",
        _set(
            "percent percentage pct perc pc share proportion prop ratio fraction uptake utilisation",
            "utilization attainment coverage probability prob occurrence positive porcentaje proporcion",
            "pourcentage percentagem prosent andel hlutfall persen persentase",
        ),
    ),
    "result": Companion(
        "a fishing rate or a reference point",
        _set(
            "fbar fmsy bmsy msy blim bpa btrigger msybtrigger flim fpa mortality exploitation depletion",
            "catchability pressure selectivity reference threshold trigger mortalidad mortalite",
            "veidihlutfall",
        ),
    ),
    "environment": Companion(
        "an environmental series",
        _set(
            "nao amo pdo enso soi oni mei npgo climate temperature temp sst sbt salinity upwelling",
            "oscillation oxygen chlorophyll chl wind rain rainfall ice catchment temperatura temperatur hiti",
            "suhu",
        ),
        harmless=True,
    ),
    "money": Companion(
        "an economic series",
        PRICE_INDEX | REVENUE | _set("consumer gdp fuel oil wage wages profit subsidy verdi nilai"),
        harmless=True,
    ),
    "date": Companion(
        "a date",
        _set(
            "date dates month timing doy julian yday week start end fecha mes mois dato maned dagsetning",
            "manudur tanggal bulan",
        ),
        harmless=True,
    ),
    "code": Companion(
        "a code or a note",
        _set(
            "id code flag key version source note notes comment comments description quality status method",
            "tsn codigo kode",
        ),
        harmless=True,
    ),
    "other": Companion(
        "another quantity",
        _set(
            "length len depth latitude longitude lat lon condition maturity duration distance prey predator",
            "talla taille comprimento lengde lengd panjang profundidad profondeur dyp dypi",
        ),
    ),
    "count": Companion(
        "a count of boats, samples or fish",
        NUMBER
        | _set(
            "boats vessels ships licences licenses permits fishers fishermen crew haul hauls tow tows",
            "station stations sites samples sample sampled nsamp nobs npos neff df records observations",
            "transects dives barcos embarcaciones buques naves lances estaciones muestras pescadores navires",
            "bateaux traits pecheurs embarcacoes estacoes amostras fartoy fartoyer bater stasjoner hal skip",
            "skipa batar bata stodvar stodva toga kapal perahu nelayan stasiun",
        ),
    ),
    "effort": Companion("perhaps a measure of effort", EFFORT_UNITS),
    "bycatch": Companion("bycatch", _set("bycatch bycatches bifangst medafli")),
    "young": Companion("an index of young fish"),
    "part": Companion("a part of a total in the table", harmless=True),
    "copy": Companion("another version of a series in the table"),
    "unnamed": Companion("not named in `[data] columns`", harmless=True),
    "constant": Companion("the same in every row", harmless=True),
    "species": Companion("of another species", harmless=True),
}
"""Columns that accompany a catch or an index, and are neither. The first kind that matches is taken."""

TARGETS = _set("limit limits limite target targets ceiling objetivo")
"""A quota beside a word for catch, and a reference point or a confidence limit elsewhere."""
YOUNG = KEYWORDS["recruits"] | _set("recruit rec juvenile juveniles yoy prerecruit prerecruits")
LABELS = _set("area zone region stratum strata season quarter gear vessel ship name type time day year size")
"""As the last word after "survey", these say where or when it was made."""

TOTALS = _set(
    "total totals totale totales totaux tot all sum suma soma somme samtals alls allar allir heildar totalt",
    "samlet jumlah annual subtotal combined overall",
)
STANDARDISED = _set(
    "standardised standardized standardise stand std glm gam glmm estandarizada estandarizado standardisee",
    "padronizada padronizado standardisert stodlud standar",
)
NOMINAL = _set(
    "nominal nominale nom raw unstandardised unstandardized naive geom geomean geometric arithmetic bruta"
)
RESCALED = _set("scaled rescaled relative rel normalised normalized norm nor relativo relativa relatif")
ESTIMATES = _set("estimate estimated est mean median average avg obs observed value response lsmean")
FILLERS = (TOTALS - {"subtotal"}) | _set(
    "reported observed obs estimated estimate est nominal stock exploitable fishable vulnerable median mean",
    "average avg fishing fished in real weight wt of the fish ex vessel exvessel grand gears fleets areas",
    "countries realized realised actual live round yearly de del la las le les des du da do dos en pesca",
    "peche anual annuel annuelle annuelles hasil ikan penangkapan fiske",
    # Versions of one series, which must not be added up as if they were fleets.
    "official oficial officiel officiels ices wg fao revised original reconstructed corrected old new",
)
"""Words that leave a series whole: "reported catch" is the catch, and "trawl catch" is a part of it."""

INCOMPLETE = _set("incomplete partial ytd incompleto incompleta parcial incomplet partiel partielle hittil")
"""Beside the last year's catch, these say that the year is not over."""

GEARS = _set(
    "trawl trawls trawler trawlers trawling longline longlines longliner longliners gillnet gillnets",
    "gillnetters seine seines seiner seiners handline handlines jig jigs jigger jiggers dredge dredges",
    "dredgers baitboat baitboats pot pots trap traps line lines net nets hook hooks troll trolling harpoon",
    "driftnet setnet trammel creel creels weir arrastre palangre espinel cerco enmalle nasas chalut",
    "chalutiers senne filet filets casier casiers ligne drague arrasto emalhe tral bunntral garn snurrevad",
    "not teiner juksa botnvarpa flotvarpa lina dragnot handfaeri pukat jaring pancing bubu rawai",
)
GEAR_KINDS = _set("bottom otter beam pelagic demersal midwater pair purse danish drift pole and gill long")
SECTORS = _set(
    "commercial comm com recreational rec sport artisanal industrial subsistence customary tribal indigenous",
    "foreign domestic inshore offshore coastal highseas shoreside mothership processor freezer factory",
    "catcher venture research charter private directed illegal iuu unreported other others rest misc unknown",
    "small large fixed mobile fleet fishery sector comercial artesanal recreativa deportiva otros otras",
    "flota commerciale commerciales artisanale industrielle recreative cotiere autres outros frota kyst hav",
    "andre fritidsfiske annad adrir onnur lain lainnya",
)
COUNTRIES = _set(
    "us usa uk eu ussr america american argentina australia belgium brazil canada canadian chile china",
    "chinese croatia cuba denmark ecuador england estonia faroe faroes finland france french germany ghana",
    "greece greenland iceland icelandic india indonesia iran ireland italy japan japanese korea latvia",
    "lithuania malaysia mauritania mexico morocco namibia netherlands norway norwegian panama peru",
    "philippines poland portugal russia russian scotland senegal spain spanish sweden taipei taiwan thailand",
    "tunisia turkey uruguay venezuela vietnam wales zealand africa espana espagne francia marruecos maroc",
    "brasil norge russland island noregur faereyjar",
)
DIRECTIONS = _set(
    "north south east west northern southern eastern western central centre center northeast northwest",
    "southeast southwest norte sur sul este oeste centro nord sud ouest sor ost vest nordur sudur austur",
    "vestur utara selatan timur barat",
)
PLACES = _set(
    "area subarea division div zone region district stratum bank bay gulf sea coast channel fjord river lake",
    "island islands shelf slope port atlantic pacific indian baltic mediterranean alaska washington oregon",
    "california maine massachusetts florida zona golfo golfe mar mer omrade svaedi wpp",
)
SEASONS = _set(
    "spring summer autumn fall winter early late quarter semester season primavera verano otono invierno",
    "printemps ete automne hiver verao outono inverno vaar sommer host vinter vor sumar haust vetur january",
    "february march april may june july august september october november december sept",
)
METHODS = _set(
    "acoustic acoustics acustico acustica acoustique akustisk bergmal egg eggs larval depm aerial camera",
    "uwtv video tagging observer logbook scientific groundfish ibts",
)
"""Ways to measure a stock, which name a survey and never a part of the catch."""
SEXES = _set("male males female females adult adults mature")
PARTS = GEARS | SECTORS | COUNTRIES | DIRECTIONS | PLACES | SEASONS | METHODS | SEXES
"""Words that name a part of one stock's catch, or one of its surveys."""

PART_CODES = _set(
    "ll ps bb gn hl tr otb otm ott ptb ptm tbb ssc sdn gns gtr lls lhp fpo drb q bel can den dk dnk eng esp",
    "fin fra fro ger deu grl irl isl ita jpn kor ned nld nor pol por prt rus sco spa swe twn gbr",
)
"""Usual codes of gears, quarters and countries."""

SPECIES = _set(
    "cod haddock saithe pollock pollack whiting hake ling tusk cusk redfish rockfish plaice sole flounder",
    "halibut turbot brill dab megrim witch monkfish anglerfish wolffish catfish lumpfish sablefish lingcod",
    "herring sprat capelin sardine pilchard sardinella anchovy menhaden mackerel sandeel pout salmon trout",
    "chinook coho sockeye chum eel bass seabass bream seabream mullet snapper grouper emperor croaker perch",
    "pike carp tilapia roughy hoki toothfish tuna albacore bigeye yellowfin bluefin skipjack bonito",
    "swordfish marlin sailfish shark dogfish mako skate ray shrimp prawn banana tiger endeavour lobster king",
    "nephrops crab krill scallop mussel oyster clam abalone squid octopus cuttlefish urchin had pok whg hke",
    "ple her spr mac hom pil ane nep yft bet skj alb bft swo bum bsh sma merluza bacalao anchoa anchoveta",
    "boqueron sardina jurel caballa atun congrio lenguado rape gamba camaron langosta langostino cigala",
    "pulpo calamar jibia morue cabillaud eglefin merlu merlan lieu hareng anchois maquereau chinchard thon",
    "plie baudroie crevette homard langoustine poulpe bacalhau pescada sardinha carapau cavala atum camarao",
    "lagosta polvo torsk hyse sei sild lodde makrell kolmule uer blakveite lange brosme reke reker thorskur",
    "ysa ufsi karfi gullkarfi lodna makrill graluda steinbitur raekja humar cakalang tongkol layang kembung",
    "lemuru tenggiri kakap kerapu teri selar udang cumi rajungan",
)
SPECIES_KINDS = _set(
    "blue red golden silver white black brown pink green yellow grey gray horse jack chub snow tanner spiny",
    "striped spotted lemon polar beaked rojo blanco negro azul rouge blanc noir",
)
"""Beside one of `SPECIES`, these tell two species apart."""
