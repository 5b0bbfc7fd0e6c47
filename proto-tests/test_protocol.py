"""The order and content of messages, which are PostgreSQL's."""

import struct

import pytest

from graphs import plants
from raw import (
    FLUSH,
    GSS_REQUEST,
    SYNC,
    TLS_REQUEST,
    RawClient,
    bind,
    close,
    describe,
    execute,
    logged_in,
    message,
    packet,
    parse,
    query,
    startup,
    statement,
    string,
)

FIVE_ROWS = "UNWIND range(1, 5) AS n RETURN n"
ADD_OAK = "CREATE (:Plant {name: 'Oak'})"
ADD_ROSE_AGAIN = "CREATE (:Plant {name: 'Rose'})"


@pytest.fixture
def client(server, garden):
    client = logged_in(server.port)
    yield client
    client.close()


def test_start_up_refuses_encryption_and_reports_settings(server):
    client = RawClient(server.port)
    for request in (GSS_REQUEST, TLS_REQUEST):
        client.socket.sendall(packet(request))
        assert client.input.read(1) == b"N"
    answer = client.ask(startup(options=r"-c application_name=a\ b --TimeZone=Asia/Tokyo"))
    assert set(answer.kinds) == set("RKSZ")
    assert answer.settings["server_version"].startswith("16.")
    expected = {
        "application_name": "a b",
        "TimeZone": "Asia/Tokyo",
        "client_encoding": "UTF8",
        "integer_datetimes": "on",
        "standard_conforming_strings": "on",
    }
    assert expected.items() <= answer.settings.items()


def test_a_newer_protocol_is_negotiated_down(server):
    answer = RawClient(server.port).ask(startup(3 << 16 | 2, **{"_pq_.extra": "on"}))
    assert answer.messages[0] == ("v", struct.pack("!ii", 3 << 16, 1) + b"_pq_.extra\0")
    assert answer.status == "I"


def test_a_bad_start_up_is_fatal(server):
    for first, state in [
        (startup(database="nowhere"), "3D000"),
        (startup(user=""), "28000"),
        (startup(user="nobody", database="pergola"), "28000"),
        (startup(options="-x"), "22023"),
        (startup(client_encoding="KLINGON"), "22023"),
        (startup(2 << 16), "0A000"),
        (struct.pack("!i", 3), "08P01"),
        (b"GET ", "08P01"),
    ]:
        error = RawClient(server.port).ask(first).error
        assert (error["S"], error["C"]) == ("FATAL", state), first


def test_each_statement_of_a_query_is_answered(client):
    answer = client.ask(query(f"RETURN 1, NULL; {ADD_OAK}; ; {FIVE_ROWS}"))
    assert answer.kinds == "TDC" + "C" + "TDDDDDC" + "Z"
    assert answer.tags == ["SELECT 1", "INSERT 0 1", "SELECT 5"]
    assert answer.rows[0] == [b"1", None]
    assert client.ask(query(" /* nothing */ ;")).kinds == "IZ"
    assert client.ask(parse(""), bind(), describe("P"), execute(), SYNC).kinds == "12nIZ"


def test_a_query_is_one_transaction(client, garden):
    answer = client.ask(query(f"{ADD_OAK}; {ADD_ROSE_AGAIN}; RETURN 1"))
    assert (answer.kinds, answer.error["C"], answer.status) == ("CEZ", "23505", "I")
    assert client.ask(query(f"{ADD_OAK}; RETURN RETURN (")).kinds == "EZ"
    assert "Oak" not in plants(garden)
    assert client.ask(query(f"BEGIN; {ADD_OAK}; COMMIT; {ADD_ROSE_AGAIN}")).kinds == "CCCEZ"
    assert "Oak" in plants(garden)


def test_a_syntax_error_in_either_language_stops_the_whole_query(client, garden):
    for broken in [
        "MATCH (p RETURN p",
        "SELECT 1 +",
        "USE pergola SELECT (",
        "CREATE VIEW v AS TABLE",
    ]:
        answer = client.ask(query(f"{ADD_OAK}; COMMIT; {broken}"))
        assert (answer.kinds, answer.error["C"]) == ("EZ", "42601"), broken
    assert "Oak" not in plants(garden)
    for unsupported in ["LISTEN news", "SELECT 1 WHERE 1 BETWEEN SYMMETRIC 2 AND 0"]:
        answer = client.ask(query(f"RETURN 1; {unsupported}"))
        assert (answer.kinds, answer.error["C"]) == ("TDCEZ", "0A000"), unsupported


def test_a_write_whose_result_cannot_be_sent_is_rolled_back(server, client, garden):
    garden.execute("CREATE (:Plant {name: '桜'})")
    client.ask(query("SET client_encoding = 'LATIN1'"))
    cherry = f"{ADD_OAK} WITH 1 AS one MATCH (p:Plant) RETURN p.name"
    far_off = f"{ADD_OAK} RETURN to_timestamp(-9223372036854)"
    wide = f"{ADD_OAK} RETURN " + ", ".join(f"1 AS c{n}" for n in range(2**15))
    for messages, state in [
        (query(cherry), "22P05"),
        (statement(cherry) + SYNC, "22P05"),
        (query(f"SELECT * FROM cypher($${cherry}$$)"), "22P05"),
        (parse(far_off) + bind(results=[1]) + execute() + SYNC, "22008"),
        (query(wide), "54000"),
    ]:
        assert client.ask(messages).error["C"] == state
        assert "Oak" not in plants(garden)


def test_a_portal_in_cypher_reads_as_of_its_bind(client):
    client.ask(query("BEGIN"))
    count = "MATCH (p:Plant) RETURN count(*)"
    for name, text in [("a", count), ("b", f"USE pergola {count}")]:
        client.ask(parse(text), bind(portal=name), SYNC)
    client.ask(query(ADD_OAK))
    answer = client.ask(execute("a"), execute("b"), statement(count), SYNC)
    assert answer.rows == [[b"3"], [b"3"], [b"4"]]


def test_all_up_to_sync_is_one_transaction(client, garden):
    answer = client.ask(statement(ADD_OAK), statement(ADD_ROSE_AGAIN), statement("RETURN 1"), SYNC)
    assert (answer.kinds, answer.status) == ("12C12EZ", "I")
    assert client.ask(statement(ADD_OAK), FLUSH, until="C").kinds == "12C"
    assert "Oak" not in plants(garden)
    assert client.ask(SYNC).kinds == "Z"
    assert "Oak" in plants(garden)


def test_a_pipeline_goes_on_after_the_sync_that_follows_an_error(client):
    broken = statement("RETURN nothing") + query("RETURN 1") + SYNC
    assert client.ask(broken, statement("RETURN 2"), SYNC).kinds == "EZ"
    assert client.ask().rows == [[b"2"]]


def test_an_error_arrives_without_a_sync(client):
    assert client.ask(parse("RETURN ("), FLUSH, until="E").error["C"] == "42601"
    assert client.ask(SYNC).kinds == "Z"


def test_ready_for_query_follows_the_transaction(client):
    assert client.ask(query("BEGIN")).status == "T"
    assert client.ask(bind(statement="missing"), SYNC).status == "E"
    assert client.ask(statement("RETURN 1"), SYNC).error["C"] == "25P02"
    answer = client.ask(statement("COMMIT"), SYNC)
    assert (answer.tags, answer.status) == (["ROLLBACK"], "I")


def test_describe_infers_types_and_runs_nothing(client, garden):
    text = "CREATE (p:Plant {name: $1, height: $2}) RETURN p.height AS h"
    answer = client.ask(parse(text), describe("S"), SYNC)
    assert answer.kinds == "1tTZ"
    assert answer.bodies("t") == [struct.pack("!hII", 2, 25, 701)]
    assert answer.bodies("T") == [b"\0\1h\0" + struct.pack("!IhIhih", 0, 0, 701, 8, -1, 0)]
    assert client.ask(bind(b"Oak", b"20"), describe("P"), SYNC).kinds == "2TZ"
    assert client.ask(parse(ADD_OAK), describe("S"), SYNC).kinds == "1tnZ"
    assert "Oak" not in plants(garden)


def test_formats_are_chosen_value_by_value(client):
    values = bind(struct.pack("!h", 7), b"8", formats=[1, 0], results=[0, 1])
    answer = client.ask(parse("RETURN $1, $2", oids=[21, 23]), values, execute(), SYNC)
    assert answer.rows == [[b"7", struct.pack("!i", 8)]]


def test_portals_stop_at_a_row_limit_and_end_with_their_transaction(client):
    client.ask(query("BEGIN"))
    opened = parse(FIVE_ROWS) + bind(portal="a") + bind(portal="b")
    answer = client.ask(opened, execute("a", 2), execute("b", 5), SYNC)
    assert answer.kinds == "122" + "DDs" + "DDDDDs" + "Z"
    answer = client.ask(execute("a", 2), execute("a", 2), execute("b", 1), SYNC)
    assert answer.rows == [[b"3"], [b"4"], [b"5"]]
    assert answer.tags == ["SELECT 1", "SELECT 0"]
    client.ask(query("COMMIT; BEGIN"))
    assert client.ask(execute("a"), SYNC).error["C"] == "34000"


def test_a_portal_is_a_cursor(client):
    client.ask(query("BEGIN"))
    client.ask(parse(FIVE_ROWS), *(bind(portal=name) for name in "abc"), execute("a", 1), SYNC)
    answer = client.ask(query("SAVEPOINT s; MOVE 1 a; ROLLBACK TO s; FETCH ABSOLUTE 4 a"))
    assert (answer.rows, answer.tags[1]) == ([[b"4"]], "MOVE 1")
    answer = client.ask(execute("a"), SYNC)
    assert (answer.rows, answer.tags) == ([[b"5"]], ["SELECT 1"])
    answer = client.ask(parse("FETCH 2 b"), bind(), describe("P"), execute(), SYNC)
    assert (answer.kinds, answer.rows) == ("12TDDCZ", [[b"1"], [b"2"]])
    assert client.ask(query("CLOSE b; CLOSE c")).tags == ["CLOSE CURSOR"] * 2
    assert client.ask(execute("c"), SYNC).error["C"] == "34000"
    client.ask(query("ROLLBACK"))
    assert client.ask(query("FETCH a")).error["C"] == "34000"


def test_a_cursor_is_a_portal(client):
    client.ask(query(f"DECLARE c CURSOR WITH HOLD FOR {FIVE_ROWS}"))
    answer = client.ask(describe("P", "c"), execute("c", 2), SYNC)
    assert (answer.kinds, answer.rows) == ("TDDsZ", [[b"1"], [b"2"]])
    assert client.ask(query("FETCH c")).rows == [[b"3"]]
    assert client.ask(parse(FIVE_ROWS), bind(portal="c"), SYNC).error["C"] == "42P03"
    assert client.ask(execute("c"), close("P", "c"), SYNC).tags == ["SELECT 2"]
    assert client.ask(query("FETCH c")).error["C"] == "34000"


def test_a_portal_writes_once(client, garden):
    answer = client.ask(statement(ADD_OAK), execute(), SYNC)
    assert (answer.kinds, answer.error["C"]) == ("12CEZ", "55000")


def test_named_statements_live_until_closed_or_deallocated(client):
    run = bind(statement="s") + execute() + SYNC
    for forget in [close("S", "s") + SYNC, query("DEALLOCATE s"), query("DISCARD ALL")]:
        assert client.ask(parse("RETURN 1", "s"), SYNC).kinds == "1Z"
        assert client.ask(parse("RETURN 2", "s"), SYNC).error["C"] == "42P05"
        assert client.ask(run).rows == [[b"1"]]
        assert "E" not in client.ask(forget).kinds
        assert client.ask(run).error["C"] == "26000"


def test_a_prepared_statement_follows_ddl(client, garden):
    run = bind(statement="s") + execute() + SYNC
    client.ask(parse("MATCH (i:Insect {id: 1}) RETURN i.*", "s"), SYNC)
    garden.execute("ALTER TABLE Plant ADD hardy BOOL")
    assert client.ask(run).rows == [[b"1", b"Bee"]]
    garden.execute("ALTER TABLE Insect ADD legs INT64 DEFAULT 6")
    error = client.ask(run).error
    assert (error["C"], error["R"]) == ("0A000", "RevalidateCachedQuery")
    assert client.ask(describe("S", "s"), run).rows == [[b"1", b"Bee", b"6"]]


def test_a_bad_message_is_an_error_that_the_connection_survives(client):
    one = parse("RETURN $1 + 1", oids=[20])
    for messages, state in [
        (parse("RETURN 1; RETURN 2"), "42601"),
        (parse("RETURN $1", oids=[999999]), "0A000"),
        (one + bind(), "08P01"),
        (one + bind(b"1", formats=[0, 0]), "08P01"),
        (one + bind(b"1", results=[0, 0]), "08P01"),
        (one + bind(b"1", formats=[2]), "22023"),
        (one + bind(b"one"), "22P02"),
        (one + bind(b"\xff"), "22021"),
        (one + bind(b"\1", formats=[1]), "22P03"),
        (one + bind(b"1", portal="p") * 2, "42P03"),
        (describe("P", "missing"), "34000"),
        (describe("X"), "08P01"),
        (message("P", b"no end"), "08P01"),
        (message("B", b"\0\0\0\0\0\1\x7f\xff\xff\xff"), "08P01"),
        (message("E", b"\0"), "08P01"),
    ]:
        answer = client.ask(messages, SYNC)
        assert (answer.error["C"], answer.status) == (state, "I"), messages
    assert client.ask(query(b"RETURN '\xff'")).error["C"] == "22021"
    assert client.ask(message("F", bytes(10))).error["C"] == "0A000"


def test_a_broken_frame_ends_only_its_connection(server, db):
    for frame, state in [
        (message("?"), "08P01"),
        (b"Q" + struct.pack("!i", 3), "08P01"),
        (b"Q" + struct.pack("!i", 2**31 - 1), "54000"),
    ]:
        answer = logged_in(server.port).ask(frame)
        assert (answer.kinds, answer.error["S"], answer.error["C"]) == ("E", "FATAL", state)
    half = logged_in(server.port)
    half.socket.sendall(query("RETURN 1")[:8])
    assert db.execute("RETURN 1").fetchall() == [(1,)]


def test_an_error_has_a_position_in_characters_and_a_hint(client):
    text = "RETURN '日本語'; MATCH (p:Plnat) RETURN p"
    error = client.ask(query(text)).error
    assert (error["C"], int(error["P"])) == ("42P01", text.index("Plnat") + 1)
    assert "Plant" in error["H"]


def test_a_changed_setting_is_reported_and_so_is_its_rollback(client):
    changed = client.ask(query("BEGIN; SET TimeZone = 'europe/oslo'"))
    assert changed.settings == {"TimeZone": "Europe/Oslo"}
    assert client.ask(query("ROLLBACK")).settings == {"TimeZone": "UTC"}


def test_text_is_converted_to_and_from_the_clients_encoding(server, garden):
    client = logged_in(server.port, client_encoding="WIN1252")
    answer = client.ask(query("CREATE (p:Plant {name: 'é€'}) RETURN p.name AS é".encode("cp1252")))
    assert answer.rows == [[b"\xe9\x80"]]
    assert answer.bodies("T")[0].startswith(b"\0\1\xe9\0")
    assert "é€" in plants(garden)
    garden.execute("CREATE (:Plant {name: '桜'})")
    assert client.ask(query("MATCH (p:Plant) RETURN p.name")).error["C"] == "22P05"


def test_copy_in_takes_data_in_any_pieces(server, garden):
    client = logged_in(server.port, client_encoding="SJIS")
    assert client.ask(query("COPY Plant FROM STDIN"), until="G").bodies("G")[0][:3] == b"\0\0\2"
    # The second byte of this character is a backslash.
    pieces = [message("d", bytes([byte])) for byte in "表\t1\nAsh\t\\N\n".encode("sjis")]
    assert client.ask(*pieces, message("c")).tags == ["COPY 2"]
    assert {"表", "Ash"} <= set(plants(garden))


def test_a_copy_that_fails_loads_nothing_and_is_answered_once(client, garden):
    row = message("d", b"Oak\t20\n")
    for ending, state in [
        (message("f", string("changed my mind")), "57014"),
        (message("d", b"Elm\ttall\n") + row + message("c"), "22"),
    ]:
        client.ask(statement("COPY Plant FROM STDIN"), SYNC, until="G")
        assert client.ask(row, ending, SYNC).error["C"].startswith(state)
        assert client.ask(query("RETURN 1")).kinds == "TDCZ"
    assert "Oak" not in plants(garden)


def test_copy_out_sends_a_message_a_row(client):
    answer = client.ask(query("COPY (UNWIND [1, 2] AS n RETURN n, 'a b') TO STDOUT"))
    assert (answer.kinds, answer.tags) == ("HddcCZ", ["COPY 2"])
    assert answer.bodies("d") == [b"1\ta b\n", b"2\ta b\n"]
