use std::collections::HashSet;

use arrow::array::{BooleanArray, Float64Array};
use futures::StreamExt;
use vtl_model::codes;

use super::*;

fn numbered(lake: &Lake, file: &str, keys: impl IntoIterator<Item = i64>) {
    let keys: Vec<i64> = keys.into_iter().collect();
    lake.parquet(file, [("K", integers(keys.clone())), ("M", integers(keys))]);
}

const NUMBERED: &str = "K!Integer M:Integer";

#[tokio::test]
async fn a_repeat_names_its_key_and_both_rows() {
    let lake = Lake::new().with_groups_of(2);
    lake.parquet(
        "D.parquet",
        [
            ("P", strings(["2020Q1", "2020Q2", "2020-Q2"])),
            ("A", strings(["DE"; 3])),
        ],
    );
    assert_eq!(
        lake.error("D.parquet", "A!String P!TimePeriod", codes::BAD_KEY)
            .await,
        "error[E502]: D has a repeated key: A = \"DE\", P = 2020Q2 is in D.parquet, row 2 and in D.parquet, row 3\n  \
         note: the two rows agree in all components\n  \
         help: remove one of the rows, or add the identifier that tells them apart to A, P"
    );
}

#[tokio::test]
async fn durations_of_one_length_are_one_key() {
    let lake = Lake::new();
    lake.file("D/F=P1Y/a.csv", "M\n1\n");
    lake.file("D/F=P12M/a.csv", "M\n2\n");
    assert_eq!(
        lake.rows("D", "F!Duration M:Integer").await.unwrap(),
        ["P12M 2", "P1Y 1"]
    );
    lake.file("D/F=A/a.csv", "M\n3\n");
    lake.file("E.csv", "F,M\nP1M,1\nW,2\nM,3\n");
    for input in ["D", "E.csv"] {
        assert!(
            lake.error(input, "F!Duration M:Integer", codes::BAD_KEY)
                .await
                .contains("a repeated key")
        );
    }
}

#[tokio::test]
async fn a_repeat_across_files_is_found_without_asking_for_the_key() {
    let lake = Lake::new();
    numbered(&lake, "D/a.parquet", [1, 5, 9]);
    numbered(&lake, "D/b.parquet", [2, 3, 5, 7]);
    let error = batches(&lake.table("D", NUMBERED).await.unwrap().scan(&[], &[]))
        .await
        .unwrap_err();
    assert!(
        lake.shorten(&error)
            .contains("K = 5 is in D/a.parquet, row 2 and in D/b.parquet, row 3"),
        "{error}"
    );
}

/// Against a set of the keys, on sorted, nearly sorted and shuffled rows, cut into batches, parts and files at random.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_repeat_is_reported_exactly_when_there_is_one() {
    let texts = &[
        "",
        "a",
        "a\0",
        "ab",
        "twelve chars",
        "twelve chars!",
        "twelve chars!!",
        "é",
    ];
    let mut state = 7u64;
    let mut below = |limit: usize| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % limit
    };
    let mut repeats = 0;
    for round in 0..400 {
        let all = texts
            .iter()
            .flat_map(|a| (-1..2).flat_map(move |b| texts[3..6].iter().map(move |c| (*a, b, *c))));
        let mut keys: Vec<_> = all.filter(|_| below(3) > 0).collect();
        for _ in 0..[0, 1, 100][below(3)] {
            let a = below(keys.len());
            let b = below(keys.len());
            keys.swap(a, b);
        }
        if below(2) == 0 {
            let from = below(keys.len());
            keys.insert([from, below(keys.len()), keys.len()][below(3)], keys[from]);
        }
        let mut lake = Lake::new().with_groups_of(1 + below(20));
        lake.options.batch_rows = 1 + below(9);
        lake.options.key_check_memory = [0, 100, 1 << 20][below(3)];
        lake.writing = lake.writing.set_dictionary_enabled(below(2) == 0);
        for (file, keys) in keys.chunks(10 + below(60)).enumerate() {
            let (a, c) = (
                strings(keys.iter().map(|key| key.0)),
                strings(keys.iter().map(|key| key.2)),
            );
            lake.parquet(
                &format!("D/{file}.parquet"),
                [
                    ("A", a),
                    ("B", integers(keys.iter().map(|key| key.1))),
                    ("C", c),
                ],
            );
        }
        let outcome = lake.rows("D", "A!String B!Integer C!String").await;
        let is_unique = keys.iter().collect::<HashSet<_>>().len() == keys.len();
        let expected = if is_unique {
            Ok(keys.len())
        } else {
            Err(codes::BAD_KEY)
        };
        assert_eq!(
            outcome.map(|rows| rows.len()).map_err(|error| error.code()),
            expected,
            "round {round}"
        );
        repeats += usize::from(!is_unique);
    }
    assert!((100..300).contains(&repeats));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn many_shuffled_keys_are_checked_in_memory_and_on_disk() {
    const ROWS: i64 = 300_007;
    let mut lake = Lake::new().with_groups_of(100_000);
    let shuffled = || (0..ROWS).map(|row| row * 7919 % ROWS);
    lake.parquet("sound.parquet", [("K", integers(shuffled()))]);
    lake.parquet(
        "broken.parquet",
        [("K", integers(shuffled().chain([7919])))],
    );
    lake.parquet(
        "twice.parquet",
        [("K", integers(shuffled().chain(shuffled())))],
    );
    for memory in [0, 1 << 30] {
        lake.options.key_check_memory = memory;
        let check = async |file| {
            lake.table(file, "K!Integer")
                .await?
                .scan(&[], &[])
                .check_keys()
                .await
        };
        assert_eq!(check("sound.parquet").await, Ok(()));
        let error = lake.shorten(&check("broken.parquet").await.unwrap_err());
        assert!(
            error
                .contains("K = 7919 is in broken.parquet, row 2 and in broken.parquet, row 300008"),
            "{error}"
        );
        assert_eq!(
            check("twice.parquet").await.unwrap_err().code(),
            codes::BAD_KEY
        );
    }
}

#[tokio::test]
async fn a_spill_that_fails_says_where() {
    let mut lake = Lake::new();
    numbered(&lake, "D.parquet", [2, 1]);
    (lake.options.key_check_memory, lake.options.temp_dir) = (0, Some(lake.path("missing").into()));
    assert!(
        lake.error("D.parquet", NUMBERED, codes::CANNOT_SPILL)
            .await
            .contains("temporary file in missing")
    );
}

#[tokio::test]
async fn every_type_can_be_a_key() {
    let lake = Lake::new();
    let floats = |values: [f64; 3]| Arc::new(Float64Array::from(values.to_vec())) as ArrayRef;
    let columns = [
        (
            "Number",
            floats([-2.5, -1.0, 3.0]),
            floats([-0.0, 1.0, 0.0]),
        ),
        (
            "Number",
            decimals([5, -5, 10i128.pow(30)], 38, 2),
            decimals([5, -5, 5], 38, 2),
        ),
        (
            "Boolean",
            Arc::new(BooleanArray::from(vec![true, false])),
            Arc::new(BooleanArray::from(vec![true, false, true])),
        ),
        (
            "Date",
            strings(["2020-01-01T10:00", "2020-01-01"]),
            strings(["2020-01-01T00:00", "2019-01-01", "2020-01-01"]),
        ),
        (
            "Time",
            strings(["2020/2021", "2020"]),
            strings(["2020", "2019", "2020-01-01/2020-12-31"]),
        ),
        (
            "Duration",
            strings(["A", "M", "Q"]),
            strings(["A", "M", "A"]),
        ),
    ];
    for (type_name, sound, broken) in columns {
        lake.parquet("sound.parquet", [("K", sound.clone())]);
        lake.parquet("broken.parquet", [("K", broken)]);
        let components = format!("K!{type_name}");
        assert_eq!(
            lake.rows("sound.parquet", &components).await.unwrap().len(),
            sound.len()
        );
        lake.error("broken.parquet", &components, codes::BAD_KEY)
            .await;
    }
}

#[tokio::test]
async fn nulls_are_refused_in_identifiers_and_where_declared() {
    let mut lake = Lake::new();
    lake.parquet(
        "D.parquet",
        [
            ("K", integers([1, 2, 3])),
            (
                "N",
                Arc::new(Int64Array::from(vec![Some(1), None, None])) as _,
            ),
        ],
    );
    let expected = "error[E502]: D.parquet, row 2, column N: an identifier cannot be null\n  \
                    note: D.parquet, row 3, column N: an identifier cannot be null";
    for trust_keys in [false, true] {
        lake.options.trust_keys = trust_keys;
        assert_eq!(
            lake.error("D.parquet", "K!Integer N!Integer", codes::BAD_KEY)
                .await,
            expected
        );
    }
    let mut strict = structure("K!Integer N:Integer");
    strict.components[1].nullable = false;
    let path = lake.path("D.parquet");
    let none = Declarations::default();
    let source = Source::open(
        &Stores::default(),
        "D",
        &path,
        Some(strict),
        &none,
        &lake.options,
    )
    .await
    .unwrap();
    assert_eq!(
        all_rows(&source.prepare().await.unwrap())
            .await
            .unwrap_err()
            .code(),
        codes::NULL_REFUSED
    );
}

#[tokio::test]
async fn without_identifiers_there_is_at_most_one_row() {
    let lake = Lake::new();
    numbered(&lake, "one/a.parquet", [1]);
    numbered(&lake, "one/b.parquet", []);
    numbered(&lake, "two/a.parquet", [1]);
    numbered(&lake, "two/b.parquet", [2]);
    numbered(&lake, "two.parquet", [1, 2]);
    assert_eq!(lake.rows("one", "M:Integer").await.unwrap(), ["1"]);
    for path in ["two", "two.parquet"] {
        assert!(
            lake.error(path, "M:Integer", codes::BAD_KEY)
                .await
                .contains("only one row")
        );
    }
}

#[tokio::test]
async fn trusted_keys_are_neither_checked_nor_read_and_let_measures_prune() {
    let mut lake = Lake::new().with_groups_of(2);
    lake.parquet(
        "D.parquet",
        [
            ("K", integers([1, 2, 2, 3])),
            ("M", integers([10, 20, 30, 40])),
        ],
    );
    let large = [Condition::Range {
        column: 1,
        min: Some(Value::Integer(25)),
        max: None,
    }];
    let checked = lake
        .table("D.parquet", NUMBERED)
        .await
        .unwrap()
        .scan(&[1], &large);
    assert_eq!(batches(&checked).await.unwrap_err().code(), codes::BAD_KEY);
    lake.options.trust_keys = true;
    let trusted = lake
        .table("D.parquet", NUMBERED)
        .await
        .unwrap()
        .scan(&[1], &large);
    assert_eq!(
        batches(&trusted).await.unwrap()[0].column(0),
        &integers([30, 40])
    );
    assert!(trusted.metrics().bytes_read * 3 < checked.metrics().bytes_read);
}

#[tokio::test]
async fn a_second_scan_reads_no_key_again() {
    let lake = Lake::new().with_groups_of(3);
    numbered(&lake, "D.parquet", [3, 1, 2, 6, 0, 4]);
    let table = lake.table("D.parquet", NUMBERED).await.unwrap();
    let first = table.scan(&[], &[]);
    let second = table.scan(&[], &[]);
    batches(&first).await.unwrap();
    std::fs::remove_file(lake.path("D.parquet")).unwrap();
    batches(&second).await.unwrap();
    assert_eq!(
        (
            first.metrics().bytes_read > 0,
            second.metrics().bytes_read,
            second.metrics().rows_read
        ),
        (true, 0, 6)
    );
}

#[tokio::test]
async fn a_scan_that_stalls_or_is_dropped_hides_no_repeat_from_another() {
    let mut lake = Lake::new().with_groups_of(3);
    lake.options.batch_rows = 1;
    numbered(&lake, "D.parquet", [1, 2, 3, 3, 4, 5]);
    for drops in [false, true] {
        let table = lake.table("D.parquet", NUMBERED).await.unwrap();
        let mut stalled = Some(table.scan(&[1], &[]).read(0));
        stalled.as_mut().unwrap().next().await.unwrap().unwrap();
        stalled.take_if(|_| drops);
        for _ in 0..2 {
            assert_eq!(
                batches(&table.scan(&[1], &[])).await.unwrap_err().code(),
                codes::BAD_KEY
            );
        }
    }
}

#[tokio::test]
async fn parts_that_passed_apart_are_still_checked_together() {
    let lake = Lake::new().with_groups_of(2);
    numbered(&lake, "D.parquet", [1, 2, 2, 3]);
    let table = lake.table("D.parquet", NUMBERED).await.unwrap();
    for key in [1, 3].map(Value::Integer) {
        let only = Condition::Range {
            column: 0,
            min: Some(key.clone()),
            max: Some(key),
        };
        assert_eq!(batches(&table.scan(&[0], &[only])).await.unwrap().len(), 1);
    }
    assert_eq!(all_rows(&table).await.unwrap_err().code(), codes::BAD_KEY);
}

#[tokio::test]
async fn periods_that_contradict_freq_are_warned_of_once() {
    let lake = Lake::new().with_groups_of(1);
    let components = "FREQ!String TIME_PERIOD!TimePeriod";
    lake.parquet(
        "days.parquet",
        [
            ("FREQ", strings(["Q", "Q"])),
            ("TIME_PERIOD", strings(["2020-03-31", "2020-06-30"])),
        ],
    );
    lake.parquet(
        "sound.parquet",
        [
            ("FREQ", strings(["A", "B", "Q"])),
            ("TIME_PERIOD", strings(["2020", "2020-01-02", "2020Q1"])),
        ],
    );
    for (file, expected) in [
        ("days.parquet", &[codes::FREQUENCY_MISMATCH][..]),
        ("sound.parquet", &[]),
    ] {
        let table = lake.table(file, components).await.unwrap();
        batches(&table.scan(&[], &[])).await.unwrap();
        assert_eq!(warnings(&table), expected);
    }
}
