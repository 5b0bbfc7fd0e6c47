import java.io.StringReader;
import java.io.StringWriter;
import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;
import org.postgresql.PGConnection;
import org.postgresql.util.PGInterval;

/** Drives pgjdbc against the garden and the numbers. Arguments: the URL, and an endless query. */
public class JdbcCheck {
    static final String NAMES = "MATCH (p:Plant) RETURN p.name AS name ORDER BY name";

    public static void main(String[] arguments) throws Exception {
        try (Connection connection = DriverManager.getConnection(arguments[0])) {
            browsing(connection);
            types(connection);
            transactionsAndBatches(connection);
            copying(connection);
            preparedAfterDdl(connection);
            cancelling(connection, arguments[1]);
            secondGraph(connection, arguments[0]);
        }
        try (Connection simple = DriverManager.getConnection(arguments[0] + "&preferQueryMode=simple");
                PreparedStatement echo = simple.prepareStatement("RETURN ? AS a, ? AS b, ? AS c")) {
            echo.setString(1, "ends in \\");
            echo.setString(2, "it's");
            echo.setInt(3, 7);
            expect(List.of("ends in \\ it's 7"), rows(echo.executeQuery(), "a", "b", "c"));
        }
        System.out.println("done");
    }

    static void browsing(Connection connection) throws SQLException {
        DatabaseMetaData schema = connection.getMetaData();
        expect(16, schema.getDatabaseMajorVersion());
        expect(List.of("pergola"), rows(schema.getCatalogs(), "TABLE_CAT"));
        expect(true, rows(schema.getSchemas(), "TABLE_SCHEM").contains("public"));
        expect(List.of("Insect", "N", "Plant", "Visits"),
                rows(schema.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME"));
        expect(List.of("name text NO", "height float8 YES"),
                rows(schema.getColumns(null, "public", "Plant", "%"), "COLUMN_NAME", "TYPE_NAME", "IS_NULLABLE"));
        expect(List.of("id"), rows(schema.getPrimaryKeys(null, "public", "Insect"), "COLUMN_NAME"));
        expect(List.of("_from Insect id", "_to Plant name"),
                rows(schema.getImportedKeys(null, "public", "Visits"), "FKCOLUMN_NAME", "PKTABLE_NAME", "PKCOLUMN_NAME"));
        expect(List.of("name"), rows(schema.getIndexInfo(null, "public", "Plant", true, true), "COLUMN_NAME"));
        expect(true, rows(schema.getTypeInfo(), "TYPE_NAME").contains("uuid"));
    }

    record Sample(String type, Object value) {}

    static void types(Connection connection) throws SQLException {
        List<Sample> samples = List.of(
                new Sample("BOOL", true),
                new Sample("INT16", Short.MIN_VALUE),
                new Sample("INT32", Integer.MAX_VALUE),
                new Sample("INT64", Long.MAX_VALUE),
                new Sample("FLOAT", 1.5f),
                new Sample("DOUBLE", 1e-7),
                new Sample("DECIMAL(12, 3)", new BigDecimal("-12345.670")),
                new Sample("STRING", "it's é \\"),
                new Sample("BLOB", new byte[] {0, -1, 92}),
                new Sample("UUID", new UUID(1, 2)),
                new Sample("DATE", java.sql.Date.valueOf("1969-12-31")),
                new Sample("TIMESTAMP", Timestamp.valueOf("2024-02-29 13:14:15.678901")),
                new Sample("TIMESTAMP_TZ", OffsetDateTime.parse("2024-02-29T13:14:15Z")),
                new Sample("INTERVAL", new PGInterval(1, 2, 3, 4, 5, 6.5)),
                new Sample("INT64[]", new Long[] {1L, null}),
                new Sample("STRING[]", new String[] {"a b", ""}));
        String definitions = "", pairs = "";
        for (int i = 0; i < samples.size(); i++) {
            definitions += ", c" + i + " " + samples.get(i).type;
            pairs += ", c" + i + ": ?";
        }
        connection.createStatement().executeUpdate("CREATE NODE TABLE Sample (id INT64 PRIMARY KEY" + definitions + ")");
        int key = 0;
        for (String text : List.of("CREATE (:Sample {id: ?" + pairs + "})",
                "INSERT INTO Sample VALUES (?" + ", ?".repeat(samples.size()) + ")")) {
            PreparedStatement write = connection.prepareStatement(text);
            write.setInt(1, ++key);
            for (int i = 0; i < samples.size(); i++) write.setObject(i + 2, samples.get(i).value);
            expect(1, write.executeUpdate());
        }
        for (String text : List.of("MATCH (s:Sample {id: ?}) RETURN s.*", "SELECT * FROM Sample WHERE id = ?")) {
            PreparedStatement read = connection.prepareStatement(text);
            // From the sixth run on, results are binary.
            for (int run = 0; run < 8; run++) {
                read.setInt(1, run % 2 + 1);
                ResultSet row = read.executeQuery();
                expect(true, row.next());
                for (int i = 0; i < samples.size(); i++) {
                    Object value = samples.get(i).value;
                    expect(value, value instanceof Object[] ? row.getArray(i + 2).getArray()
                            : value instanceof byte[] ? row.getBytes(i + 2)
                            : row.getObject(i + 2, value.getClass()));
                }
            }
        }
    }

    static void transactionsAndBatches(Connection connection) throws SQLException {
        connection.setAutoCommit(false);
        PreparedStatement add = connection.prepareStatement("CREATE (:Plant {name: ?})");
        expect(new int[] {1, 1}, batch(add, "Oak", "Elm"));
        Savepoint before = connection.setSavepoint();
        expectError("23505", () -> batch(add, "Ash", "Rose"));
        connection.rollback(before);
        connection.commit();

        Statement inParts = connection.createStatement();
        inParts.setFetchSize(2);
        expect(List.of("Elm", "Fern", "Oak", "Rose", "Sage"), rows(inParts.executeQuery(NAMES), "name"));
        connection.setAutoCommit(true);
    }

    static int[] batch(PreparedStatement statement, String... values) throws SQLException {
        for (String value : values) {
            statement.setString(1, value);
            statement.addBatch();
        }
        return statement.executeBatch();
    }

    static void copying(Connection connection) throws Exception {
        var copy = connection.unwrap(PGConnection.class).getCopyAPI();
        expect(1L, copy.copyIn("COPY Insect FROM STDIN (FORMAT csv)", new StringReader("3,\"Fly, blue\"\n")));
        StringWriter text = new StringWriter();
        copy.copyOut("COPY (MATCH (i:Insect {id: 3}) RETURN i.name) TO STDOUT", text);
        expect("Fly, blue\n", text.toString());
    }

    static void preparedAfterDdl(Connection connection) throws SQLException {
        PreparedStatement all = connection.prepareStatement("MATCH (i:Insect) RETURN i.*");
        for (int run = 0; run < 8; run++) expect(2, all.executeQuery().getMetaData().getColumnCount());
        connection.createStatement().executeUpdate("ALTER TABLE Insect ADD legs INT64");
        expect(3, all.executeQuery().getMetaData().getColumnCount());
    }

    static void cancelling(Connection connection, String endless) throws SQLException {
        Statement statement = connection.createStatement();
        statement.setQueryTimeout(1);
        expectError("57014", () -> statement.executeQuery(endless));
        expect(true, connection.isValid(0));
    }

    static void secondGraph(Connection connection, String url) throws SQLException {
        connection.createStatement().executeUpdate("CREATE GRAPH two");
        String databases = "SELECT datname FROM pg_database ORDER BY datname";
        expect(List.of("pergola", "two"), rows(connection.createStatement().executeQuery(databases), "datname"));
        try (Connection second = DriverManager.getConnection(url.replace("/pergola?", "/two?"))) {
            second.createStatement().executeUpdate("CREATE NODE TABLE Town (name STRING PRIMARY KEY)");
            expect(List.of("Town"),
                    rows(second.getMetaData().getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME"));
        }
    }

    /** Each row as the named columns with spaces between them. */
    static List<String> rows(ResultSet result, String... columns) throws SQLException {
        List<String> rows = new ArrayList<>();
        while (result.next()) {
            StringJoiner row = new StringJoiner(" ");
            for (String column : columns) row.add(result.getString(column));
            rows.add(row.toString());
        }
        return rows;
    }

    static void expect(Object expected, Object found) {
        if (!Objects.deepEquals(expected, found)) {
            throw new AssertionError("expected and found: " + Arrays.deepToString(new Object[] {expected, found}));
        }
    }

    interface Action {
        void run() throws SQLException;
    }

    static void expectError(String state, Action action) {
        try {
            action.run();
        } catch (SQLException error) {
            expect(state, error.getSQLState());
            return;
        }
        throw new AssertionError("expected error " + state);
    }
}
