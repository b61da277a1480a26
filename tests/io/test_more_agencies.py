"""Made-up records in the formats that other agencies publish, read as `analyze` reads them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxtremes.io.tables import read

DAYS = pd.date_range("2001-01-01", periods=60)
HOURS = pd.date_range("2001-01-01", periods=60, freq="h")
MONTHS = pd.date_range("2001-01-01", periods=60, freq="MS")
A, B = np.random.default_rng(0).gamma(4, 4, (2, 60)).round(1)
GAPPED = np.where(np.arange(60) % 25 == 7, np.nan, A)


def rows(stamps, line, gap=""):
    """``line`` is given the stamp, the first value as text, the second value and the row's number."""
    cells = [gap if np.isnan(value) else f"{value}" for value in GAPPED]
    return "".join(line(*row) + "\n" for row in zip(stamps, cells, B, range(60), strict=True))


FORMATS = {
    "GRDC": (
        "# Title:  GRDC STATION DATA FILE\n# missing values are indicated by -999.000\n# Table Header:\n"
        "#     YYYY-MM-DD - Date\n# DATA\nYYYY-MM-DD;hh:mm; Value\n"
        + rows(DAYS, lambda t, a, b, n: f"{t:%F};--:--;{a:>11}", "-999.000"),
        DAYS,
        [GAPPED],
    ),
    "SMHI": (
        "Stationsnamn;Stationsnummer;Stationsnät;Mäthöjd (meter över marken)\nIngenstans;99001;Nät;2.0\n\n"
        "Parameternamn;Beskrivning;Enhet\nLufttemperatur;momentanvärde, 1 gång/tim;celsius\n\n"
        "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd;Latitud;Longitud\n"
        "1985-04-01 00:00:00;2007-02-28 23:59:59;88.0;60.1;15.2\n\n"
        "Datum;Tid (UTC);Lufttemperatur;Kvalitet;;Tidsutsnitt:\n"
        + rows(HOURS, lambda t, a, b, n: f"{t:%F;%T};{a};{'GY'[n % 9 == 0]}" + ";;Kontrollerade data" * (n < 3)),
        HOURS,
        [GAPPED],
    ),
    "Bureau of Meteorology": (
        "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount (millimetres),"
        "Period over which rainfall was measured (days),Quality\n"
        + rows(DAYS, lambda t, a, b, n: f"IDCJAC0009,099001,{t:%Y,%m,%d},{a},{[1, 1, 2, 1, 3, 4, 1][n % 7]},Y"),
        DAYS,
        [GAPPED],
    ),
    "NOAA tides": (
        "Date Time, Water Level, Sigma, O or I (for verified), F, R, L, Quality \n"
        + rows(HOURS, lambda t, a, b, n: f"{t:%F %R},{a},{b / 1000:.3f},{n % 5 // 3},0,{n // 58},0,v"),
        HOURS,
        [GAPPED],
    ),
    "GSOD": (
        '"STATION","DATE","LATITUDE","LONGITUDE","NAME","TEMP","TEMP_ATTRIBUTES","GUST","FRSHTT"\n'
        + rows(
            DAYS,
            lambda t, a, b, n: (
                f'"99001099999","{t:%F}","47.5","8.1","NOWHERE, XX","{b:6}","{24 - n % 9}","{a:>5}","{n % 8:06b}"'
            ),
            "999.9",
        ),
        DAYS,
        [B, GAPPED],
    ),
    "GHCN as CSV": (
        '"STATION","DATE","ELEVATION","NAME","PRCP","PRCP_ATTRIBUTES","TMAX","TMAX_ATTRIBUTES"\n'
        + rows(DAYS, lambda t, a, b, n: f'"XX000099001","{t:%F}","36.0","NOWHERE, XX","{a:>5}",",,7,0700","{b}",",,I"'),
        DAYS,
        [GAPPED, B],
    ),
    "INMET": (
        "REGIAO:;CO\nUF:;DF\nESTACAO:;NENHURES\nLATITUDE:;-15,7\nALTITUDE:;1160\nDATA DE FUNDACAO:;07/05/00\n"
        "Data;Hora UTC;PRECIPITAÇÃO TOTAL, HORÁRIO (mm);VENTO, RAJADA MAXIMA (m/s);\n"
        + rows(HOURS, lambda t, a, b, n: f"{t:%Y/%m/%d;%H%M} UTC;{a};{b};".replace(".", ",")),
        HOURS,
        [GAPPED, B],
    ),
    "PSMSL": (
        rows(MONTHS, lambda t, a, b, n: f"{t.year + (t.month - 0.5) / 12:11.4f};{a:>6};{n % 11 // 9:2};000", "-99999"),
        MONTHS,
        [GAPPED],
    ),
    "Water Survey of Canada, recent": (
        " ID,Date,Water Level / Niveau d'eau (m),Grade,Symbol / Symbole,QA/QC,Discharge / Débit (cms),Grade,"
        "Symbol / Symbole,QA/QC\n"
        + rows(HOURS, lambda t, a, b, n: f"99AA001,{t:%FT%T}-07:00,{a},,,{1 + n // 15},{b},,,{1 + n // 15}"),
        HOURS.tz_localize("-07:00"),
        [GAPPED, B],
    ),
    "Water Survey of Canada, archive": (
        "Daily Discharge (m3/s) (PARAM = 1) and Daily Water Level (m) (PARAM = 2)\n ID,PARAM,Date,Value,SYM\n"
        + rows(DAYS, lambda t, a, b, n: f"99AA001,1,{t:%Y/%m/%d},{a},{'B' * (n < 20)}")
        + rows(DAYS, lambda t, a, b, n: f"99AA001,2,{t:%Y/%m/%d},{b},"),
        DAYS,
        [GAPPED, B],
    ),
    "Environment Agency": (
        '"measure","dateTime","date","value","completeness","quality","qcode"\n'
        + rows(
            DAYS,
            lambda t, a, b, n: f'"99-flow","{t:%F}T09:00","{t:%F}","{a}","Complete","{"Good" if a else "Missing"}",""',
        ),
        DAYS + pd.Timedelta(hours=9),
        [GAPPED],
    ),
    "Hub'Eau": (
        "code_site;code_station;date_obs_elab;resultat_obs_elab;date_prod;code_statut;libelle_statut;"
        "code_methode;code_qualification;longitude;latitude;grandeur_hydro_elab\n"
        + rows(
            DAYS,
            lambda t, a, b, n: (
                f"Z9900010;Z990001001;{t:%F};{a};2020-03-04T10:11:12Z;{16 - 4 * (n > 50)};"
                f"Donnée validée;{8 + 4 * (n % 7 == 0)};{20 - 4 * (n % 9 == 0)};2.36;48.84;QmJ"
            ),
        ),
        DAYS,
        [GAPPED],
    ),
    "NVE": (
        "# Stasjon: 99.1.0 Ingensteds\n# Parameter: Vannføring\nTidspunkt;Vannføring (m³/s);Korrigert;Kontrollert\n"
        + rows(HOURS, lambda t, a, b, n: f"{t:%F %T}Z;{a.replace('.', ',')};{int(n % 9 == 0)};{2 + (n > 30)}"),
        HOURS.tz_localize("UTC"),
        [GAPPED],
    ),
    "MeteoSwiss": (
        "station_abbr;reference_timestamp;rre150d0;tre200dx\n"
        + rows(DAYS, lambda t, a, b, n: f"XXX;{t:%d.%m.%Y %H:%M};{a};{b}"),
        DAYS,
        [GAPPED, B],
    ),
    "Met Éireann": (
        "Station Name: NOWHERE\nStation Height: 71 M \nLatitude:53.428  ,Longitude: -6.241\n\n\n"
        "date:  -  00 to 00 utc\n"
        "rain:  -  Precipitation Amount (mm)\n"
        "maxtp: -  Maximum Air Temperature (C)\nind:   -  Indicator (i)\n\ndate,ind,maxtp,ind,rain\n"
        + rows(DAYS, lambda t, a, b, n: f"{t:%d-%b-%Y},{int(n % 8 == 0)},{b},{n % 5},{a}".lower(), " "),
        DAYS,
        [B, GAPPED],
    ),
    "BODC tide gauges": (
        "Port:              P099\nSite:              Nowhere\nLatitude:          50.10300\n"
        "Longitude:         -5.54283\n"
        "Start Date:        01JAN2001-00.00.00\n"
        "Parameter code:    ASLVBG02 = Surface elevation (unspecified datum) of the water body\n"
        "  Cycle    Date      Time      ASLVBG02     Residual\n Number yyyy mm dd hh mi ssf           f            f\n"
        + rows(
            HOURS,
            lambda t, a, b, n: f"{n + 1:6}) {t:%Y/%m/%d %T} {a:>11}{'' if a.endswith('N') else ' '} {b:11}",
            "-99.0000N",
        ),
        HOURS,
        [GAPPED, B],
    ),
    "NASA POWER": (
        "-BEGIN HEADER-\nNASA/POWER Native Resolution Daily Data\n"
        "Dates (month/day/year): 01/01/2001 through 03/01/2001\n"
        "Location: Latitude  47.5   Longitude 8.1\n"
        "The value for missing source data that cannot be computed: -999\nParameter(s):\n"
        "PRECTOTCORR     Precipitation Corrected (mm/day)\n-END HEADER-\nYEAR,DOY,PRECTOTCORR,WS10M\n"
        + rows(DAYS, lambda t, a, b, n: f"{t.year},{t.day_of_year},{a},{b}", "-999"),
        DAYS,
        [GAPPED, B],
    ),
    "CDEC": (
        "STATION_ID,DURATION,SENSOR_NUMBER,SENSOR_TYPE,DATE TIME,OBS DATE,VALUE,DATA_FLAG,UNITS\n"
        + rows(HOURS, lambda t, a, b, n: f"XXX,H,20,FLOW,{t:%Y%m%d %H%M},{t:%Y%m%d %H%M},{a}, ,CFS", "---"),
        HOURS,
        [GAPPED],
    ),
    "IMGW": (
        rows(
            DAYS,
            lambda t, a, b, n: (
                f'" 149990010","NIGDZIE","Rzeka (1)","{t.year}","{t.month + 2:02}","{t:%d}",{b},{a},"{t:%m}"'
            ),
            "99999.999",
        ),
        DAYS,
        [B, GAPPED],
    ),
    "JMA": (
        "ダウンロードした時刻:2020/01/01 10:00:00\n\n,某所,某所,某所\n"
        "年月日,降水量の合計(mm),降水量の合計(mm),降水量の合計(mm)\n,,,\n,,品質情報,均質番号\n"
        + rows(DAYS, lambda t, a, b, n: f"{t.year}/{t.month}/{t.day},{a},{8 if a else 1},{1 + (n > 40)}"),
        DAYS,
        [GAPPED],
    ),
    "SNOTEL": (
        "#------ WARNING ------\n# The data are provisional, and subject to revision.\n#\n# Nowhere (999)\n#\n"
        "Date,Snow Water Equivalent (in) Start of Day Values,Precipitation Increment (in)\n"
        + rows(DAYS, lambda t, a, b, n: f"{t:%F},{a},{b}"),
        DAYS,
        [GAPPED, B],
    ),
    "ZRXP": (
        "#ZRXPVERSION2300.100|*|ZRXPCREATORKiIOSystem|*|\n#SANR99001|*|SNAMENirgends|*|CNAMEQ|*|\n"
        "#TZUTC+1|*|RINVAL-777|*|CUNITm3/s|*|\n#LAYOUT(timestamp,value,status)|*|\n"
        + rows(HOURS, lambda t, a, b, n: f"{t:%Y%m%d%H%M%S} {a} {200 if a != '-777' else 255}", "-777"),
        HOURS,
        [GAPPED],
    ),
}
# A null value with its flag is refused, and the refusal names this cure.
OPTIONS = {"BODC tide gauges": {"missing": ["-99.0000N"]}}


@pytest.mark.parametrize("agency", FORMATS)
def test_the_dates_and_the_measurements_alone(tmp_path, agency):
    text, stamps, columns = FORMATS[agency]
    (path := tmp_path / "table.txt").write_text(text, encoding="utf-8")
    table = read(path, chooses=True, **OPTIONS.get(agency, {})).table
    assert list(table.index) == list(stamps)
    assert_array_equal(table, np.column_stack(columns))
