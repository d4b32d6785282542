"""Layouts of public sources. Each file is written from the same series, which must come back."""

import warnings

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

from dspjax.data import index_by_time

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

A = np.round(50 + 9 * np.sin(np.arange(24.0)), 1)
B = np.round(A[::-1] + 100, 1)
YEARS = list(range(1998, 2022))
MONTHS = pd.date_range("2020-01", periods=24, freq="MS")
QUARTERS = pd.date_range("2015-01", periods=24, freq="QS")
WEEKS = pd.date_range("2020-11-02", periods=24, freq="7D")
DAYS = pd.date_range("2020-12-20", periods=24)
HOURS = pd.date_range("2020-12-31 12:00", periods=24, freq="h")
ELAPSED = pd.to_timedelta(3 * np.arange(24), unit="h")
GAP = np.where(np.arange(24) == 5, np.nan, A)
NAMES = [f"{month:%b}" for month in MONTHS[:12]]


def rows(form, times, a=A, b=B):
    """A line for each time t, with its values a and b. `form` is a format or a function."""
    write = form.format if isinstance(form, str) else form
    return "".join(write(t=t, a=x, b=y) + "\n" for t, x, y in zip(times, a, b, strict=True))


def line(form, cells, separator=","):
    return separator.join(map(form.format, cells))


def comma(value):
    return str(value).replace(".", ",")


def coded(code):
    return [code if np.isnan(value) else value for value in GAP]


def named(t, form, locale):
    return format_date(t, form, locale=locale)


def first(t, text):
    return str(text) if t.month == 1 else ""


def by_year(form, values=A, separator=",", cell="{}", years=(2020, 2021)):
    parts = np.array(values, dtype=object).reshape(len(years), -1)
    cells = [line(cell, part, separator) for part in parts]
    return "".join(form.format(*pair) + "\n" for pair in zip(years, cells, strict=True))


TWO = {"Ann": A, "Bo": B}

LONG = {
    "sections": (
        "t,y\nAnn,\n" + rows("{t},{a}", DAYS) + "Bo,\n" + rows("{t},{b}", DAYS),
        DAYS,
        TWO,
    ),
    "two spellings": (
        "t,shop,y\n" + rows("{t},Ann,{a}\n{t},Bo,{b}", DAYS).replace("Ann", "ANN.", 1),
        DAYS,
        TWO,
    ),
    "owid": (
        "Entity,Code,Year,Output\n"
        + rows("Ann,ANN,{t},{a}", YEARS)
        + rows("World,,{t},{b}", YEARS),
        YEARS,
        {"Ann": A, "World": B},
    ),
    "interleaved": ("day,shop,sold\n" + rows("{t},Ann,{a}\n{t},Bo,{b}", DAYS), DAYS, TWO),
    "newest first": (
        "day,shop,sold\n" + rows("{t},Ann,{a}\n{t},Bo,{b}", DAYS[::-1], A[::-1], B[::-1]),
        DAYS,
        TWO,
    ),
    "nixtla": (
        "unique_id,ds,y\n" + rows("007,{t},{a}", range(24)) + rows("8,{t},{b}", range(24)),
        range(24),
        {"007": A, "8": B},
    ),
    "numbered stores": (
        ",date,store,sales\n"
        + "".join(f"{2 * i},{t},1,{A[i]}\n{2 * i + 1},{t},2,{B[i]}\n" for i, t in enumerate(DAYS)),
        DAYS,
        {"1": A, "2": B},
    ),
    "namibia": (
        "iso,year,v\n" + rows("NA,{t},{a}\nNL,{t},{b}", YEARS),
        YEARS,
        {"NA": A, "NL": B},
    ),
    "two measures": (
        "date,place,lat,in,out\n" + rows("{t},Ann,1.5,{a},{b}\n{t},Bo,2.5,{b},{a}", DAYS),
        DAYS,
        {"Ann: in": A, "Bo: in": B, "Ann: out": B, "Bo: out": A},
    ),
    "two dimensions": (
        "place,sex,year,n\n" + rows("Ann,f,{t},{a}\nAnn,m,{t},{b}\nBo,f,{t},{b}", YEARS),
        YEARS,
        {"Ann: f": A, "Ann: m": B, "Bo: f": B},
    ),
    "sdmx": (
        "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        + rows("E:X(1.0),14/03/24 23:00:00,A,Ann,{t},{a},", YEARS)
        + rows("E:X(1.0),14/03/24 23:00:00,A,Bo,{t},{b},p", YEARS),
        YEARS,
        TWO,
    ),
    "ine": (
        "Zona;Tipo;Periodo;Total\n"
        + rows(
            lambda t, a, b: f"Ann;Índice;{t:%YM%m};{comma(a)}\nBo;Índice;{t:%YM%m};{comma(b)}",
            MONTHS[::-1],
            A[::-1],
            B[::-1],
        ),
        MONTHS,
        TWO,
    ),
    "name written once": (
        "shop,month,sold\n"
        + "Ann"
        + rows(",{t:%Y-%m},{a}", MONTHS)
        + "Bo"
        + rows(",{t:%Y-%m},{b}", MONTHS),
        MONTHS,
        TWO,
    ),
    "date written once": ("day,shop,sold\n" + rows("{t},Ann,{a}\n,Bo,{b}", DAYS), DAYS, TWO),
    "subtotals": (
        "shop,day,sold\n"
        + rows("Ann,{t},{a}", DAYS)
        + f"Ann,,{A.sum():.1f}\n"
        + rows("Bo,{t},{b}", DAYS)
        + f"Bo Total,,{B.sum():.1f}\nGrand Total,,9999\n",
        DAYS,
        TWO,
    ),
    "with year and month": (
        "Region,Year,Month,Sold\n"
        + rows("Ann,{t.year},{t.month},{a}\nBo,{t.year},{t.month},{b}", MONTHS),
        MONTHS,
        TWO,
    ),
    "numbered by any name": (
        "date,branch,sales\n" + rows("{t},1,{a}\n{t},2,{b}", DAYS),
        DAYS,
        {"1": A, "2": B},
    ),
    "ecdc": (
        "dateRep,day,month,year,cases,country,geoId,population\n"
        + rows("{t:%d/%m/%Y},{t.day},{t.month},{t.year},{a},Ann,AN,500", DAYS)
        + rows("{t:%d/%m/%Y},{t.day},{t.month},{t.year},{b},Bo,BO,700", DAYS),
        DAYS,
        TWO,
    ),
    "money supply": (
        "Year,Aggregate,Value\n" + rows("{t},M1,{a}\n{t},M2,{b}", YEARS),
        YEARS,
        {"M1": A, "M2": B},
    ),
    "no header": (rows("Ann,{t},{a}\nBo,{t},{b}", YEARS), YEARS, TWO),
    "genesis flat": (
        "Statistik_Code;Zeit_Label;Zeit;1_Code;1_Label;2_Label;Wert\n"
        + rows(
            lambda t, a, b: "\n".join(
                f"61111;Jahr;{t.year};MONAT{t:%m};{named(t, 'LLLL', 'de')};{name};{comma(x)}"
                for name, x in (("Ann", a), ("Bo", b))
            ),
            MONTHS,
        ),
        MONTHS,
        TWO,
    ),
}

ACROSS = {
    "after a name": (f"Place,{line('pop_{}', YEARS)}\nAnn,{line('{}', A)}\n", YEARS, {"Ann": A}),
    "digits, with a bare total": (
        f"Shop,{line('{:%Y%m}', MONTHS)}\nAnn,{line('{}', A)}\nBo,{line('{}', B)}\n"
        f",{line('{:.1f}', A + B)}\n",
        MONTHS,
        TWO,
    ),
    "databank": (
        f"Series Name,Series Code,Country Name,Country Code,{line('{0} [YR{0}]', YEARS)}\n"
        f"GDP,NY,Ann,ANN,{line('{}', coded('..'))}\nGDP,NY,Bo,BOO,{line('{}', B)}\n"
        f"GDP,NY,Cy,CYY{',..' * 24}\n,,,\nData from database: WDI,,,\n"
        "Last Updated: 01/02/2024,,,\n",
        YEARS,
        {"Ann": GAP, "Bo": B},
    ),
    "one row": (f"Year,{line('{}', YEARS)}\nSales,{line('{}', A)}\n", YEARS, {"Sales": A}),
    "no labels": (f"{line('{}', YEARS)}\n{line('{}', A)}\n", YEARS, {"value": A}),
    "total row and column": (
        f"Sales\n,{line('{}', YEARS)},Total\nAnn,{line('{}', A)},9\nTotal,{line('{}', B)},9\n",
        YEARS,
        {"Ann": A, "Total": B},
    ),
    "johns hopkins": (
        f"Province/State,Country/Region,Lat,Long,{line('{0.month}/{0.day}/{0:%y}', DAYS)}\n"
        f",Ann,1.5,2.5,{line('{}', A)}\nNorth,Bo,3.5,4,{line('{}', B)}\n"
        f"South,Bo,5.5,6,{line('{}', A)}\n,Cy,7.5,8,{line('{}', B)}\n",
        DAYS,
        {"Ann": A, "North: Bo": B, "South: Bo": A, "Cy": B},
    ),
    "zillow": (
        f"RegionID,SizeRank,RegionName,{line('{:%Y-%m-%d}', MONTHS)}\n"
        f"102001,0,Ann,{line('{}', A)}\n394913,1,Bo,{line('{}', B)}\n",
        MONTHS,
        TWO,
    ),
    "eurostat, newest first": (
        "unit,geo\\time\t"
        + line("{:%YM%m} ", MONTHS[::-1], "\t")
        + "\nI15,Ann\t"
        + line("{} bep", A[::-1], "\t").replace(f"{A[5]} bep", ": c", 1)
        + "\nI15,Bo\t"
        + line("{} ", B[::-1], "\t"),
        MONTHS,
        {"Ann": GAP, "Bo": B},
    ),
    "eurostat, flags in columns": (
        f"Dataset:,Honey\nLast updated:,14/03/2024 23:00\n\nTIME,{line('{},', YEARS)}\n"
        f"GEO (Labels),{',' * 47}\nAnn,{line('{},p', A)}\nBo,{line('{},', B)}\n\n"
        "Special value\n:,not available\n",
        YEARS,
        TWO,
    ),
    "fao": (
        f"Area Code,Area,Unit,{line('Y{0},Y{0}F', YEARS)}\n"
        f"2,Ann,t,{line('{},A', A)}\n3,Bo,t,{line('{},E', B)}\n",
        YEARS,
        TWO,
    ),
    "years over months": (
        f";2020{';' * 12}2021{';' * 11}\n;{';'.join(named(t, 'LLLL', 'de') for t in MONTHS)}\n"
        f"Ann;{';'.join(map(comma, A))}\nBo;{';'.join(map(comma, B))}\n",
        MONTHS,
        TWO,
    ),
    "years over quarters and totals": (
        f",{line('{},,,,', range(2015, 2021))}\n,{','.join(['Q1,Q2,Q3,Q4,Total'] * 6)}\n"
        f"Ann,{','.join(line('{}', part) + ',999' for part in A.reshape(6, 4))}\n",
        QUARTERS,
        {"Ann": A},
    ),
    "years over roman quarters": (
        f",{line('{},,,', range(2015, 2021))}\n,{','.join(['I,II,III,IV'] * 6)}\n"
        f"Ann,{line('{}', A)}\n",
        QUARTERS,
        {"Ann": A},
    ),
    "years over numbered months": (
        f",2020{',' * 12}2021{',' * 11}\n,{line('{0.month}', MONTHS)}\nAnn,{line('{}', A)}\n",
        MONTHS,
        {"Ann": A},
    ),
    "years over groups": (
        f",{line('{},', YEARS)}\n,{','.join(['Men,Women'] * 24)}\n"
        f"Ann,{line('{}', np.c_[A, B].ravel())}\n",
        YEARS,
        {"Ann: Men": A, "Ann: Women": B},
    ),
    "measures over quarters": (
        f";Index{';' * 24}Rate{';' * 23}\n;{line('{0.year}T{0.quarter}', [*QUARTERS] * 2, ';')}\n"
        f"Ann;{';'.join(map(comma, [*A, *B]))}\n",
        QUARTERS,
        {"Ann: Index": A, "Ann: Rate": B},
    ),
    "sections": (
        f"Place,{line('{}', YEARS)}\nMen\nAnn,{line('{}', A)}\nWomen\nAnn,{line('{}', B)}\n",
        YEARS,
        {"Men": A, "Women": B},
    ),
    "seasons": (
        f"Club,{','.join(f'{y}/{(y + 1) % 100:02}' for y in YEARS)}\nAnn,{line('{}', A)}\n",
        YEARS,
        {"Ann": A},
    ),
    "provisional years": (
        f"Regio;{line('{}', YEARS, ';')}*\nAnn;{';'.join(map(comma, A))}\n",
        YEARS,
        {"Ann": A},
    ),
    "a row a month": (
        "Month,2019,2020,2021\n"
        + "".join(f"{name},,{A[i]},{A[i + 12]}\n" for i, name in enumerate(NAMES))
        + "Total,,1,2\n",
        MONTHS,
        {"value": A},
    ),
    "a row a numbered month": (
        "Month,2020,2021\n" + "".join(f"{i + 1},{A[i]},{A[i + 12]}\n" for i in range(12)),
        MONTHS,
        {"value": A},
    ),
}

VALUE = {"value": A}
YEARLY_ROWS = {
    "bls": (
        f"Series Id:,CUUR\nBase Period:,1982-84=100\nYears:,2020 to 2021\n\n"
        f"Year,{line('{}', NAMES)},Annual,HALF1,HALF2\n" + by_year("{},{},1,2,3"),
        MONTHS,
        VALUE,
    ),
    "quarters": (
        "Year,Qtr1,Qtr2,Qtr3,Qtr4,Annual\n" + by_year("{},{},7", years=range(2015, 2021)),
        QUARTERS,
        VALUE,
    ),
    "numbered": (f"Year,{line('{}', range(1, 13))}\n" + by_year("{},{}"), MONTHS, VALUE),
    "french": (
        f"Année;{';'.join(named(t, 'LLL', 'fr') for t in MONTHS[:12])};Moyenne\n"
        + by_year("{};{};1", list(map(comma, A)), ";"),
        MONTHS,
        VALUE,
    ),
    "noaa psl": (
        "  2020  2021\n"
        + by_year(" {} {}", coded(-99.99), " ", "{:7.2f}")
        + "  -99.99\n  Index from CPC\n  see the site for 2 more\n",
        MONTHS,
        {"value": GAP},
    ),
    "giss text": (
        "   GLOBAL Index in 0.01 degrees Celsius   base period: 1951-1980\n\n"
        f"Year {line('{:>5}', NAMES, ' ')}    J-D   DJF  Year\n"
        + by_year("{0} {1}    -17  ****  {0}", coded("****"), " ", "{:>5}")
        + f"Year {line('{:>5}', NAMES, ' ')}    J-D   DJF  Year\n\nDivide by 100 to get degrees.\n",
        MONTHS,
        {"value": GAP},
    ),
    "met office, with blanks": (
        "Areal values from HadUK-Grid 1km gridded data, from 1884, monthly\n"
        "Last updated 01-Mar-2022 09:12\n"
        f"year{line('{:>7}', map(str.lower, NAMES), '')}     win     ann\n"
        + by_year("{}{}     3.3     9.9", A, "", "{:7}")
        + f"2022{61.5:7}{62.5:7}{'':70}     4.4\n",
        [*MONTHS, pd.Timestamp("2022-01"), pd.Timestamp("2022-02")],
        {"value": [*A, 61.5, 62.5]},
    ),
    "nasa power": (
        "-BEGIN HEADER-\nThe value for missing source data: -999\n-END HEADER-\n"
        f"PARAMETER,YEAR,{line('{}', NAMES).upper()},ANN\n"
        + by_year("Ann,{},{},1", coded(-999))
        + by_year("Bo,{},{},2", B),
        MONTHS,
        {"Ann": GAP, "Bo": B},
    ),
    "station": (
        f"Code,Station,Year,{line('{}', NAMES)}\n" + by_year("IDC,1018,{},{}"),
        MONTHS,
        VALUE,
    ),
    "fiscal": (
        f"Year,{line('{}', NAMES[3:] + NAMES[:3])}\n"
        + by_year("{},{}", years=["2020-21", "2021-22"]),
        MONTHS.shift(3),
        VALUE,
    ),
    "summary rows": (
        f"Year,{line('{}', NAMES)}\n" + by_year("{},{}") + f"Mean{',1' * 12}\nMax{',2' * 12}\n",
        MONTHS,
        VALUE,
    ),
}

Y = {"y": A}
SPLIT = {
    "a label that says total": (
        "Year,Month,Sex,y\n" + rows(lambda t, a, b: f"{first(t, t.year)},{t:%b},Total,{a}", MONTHS),
        MONTHS,
        Y,
    ),
    "a column a day": (
        f"Year,Month,{line('{}', range(1, 32))}\n2021,1{',1' * 31}\n2021,2{',2' * 28},,,\n",
        pd.date_range("2021-01-01", "2021-02-28"),
        {"value": [1] * 31 + [2] * 28},
    ),
    "a column a day, of two series": (
        f"Year,Month,Element,{line('D{}', range(1, 32))}\n"
        f"2021,2,low{',1' * 28},,,\n2021,2,high{',2' * 31}\n",
        pd.date_range("2021-02-01", "2021-02-28"),
        {"low": [1] * 28, "high": [2] * 28},
    ),
    "quarter": ("Year,Quarter,y\n" + rows("{t.year},Q{t.quarter},{a}", QUARTERS), QUARTERS, Y),
    "german quarter": (
        ";;y\n;;Mrd. EUR\n"
        + rows(lambda t, a, b: f"{first(t, t.year)};{t.quarter}. Quartal;{comma(a)}", QUARTERS),
        QUARTERS,
        Y,
    ),
    "roman quarter": (
        "Anno,Trimestre,y\n"
        + rows(lambda t, a, b: f"{t.year},{['I', 'II', 'III', 'IV'][t.quarter - 1]},{a}", QUARTERS),
        QUARTERS,
        Y,
    ),
    "unnamed quarter": (rows("{t.year},{t.quarter},{a}", QUARTERS), QUARTERS, {"column_3": A}),
    "unnamed week": (rows("{t:%G},{t:%V},{a}", WEEKS), WEEKS, {"column_3": A}),
    "unnamed day": (rows("{t:%Y %m %d} {a}", DAYS), DAYS, {"column_4": A}),
    "unnamed day first": (rows("{t:%d,%m,%Y},{a}", DAYS), DAYS, {"column_4": A}),
    "week": ("Jahr;KW;y\n" + rows("{t:%G};{t:%V};{a}", WEEKS), WEEKS, Y),
    "worded week": ("Year,Wk,y\n" + rows("{t:%G},Week {t:%V},{a}", WEEKS), WEEKS, Y),
    "mmwr": ("MMWR Year,MMWR Week,y\n" + rows("{t:%G},{t:%V},{a}", WEEKS), WEEKS.shift(-1, "D"), Y),
    "day of year": ("YEAR,DOY,y\n" + rows("{t.year},{t.day_of_year},{a}", DAYS), DAYS, Y),
    "short names": ("YEAR,MO,DY,HR,y\n" + rows("{t:%Y,%m,%d,%H},{a}", HOURS), HOURS, Y),
    "month first": ("Mes,Año,y\n" + rows("{t.month},{t.year},{a}", MONTHS), MONTHS, Y),
    "year written once": (
        "Year,Month,y\n" + rows(lambda t, a, b: f"{first(t, t.year)},{t.month},{a}", MONTHS),
        MONTHS,
        Y,
    ),
    "year as a heading": (
        "Period,y\n" + rows(lambda t, a, b: first(t, f"{t.year},\n") + f"{t:%B},{a}", MONTHS),
        MONTHS,
        Y,
    ),
    "year in the same cell": (
        "Period,y\n" + rows(lambda t, a, b: f"{first(t, t.year)} {t:%b},{a}", MONTHS),
        MONTHS,
        Y,
    ),
    "date and hour": ("Date,Hour,y\n" + rows("{t:%Y-%m-%d},{t.hour},{a}", HOURS), HOURS, Y),
    "date written once": (
        "Date,Time,y\n"
        + rows(lambda t, a, b: f"{t.date() if t.hour % 12 == 0 else ''},{t:%H:%M},{a}", HOURS),
        HOURS,
        Y,
    ),
    "bls": (
        "Series ID,Year,Period,Label,y\n"
        + rows("CU,{t.year},M{t:%m},{t:%Y %b},{a}", MONTHS)
        + "CU,2021,M13,2021 Annual,1\n",
        MONTHS,
        Y,
    ),
    "bls flat": (
        "series_id\tyear\tperiod\tvalue\tfootnote_codes\n"
        + "".join(
            rows(form, MONTHS) + f"{name}\t2021\tM13\t1\t\n"
            for name, form in (
                ("Ann", "Ann \t{t.year}\tM{t:%m}\t {a}\t"),
                ("Bo", "Bo \t{t.year}\tM{t:%m}\t {b}\t"),
            )
        ),
        MONTHS,
        TWO,
    ),
    "yearly totals": (
        "Year,Month,y\n"
        + rows(lambda t, a, b: f"{t:%Y,%B},{a}" + f"\n{t.year},Total,1" * (t.month == 12), MONTHS),
        MONTHS,
        Y,
    ),
    "yearly totals among numbers": (
        "Year,Month,y\n"
        + rows(lambda t, a, b: f"{t:%Y,%m},{a}" + f"\n{t.year},Total,1" * (t.month == 12), MONTHS)
        + ",,2\n",
        MONTHS,
        Y,
    ),
    "fiscal year": (
        "Year,Month,y\n"
        + rows(lambda t, a, b: f"{t.year - (t.month < 4)},{t:%b},{a}", MONTHS.shift(3)),
        MONTHS.shift(3),
        Y,
    ),
    "silso": (
        rows(lambda t, a, b: f"{t:%Y;%m};{t.year + (t.month - 0.5) / 12:.3f}; {a}", MONTHS),
        MONTHS,
        {"column_4": A},
    ),
    "met office station": (
        "Oxford\nLocation: 450900E 207200N, Lat 51.761 Lon -1.262, 63 metres amsl\n"
        "Missing data (more than 2 days missing in month) is marked by  ---.\n"
        "Sunshine from an automatic sensor is marked with a #, otherwise from a recorder.\n"
        "   yyyy  mm   tmax     sun\n              degC   hours\n"
        + rows(
            lambda t, a, b: (
                f"   {t.year}{t.month:4}{a:>7}{'*' if t.month == 3 else ' '}{b:7}"
                + "#  Provisional" * (t > MONTHS[20])
            ),
            MONTHS,
            coded("---"),
        ),
        MONTHS,
        {"tmax": GAP, "sun": B},
    ),
}

COMMENTED = {
    "commas": ("# Snow\n# date,y\n" + rows("{t:%Y-%m-%d},{a}", DAYS), DAYS, Y),
    "tabs": ("#year\ty\n#\n" + rows("{t}\t{a}", YEARS), YEARS, Y),
    "introduced": ("# Columns: year, y\n# Made by us.\n" + rows("{t} {a}", YEARS), YEARS, Y),
    "units beside": ("# year y (cm)\n" + rows("{t} {a}", YEARS), YEARS, {"y (cm)": A}),
    "units below": ("# year y\n# - cm\n" + rows("{t} {a}", YEARS), YEARS, Y),
    "listed": ("# Column 1: year\n# Column 2: y\n" + rows("{t} {a}", YEARS), YEARS, Y),
    "only a sentence": (
        "# Rain each year\n" + rows("{t} {a} {b}", YEARS),
        YEARS,
        {"column_2": A, "column_3": B},
    ),
    "above true names": ("# a b\nyear y\n" + rows("{t} {a}", YEARS), YEARS, Y),
    "berkeley": (
        "% Land temperature, 1951-1980\n%\n%          Monthly   Annual\n"
        "% Year, Month,  Anomaly, Anomaly\n\n" + rows("  {t.year} {t.month:5} {a:9} {b:9}", MONTHS),
        MONTHS,
        {"Anomaly": A, "Anomaly 2": B},
    ),
    "buoy": (
        "#YY  MM DD hh mm WSPD   GST\n#yr  mo dy hr mn  m/s   m/s\n"
        + rows("{t:%Y %m %d %H %M} {a} {b}", HOURS),
        HOURS,
        {"WSPD": A, "GST": B},
    ),
    "names on two lines": (
        "# Missing months are denoted by\n# -99.99.\n#\n"
        "#            decimal     monthly    de-season\n"
        "#             date       average     alized\n"
        + rows(
            lambda t, a, b: (
                f" {t.year} {t.month:4} {t.year + t.month / 12:11.4f} {a:11.2f} {b:11.2f}"
            ),
            MONTHS,
            coded(-99.99),
        ),
        MONTHS,
        {"monthly average": GAP, "de-season alized": B},
    ),
}

UNITS = {
    unit: (f"{names}\n{unit}\n" + rows("{t},{a}", HOURS), HOURS, Y)
    for names, unit in [
        ("time,y", "UTC,°C"),
        ("date,y", "text,widgets"),
        ("Zeit,y", ",mg/l"),
        ("stamp,y", "YYYY-MM-DD,%"),
        ("datetime,y", "20d,14n"),
        ("Time,y", "date,2015=100"),
        ("TOA5,Site,CR1000,1234\nTIMESTAMP,y", "TS,Deg C\n,Avg"),
    ]
} | {
    "seconds": ("t,y\ns,m\n" + rows("{t},{a}", range(24)), range(24), Y),
    "none under a title": ("Station,Oslo\nt,m\n" + rows("{t},{a}", range(24)), range(24), {"m": A}),
    "none under a place": (
        "latitude,longitude,elevation\n52.5,13.4,38\n\ntime,y\n" + rows("{t},{a}", HOURS),
        HOURS,
        Y,
    ),
    "cbs": (
        '"Prijzen"\n"";"Onderwerp"\n"";"y"\n"Perioden";"2015=100"\n'
        + rows(
            lambda t, a, b: f"{named(t, 'y LLLL', 'nl')}{'*' * (t.year > 2020)};{comma(a)}", MONTHS
        )
        + "2020;1\n2021*;2\nBron: CBS\n",
        MONTHS,
        Y,
    ),
}

STACKED = {
    "digits": ("t,y\n" + rows("{t:%Y%m},{a}", MONTHS) + "Annual\n2020,1\n2021,2\n", MONTHS, Y),
    "ons": (
        "Title,y,z\nCDID,D7BT,D7G7\nPreUnit,,\nUnit,Index,%\nRelease Date,18-01-2023,18-01-2023\n"
        "Next release,15 February 2023,15 February 2023\nImportant Notes,Revised,Revised\n"
        "2020,1,2\n2020 Q1,3,4\n" + rows(lambda t, a, b: f"{t:%Y %b},{a},{b}".upper(), MONTHS),
        MONTHS,
        {"y": A, "z": B},
    ),
    "ons, yearly": (
        "Title,y\nCDID,D7BT\nUnit,m\nRelease date,18-01-2023\nImportant notes,\n"
        + rows("{t},{a}", YEARS),
        YEARS,
        Y,
    ),
    "insee": (
        "Libellé;y;Codes\nidBank;001763852;\nDernière mise à jour;15/01/2024 08:45;\nPériode;;\n"
        + rows("{t.year}-T{t.quarter};{a};A", QUARTERS[::-1], A[::-1]),
        QUARTERS,
        Y,
    ),
    "cbs codes": (
        "Perioden;y\n"
        + rows(
            lambda t, a, b: (
                f"{t:%YMM%m};{a}" + f"\n{t.year}KW04;1\n{t.year}JJ00;2" * (t.month == 12)
            ),
            MONTHS,
        ),
        MONTHS,
        Y,
    ),
    "years and quarters": (
        "Period,y\n" + rows("{t},{b}", YEARS) + rows("Q{t.quarter} {t.year},{a}", QUARTERS),
        QUARTERS,
        Y,
    ),
    "long": (
        "geo,time,v\n"
        + rows("Ann,{t:%Y-%m},{a}\nBo,{t:%Y-%m},{b}", MONTHS)
        + "Ann,2020,1\nBo,2020,2\n",
        MONTHS,
        TWO,
    ),
}

DAILY = "day,y\n" + rows("{t:%Y-%m-%d},{a}", DAYS)
TOTALS = {
    "below": (f"{DAILY}\n,{A.sum():.1f}\n", DAYS, Y),
    "above": (DAILY.replace("y\n", f"y\n,{A.sum():.1f}\n", 1), DAYS, Y),
    "labelled above": (DAILY.replace("y\n", "y\nTotal,5\n", 1), DAYS, Y),
    "average": (f"{DAILY},{A.mean():.1f}\n", DAYS, Y),
    "distinct visitors": (f"{DAILY},400\n", DAYS, Y),
    "in other words": (f"{DAILY}Insgesamt,5\nAll days,6\n", DAYS, Y),
    "subtotal": (DAILY.replace("2021-01-01", "Dec Total,5\n2021-01-01"), DAYS, Y),
    "bare subtotal": (DAILY.replace("2021-01-01", f",{A[:12].sum():.1f}\n2021-01-01"), DAYS, Y),
    "of years": ("Year,y\n" + rows("{t},{a}", YEARS) + f",{A.sum():.1f}\n", YEARS, Y),
}

MARKS = {
    "flags": (
        "day,y\n"
        + rows("{t},{a}{b}", DAYS, A, [" p", "*", "(P)", " (r)", " [e]", "E", " bd", "†"] * 3),
        DAYS,
        Y,
    ),
    "placeholders": (
        "day,y\n" + rows("{t},{a}", DAYS, ["X", "[x]", "/", "****", "(D)", "…", "n.d.", *A[7:]]),
        DAYS,
        {"y": [np.nan] * 7 + list(A[7:])},
    ),
    **{
        note: (f"{note}\nday,y\n" + rows("{t},{a}", DAYS, coded(code)), DAYS, {"y": GAP})
        for note, code in [
            ("Missing: -99", -99.0),
            ("# missing_value = 9999.9", 9999.9),
            ("# _FillValue: -32768", -32768),
            ("# -1 means no data", -1),
            ("# Fehlwerte sind mit -999 markiert", "-999.0"),
            ("M = missing", "M"),
        ]
    },
    "declared below": (
        "day,y\n" + rows("{t},{a}", DAYS, coded(-999)) + "\nNote: -999 = not available\n",
        DAYS,
        {"y": GAP},
    ),
    "a count is no code": (f"# Missing values: {A[2]}\n{DAILY}", DAYS, Y),
    "a code among true values": (
        "# -1 means no data\nday,y\n" + rows("{t},{a}", DAYS, range(-12, 12)),
        DAYS,
        {"y": range(-12, 12)},
    ),
}


def hours(t):
    return t // pd.Timedelta(hours=1)


TIMES = {
    "numbered weeks": ("t,y\n" + rows("{t:%V/%G},{a}", WEEKS), WEEKS, Y),
    "short years": ("t;y\n" + rows("{t:%b %y};{a}", MONTHS).replace("Mar", "Mrz"), MONTHS, Y),
    "weekdays": ("t;y\n" + rows(lambda t, a, b: f"{named(t, 'full', 'de')};{a}", DAYS), DAYS, Y),
    "hours": ("t,y\n" + rows(lambda t, a, b: f"{hours(t)}:00:00,{a}", ELAPSED), ELAPSED, Y),
    "hours and minutes": (
        "t,y\n" + rows(lambda t, a, b: f"{hours(t):02}:00,{a}", ELAPSED),
        ELAPSED,
        Y,
    ),
    "pandas": ("t,y\n" + rows("{t},{a}", ELAPSED), ELAPSED, Y),
    "python": ("t;y\n" + rows(lambda t, a, b: f"{t.to_pytimedelta()};{a}", ELAPSED), ELAPSED, Y),
    "dotnet": (
        "t,y\n" + rows(lambda t, a, b: f"{t.days}.{hours(t) % 24:02}:00:00,{a}", ELAPSED),
        ELAPSED,
        Y,
    ),
    "past midnight": (
        "t,y\n" + rows(lambda t, a, b: f"{hours(t) % 24}:00,{a}", ELAPSED),
        ELAPSED,
        Y,
    ),
    "years in no order": ("year,y\n" + rows("{t},{a}", np.roll(YEARS, 7), np.roll(A, 7)), YEARS, Y),
    "months sorted by name": (
        "Year,Month,y\n" + "".join(sorted(rows("{t:%Y,%b},{a}", MONTHS).splitlines(True))),
        MONTHS,
        Y,
    ),
    **{
        f"{locale} {form}": (
            "t;y\n" + rows(lambda t, a, b, f=form, c=locale: f"{named(t, f, c)};{a}", MONTHS),
            MONTHS,
            Y,
        )
        for locales, form in [
            ("fr it nl fi ru hr", "LLLL y"),
            ("fr", "MMM-yy"),
            ("pt", "long"),
        ]
        for locale in locales.split()
    },
}

KINDS = {
    "long": LONG,
    "across": ACROSS,
    "yearly rows": YEARLY_ROWS,
    "split": SPLIT,
    "commented": COMMENTED,
    "units": UNITS,
    "stacked": STACKED,
    "totals": TOTALS,
    "marks": MARKS,
    "times": TIMES,
}
CASES = {f"{kind}: {name}": case for kind, cases in KINDS.items() for name, case in cases.items()}


@pytest.mark.parametrize("name", CASES)
def test_a_layout_gives_its_series(read, name):
    text, times, series = CASES[name]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        table = index_by_time(read(text)).select_dtypes("number")
    assert list(table.index) == list(times)
    assert list(table) == list(series)
    np.testing.assert_array_equal(table, pd.DataFrame(series))
    assert all(note.category is UserWarning for note in said)
    if name.startswith(("long", "across", "yearly rows", "totals")):
        assert said
