//! Every type through the log and through Parquet, as a property and as a key.

use arrow::array::ArrayRef;
use pergola_catalog::Derived;
use pergola_cypher::ast::Statement;
use pergola_types::{Field, InternalId, Interrupt, Interval, LogicalType, SqlState, Value, text};

use super::{ROOT, define, integers, options, table};
use crate::Store;
use crate::simulated_fs::SimulatedFs;

const KEYS: &[(&str, [&str; 2])] = &[
    ("INT8", ["-128", "127"]),
    ("INT16", ["-32768", "32767"]),
    ("INT32", ["-2147483648", "2147483647"]),
    ("INT64", ["9223372036854775807", "-9223372036854775808"]),
    ("INT128", ["-170141183460469231731687303715884105727", "7"]),
    ("UINT8", ["0", "255"]),
    ("UINT16", ["0", "65535"]),
    ("UINT32", ["0", "4294967295"]),
    ("UINT64", ["0", "18446744073709551615"]),
    ("UINT128", ["0", "340282366920938463463374607431768211455"]),
    ("FLOAT", ["-0.0", "inf"]),
    ("DOUBLE", ["1e-310", "-inf"]),
    ("STRING", ["", "\u{1F333} tree"]),
    ("BLOB", ["", "\\x00\\xFF"]),
    (
        "UUID",
        [
            "00000000-0000-0000-0000-000000000001",
            "ffeebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
        ],
    ),
    ("DATE", ["0001-01-01", "2400-02-29"]),
    (
        "TIMESTAMP",
        ["1900-01-01 00:00:00.000001", "2024-05-06 07:08:09"],
    ),
];

const OTHERS: &[(&str, [&str; 2])] = &[
    ("BOOL", ["true", "false"]),
    ("DECIMAL(1, 0)", ["-9", "9"]),
    ("DECIMAL(9, 2)", ["-9999999.99", "0.01"]),
    ("DECIMAL(18, 18)", ["-0.999999999999999999", "0"]),
    (
        "DECIMAL(38, 1)",
        ["-9999999999999999999999999999999999999.9", "1.5"],
    ),
    (
        "TIMESTAMP_NS",
        ["1969-12-31 23:59:59.999999", "2024-05-06 07:08:09"],
    ),
    (
        "TIMESTAMP_MS",
        ["1969-12-31 23:59:59.999", "2024-05-06 07:08:09"],
    ),
    (
        "TIMESTAMP_SEC",
        ["1969-12-31 23:59:59", "2024-05-06 07:08:09"],
    ),
    (
        "TIMESTAMP_TZ",
        ["1969-12-31 23:59:59+02", "2024-05-06 07:08:09"],
    ),
    ("INT64[2]", ["[1,2]", "[3,4]"]),
    ("MAP(STRING, INTERVAL)", ["{a=1 year, b=2 days}", "{}"]),
    ("UNION(n INT64, s STRING)", ["7", "seven"]),
];

fn samples(catalog_types: &[(&str, [&str; 2])]) -> Vec<(LogicalType, [Value; 2])> {
    let sample = |(name, texts): &(&str, [&str; 2])| {
        let name = pergola_cypher::parse_type(name).unwrap();
        let ty = pergola_catalog::Catalog::default()
            .resolve_type(&name)
            .unwrap();
        let values = texts.map(|value| text::parse(value, &ty).unwrap());
        (ty, values)
    };
    catalog_types.iter().map(sample).collect()
}

#[test]
fn every_type_comes_back_from_the_log_and_from_files() {
    let mut samples = [samples(KEYS), samples(OTHERS)].concat();
    let span = |months, days, micros| {
        Value::Interval(Interval {
            months,
            days,
            micros,
        })
    };
    samples.extend([
        (
            LogicalType::Interval,
            [span(-1, 2, -3), span(i32::MAX, i32::MIN, 1 << 50)],
        ),
        (
            LogicalType::InternalId,
            [0, u64::MAX].map(|id| Value::InternalId(InternalId(id))),
        ),
        (
            LogicalType::Double,
            [Value::Double(f64::NAN), Value::Double(-0.0)],
        ),
        (
            LogicalType::Struct([].into()),
            [Value::Struct(vec![]), Value::Null],
        ),
    ]);
    for (ty, [a, b]) in samples.clone() {
        let member = LogicalType::Struct([Field::new("a.b", ty)].into());
        let item = |value| Value::Struct(vec![value]);
        let items = vec![item(a), Value::Null, item(Value::Null), item(b)];
        samples.push((
            LogicalType::list(member),
            [Value::List(items), Value::List(vec![])],
        ));
    }
    let fields =
        (samples.iter().enumerate()).map(|(n, (ty, _))| Field::new(format!("c{n}"), ty.clone()));
    let derived = Derived {
        columns: [Field::new("id", LogicalType::Int64)]
            .into_iter()
            .chain(fields)
            .collect(),
        ..Derived::default()
    };
    let column =
        |(ty, [a, b]): &(_, [Value; 2])| Value::collect_array([a, &Value::Null, b], ty).unwrap();
    let batch = |first| -> Vec<ArrayRef> {
        [integers(first..first + 3)]
            .into_iter()
            .chain(samples.iter().map(column))
            .collect()
    };

    let fs = SimulatedFs::new(0);
    let open = || Store::open(ROOT, options(&fs, 4)).unwrap();
    let mut store = open();
    let mut transaction = store.begin();
    let script =
        pergola_cypher::parse_script("CREATE NODE TABLE T AS RETURN 1", &Default::default());
    let Statement::Ddl(create) = script.unwrap().statements.remove(0).node else {
        panic!("not DDL");
    };
    (transaction.change_catalog(|catalog| catalog.apply(&create, &derived))).unwrap();
    let id = table(&transaction.snapshot(), "T");
    transaction.insert_nodes(id, &batch(0)).unwrap();
    let mut loader = transaction.load_nodes(id).unwrap();
    assert!(loader.append(&batch(3)).unwrap().is_empty());
    loader
        .finish(&mut transaction, &Interrupt::default())
        .unwrap();
    transaction.commit().unwrap();

    for _ in ["from the log", "from a checkpoint"] {
        drop(store);
        store = open();
        let graph = store.snapshot();
        let columns = &graph.catalog().node_table(id).unwrap().columns[1..];
        for (column, (ty, [a, b])) in columns.iter().zip(&samples) {
            assert_eq!(column.ty, *ty);
            let array = graph
                .nodes(id)
                .unwrap()
                .fetch(column.id, &[5, 0, 1, 2, 3, 4])
                .unwrap();
            assert_eq!(*array.data_type(), ty.to_arrow());
            let found = Vec::from_iter((0..6).map(|row| Value::from_array(&array, row, ty)));
            let expected = [b, a, &Value::Null, b, a, &Value::Null];
            assert_eq!(format!("{found:?}"), format!("{expected:?}"), "{ty}");
        }
        store.checkpoint().unwrap();
    }
}

#[test]
fn every_type_of_key_is_found_and_kept_unique() {
    for (ty, [a, b]) in samples(KEYS) {
        let store = Store::open(ROOT, options(&SimulatedFs::new(0), 4)).unwrap();
        define(&store, &format!("CREATE NODE TABLE T(k {ty} PRIMARY KEY)"));
        let id = table(&store.snapshot(), "T");
        let keys = Value::collect_array([&b, &Value::Null, &a], &ty).unwrap();
        let lookup = || Vec::from_iter(&store.snapshot().nodes(id).unwrap().lookup(&keys).unwrap());
        for (key, expected) in [(&a, [None, None, Some(0)]), (&b, [Some(1), None, Some(0)])] {
            let insert = || {
                let mut transaction = store.begin();
                transaction.insert_nodes(id, &[key.to_array(&ty)?])?;
                transaction.commit()
            };
            insert().unwrap();
            for _ in ["in the delta", "in a file"] {
                assert_eq!(lookup(), expected, "{ty}");
                assert_eq!(insert().unwrap_err().state(), SqlState::UniqueViolation);
                store.checkpoint().unwrap();
            }
        }
    }
}

#[test]
fn zeros_are_one_key_and_nan_equals_nothing() {
    let store = Store::open(ROOT, options(&SimulatedFs::new(0), 4)).unwrap();
    define(&store, "CREATE NODE TABLE T(k DOUBLE PRIMARY KEY)");
    let (id, mut transaction) = (table(&store.snapshot(), "T"), store.begin());
    let keys = |keys: [f64; 2]| {
        Value::collect_array(&keys.map(Value::Double), &LogicalType::Double).unwrap()
    };
    transaction
        .insert_nodes(id, &[keys([0.0, f64::NAN])])
        .unwrap();
    let found = transaction
        .snapshot()
        .nodes(id)
        .unwrap()
        .lookup(&keys([-0.0, f64::NAN]));
    assert_eq!(Vec::from_iter(&found.unwrap()), [Some(0), None]);
}
