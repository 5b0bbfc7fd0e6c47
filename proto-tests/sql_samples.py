"""Random queries over the small languages within SQL: patterns, formats and the text of dates."""

from collections.abc import Callable
from random import Random

QUANTIFIERS = ["*", "+", "?", "*?", "+?", "??", "{2}", "{0}", "{1,1}", "{0,2}", "{1,2}", "{1,2}?"]
TIME_CODES = """A.D. am bc CC DAY Day dy D DD DDD FF1 FF3 HH HH24 I ID IDDD IW IYY IYYY J MI MM Mon
    Month MS OF Q rm SS SSSS TZ TZH TZM US W WW Y YY YYY YYYY Y,YYY""".split()  # noqa: SIM905
READABLE_FORMATS = [
    ["YYYY", "MM", "DD", "HH24", "MI", "SS", "US"],
    ["DDth", "Month", "YY", "HH12", "AM"],
    ["IYYY", "IW", "ID", "SSSSS"],
    ["Y,YYY", "DDD", "BC", "TZH"],
    ["CC", "YY", "RM", "W", "Dy", "MS"],
]
NUMBERS = ["0", "0.5", "0.004", "1", "11", "23.00", "9.999", "123.456", "1234.5", "1000000.10"]


def pattern(rng: Random, depth: int = 0) -> str:
    def piece() -> str:
        if rng.random() < 0.05:
            return rng.choice(["^", "$", r"\y", r"\m"])
        atom = rng.choice(["a", "b", "a", "b", "c", ".", "[ab]", "é", r"\w"])
        if depth < 2 and rng.random() < 0.35:
            atom = rng.choice(["(", "(", "(?:"]) + pattern(rng, depth + 1) + ")"
        return atom + rng.choice(["", "", "", "", *QUANTIFIERS])

    branches = range(rng.choice([1, 1, 1, 2]))
    return "|".join("".join(piece() for _ in range(rng.randrange(4))) for _ in branches)


def regular_expression(rng: Random) -> str:
    arguments = f"'{''.join(rng.choices('aaabbc é', k=rng.randrange(7)))}', '{pattern(rng)}'"
    return (
        f"SELECT regexp_match({arguments}), regexp_replace({arguments}, '<\\&>', 'g'), "
        f"regexp_split_to_array({arguments})"
    )


def number_format(rng: Random) -> str:
    def places(most: int) -> str:
        return "".join(rng.choices("9999900,G ", k=rng.randrange(most)))

    start = rng.choice(["", "", "FM"]) + rng.choice(["", "", "S", "MI", "SG", "PL", "L", '"a"'])
    fraction = rng.choice(["", f".{places(5)}9", f"D0{places(3)}", "V9"])
    end = rng.choice(["", "", "", "S", "MI", "PR", "th", "PL", "SG", "EEEE", " x"])
    number = (
        f"({rng.choice(['', '-'])}{rng.choice(NUMBERS)}){rng.choice(['', '::float8', '::int'])}"
    )
    return f"SELECT to_char({number}, '{start}{places(7)}9{fraction}{end}')"


def moment(rng: Random) -> str:
    day = f"{rng.choice([1, 44, 1999, 2000, 2024]):04}-{rng.randint(1, 12)}-{rng.randint(1, 28)}"
    time = f"{rng.choice([0, 9, 12, 23])}:{rng.randrange(60)}:{rng.uniform(0, 59):.6f}"
    return f"timestamptz '{day} {time}{rng.choice(['', '', '', ' BC'])}'"


def time_format(rng: Random) -> str:
    codes = [
        rng.choice(["", "", "", "FM", "TM"]) + code + rng.choice(["", "", "", "th"])
        for code in rng.sample(TIME_CODES, 4)
    ]
    return f"SELECT to_char({moment(rng)}, '{rng.choice([' ', '', '-']).join(codes)}')"


def time_read_back(rng: Random) -> str:
    codes = rng.choice(READABLE_FORMATS)
    form = rng.choice([" ", "/", '"T"', "  "]).join(rng.sample(codes, len(codes)))
    return f"SELECT to_timestamp(to_char({moment(rng)}, '{form}'), '{form}')"


def date_text(rng: Random) -> str:
    fields = [rng.choice(["1", "02", "08", "12"]) for _ in range(2)]
    fields.insert(rng.choice([0, 2]), rng.choice(["03", "11", "1999", "2024"]))
    if rng.random() < 0.3:
        fields[1] = rng.choice(["Jan", "february"])
    time = rng.choice(["", " 04:05", " 4:05:06.5 pm", " 040506", " 12:00 AM"])
    zone = rng.choice(["", " CET", " pdt", " -08", " +05:30", " America/Lima", " UTC+2", " BC"])
    style = (
        f"{rng.choice(['ISO', 'SQL', 'Postgres', 'German'])}, {rng.choice(['DMY', 'MDY', 'YMD'])}"
    )
    text = rng.choice("-/. ").join(fields) + time + zone
    return f"SET DateStyle = '{style}'; SELECT timestamptz '{text}', date '{text}'"


def interval_text(rng: Random) -> str:
    units = rng.sample(["years", "mons", "weeks", "days", "hours", "mins", "ms"], rng.randint(1, 4))
    text = " ".join(f"{rng.choice([0, 1, -1, 13, -45, 1.5])} {unit}" for unit in units)
    style = rng.choice(["postgres", "postgres_verbose", "sql_standard", "iso_8601"])
    return (
        f"SET IntervalStyle = {style}; SELECT i, i::text::interval, i * 0.3, justify_interval(i), "
        f"to_char(i, 'YYYY MM DD HH24 MI SS MS') FROM (SELECT interval '{text}') v (i)"
    )


def logarithm(rng: Random) -> str:
    x = f"{rng.uniform(0.1, rng.choice([1.1, 3, 1000])):.{rng.randint(1, 6)}f}"
    y = f"{rng.uniform(-3, 3):.{rng.randrange(3)}f}"
    return f"SELECT ln({x}), log({x}), log(2.5, {x}), exp({y} * 1.0), {x} ^ ({y})"


GENERATORS: list[Callable[[Random], str]] = [
    regular_expression,
    number_format,
    time_format,
    time_read_back,
    date_text,
    interval_text,
    logarithm,
]
