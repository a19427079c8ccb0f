"""Invented bars in the styles of well-known exports: the text above, a row's template, and the text below."""

from datetime import UTC, datetime

import pytest

from support.samples import BARS, daily, listed

STYLES = {
    "barchart": (
        "Time,Open,High,Low,Last,Change,%Chg,Volume",
        "{d:%m/%d/%Y},{o},{h},{l},{c},-1.2,-0.1%,120000",
        '"Downloaded as of 01-19-2024 09:00am CST"',
    ),
    "binance": ("", "{s}000,{o},{h},{l},{c},10.5,{s}999,1200.5,30,5.5,600.5,0", ""),
    "bloomberg": (
        "Security,ACME US Equity,,,\nStart Date,1/9/2024,,,\nPeriod,D,,,\n,,,,\n"
        "Date,PX_LAST,PX_OPEN,PX_HIGH,PX_LOW",
        "{d.month}/{d.day}/{d.year},{c},{o},{h},{l}",
        "",
    ),
    "cboe": ("Data is given for information only,,,,\nDate,VIX Open,VIX High,VIX Low,VIX Close", None, ""),
    "coinmarketcap": (
        "timeOpen;timeClose;timeHigh;timeLow;name;open;high;low;close;volume;timestamp",
        '"{d}T00:00:00.000Z";"{d}T23:59:59.999Z";"{d}T03:00:00.000Z";"{d}T09:00:00.000Z";"9";'
        '{o};{h};{l};{c};10.5;"{d}T23:59:59.999Z"',
        "",
    ),
    "compustat": ("gvkey,datadate,tic,prccd,prchd,prcld,prcod", "001,{d:%Y%m%d},A,{c},{h},{l},{o}", ""),
    "databento": (
        "ts_event,rtype,instrument_id,open,high,low,close,symbol",
        "{d}T00:00:00.000000000Z,35,1{d.day},{o},{h},{l},{c},A",
        "",
    ),
    "dukascopy": (
        "Local time,Open,High,Low,Close,Volume",
        "{d:%d.%m.%Y} 00:00:00.000 GMT+0100,{o},{h},{l},{c},5.5",
        "",
    ),
    "euronext": (
        '"Historical Data"\n"From 2024-01-09 to 2024-01-18"\nXX0000000000\n'
        'Date;Open;High;Low;Last;Close;"Number of Shares";Turnover',
        "{d:%d/%m/%Y};{o};{h};{l};{o};{c};52000;9000000;1200.5",
        "",
    ),
    "metatrader": (
        "<DATE>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<VOL>",
        "{d:%Y.%m.%d}\t{o}\t{h}\t{l}\t{c}\t900\t0",
        "",
    ),
    "nikkei": (
        "Date of Data,Close,Open,High,Low",
        '"{d:%Y/%m/%d}","{c}","{o}","{h}","{l}"',
        '"All rights reserved"',
    ),
    "ninjatrader": ("", "{d:%Y%m%d};{o};{h};{l};{c};52000", ""),
    "nse": (
        '"Date ","series ","OPEN ","HIGH ","LOW ","PREV. CLOSE ","ltp ","close ","52W H "',
        '"{d:%d-%b-%Y}","EQ","{o:,}","{h:,}","{l:,}","1,200.00","{o:,}","{c:,}","1,300.00"',
        "",
    ),
    "polygon": ('{"ticker": "A", "results": [', '{{"o":{o},"c":{c},"h":{h},"l":{l},"t":{s}000}},', "{}]}"),
    "r, write.table": ('"A.Open" "A.High" "A.Low" "A.Close" "A.Adjusted"', '"{d}" {o} {h} {l} {c} {c}', ""),
    "r, write.csv": ('"","A.Open","A.High","A.Low","A.Close"', None, ""),
    "refinitiv": (
        "Exchange Date,Close,Net,%Chg,Open,Low,High",
        "{d:%d-%b-%Y},{c},+1.5,+0.1%,{o},{l},{h}",
        "",
    ),
    "tiingo": (
        "date,close,high,low,open,adjClose,adjHigh,adjLow,adjOpen,divCash,splitFactor",
        "{d},{c},{h},{l},{o},600,610,590,601,0.0,1.0",
        "",
    ),
    "tradestation": ('"Date","Time","Open","High","Low","Close"', "{d:%m/%d/%Y},16:00,{o},{h},{l},{c}", ""),
    "tradingview": ("time,open,high,low,close,MA", "{s},{o},{h},{l},{c},NaN", ""),
    "yahoo, copied": (
        "Date\tOpen\tHigh\tLow\tClose Close price adjusted for splits.\t"
        "Adj Close Adjusted close price adjusted for splits and dividend and/or capital gain distributions.",
        "{d:%b %d, %Y}\t{o:,}\t{h:,}\t{l:,}\t{c:,}\t1,100.00",
        "",
    ),
    "yfinance, index reset": ("Date,Close,High,Low,Open\n,A,A,A,A", "{d},{c},{h},{l},{o}", ""),
}


@pytest.mark.parametrize("name", STYLES)
def test_style(write, name):
    above, template, below = STYLES[name]
    rows = [
        (template or "{d},{o},{h},{l},{c}").format(
            d=d, o=o, h=h, l=low, c=c, s=int(datetime(d.year, d.month, d.day, tzinfo=UTC).timestamp())
        )
        for d, o, h, low, c in BARS
    ]
    result = daily(write("\n".join([above, *rows, below]).strip()), symbol="A")
    assert listed(result.bars["A"]) == BARS
    assert all(note.action == "skipped" for note in result.notes)
