"""Settings hold wherever a value comes in or goes out, however they were set."""

from datetime import date

import psycopg
import pytest

from graphs import column


@pytest.fixture
def diary(db):
    db.execute("""CREATE NODE TABLE Entry (id INT64 PRIMARY KEY, day DATE,
        weight FLOAT, readings DOUBLE[], seen TIMESTAMP_TZ[])""")
    return db


def days(db):
    return column(db, "SELECT to_char(day, 'YYYY-MM-DD') FROM entry ORDER BY id")


def copy_in(db, statement, text):
    with db.cursor().copy(statement) as copy:
        copy.write(text)


def test_the_order_of_dates_holds_for_every_way_in(server, diary):
    db = server.connect(options="-c DateStyle=DMY")
    assert db.info.parameter_status("DateStyle") == "ISO, DMY"
    db.execute("INSERT INTO entry (id, day) VALUES (1, '03/04/2024')")
    db.execute("INSERT INTO entry (id, day) VALUES (2, %s)", ["03/04/2024"])
    db.execute("CREATE (:Entry {id: 3, day: %s})", ["03/04/2024"])
    copy_in(db, "COPY entry (id, day) FROM STDIN", "4\t03/04/2024\n")
    copy_in(db, "COPY entry (id, day) FROM STDIN (FORMAT csv)", "5,03/04/24\n")
    (server.files / "days.csv").write_text("6,03/04/2024\n")
    db.execute("COPY entry (id, day) FROM 'days.csv'")
    assert days(db) == ["2024-04-03"] * 6


def test_the_default_order_settles_a_stream_but_not_a_file(server, diary):
    copy_in(diary, "COPY entry (id, day) FROM STDIN (FORMAT csv)", "1,03/04/2024\n")
    (server.files / "days.csv").write_text("2,03/04/2024\n")
    with pytest.raises(psycopg.errors.InvalidDatetimeFormat, match="DATE_ORDER"):
        diary.execute("COPY entry (id, day) FROM 'days.csv'")
    assert days(diary) == ["2024-03-04"]


@pytest.mark.parametrize(
    ("setting", "query", "before", "after"),
    [
        ("DateStyle = DMY", "SELECT '03/04/2024'::date", date(2024, 3, 4), date(2024, 4, 3)),
        ("DateStyle = SQL", "SELECT date '2024-04-03'::text", "2024-04-03", "04/03/2024"),
        ("IntervalStyle = iso_8601", "SELECT interval '1 day'::text", "1 day", "P1D"),
        ("extra_float_digits = -13", "SELECT 0.256::float8::text", "0.256", "0.26"),
        ("bytea_output = escape", "SELECT 'a'::bytea::text", r"\x61", "a"),
        ("array_nulls = off", "SELECT '{NULL}'::text[]", [None], ["NULL"]),
        ("transform_null_equals = on", "SELECT 1 = NULL", None, False),
        ("search_path = pg_catalog", "SELECT current_schema()", "public", "pg_catalog"),
        ("lc_monetary = 'en_US.UTF-8'", "SELECT to_char(5, 'FML9')", " 5", "$5"),
    ],
)
def test_a_kept_plan_follows_the_settings(server, db, setting, query, before, after):
    other = server.connect()
    other.execute(f"SET {setting}")
    answers = [session.execute(query, prepare=True).fetchone()[0] for session in [db, other, db]]
    assert answers == [before, after, before]
    db.execute(f"SET {setting}")
    assert db.execute(query, prepare=True).fetchone() == (after,)


def test_a_style_of_output_changes_nothing_that_is_stored(diary):
    diary.execute(
        "SET extra_float_digits = -13; SET DateStyle = SQL; SET TimeZone = 'Asia/Kolkata'"
    )
    diary.execute(
        "INSERT INTO entry VALUES (1, '2024-04-03', 0.125, '{0.256}', '{2024-04-03 10:00Z}')"
    )
    with diary.cursor().copy("COPY entry TO STDOUT") as copy:
        assert b"".join(copy) == b'1\t04/03/2024\t0.1\t{0.26}\t{"04/03/2024 15:30:00 IST"}\n'
    diary.execute("RESET ALL")
    stored = '(1,2024-04-03,0.125,{0.256},"{""2024-04-03 10:00:00+00""}")'
    assert column(diary, "SELECT entry::text FROM entry") == [stored]


def test_a_view_means_the_same_in_every_session(diary):
    diary.execute("CREATE VIEW early AS SELECT date '03/04/2024' AS day, count(*) FROM entry")
    diary.execute("SET DateStyle = DMY; SET search_path = ''")
    assert diary.execute("SELECT * FROM public.early").fetchall() == [(date(2024, 3, 4), 0)]
    with diary.cursor().copy("COPY early TO STDOUT") as copy:
        assert b"".join(copy) == b"2024-03-04\t0\n"
    with pytest.raises(psycopg.errors.InvalidDatetimeFormat, match="year first"):
        diary.execute("CREATE VIEW late AS SELECT date '03/04/2024' AS day")


def test_an_unknown_locale_is_refused_where_it_matters(db):
    db.execute("SET lc_time = 'de_DE'; SET lc_numeric = 'de_DE'; SET lc_monetary = 'de_DE'")
    plain = "SELECT to_char(1.5, 'FM9.9') || to_char(date '2024-05-01', ' Mon')"
    assert column(db, plain) == ["1.5 May"]
    for call in ["to_char(1.5, '9D9')", "to_number('1', 'L9')", "to_char(now(), 'TMMonth')"]:
        with pytest.raises(psycopg.errors.FeatureNotSupported, match="de_DE"):
            db.execute(f"SELECT {call}")


def test_backslashes_without_standard_strings_are_postgresqls(db):
    db.execute("SET standard_conforming_strings = off")
    assert db.execute(r"SELECT '\101\x42\u0043\a\Z\'x''\\'").fetchone() == ("ABCaZ'x'\\",)
