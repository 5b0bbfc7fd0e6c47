"""Parquet and Arrow: each type arrives whole or is refused, and so does each file."""

import io
import struct
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from test_text_files import check, outcome, write

WIDE = Decimal("123456789012345678901234.5678")
NANOS = 1_600_000_000_123_456_789


def parquet(table, **options):
    sink = io.BytesIO()
    pq.write_table(table, sink, **options)
    return sink.getvalue()


def ipc(*batches, new=pa.ipc.new_file, **options):
    sink = io.BytesIO()
    with new(sink, batches[0].schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        for batch in batches:
            writer.write(batch)
    return sink.getvalue()


def reader(server, db, encode):
    def read(array, ty):
        write(server, "f", encode(pa.table({"v": array})))
        headers = f"WITH HEADERS (v {ty})" if ty else ""
        rows = outcome(db, f"LOAD {headers} FROM 'f' RETURN v")
        return rows if isinstance(rows, str) else [value for (value,) in rows]

    return read


@pytest.mark.parametrize("encode", [parquet, ipc])
def test_no_value_wraps_or_is_garbled(server, db, encode):
    midnight = datetime(2024, 3, 1, tzinfo=ZoneInfo("Asia/Tokyo"))
    parts = pa.struct([("months", pa.int32()), ("days", pa.int32()), ("micros", pa.int64())])
    span = {"months": 1, "days": 2, "micros": 3}
    cases = [
        (pa.array([WIDE, None], pa.decimal256(50, 4)), "", [WIDE, None]),
        (pa.array([-WIDE], pa.decimal256(76, 38)), "DECIMAL(38, 4)", [-WIDE]),
        (pa.array([WIDE], pa.decimal256(50, 4)), "STRING", [str(WIDE)]),
        (pa.array([[WIDE]], pa.large_list(pa.decimal256(50, 4))), "", [[WIDE]]),
        (pa.array([Decimal("1e-30")], pa.decimal256(76, 38)), "", "would lose"),
        (pa.array([2**127], pa.decimal256(39, 0)), "INT128", "not within INT128"),
        (pa.array([2**128], pa.decimal256(40, 0)), "", "not within UINT128"),
        (pa.array([-5], pa.decimal256(40, 0)), "INT64", [-5]),
        (pa.array([Decimal("1.25")], pa.decimal32(3, 2)), "", [Decimal("1.25")]),
        (pa.array([Decimal("1.25")]), "INT64", "would lose digits"),
        (pa.array([3.0, None]), "INT8", [3, None]),
        (pa.array([[1.0, 2.5]]), "INT64[]", "2.5 would lose digits"),
        (pa.array([1e300]), "FLOAT", "not within FLOAT"),
        (pa.array([0.1]), "FLOAT", [0.1]),
        (pa.array([0.123456789]), "STRING", ["0.123456789"]),
        (pa.array([2**64 - 1], pa.uint64()), "INT64", "not within INT64"),
        (pa.array(["é".encode()]), "STRING", ["é"]),
        (pa.array([b"\xff"]), "STRING", "not UTF-8"),
        (pa.array([b"sixteen bytes..."], pa.binary(16)), "BLOB", [b"sixteen bytes..."]),
        (pa.array(["03/04/24"]), "DATE", "four digits"),
        (pa.array([midnight]), "DATE", [date(2024, 3, 1)]),
        (pa.array([midnight]), "", [midnight.astimezone(UTC)]),
        (pa.array([2**31 - 1], pa.date32()), "", "infinity"),
        (pa.array([2**63 - 1], pa.timestamp("us")), "", "infinity"),
        (pa.array([-86_400_000], pa.date64()), "", [date(1969, 12, 31)]),
        (pa.array([-90], pa.duration("s")), "", [timedelta(seconds=-90)]),
        (pa.array([time(1, 2, 3)]), "", ["01:02:03"]),
        (pa.array([span], parts), "STRUCT(months INT64, days INT64, micros INT64)", [span]),
        (pa.array([[1, 2]], pa.list_(pa.int8(), 2)), "DOUBLE[2]", [[1.0, 2.0]]),
        (
            pa.array([[("a", 1.0)]], pa.map_(pa.string(), pa.float64())),
            "MAP(STRING, INT8)",
            [{"a": 1}],
        ),
        (pa.array(["1", None, "1"]).dictionary_encode(), "INT8", [1, None, 1]),
    ]
    check(cases, reader(server, db, encode))


def test_layouts_that_only_arrow_has(server, db):
    long = "longer than twelve bytes"
    runs = pa.RunEndEncodedArray.from_arrays([2, 3], ["a", None])
    union = pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])])
    too_long = pa.array([Decimal("12345.6")]).view(pa.decimal128(2, 1))
    cases = [
        (pa.array([long, None], pa.string_view()), "", [long, None]),
        (pa.array([[1], None, [2, 3]], pa.list_view(pa.int64())), "", [[1], None, [2, 3]]),
        (runs, "", ["a", "a", None]),
        (pa.array([Decimal(1200)], pa.decimal128(2, -2)), "", [1200]),
        (pa.array([Decimal(12)]).view(pa.decimal128(2, 5)), "", [Decimal("0.00012")]),
        (too_long, "", "more digits"),
        (pa.array([86_400_000 * 2**32], pa.date64()), "", "not within DATE"),
        (union, "", "Union"),
    ]
    for compression in [None, "lz4", "zstd"]:
        check(cases, reader(server, db, lambda table, way=compression: ipc(table, compression=way)))


@pytest.mark.parametrize("use_dictionary", [False, True])
def test_sparks_timestamps_have_all_years(server, db, use_dictionary):
    moments = [datetime(1, 1, 1), None, datetime(9999, 12, 31, 23, 59, 59, 999999)]
    cases = [
        (pa.array(moments), "", moments),
        (pa.array([moments]), "TIMESTAMP[]", [moments]),
        (pa.array(moments), "TIMESTAMP_NS", "not within TIMESTAMP_NS"),
        (
            pa.array([NANOS], pa.timestamp("ns")),
            "TIMESTAMP",
            [datetime(2020, 9, 13, 12, 26, 40, 123456)],
        ),
    ]
    options = {"use_deprecated_int96_timestamps": True, "use_dictionary": use_dictionary}
    check(cases, reader(server, db, lambda table: parquet(table, **options)))
    db.execute("COPY (LOAD FROM 'f' RETURN v) TO 'out.parquet'")
    assert pq.read_table(server.files / "out.parquet")["v"][0].value == NANOS


@pytest.mark.parametrize("format", ["csv", "text", "json", "parquet", "arrow"])
def test_nanoseconds_go_out_and_come_back(server, db, format):
    moment = pa.timestamp("ns", "Europe/Oslo")
    columns = {
        "at": pa.array([NANOS, -1], moment),
        "ats": pa.array([[NANOS], [-1]], pa.list_(moment)),
    }
    write(server, "in.parquet", parquet(pa.table(columns)))
    for table in "AB":
        db.execute(f"CREATE NODE TABLE {table} (at TIMESTAMP_NS PRIMARY KEY, ats TIMESTAMP_NS[])")
    db.execute(f"COPY A FROM 'in.parquet'; COPY A TO 'between' (FORMAT {format})")
    db.execute(f"COPY B FROM 'between' (FORMAT {format}); COPY B TO 'out.parquet'")
    table = pq.read_table(server.files / "out.parquet")
    assert table["at"].cast(pa.int64()).to_pylist() == [NANOS, -1]
    assert table["ats"].cast(pa.list_(pa.int64())).to_pylist() == [[NANOS], [-1]]


def test_times_and_equal_names_are_written_for_other_readers(server, db):
    query = "SELECT '10:30'::time AS t, 1 AS t"
    db.execute(f"COPY ({query}) TO 'f.arrows'; COPY ({query}) TO 'f.json'")
    table = pa.ipc.open_stream((server.files / "f.arrows").read_bytes()).read_all()
    assert table.to_pylist() == [{"t": time(10, 30), "t_1": 1}]
    assert (server.files / "f.json").read_text() == '{"t": "10:30:00", "t_1": 1}\n'


def batch(*numbers):
    return pa.record_batch({"v": pa.array(numbers, pa.int64())})


def test_an_arrow_file_loads_whole_or_not_at_all(server, db):
    def read(content):
        write(server, "f.arrow", content)
        return outcome(db, "LOAD FROM 'f.arrow' RETURN v")

    batches, rows = [batch(), batch(1), batch(), batch(2), batch()], [(1,), (2,)]
    file, stream = ipc(*batches), ipc(*batches, new=pa.ipc.new_stream)
    assert read(file) == read(stream) == rows
    for length in range(8, len(file), 8):
        assert "cut short" in read(file[:length])
    # Polars does not frame the schema that follows the magic word.
    assert read(file[:8] + struct.pack("<Q", 4) + file[16:]) == rows
    assert "data follows" in read(stream + stream)
    warnings = []
    db.add_notice_handler(lambda notice: warnings.append(notice.message_primary))
    assert read(stream[:-8]) == rows
    assert warnings == ["f.arrow: the Arrow stream has no end marker, and may be cut short"]


def test_a_damaged_page_is_noticed_by_its_checksum(server, db):
    options = {"compression": "none", "write_page_checksum": True, "write_statistics": False}
    content = parquet(pa.table({"v": ["wisteria"]}), **options)
    write(server, "f.parquet", content.replace(b"wisteria", b"hysteria"))
    with pytest.raises(psycopg.errors.BadCopyFileFormat, match="checksum"):
        db.execute("LOAD FROM 'f.parquet' RETURN v")


def test_names_decide_where_columns_go(server, db):
    db.execute("CREATE NODE TABLE Spot (id INT64 PRIMARY KEY, lat DOUBLE, lon DOUBLE)")

    def copy(columns):
        # The signature counts for more than the name.
        write(server, "f.csv", parquet(pa.table(columns)))
        return outcome(db, "COPY Spot FROM 'f.csv'", "SELECT * FROM Spot")

    cases = [
        ({"lon": [1.5], "lat": [2.5], "id": [7], "__index_level_0__": [0]}, [(7, 2.5, 1.5)]),
        ({"node": [7], "lon": [1.5], "lat": [2.5]}, [(7, 2.5, 1.5)]),
        ({"id": [7], "lon": [1.5], "north": [2.5]}, "is ambiguous"),
    ]
    check(cases, copy)


def test_a_later_file_is_not_rounded_to_the_first(server, db):
    write(server, "1.parquet", parquet(pa.table({"v": pa.array([0], pa.timestamp("ms"))})))
    write(server, "2.parquet", parquet(pa.table({"v": pa.array([1], pa.timestamp("us"))})))
    assert "2.parquet, row 1" in outcome(db, "LOAD FROM '*.parquet' RETURN v")
