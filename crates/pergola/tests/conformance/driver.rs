//! tokio-postgres as an application uses it: prepared statements, and values in binary.

use std::error::Error;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use tokio_postgres::error::SqlState;
use tokio_postgres::types::ToSql;
use tokio_postgres::{Client, NoTls};

use crate::server::Server;

type Result = std::result::Result<(), Box<dyn Error>>;

#[tokio::main(flavor = "current_thread")]
pub async fn check(root: PathBuf) -> Result {
    let server = Server::start(root, &[])?;
    let port = server.address().port;
    let settings = format!("host=127.0.0.1 port={port} user=pergola");
    let (mut client, connection) = tokio_postgres::connect(&settings, NoTls).await?;
    tokio::spawn(connection);
    values(&client).await?;
    values_as_text(&client).await?;
    transactions(&mut client).await
}

async fn values(client: &Client) -> Result {
    let table = "CREATE NODE TABLE T (id INT64 PRIMARY KEY, a BOOL, b INT16, c INT32, d FLOAT,
        e DOUBLE, f STRING, g BLOB, h TIMESTAMP, i TIMESTAMP_TZ, j INT64[])";
    client.batch_execute(table).await?;
    let time = SystemTime::UNIX_EPOCH + Duration::from_micros(1_700_000_000_123_456);
    let (bytes, list) = (vec![0_u8, 255], vec![Some(1_i64), None]);
    let values: [&(dyn ToSql + Sync); 10] = [
        &true, &-2_i16, &3_i32, &1.5_f32, &1e-7_f64, &"it's", &bytes, &time, &time, &list,
    ];
    for write in [
        "CREATE (:T {id: 1, a: $1, b: $2, c: $3, d: $4, e: $5, f: $6, g: $7, h: $8, i: $9, j: $10})",
        "INSERT INTO T VALUES (2, $1, $2, $3, $4, $5, $6, $7, $8, $9, $10)",
    ] {
        assert_eq!(client.execute(write, &values).await?, 1);
    }
    for (read, id) in [
        ("MATCH (t:T {id: $1}) RETURN t.*", 2_i64),
        ("SELECT * FROM T WHERE id = $1", 1),
    ] {
        let row = client.query_one(read, &[&id]).await?;
        let numbers = (row.get(1), row.get(2), row.get(3), row.get(4), row.get(5));
        assert_eq!(numbers, (true, -2_i16, 3_i32, 1.5_f32, 1e-7_f64));
        let others = (row.get(6), row.get(7), row.get(8), row.get(9), row.get(10));
        assert_eq!(others, ("it's", bytes.clone(), time, time, list.clone()));
    }
    let tables = "SELECT tablename FROM pg_tables WHERE schemaname = $1";
    assert_eq!(
        client
            .query_one(tables, &[&"public"])
            .await?
            .get::<_, &str>(0),
        "T"
    );
    Ok(())
}

/// The driver has Rust types for these only through other crates.
async fn values_as_text(client: &Client) -> Result {
    let samples = [
        ("date", "2024-02-29"),
        ("uuid", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
        ("numeric(6, 2)", "-1234.50"),
        ("interval", "2 days 03:00:00"),
    ];
    for (ty, text) in samples {
        for verb in ["RETURN", "SELECT"] {
            let row = client
                .query_one(&format!("{verb} $1::text::{ty}::text"), &[&text])
                .await?;
            assert_eq!(row.get::<_, &str>(0), text);
        }
    }
    Ok(())
}

async fn transactions(client: &mut Client) -> Result {
    let transaction = client.transaction().await?;
    let add = transaction.prepare("CREATE (:T {id: $1})").await?;
    transaction.execute(&add, &[&3_i64]).await?;
    let portal = transaction.bind("MATCH (t:T) RETURN t.id", &[]).await?;
    assert_eq!(transaction.query_portal(&portal, 2).await?.len(), 2);
    assert_eq!(transaction.query_portal(&portal, 2).await?.len(), 1);
    let error = transaction.execute(&add, &[&1_i64]).await.unwrap_err();
    assert_eq!(error.code(), Some(&SqlState::UNIQUE_VIOLATION));
    transaction.rollback().await?;
    assert_eq!(client.query("MATCH (t:T) RETURN t.id", &[]).await?.len(), 2);
    Ok(())
}
