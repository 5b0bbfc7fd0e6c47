"""CSV and JSON as people have them. Each file loads rightly, or is refused for its cause."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from datetime import date, datetime
from decimal import Decimal

import psycopg
import pytest

TABLES = """
    CREATE NODE TABLE Word (id STRING PRIMARY KEY, name STRING);
    CREATE NODE TABLE Tag (tag STRING PRIMARY KEY);
    CREATE NODE TABLE Aged (name STRING PRIMARY KEY, age INT64);
    CREATE NODE TABLE Spot (id INT64 PRIMARY KEY, lat DOUBLE, lon DOUBLE);
    CREATE NODE TABLE Note (n SERIAL PRIMARY KEY, head STRING, body STRING);
    CREATE NODE TABLE Bee (id INT64 PRIMARY KEY);
    CREATE NODE TABLE Hive (id INT64 PRIMARY KEY);
    CREATE NODE TABLE Stop (code STRING PRIMARY KEY);
    UNWIND range(1, 5) AS i CREATE (:Bee {id: i}), (:Hive {id: i});
    UNWIND ['TO', 'NZ', 'WS', 'start', 'end'] AS code CREATE (:Stop {code: code});
    CREATE REL TABLE Link (FROM Bee TO Bee);
    CREATE REL TABLE Heavy (FROM Bee TO Bee, weight DOUBLE);
    CREATE REL TABLE Lives (FROM Bee TO Hive);
    CREATE REL TABLE Sails (FROM Stop TO Stop);
    CREATE REL TABLE Served (FROM Stop TO Stop, since STRING, until STRING)
"""
CHAIN = [(1, 2), (2, 3)]
SPOT = [(7, 50.5, 10.5)]
SAILS = [("NZ", "WS"), ("TO", "NZ")]


def write(server, name, content):
    path = server.files / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


def outcome(db, *statements):
    """The last statement's rows or the error's text. Nothing is kept."""
    try:
        with db.transaction(force_rollback=True):
            return [db.execute(statement) for statement in statements][-1].fetchall()
    except psycopg.Error as error:
        return f"{error.diag.message_primary} / {error.diag.message_hint}"


def check(cases, load):
    """A string stands for a part of an error."""
    wrong = []
    for *given, right in cases:
        found = load(*given)
        is_refusal = isinstance(found, str) and isinstance(right, str)
        if not (right in found if is_refusal else found == right):
            wrong.append(f"{str(given)[:200]}: {str(found)[:300]}")
    assert not wrong, "\n".join(wrong)


@pytest.fixture
def copy(server, db):
    db.execute(TABLES)

    def load(into, content, options="", name="f.txt"):
        write(server, name, content)
        table = into.split("(")[0]
        rows = outcome(db, f"COPY {into} FROM '{name}' {options}", f"SELECT * FROM {table}")
        return rows if isinstance(rows, str) else sorted(rows, key=str)

    return load


@pytest.fixture
def load(server, db):
    def read(content, rest="RETURN *", name="f.txt"):
        write(server, name, content)
        return outcome(db, f"LOAD FROM '{name}' {rest}")

    return read


def test_copy_tells_a_header_from_data(copy):
    cases = [
        ("Word", "Id,Title\nelm,Elm tree\n", [("elm", "Elm tree")]),
        ("Word", "id,sobriquet\nelm,Old Elm\n", [("elm", "Old Elm")]),
        ("Word", "code,country\nFR,France\n", [("FR", "France")]),
        ("Word", "treeId:ID,latin\nelm,ulmus\n", [("elm", "ulmus")]),
        ("Word", "ID,Indonesia\nFR,France\n", [("FR", "France"), ("ID", "Indonesia")]),
        ("Word", "Ann,author\nBo,singer\n", [("Ann", "author"), ("Bo", "singer")]),
        ("Word", "user1,item1\nuser2,item2\n", [("user1", "item1"), ("user2", "item2")]),
        ("Word", "Kansas City,Cook County\n", [("Kansas City", "Cook County")]),
        ("Word", "baum,ort\nElm,Oslo\nOak,Rome\n", "HEADER=true"),
        ("Word", "baum,ort\nElm,Oslo\n", "(HEADER=true)", [("Elm", "Oslo")]),
        ("Word", "code,country\nFR,France\n", "(SKIP=1)", [("FR", "France")]),
        ("Word", "id,name\na,b\nid,name\nc,d\n", "line 3: the row repeats the header"),
        ("Word", "user,User\nadmin,Administrator\n", "HEADER=false"),
        ("Word", "item1,Book\nitem2,Pen\n", [("item1", "Book"), ("item2", "Pen")]),
        ("Word", "p1,Pet Name\np2,Other\n", [("p1", "Pet Name"), ("p2", "Other")]),
        ("Word", "Book,Paper\nPen,Ink\n", "HEADER=false"),
        ("Word", "Student,School\nAnn Lee,Eton\n", [("Ann Lee", "Eton")]),
        ("Word", "parent,child\nann,bo\n", [("ann", "bo")]),
        ("Word", "slug,headline\nelms,Elms return\n", [("elms", "Elms return")]),
        ("Aged", "country,2020\nPeru,3\n", [("Peru", 3)]),
        ("Aged", "Book,2000\nPen,3\n", [("Book", 2000), ("Pen", 3)]),
        ("Aged", "column,missing\nage,3\n", [("age", 3)]),
        ("Aged", "Ann,unknown\nBo,3\n", "NULL_STRINGS"),
        ("Tag", "city\nRome\nOslo\n", "HEADER=true"),
        ("Tag", "TAG\nELM\nOAK\n", "HEADER=false"),
        ("Tag", "tag;uses\nelm;3\n", [("elm",)]),
        ("Aged", "Ann,N/A\nBo,5\n", "NULL_STRINGS"),
        ("Aged", "Ann,old\nBo,5\n", "HEADER=false"),
        ("Aged", "ann@example.org,old\nbo@example.org,5\n", 'cannot convert "old"'),
        ("Aged", "Wer,pH\nBo,5\n", [("Bo", 5)]),
        ("Aged", "Wer,Alter\nBo,5\n", [("Bo", 5)]),
        ("Sails", "TO,NZ\nNZ,WS\n", SAILS),
        ("Sails", "from,whither\nTO,NZ\nNZ,WS\n", SAILS),
        ("Sails", "port1,port2\nTO,NZ\n", "HEADER=true"),
        ("Sails", "TO,XX\nNZ,WS\n", 'no code "XX"'),
        ("Sails", "start,end\nTO,NZ\n", "HEADER=false"),
        ("Sails", "start,end\n", "(HEADER=false)", [("start", "end")]),
    ]
    check(cases, copy)


def test_load_from_tells_a_header_from_data(load):
    cases = [
        ("src,dst\nelm,oak\n", "RETURN src", [("elm",)]),
        ("name\nElm\n", "RETURN name", [("Elm",)]),
        ("Name,Habitat\nElm,Park\n", "RETURN Habitat", [("Park",)]),
        (":START_ID,bond,:END_ID\nelm,x,oak\n", "RETURN bond", [("x",)]),
        ("region,2022,2023\nnorth-east,1,2\n", "RETURN `2023`", [(2,)]),
        ("Elm,shades,Fern\n", [("Elm", "shades", "Fern")]),
        ("name,Elm\ncity,Oslo\n", [("name", "Elm"), ("city", "Oslo")]),
        ("1,Elm,N/A\n2,Oak,5\n", [(1, "Elm", "N/A"), (2, "Oak", "5")]),
        ("01234,Elm\n12345,Oak\n", [("01234", "Elm"), ("12345", "Oak")]),
        ("nummer,Wer\n1,Ada\n", "RETURN Wer", [("Ada",)]),
        ("x,y,2020\n1,2,3\n4,5,6\n", "RETURN `2020`", [(3,), (6,)]),
        ("x,inf\n1,2\n", "RETURN inf", [(2,)]),
        ("Country,2010,2020\nPeru,3,4\n", "RETURN `2010`", [(3,)]),
        ("column,missing\nage,3\n", "RETURN missing", [(3,)]),
        ("A1,5\n2,6\n", "HEADER=true"),
    ]
    check(cases, load)


def test_names_decide_where_columns_go(copy):
    cases = [
        ("Spot", "node,lon,lat\n7,10.5,50.5\n", SPOT),
        ("Spot", ",lon,note,id,lat\n0,10.5,x,7,50.5\n", SPOT),
        ("Spot", "s.lon,s.lat,s.id\n10.5,50.5,7\n", SPOT),
        ("Spot", "lon,lat,spot:ID\n10.5,50.5,7\n", SPOT),
        ("Spot", "id,y,x\n7,50.5,10.5\n", SPOT),
        ("Spot", "id,lon,north\n7,10.5,50.5\n", "MATCH_BY='position'"),
        ("Spot", "id,longitude,latitude\n7,10.5,50.5\n", "is ambiguous"),
        ("Spot(id, lon, lat)", "id,longitude,latitude\n7,10.5,50.5\n", SPOT),
        ("Spot", "id,lon,north\n7,50.5,10.5\n", "(MATCH_BY='position')", SPOT),
        ("Spot(id, lat, lon)", "id,lon,lat\n7,10.5,50.5\n", "MATCH_BY='name'"),
        ("Spot(id, lat, lon)", "id,lon,lat\n7,10.5,50.5\n", "(MATCH_BY='name')", SPOT),
        ("Spot(id)", "lat,id\n1.5,7\n", [(7, None, None)]),
        ("Spot", "7,50.5,10.5\n", "(MATCH_BY='name')", "needs a header"),
        ("Word", "id,name:en,name:de\na,b,c\n", "more than one column"),
        ("Word(name, id)", "id,code\nElm,elm\n", "(HEADER)", [("elm", "Elm")]),
        ("Link", "Target,Source,Type,Id\n2,1,Directed,9\n", [(1, 2)]),
        ("Link", "to_bee,from_bee\n2,1\n", [(1, 2)]),
        ("Link", "start_id,start_vertex_type,end_id,end_vertex_type\n1,Bee,2,Bee\n", [(1, 2)]),
        ("Link", "id,a,b\n3,1,2\n", "expected 2 columns"),
        ("Link(_to, _from)", "from,to\n1,2\n", [(2, 1)]),
        ("Heavy", "target,source,w\n2,1,3\n", [(1, 2, 3.0)]),
        ("Heavy", "id,source,target\n3,1,2\n", "is ambiguous"),
        ("Heavy", "id,src,tgt\n3,1,2\n", "is ambiguous"),
        ("Heavy", "id,from_bee,to_bee\n3,1,2\n", "is ambiguous"),
        ("Heavy", "edge_id,node1,node2\n3,1,2\n", "is ambiguous"),
        ("Heavy", "id,node1,node2,weight\n3,1,2,4\n", [(1, 2, 4.0)]),
        ("Lives", "hive_id,bee_id\n2,1\n", [(1, 2)]),
        ("Served", "a,b,from,to\nTO,NZ,May,June\n", [("TO", "NZ", "May", "June")]),
    ]
    check(cases, copy)


def test_declared_columns_are_matched_by_name_too(server, db):
    write(server, "f.csv", "lon,lat\n10.5,50.5\n")
    statement = "LOAD WITH HEADERS (lat DOUBLE, lon DOUBLE) FROM 'f.csv' RETURN lat"
    assert outcome(db, statement) == [(50.5,)]


def test_edge_lists_load_with_their_comments(copy, load):
    market = "%%MatrixMarket matrix coordinate real general\n% made up\n3 3 2\n1 2 0.5\n"
    cases = [
        ("Link", "1 2\n2 3", CHAIN),
        ("Link", "  1   2 \r\n\r\n  2\t3\r\n", CHAIN),
        ("Link", "% asym unweighted\n% 2 3 3\n1 2 \n2 3 \n", CHAIN),
        ("Link", '#Nodes: 3\n#\n1,2\n# the,"rest\n2,3\n', CHAIN),
        ("Link", "# A graph\n# target source\n2 1\n3 2\n", CHAIN),
        ("Link", "# target network\n1 2\n2 3\n", CHAIN),
        ("Link", "# A graph\n# ToNodeId\tFromNodeId\n2\t1\n3\t2\n", CHAIN),
        ("Link", "# one, two\nsource,target\n1,2\n2,3\n", CHAIN),
        ("Link", "# No edges\n", []),
        ("Link", "#N/A,2\n2,3\n", "line 1"),
        ("Link", "% bip\n1 2 1 99\n2 3 1 99\n", "found 4"),
        ("Link", ";a\n1,2\n;b\n2,3\n", "(COMMENT=';')", CHAIN),
        ("Heavy", "% posweighted\n1 2\t0.5\n", [(1, 2, 0.5)]),
        ("Heavy", market + "2 3 4\n", [(1, 2, 0.5), (2, 3, 4.0)]),
        ("Heavy", market, "declares 2 entries, but 1 follow"),
        ("Sails", "# Ferries of the Pacific\nTO NZ\nNZ WS\n", SAILS),
        ("Spot", "# id,lon,lat\n7,10.5,\n", [(7, None, 10.5)]),
        ("Sails", "% sym unweighted\nTO NZ\nNZ WS\n", SAILS),
        ("Sails", "# Pacific, mostly\nTO,NZ\nNZ,WS\n", SAILS),
        ("Link", "1,2\n# the end\n", "COMMENT='#'"),
        ("Link", "1 2 {}\n", "NetworkX"),
        ("Word", "#elm,Elm\noak,Oak\n", [("#elm", "Elm"), ("oak", "Oak")]),
        ("Word", "# 1 hit,Elm\noak,Oak\n", "COMMENT='#'"),
        ("Word", "# 1 hit,Elm\n", "(COMMENT='')", [("# 1 hit", "Elm")]),
        ("Word", "Old Elm\nTall Oak\n", "DELIMITER"),
        ("Tag", "Old Elm\n", [("Old Elm",)]),
    ]
    check(cases, copy)
    cases = [
        ("% sym unweighted\n1 2\n2 3\n", "RETURN column0, column1", CHAIN),
        ("Old Elm\nTall Oak\n", [("Old Elm",), ("Tall Oak",)]),
        ('id,  name,\n1,   "Elm, old"\n2,   "Oak"\n', [(1, "Elm, old"), (2, "Oak")]),
        ('1, "Elm"\n2, "Oak"\n', [(1, "Elm"), (2, "Oak")]),
        (
            "1 2 {'w': 5, 'k': 'x'}\n2 3 {'k': 'y'}\n",
            "RETURN column1, column2.w",
            [(2, 5), (3, None)],
        ),
        ("n:int,tags:string[]\n1,a;b\n", [(1, ["a", "b"])]),
    ]
    check(cases, load)


def test_an_inferred_type_cuts_no_later_value(server, db, load):
    def late(usual, last, rows=3000):
        return "k,v\n" + f"usual-row,{usual}\n" * rows + f"last,{last}\n"

    last = "WHERE k = 'last' RETURN v"
    cases = [
        (late(1, 1.5), last, [(1.5,)]),
        (late(1, 1.5, 200_000), last, "SAMPLE_SIZE"),
        (late(1, 1.5, 200_000), "(SAMPLE_SIZE=300000) RETURN count(*), max(v)", [(200_001, 1.5)]),
        (late(1, "007"), last, "LOAD WITH HEADERS"),
        (late("2020-01-01", "2020-01-01 10:30:00"), last, "would lose"),
        (f"v\n{10**20}\n0.{5 * 10**29}\n", [(1e20,), (0.5,)]),
        ("a,b\n9.5,9.75\n", "RETURN a + b", [(Decimal("19.25"),)]),
    ]
    check(cases, load)
    for name, text in [("0", ""), ("1", "v\n1.5\n"), ("2", "v\n1.125\n")]:
        write(server, f"parts/{name}.csv", text)
    assert outcome(db, "LOAD FROM 'parts/*.csv' RETURN v") == [(1.5,), (1.125,)]


def test_a_zone_counts_however_it_is_spelt(server, db):
    noon = [(datetime(2020, 1, 1, 12),)]
    for spelling in ["14:00:00+02", "14:00+02", "14:00:00 +0200", "13:00:00 Europe/Paris"]:
        write(server, "f.csv", f"2020-01-01 {spelling}\n")
        write(server, "f.json", json.dumps({"at": f"2020-01-01 {spelling}"}))
        for name in ["f.csv", "f.json"]:
            assert outcome(db, f"LOAD WITH HEADERS (at TIMESTAMP) FROM '{name}' RETURN at") == noon


def test_json_loses_no_key_and_no_object(copy, load):
    usual = "".join(json.dumps({"name": f"n{i}", "pad": "x" * 900}) + "\n" for i in range(10_000))
    cases = [
        ('[null, {"a": 1}, null, {"a": 2}]', "RETURN *", "f.json", [(1,), (2,)]),
        ('[{"a": 1}, "x,]", 5, {"a": 2}]', "(IGNORE_ERRORS) RETURN *", "f.json", [(1,), (2,)]),
        ('[\n  {\n    "a": 1,\n    "A": 2\n  }\n]', [(1, 2)]),
        ('{"a": 1}\n' * 3000 + '{"a": 1.5}', "RETURN max(a)", [(1.5,)]),
        (usual + '{"late": 1}', "RETURN count(*)", 'the key "late"'),
        (usual + '{"late": 1}', "(SAMPLE_SIZE=20000) RETURN count(*), sum(late)", [(10_001, 1)]),
        ('{"a": "NA"}', "(NULL_STRINGS=['NA']) RETURN a", [(None,)]),
        ('{"a": 1}', "(SKIP=1) RETURN a", "SKIP with the format json"),
    ]
    check(cases, load)
    cases = [
        ("Aged", '{"age": 5.0, "name": "Bo"}', [("Bo", 5)]),
        ("Word", '{"id": {"0": "a"}, "name": {"0": "b"}}', "orient='records'"),
    ]
    check(cases, copy)
    assert ("Bo", 5) in copy("Aged", usual + '{"name": "Bo", "AGE_": 5}')


def packed(kind):
    archive = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(archive, "w") as opened:
            opened.writestr("a.csv", "1,2\n")
    else:
        with tarfile.open(fileobj=archive, mode=kind) as opened:
            opened.addfile(tarfile.TarInfo("a.csv"))
    return archive.getvalue()


def test_what_is_not_read_is_named(load):
    text = b"1,2\n3,4\n"
    cases = [
        (bz2.compress(text), "bzip2"),
        (lzma.compress(text), "xz"),
        (gzip.compress(gzip.compress(text)), "compressed twice"),
        (gzip.compress(text)[:-6], "gzip data is damaged or cut short"),
        (packed("zip"), "zip archive"),
        (packed("w:gz"), "tar archive"),
        (text.decode().encode("utf-32"), "UTF-32"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "binary data"),
        ('<?xml version="1.0"?>\n<gexf/>\n', "XML"),
        ("<!DOCTYPE html>\n<title>404</title>\n", "HTML"),
        ("graph [\n  node [ id 1 ]\n]\n", "GML"),
        ("digraph g {\n a -> b\n}\n", "DOT"),
        ("*Vertices 2\n1 a\n", "Pajek"),
        ("version https://git-lfs.github.com/spec/v1\nsize 1\n", "Git LFS"),
        ("<html>\n", "(FORMAT='csv') RETURN *", [("<html>",)]),
    ]
    check(cases, load)


def test_a_name_that_promises_another_format_is_not_written(server, db):
    for name in ["a.xlsx", "a.csv.bz2", "a.graphml.gz"]:
        with pytest.raises(psycopg.errors.FeatureNotSupported):
            db.execute(f"COPY (RETURN 1) TO '{name}'")
    assert list(server.files.iterdir()) == []


def test_folders_give_the_columns_of_partitions(server, db):
    write(server, "d/day=2024-01-31/town=a%2Fb/0.csv", "id\n1\n")
    write(server, "d/day=2024-02-01/town=__HIVE_DEFAULT_PARTITION__/0.json", '{"id": 2}')
    write(server, "d/_SUCCESS", "")
    rows = [(1, date(2024, 1, 31), "a/b"), (2, date(2024, 2, 1), None)]
    assert outcome(db, "LOAD FROM 'd/**/*' RETURN *") == rows
    assert outcome(db, "LOAD FROM 'd/day=2024-01-31/*/*' RETURN *") == [(1, "a/b")]
    db.execute("CREATE NODE TABLE T (day DATE, id INT64 PRIMARY KEY, town STRING)")
    assert outcome(db, "COPY T FROM 'd/**/*'", "SELECT id, day, town FROM T ORDER BY id") == rows


@pytest.mark.parametrize("options", ["", "(HEADER)"])
def test_text_that_looks_like_no_row_comes_back(db, options):
    db.execute(TABLES)
    rows = "UNWIND [['# 1', 'x'], [NULL, NULL], ['<a>', NULL]] AS row"
    db.execute(f"COPY ({rows} RETURN row[1] AS head, row[2] AS body) TO 'f.csv' {options}")
    found = outcome(db, "COPY Note FROM 'f.csv'", "SELECT head, body FROM Note ORDER BY n")
    assert found == [("# 1", "x"), (None, None), ("<a>", None)]


def test_empty_rows_of_a_spreadsheet_are_no_data(copy, load):
    assert load("name,city\nAnn,Rome\n,\nBo,Oslo\n") == [("Ann", "Rome"), ("Bo", "Oslo")]
    assert [row[1:] for row in copy("Note", "head,body\na,b\n,\n,\n")] == [("a", "b")]


def test_loaded_nanoseconds_survive_a_cast_to_text(load):
    moments = ["1969-12-31 23:59:59.000000001", "2024-02-29 01:02:03.12345678"]
    rows = load("\n".join(["moment", *moments]), "RETURN CAST(moment AS STRING)")
    assert rows == [(moment,) for moment in moments]
