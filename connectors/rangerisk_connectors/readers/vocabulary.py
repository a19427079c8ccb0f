"""What vendors call their columns."""

import re
import unicodedata
from functools import lru_cache

# For each field, its names from the surest to the least sure; `|` starts the next rank. A file with both
# Close and Last is read by Close, while two names of one rank are a doubt that the user must settle.
_NAMES = {
    "symbol": """symbol ticker tickers symbols sym tic tckrsymb symbole simbolo тикер 股票代码 证券代码
        銘柄コード 종목코드 | symroot tscode ric instrument instrumentid security securityid secid code
        stock pair currencypair productid asset contract walor kürzel 代码 コード
        | isin permno cusip sedol figi | name indexname instrumentname securityname""",
    "date": """date tradedate tradingdate tradingday sessiondate pricedate datadate dlycaldt traddt dtyyyymmdd
        yyyymmdd datum fecha data dato tarih päivämäärä tanggal ngày дата 日期 交易日期 日付 年月日 날짜 일자
        | day session dt handelstag tag jour séance""",
    "ts": """ts timestamp datetime tsevent eventtime tradetime transacttime gmttime utctime timeutc
        datetimeutc timestamputc zeitstempel horodatage
        | opentime timeopen localtime siptimestamp windowstart
        | unix unixtime unixtimestamp epoch | t""",
    "time": "time timem zeit uhrzeit heure hora ora czas godzina tijd время 时间 時刻 시간",
    "open": """open opening openprice openingprice pxopen opnpric prcod eröffnung eroeffnung eröffnungskurs
        erster ouverture ouv apertura abertura otwarcie openingskoers öppning öppningskurs açılış открытие
        откр 开盘 开盘价 開盤 開盤價 始値 시가 | first premier o""",
    "high": """high highprice highestprice dayhigh pxhigh hghpric prchd hoch tageshoch höchstkurs haut
        plushaut máximo máxima massimo najwyższy maksimum hoog hoogste högst högsta yüksek
        максимум макс 最高 最高价 最高價 高値 고가 | max maximum highest h""",
    "low": """low lowprice lowestprice daylow pxlow lwpric prcld tief tagestief tiefstkurs bas plusbas
        mínimo mínima najniższy laag laagste lägst lägsta düşük минимум мин 最低 最低价 最低價 安値 저가
        | min minimum lowest l""",
    "close": """close closing closeprice closingprice closelast pxlast clspric prccd schluss schlusskurs
        clôture clot fermeture cierre chiusura fechamento zamknięcie slot slotkoers stängning slutkurs
        kapanış закрытие 收盘 收盘价 收盤 收盤價 終値 종가 | c closeclosepriceadjustedforsplits""",
    "adj_open": "adjopen adjustedopen openadj openadjusted",
    "adj_high": "adjhigh adjustedhigh highadj highadjusted",
    "adj_low": "adjlow adjustedlow lowadj lowadjusted",
    "adj_close": """adjclose adjustedclose closeadj closeadjusted adjusted adjcloseprice cierreajustado
        clôtureajustée 調整後終値""",
    "price": """price tradeprice px prix precio prezzo preço preis kurs cours koers cena цена 价格 成交价 価格
        | last lastprice ltp zuletzt letzter dernier último ostatnio laatste senaste şimdi
        | mid midprice settle settlement p""",
    "bid": "bid bidprice bidpx bestbid geld geldkurs",
    "ask": "ask askprice askpx bestask offer ofr brief briefkurs",
    "size": "size tradesize lastsize | volume vol volumen wolumen stück stücke stuecke",
    "condition": "condition conditions cond salecondition tradecondition trscond",
    "book": "book | portfolio | account desk",
    "quantity": "quantity qty | shares position units",
    "side": "side longshort direction buysell",
    "multiplier": "multiplier mult contractmultiplier contractsize pointvalue",
    "currency": "currency ccy",
    "kind": "assetclass assetcategory assettype securitytype sectype instrumenttype",
    "split": "split splits stocksplits splitratio splitfactor splitcoefficient | ratio",
    "dividend": "dividend dividends cashdividend dividendamount divcash exdividend dividende",
    "ex_date": "exdate exdividenddate effectivedate",
    "realized_variance": "realizedvariance realisedvariance",
    "bipower_variation": "bipowervariation",
}
FIELDS = tuple(name for name in _NAMES if not name.startswith("adj_") and name != "ex_date")

_NUMBERING = re.compile(r"^\d[a-z]?\. ")
_REMARK = re.compile(r"\(.*?\)|\[.*?\]")
_CHANGES_MEANING = re.compile("adj|prev|chg|change|%", re.IGNORECASE)
_ABOUT_A_SYMBOL = re.compile("(symbol|ticker)(name|code|id)?$")
_LEAST_SURE = 9


def fold(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold().replace("ı", "i").replace("ł", "l"))
    return "".join(char for char in letters if char.isalnum() or char == "%")


_MEANINGS = {
    fold(word): (field, rank)
    for field, ranks in _NAMES.items()
    for rank, words in enumerate(ranks.split("|"))
    for word in words.split()
}


@lru_cache(maxsize=4096)
def meaning(name: str) -> tuple[str, int] | None:
    """The field that a column's name stands for and the name's rank, with 0 the surest."""
    if len(name) > 80:
        return None
    name = _NUMBERING.sub("", name.strip())
    found = _MEANINGS.get(fold(name))
    if found is None and not _CHANGES_MEANING.search(name):
        found = _MEANINGS.get(fold(_REMARK.sub("", name)))
    # A column of symbols that went unnoticed would pour all its instruments into one.
    if found is None and _ABOUT_A_SYMBOL.search(fold(name)):
        return "symbol", _LEAST_SURE
    return found


def field_of(name: str) -> str | None:
    found = meaning(name)
    return found[0] if found else None
