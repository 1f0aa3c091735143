//! Files as people save them.

use std::io::Write;

use super::*;
use crate::read::tokenizer::LONGEST_RECORD;

const HARVEST: &str = "*FARM:String TONNES:Number";
const CLEAN: &str = "FARM,TONNES\nBjörk,12.5\nOak,7\n";
const ROWS: [&str; 2] = ["Björk|12.5", "Oak|7"];

fn gzip(text: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_layout_gives_the_clean_rows_with_or_without_a_structure() {
    let layouts = [
        (CLEAN, ""),
        ("\u{feff}FARM,TONNES\r\nBjörk,12.5\r\nOak,7\r\n", ""),
        ("FARM,TONNES\rBjörk,12.5\rOak,7", ""),
        (
            " farm , Tonnes\nBjörk,12.5\nOak, 7 \n",
            "a blank after each delimiter",
        ),
        ("FARM,TONNES,,\nBjörk,12.5,,\n,,,\n\nOak,7\n  \n", ""),
        (
            "\"FARM\",\"TONNES\"\n\"Björk\",\"12.5\"\n\"\",\"\"\n\"Oak\",\"7\"\n",
            "",
        ),
        ("FARM\tTONNES\nBjörk\t12.5\nOak\t7\n", "the delimiter `tab`"),
        ("FARM|TONNES\nBjörk|12.5\nOak|7\n", "the delimiter `|`"),
        (
            "FARM;TONNES\nBjörk;12,5\nOak;7\n",
            "decimal commas in TONNES",
        ),
        (
            "sep=~\nFARM~TONNES\nBjörk~12.5\nOak~7\n",
            "the delimiter `~`",
        ),
        (
            "Harvest,\n,\nFARM,TONNES\nBjörk,12.5\nOak,7\n",
            "the header on line 3",
        ),
        (
            "Harvest, by farm\n\nFARM;TONNES\nBjörk;12,5\nOak;7\n",
            "the delimiter `;`; the header on line 3",
        ),
        (
            ",FARM,TONNES\n0,Björk,12.5\n1,Oak,7\n",
            "no name for column 1",
        ),
        (
            "FARM,TONNES\nBjörk,12.5,\nOak,7,\n",
            "empty fields past the header's, first on line 2",
        ),
    ];
    for ((text, notice), structure) in layouts
        .into_iter()
        .flat_map(|layout| [(layout, HARVEST), (layout, "")])
    {
        let outcome = read(text, structure);
        assert_eq!(outcome.rows, ROWS, "{text:?} as {structure:?}");
        let notices = outcome.notices.concat();
        assert!(
            notices.contains(notice) && notices.is_empty() == notice.is_empty(),
            "{text:?}: {notices}"
        );
    }
}

#[test]
fn flags_settle_the_layout_without_a_notice() {
    let outcome = read_with(
        "a b\nc d\nFARM TONNES\nBjörk 12.5\n\"Oak\" 7\n",
        "",
        |csv| {
            csv.skip_rows = Some(2);
            csv.delimiter = " ".parse().ok();
        },
    );
    assert_eq!(
        outcome.map(|outcome| (outcome.rows, outcome.notices)),
        Ok((ROWS.map(String::from).to_vec(), vec![]))
    );
}

#[test]
fn encodings_and_compression_are_told_by_content() {
    let marked = format!("\u{feff}{CLEAN}");
    let (first, second) = CLEAN.as_bytes().split_at(15);
    let files = [
        (utf16(&marked, u16::to_le_bytes), "UTF-16LE"),
        (utf16(&marked, u16::to_be_bytes), "UTF-16BE"),
        (
            b"FARM,TONNES\nBj\xf6rk,12.5\nOak,7\n".to_vec(),
            "windows-1252",
        ),
        ([gzip(first), gzip(second)].concat(), "gzip"),
        (
            [first, second]
                .map(|half| zstd::encode_all(half, 1).unwrap())
                .concat(),
            "zstd",
        ),
        (
            gzip(&utf16(&marked, u16::to_le_bytes)),
            "gzip compression; the encoding UTF-16LE",
        ),
    ];
    for (bytes, notice) in files {
        let outcome = read(bytes, HARVEST);
        assert_eq!(outcome.rows, ROWS);
        assert!(outcome.notices[0].contains(notice), "{:?}", outcome.notices);
    }
    let unmarked = utf16(CLEAN, u16::to_le_bytes);
    assert_refused(&unmarked, HARVEST, &["`encoding: utf-16le`"]);
    assert_eq!(
        read_with(&unmarked, HARVEST, |csv| csv.encoding =
            "utf-16le".parse().ok())
        .unwrap()
        .rows,
        ROWS
    );
    let (russian, ..) =
        encoding_rs::WINDOWS_1251.encode("FARM,TONNES\nБерёзовая роща,1\nСтарая мельница,2\n");
    assert_eq!(
        read(russian, HARVEST).rows,
        ["Берёзовая роща|1", "Старая мельница|2"]
    );
    let polish = read_with(b"FARM,TONNES\n\xa3\xb9ka,1\n", HARVEST, |csv| {
        csv.encoding = "windows-1250".parse().ok()
    });
    assert_eq!(polish.unwrap().rows, ["Łąka|1"]);
}

#[test]
fn a_large_packed_file_with_a_late_accent_goes_through_the_temporary_file() {
    let filler = format!("{},1\n", "x".repeat(997)).repeat(5000);
    let outcome = read(
        gzip(&[b"FARM,TONNES\n", filler.as_bytes(), b"Bj\xf6rk \x80,2\n"].concat()),
        HARVEST,
    );
    assert_eq!(
        (outcome.rows.len(), outcome.rows[5000].as_str()),
        (5001, "Björk €|2")
    );
    assert!(outcome.rows[..5000].iter().all(|row| row.len() == 999));
}

#[test]
fn damaged_and_foreign_bytes_are_refused() {
    assert_refused(
        b"FARM,TONNES\nBj\xc3\xb6rk,1\nS\xf6der,2\n",
        HARVEST,
        &["line 3: the text is not UTF-8", "`encoding"],
    );
    assert_refused(
        b"\xef\xbb\xbfFARM,TONNES\nS\xf6der,2\n",
        HARVEST,
        &["line 2: the text is not UTF-8"],
    );
    assert_refused(
        b"\xff\xfeA\0\n\0\0\xd8",
        HARVEST,
        &["line 2: the text is not UTF-16LE"],
    );
    assert_refused(b"\xfd7zXZ\0", HARVEST, &["compressed with xz"]);
    assert_refused(b"\x7fELF\x02\x01\x01\0\0\0", HARVEST, &["neither text nor"]);
    assert_refused("\n\n", HARVEST, &["has no header"]);
    for packed in [
        gzip(CLEAN.as_bytes()),
        zstd::encode_all(CLEAN.as_bytes(), 1).unwrap(),
    ] {
        (4..packed.len())
            .for_each(|length| assert_refused(&packed[..length], HARVEST, &["is damaged"]));
    }
}

#[test]
fn records_that_do_not_fit_are_named_by_line() {
    let ragged = "FARM,TONNES\n\"Two\nlines\",1\nOak,7,5\nElm\n";
    assert_refused(
        ragged,
        HARVEST,
        &["line 4: 3 fields, but the header has 2", "line 5: 1 field,"],
    );
    assert_refused(
        "FARM,TONNES,\nOak,7,5\n",
        HARVEST,
        &["line 2: there is a value after column 2"],
    );
    assert_refused(
        "FARM,TONNES,NOTE\nElm,1,\nOak,7,5,\n",
        HARVEST,
        &["line 3: 4 fields"],
    );
    assert_refused(
        "FARM,TONNES\nOak,7,5\nElm,8,5\nAsh,9,5\n",
        "",
        &["line 2: 3 fields", "`skip-rows`"],
    );
    assert_refused(
        "FARM,TONNES\nOak,1\n\"Elm,2\nAsh,3\n",
        HARVEST,
        &["line 3: a quote is never closed"],
    );
    assert_refused(
        "FARM,TONNES\n\"Elm,2\n\"Ash\",3\n",
        HARVEST,
        &["line 2: a quote is not closed"],
    );
    assert_refused(
        "FARM,TONNES,FARM\n",
        HARVEST,
        &["columns 1 and 3 are both called \"FARM\""],
    );
}

#[test]
fn a_record_has_a_limit_and_a_header_may_be_long() {
    let endless = format!(
        "FARM,TONNES\n{}\"{}",
        "Oak,1\n".repeat(9),
        "x".repeat(LONGEST_RECORD + 2 * PART_BYTES)
    );
    assert_refused(
        endless,
        HARVEST,
        &["line 11: a record is over the limit of 64 MiB"],
    );
    let names = |count| {
        (0..count)
            .map(|index| format!("COLUMN_{index}"))
            .collect::<Vec<_>>()
            .join(",")
    };
    let wide = format!("{}\n{}5\n", names(10_000), ",".repeat(9999));
    assert_eq!(read(wide, "COLUMN_9999:Integer").rows, ["5"]);
    assert_refused(names(10_001), "", &["over the limit of 10000 columns"]);
}

#[test]
fn an_empty_row_is_a_point_only_where_there_are_no_identifiers() {
    assert_eq!(read("FARM,TONNES", HARVEST).rows, [""; 0]);
    assert_eq!(read("FARM,TONNES\n,\n", HARVEST).rows, [""; 0]);
    assert_eq!(read("FARM\nOak\n\n\"\"\n\n", HARVEST).rows, ["Oak", ""]);
    assert_eq!(read("TONNES\n", "TONNES:Number").rows, [""; 0]);
    assert_eq!(read("TONNES\r\n\r\n", "TONNES:Number").rows, ["~"]);
    assert_eq!(read("TONNES\n7\n\n", "TONNES:Number").rows, ["7"]);
    assert_eq!(read("A,B\n,\n", "A:Number B:String").rows, ["~|~"]);
}
