// Drives node-postgres against the garden. The argument is the server's URL.
import assert from "node:assert/strict";
import pg from "pg";

const client = new pg.Client(process.argv[2]);
await client.connect();
const rows = async (text, values) => (await client.query({ text, values, rowMode: "array" })).rows;

// The type, what is sent, and what comes back if that differs.
const samples = [
  ["BOOL", true],
  ["INT32", -7],
  ["INT64", 2n ** 63n - 1n, "9223372036854775807"],
  ["DOUBLE", 1e-7],
  ["DECIMAL(12, 3)", -12345.67, "-12345.670"],
  ["STRING", "it's é \\"],
  ["BLOB", Buffer.from([0, 255, 92])],
  ["UUID", "0b1f6f0e-5c3a-4f7d-9a21-7e4d2c8b9f10"],
  ["DATE", new Date(1969, 11, 31)],
  ["TIMESTAMP", new Date(2024, 1, 29, 13, 14, 15, 678)],
  ["TIMESTAMP_TZ", new Date("2024-02-29T13:14:15.678Z")],
  ["INT32[]", [1, null]],
  ["STRING[]", ["a b", "", "\\"]],
  ["STRUCT(ok BOOL, n INT64)", { ok: true, n: 1 }],
  ["STRUCT(n INT64)[]", [{ n: 1 }, { n: 2 }]],
];
const each = (write) => samples.map(([type], i) => write(`c${i}`, type, `$${i + 1}`)).join(", ");
const sent = samples.map((sample) => sample[1]);
const received = samples.map((sample) => sample.at(-1));

await client.query(`CREATE NODE TABLE Sample (id INT64 PRIMARY KEY, ${each((c, type) => `${c} ${type}`)})`);
await client.query(`CREATE (:Sample {id: 1, ${each((c, _, mark) => `${c}: ${mark}`)}})`, sent);
// In SQL the last column is json, for which the driver's array literal will not do.
const sentToSql = [...sent.slice(0, -1), JSON.stringify(sent.at(-1))];
await client.query(`INSERT INTO Sample VALUES (2, ${each((_, __, mark) => mark)})`, sentToSql);
assert.deepEqual(await rows(`MATCH (s:Sample) RETURN ${each((c) => `s.${c}`)}`), [received, received]);
assert.deepEqual(await rows(`SELECT ${each((c) => c)} FROM Sample`), [received, received]);

const add = { name: "add", text: "UNWIND $1 AS row CREATE (:Plant {name: row.name})" };
assert.equal((await client.query(add, [[{ name: "Oak" }, { name: "Elm" }]])).rowCount, 2);
await client.query("BEGIN");
await client.query(add, [[{ name: "Ash" }]]);
await assert.rejects(client.query(add, [[{ name: "Oak" }]]), { code: "23505" });
await client.query("ROLLBACK");
const found = await rows("MATCH (p:Plant) WHERE p.name IN $1 RETURN p", [["Ash", "Oak"]]);
assert.deepEqual(found.map(([plant]) => [plant._label, plant.name]), [["Plant", "Oak"]]);

const tables = "SELECT table_name FROM information_schema.tables WHERE table_schema = $1 ORDER BY 1";
assert.deepEqual((await rows(tables, ["public"])).flat(), ["Insect", "Plant", "Sample", "Visits"]);

await client.end();
console.log("done");
