"""The queries of queries/ on Polars. Each function takes the inputs, and the identifiers that name a holder.

usage: on_polars.py JOB, where JOB is a JSON list of the query's name, its files, those identifiers and the result's path.
"""

import json
import sys

import polars as pl

Frames = dict[str, pl.LazyFrame]
VALUE = pl.col("OBS_VALUE")
STATUS = pl.col("CONF_STATUS")
INSTRUMENT = pl.col("INSTRUMENT")
PERIOD = pl.col("TIME_PERIOD")


def series(holder: list[str]) -> list[str]:
    return [*holder, "ISSUER_AREA", "INSTRUMENT"]


def key(holder: list[str]) -> list[str]:
    return [*series(holder), "TIME_PERIOD"]


def secrecy(has_c: pl.Expr, has_n: pl.Expr) -> pl.Expr:
    return pl.when(has_c).then(pl.lit("C")).when(has_n).then(pl.lit("N")).otherwise(pl.lit("F")).alias("CONF_STATUS")


def reduced(rows: pl.LazyFrame, by: list[str], **figures: pl.Expr) -> pl.LazyFrame:
    groups = rows.group_by(by).agg(c=(STATUS == "C").any(), n=(STATUS == "N").any(), **figures)
    return groups.with_columns(secrecy(pl.col("c"), pl.col("n"))).drop("c", "n")


def aggregate(data: Frames, holder: list[str]) -> pl.LazyFrame:
    by = [*holder, "INSTRUMENT", "TIME_PERIOD"]
    return reduced(data["CLAIMS"], by, TOTAL=VALUE.sum(), SPREAD=VALUE.cast(pl.Float64).std(ddof=0))


def analytic(data: Frames, holder: list[str]) -> pl.LazyFrame:
    moving = VALUE.cast(pl.Float64).rolling_sum(4, min_samples=1).over(series(holder), order_by="TIME_PERIOD")
    return data["CLAIMS"].drop("CONF_STATUS").with_columns(FOUR_QUARTERS=moving)


def arithmetic(data: Frames, holder: list[str]) -> pl.LazyFrame:
    other = pl.col("CONF_STATUS_right")
    flag = secrecy((STATUS == "C") | (other == "C"), (STATUS == "N") | (other == "N"))
    pairs = data["CLAIMS"].join(data["LIABILITIES"], on=key(holder))
    return pairs.select(*key(holder), VALUE - pl.col("OBS_VALUE_right"), flag)


def check_datapoint(data: Frames, _: list[str]) -> pl.LazyFrame:
    nominal, price, currency = pl.col("NOMINAL"), pl.col("PRICE"), pl.col("CURRENCY")
    rules = {
        "positive": nominal > 0,
        "priced": price.is_not_null(),
        "plausible": price.is_between(20, 150),
        "term": pl.col("MATURES") > pl.col("ISSUED"),
        "currency": currency.is_in(["EUR", "USD", "JPY", "CHF"]),
        "isin": pl.col("ISIN").str.len_chars() == 12,
        "yen": (currency != "JPY") | (nominal >= 1000),
        "value": nominal * price < 749_000_000,
    }
    failing = data["SECURITIES"].filter(~pl.all_horizontal(rules.values())).cache()
    return pl.concat(
        failing.filter(~rule).with_columns(ruleid=pl.lit(f"r_{name}"), errorcode=pl.lit(name))
        for name, rule in rules.items()
    )


def parents(data: Frames, holder: list[str]) -> pl.LazyFrame:
    """The sum of each item's parts, where they all have a value."""
    parts = data["CLAIMS"].filter(INSTRUMENT != "F").with_columns(INSTRUMENT.str.head(-1))
    sums = parts.group_by(key(holder)).agg(VALUE.sum(), items=VALUE.count())
    wanted = pl.when(INSTRUMENT == "F").then(2).when(INSTRUMENT == "F3").then(3).otherwise(4)
    return sums.filter(pl.col("items") == wanted).drop("items")


def check_hierarchy(data: Frames, holder: list[str]) -> pl.LazyFrame:
    pairs = data["CLAIMS"].join(parents(data, holder), on=key(holder))
    imbalances = pairs.select(*key(holder), VALUE, imbalance=VALUE - pl.col("OBS_VALUE_right"))
    return imbalances.filter(pl.col("imbalance") != 0)


def conditional(data: Frames, holder: list[str]) -> pl.LazyFrame:
    claims = data["CLAIMS"].select(*key(holder), claim=VALUE, found=True)
    pairs = data["LIABILITIES"].join(claims, on=key(holder), how="left")
    is_positive = (VALUE > 0).fill_null(False)
    ratio = pl.when(is_positive).then(pl.col("claim").cast(pl.Float64) / VALUE.cast(pl.Float64)).otherwise(0)
    return pairs.filter(pl.col("found") | ~is_positive).select(*key(holder), OBS_VALUE=ratio)


def csv(data: Frames, _: list[str]) -> pl.LazyFrame:
    converted = VALUE.cast(pl.Decimal(20, 4)) * pl.lit("0.92").cast(pl.Decimal(20, 4))
    return data["CLAIMS_CSV"].filter(INSTRUMENT != "F").with_columns(converted.round(2, mode="half_away_from_zero"))


def lookup(data: Frames, _: list[str]) -> pl.LazyFrame:
    known = data["SECURITIES"].join(data["ISSUERS"], on="ISSUER")
    value = pl.col("NOMINAL").cast(pl.Decimal(38, 4)) * pl.col("PRICE")
    groups = known.group_by(S=pl.col("SECTOR").fill_null("_Z"), C=pl.col("COUNTRY").fill_null("_Z"))
    return groups.agg(MARKET_VALUE=value.sum(), ISSUES=pl.col("NOMINAL").count())


def time_agg(data: Frames, holder: list[str]) -> pl.LazyFrame:
    return reduced(data["CLAIMS"].with_columns(PERIOD.str.head(4)), key(holder), OBS_VALUE=VALUE.mean())


def timeshift(data: Frames, holder: list[str]) -> pl.LazyFrame:
    claims = data["CLAIMS"].drop("CONF_STATUS")
    next_year = (PERIOD.str.head(4).cast(pl.Int32) + 1).cast(pl.String) + PERIOD.str.slice(4)
    pairs = claims.join(claims.with_columns(next_year), on=key(holder))
    return pairs.select(*key(holder), VALUE - pl.col("OBS_VALUE_right"))


def union(data: Frames, holder: list[str]) -> pl.LazyFrame:
    claims, others = (data[name].select(*key(holder), VALUE) for name in ("CLAIMS", "LIABILITIES"))
    return pl.concat([claims, others.join(claims, on=key(holder), how="anti")])


QUERIES = {
    "aggregate": aggregate,
    "analytic": analytic,
    "arithmetic": arithmetic,
    "check_datapoint": check_datapoint,
    "check_hierarchy": check_hierarchy,
    "conditional": conditional,
    "csv": csv,
    "hierarchy": parents,
    "lookup": lookup,
    "time_agg": time_agg,
    "timeshift": timeshift,
    "union": union,
}


def scan(path: str) -> pl.LazyFrame:
    if path.endswith(".csv"):
        return pl.scan_csv(path, schema_overrides={"OBS_VALUE": pl.Decimal(18, 2)})
    return pl.scan_parquet(path)


def main(name: str, files: dict[str, str], holder: list[str], out: str) -> None:
    result = QUERIES[name]({own: scan(path) for own, path in files.items()}, holder)
    if out.endswith(".csv"):
        result.sink_csv(out, maintain_order=False)
    else:
        result.sink_parquet(out, compression="snappy", maintain_order=False)


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
