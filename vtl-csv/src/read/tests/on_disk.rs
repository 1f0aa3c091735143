//! Text tables as data sets: from a path to checked batches.

use std::path::Path;

use futures::TryStreamExt;
use vtl_io::{Declarations, Source, Stores};
use vtl_model::Structure;

use super::*;

async fn read_path(path: &Path, structure: &str) -> Result<Vec<String>, Diagnostic> {
    let components = components(structure);
    let path = path.to_str().unwrap();
    let declared = Some(Structure::new(components.clone()));
    let none = Declarations::default();
    let options = ReadOptions {
        formats: vtl_io::Formats::new(&[&crate::Csv]),
        ..ReadOptions::default()
    };
    let table = Source::open(&Stores::default(), "D", path, declared, &none, &options)
        .await?
        .prepare()
        .await?;
    let scan = table.scan(&Vec::from_iter(0..components.len()), &[]);
    let mut batches = Vec::new();
    for part in 0..scan.parts().len() {
        batches.extend(
            scan.read(part)
                .map_ok(|batch| batch.columns().to_vec())
                .try_collect::<Vec<_>>()
                .await?,
        );
    }
    Ok(show(&batches, &components))
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_key_repeated_in_another_part_is_found_by_its_line() {
    let file = tempfile::NamedTempFile::with_suffix(".csv").unwrap();
    let note = "x".repeat(1000);
    let rows: String = (0..5000)
        .map(|key| format!("{key},\"{note}\n{key},\"\n"))
        .collect();
    std::fs::write(&file, format!("KEY,NOTE\n{rows}")).unwrap();
    let expected: Vec<String> = (0..5000)
        .map(|key| format!("{key}|{note}\n{key},"))
        .collect();
    assert!(
        read_path(file.path(), "*KEY:Integer NOTE:String")
            .await
            .unwrap()
            == expected
    );
    std::fs::write(&file, format!("KEY,NOTE\n{rows}\n3,again\n")).unwrap();
    let error = read_path(file.path(), "*KEY:Integer NOTE:String")
        .await
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("line 8") && error.contains("line 10003"),
        "{error}"
    );
}

#[tokio::test]
async fn the_files_of_a_folder_each_have_their_own_spelling_and_scale() {
    let folder = tempfile::tempdir().unwrap();
    let texts = [
        "K,N,D\na,100,2024-01-01\n",
        "N;K;D\n0,25;b;2024-01-02 10:00\n",
        "K,N,D\nc,,\n",
        "K,N,D\n",
    ];
    for (index, text) in texts.iter().enumerate() {
        std::fs::write(folder.path().join(format!("{index}.csv")), text).unwrap();
    }
    let rows = read_path(folder.path(), "*K:String N:Number D:Date")
        .await
        .unwrap();
    assert_eq!(
        rows,
        ["a|100|2024-01-01", "b|0.25|2024-01-02T10:00:00", "c|~|~"]
    );
}

#[tokio::test]
async fn a_table_is_read_once_while_there_is_room_for_its_cells() {
    // One part, but more than a file whose text is held whole.
    const ROWS: usize = 120_000;
    let code = |row: usize| ["a", " a", "\"b\"", "a code of over fifteen bytes"][row % 4];
    let value = |row: usize| ["a", "a", "b", "a code of over fifteen bytes"][row % 4];
    let lines = (0..ROWS).map(|row| format!("k{row},{},{}.5,\n", code(row), row % 300));
    let expected = (0..ROWS).map(|row| format!("k{row}|{}|{}.5|~", value(row), row % 300));
    let text = format!("K,C,N,E\n{}", String::from_iter(lines));
    let components = components("*K:String *C:String N:Number E:Date");
    for key_check_memory in [1 << 30, 0] {
        let file = tempfile::NamedTempFile::with_suffix(".csv").unwrap();
        std::fs::write(&file, &text).unwrap();
        let options = ReadOptions {
            formats: vtl_io::Formats::new(&[&crate::Csv]),
            key_check_memory,
            trust_keys: true,
            ..ReadOptions::default()
        };
        let (path, none) = (file.path().to_str().unwrap(), Declarations::default());
        let declared = Some(Structure::new(components.clone()));
        let source = Source::open(&Stores::default(), "D", path, declared, &none, &options).await;
        let table = source.unwrap().prepare().await.unwrap();
        std::fs::write(&file, "").unwrap();
        let columns = table.scan(&[0, 1, 2, 3], &[]).read(0);
        let columns = columns.map_ok(|batch| batch.columns().to_vec());
        let rows = columns.try_collect::<Vec<_>>().await.ok();
        let expected = (key_check_memory > 0).then(|| Vec::from_iter(expected.clone()));
        assert!(rows.map(|rows| show(&rows, &components)) == expected);
    }
}
