//! Files as the portals of agencies deliver them. The data is made up.

use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::machine::words;
use crate::support::{Ran, Scratch};

/// Shows the data set `D`, which is one file.
pub fn read(content: impl AsRef<[u8]>, flags: &str) -> Ran {
    let scratch = Scratch::with(&[]);
    scratch.write("download", content);
    let start = ["query", "D", "--data=D=download", "--format=csv"];
    scratch.run(&[&start[..], &words(flags)].concat())
}

/// Asserts the lines of the result, and that its messages have each of these texts.
#[track_caller]
pub fn assert_read(ran: Ran, lines: &[&str], messages: &[&str]) {
    ran.fails(0, messages);
    assert_eq!(ran.stdout, lines.join("\n") + "\n", "{}", ran.stderr);
}

pub fn archive(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (path, content) in members {
        zip.start_file(*path, SimpleFileOptions::default()).unwrap();
        zip.write_all(content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn packed_dimensions_and_flags_become_components() {
    let table = "freq,unit,geo\\TIME_PERIOD\t2023-Q4 \t2024-Q1 \r\n\
                 Q,PC,AT\t1.250 \t-0.5 bp\r\nQ,PC,NA\t: \t: @C\r\nQ,PC,PT\t: z\t7 e@N\r\n";
    assert_read(
        read(table, "--id D=freq,unit,geo,TIME_PERIOD"),
        &[
            "freq,unit,geo,TIME_PERIOD,OBS_VALUE,CONF_STATUS,OBS_FLAG",
            "Q,PC,AT,2023Q4,1.25,,",
            "Q,PC,AT,2024Q1,-0.5,,bp",
            "Q,PC,NA,2024Q1,,C,",
            "Q,PC,PT,2023Q4,,,z",
            "Q,PC,PT,2024Q1,7,N,e",
        ],
        &["TIME_PERIOD across its columns"],
    );
    assert_read(
        read(
            "unit,time\\geo\tAT \tBE\nT,2020M01\t1 \t2 p\n",
            "--id D=unit,geo,TIME_PERIOD",
        ),
        &[
            "unit,TIME_PERIOD,geo,OBS_VALUE,OBS_FLAG",
            "T,2020M1,AT,1,",
            "T,2020M1,BE,2,p",
        ],
        &[],
    );
    let ids = "--id D=unit,geo,TIME_PERIOD";
    let header = "unit,geo\\time\t2021\t2020\nT,AT\t1\t:\n\n";
    read(format!("{header}T,BE\t3\tabout 4\n"), ids).fails(5, &["line 4, column OBS_VALUE"]);
    read(format!("{header}BE\t3\t4\n"), ids).fails(5, &["line 4", "names 2 dimensions"]);
    read(format!("{header}T,BE\t3\n"), ids).fails(5, &["line 4: 2 fields"]);
    read(format!("{header}T,AT\t3\t4\n"), ids).fails(5, &["line 2", "line 4"]);
}

#[test]
fn years_across_are_observations_only_if_a_period_is_asked_for() {
    let table = "\u{feff}\"Data Source\",\"Indicators\",\n\n\"Last Updated Date\",\"2024-06-28\",\n\n\
                 \"Name\",\"Code\",\"2022\",\"2023\",\n\"Aland, The\",\"AAA\",\"1.5\",\"\",\n\"Bland\",\"BBB\",\"3\",\"4\",\n";
    assert_read(
        read(table, "--id D=Code,TIME_PERIOD"),
        &[
            "Name,Code,TIME_PERIOD,OBS_VALUE",
            "\"Aland, The\",AAA,2022,1.5",
            "Bland,BBB,2022,3",
            "Bland,BBB,2023,4",
        ],
        &["the header on line 5"],
    );
    assert_read(
        read(table, "--row-key D=N"),
        &[
            "N,Name,Code,2022,2023",
            "1,\"Aland, The\",AAA,1.5,",
            "2,Bland,BBB,3,4",
        ],
        &[],
    );
}

#[test]
fn labels_are_cut_from_names_and_codes() {
    let rows = [
        "AREA,TIME_PERIOD,OBS_VALUE,OBS_STATUS,COMMENT",
        "AA,2024M1,1.5,A,Warning: small",
    ];
    let forms = [
        "DATAFLOW,AREA:Area,TIME_PERIOD:Period,OBS_VALUE:Value,OBS_STATUS:Status,COMMENT:Comment\n\
         X:D(1.0),AA: Aland,2024-01,1.5,A: Normal,Warning: small\n",
        "Export,Made at\n,2024-05-02 10:30\n\n\
         DATAFLOW_ID:Flow,AREA:Area,TIME_PERIOD:Period,OBS_VALUE:Value,OBS_STATUS:Status,COMMENT:Comment\n\
         \"X,D,1.0\",AA:Aland: north,2024-01,1.5,A:Normal,Warning: small\n\nSource: a survey\n",
        "AREA: Area;TIME_PERIOD: Period;OBS_VALUE;OBS_STATUS: Status;COMMENT: Comment\n\
         AA: Aland;2024-01;1,5;A: Normal;Warning: small\n",
        "A title\nSTRUCTURE,STRUCTURE_ID,ACTION,AREA,TIME_PERIOD,OBS_VALUE,OBS_STATUS,COMMENT\n\
         dataflow,X:D(1.0),I,AA,2024-01,1.5,A,Warning: small\n\
         dataflow,X:D(1.0),I,BB,2024-01,2,A,\ndataflow,X:D(1.0),D,BB,2024-01,,,\n",
        "AREA, TIME_PERIOD, OBS_VALUE, OBS_STATUS, action, structure_id, structure, COMMENT\n\
         AA,2024-01,1.5,A,I,X:D(1.0),dataflow,Warning: small\n\
         BB,2024-01,2,A,I,X:D(1.0),dataflow,\nBB,2024-01,,,D,X:D(1.0),dataflow,\n",
    ];
    for form in forms {
        assert_read(read(form, "--id D=AREA,TIME_PERIOD"), &rows, &[]);
    }
    let timed = "AREA:Area,AT:Time,OBS_VALUE:Value\nAA:Aland,2024-01-05T10:30:00,1\n";
    assert_read(
        read(timed, "--id D=AREA,AT --type D=AT:Date"),
        &["AREA,AT,OBS_VALUE", "AA,2024-01-05T10:30:00,1"],
        &[],
    );
    let titled = "AREA: all,YEAR: 2024\nAREA,YEAR,V\nA: a,2024,1\n";
    assert_read(
        read(titled, "--id D=AREA,YEAR"),
        &["AREA,YEAR,V", "A: a,2024,1"],
        &[],
    );
}

#[test]
fn notes_under_a_table_are_skipped() {
    let notes = [
        "\nExample Fund, Outlook Tables, Spring 2024",
        ",,\n,,\nData from database: Indicators,,\nLast Updated: 07/01/2024,,\n",
        "\nSymbol legend:\n..,not available\n\nFootnotes:\n1,\"Two\nlines\"\n",
        "__________\n© An office, 2024\n",
        "Source: a survey\n",
        "\nNotes,,\nx = suppressed,,\n",
        "\n1) Provisional,,\n",
        "\nThe figures are not seasonally adjusted.,,\n",
    ];
    for (table, note) in ["AT,1,2", "New Aland,1,2"]
        .iter()
        .flat_map(|row| notes.map(|note| (row, note)))
    {
        let ran = read(format!("K,V,W\n{table}\n{note}"), "--id D=K");
        assert_read(ran, &["K,V,W", table], &["W529", "notes under its table"]);
    }
    let keyed = read("K,L,V\nNew Aland,a,1\n\nStatistics Aland,,\n", "--id D=K,L");
    assert!(!keyed.stderr.contains("may be"), "{}", keyed.stderr);
    assert_read(keyed, &["K,L,V", "New Aland,a,1"], &["Statistics Aland"]);
    let titled =
        "Table 1\nLand;Count\n01;5\n____\nSince 2011: a census.\n© An office\nStand: May\n";
    assert_read(
        read(titled, "--row-key D=N"),
        &["N,Land,Count", "1,01,5"],
        &[],
    );
    let long: String = (0..3000)
        .map(|row| format!("K{row},\"{row}\n\",1\n"))
        .collect();
    let ran = read(format!("K,V,W\n{long}\nSource: a survey\n"), "--id D=K");
    assert_eq!(ran.succeeds().lines().count(), 3001);
}

#[test]
fn a_row_without_values_is_no_note() {
    for (first, last) in [
        ("AT", "BE"),
        ("France", "United States of America"),
        ("A: a", "B: b"),
    ] {
        let ran = read(format!("K,V,W\n{first},1,2\n\n{last},,\n"), "--id D=K");
        assert_eq!(
            ran.stderr.contains("may be a note"),
            last.contains(' '),
            "{}",
            ran.stderr
        );
        assert_read(
            ran,
            &["K,V,W", &format!("{first},1,2"), &format!("{last},,")],
            &[],
        );
    }
    read("K,V\nAT,1\n\nSource: a survey\nBE,2\n", "--id D=K").fails(5, &["line 4: 1 field"]);
    let spaced = read("K, V\nAT, x\n\nBE, see: y\n", "--id D=K");
    assert_read(spaced, &["K,V", "AT,x", "BE,see: y"], &[]);
    read("K,V\nAT,1\n\nBE\n", "--id D=K").fails(5, &["line 4: 1 field"]);
    assert_read(
        read("K,V\nAT,1\nTotal,1\n", "--id D=K"),
        &["K,V", "AT,1", "Total,1"],
        &["ends with a row called \"Total\""],
    );
}

fn message_2_0(root: &str, content: &str) -> String {
    format!(
        "<{root} xmlns=\"http://www.SDMX.org/resources/SDMXML/schemas/v2_0/message\">\
         <Header><ID>T</ID><Truncated>false</Truncated></Header>{content}</{root}>"
    )
}

const GENERIC: &str = r#"<DataSet keyFamilyURI="x"><KeyFamilyRef>WAGES</KeyFamilyRef>
    <Group type="Sibling"><GroupKey><Value concept="AREA" value="AA"/></GroupKey>
    <Attributes><Value concept="UNIT" value="EUR"/></Attributes>
    <Series><SeriesKey><Value concept="AREA" value="AA"/></SeriesKey>
    <Obs><Time> 2021 </Time><ObsValue value="17.5"/></Obs></Series></Group>
    <Series><SeriesKey><Value concept="AREA" value="BB"/></SeriesKey>
    <Obs><Time>2022</Time><ObsValue value="18"/></Obs></Series></DataSet>"#;

const KEY_FAMILY: &str = r#"<CodeLists><CodeList id="CL_AREA" agencyID="X"><Code value="AA"/></CodeList></CodeLists>
    <KeyFamilies><KeyFamily id="WAGES" agencyID="X"><Components>
    <Dimension conceptRef="AREA" codelist="CL_AREA"/><TimeDimension conceptRef="TIME_PERIOD"/>
    <Group id="Sibling"><DimensionRef>AREA</DimensionRef></Group>
    <PrimaryMeasure conceptRef="OBS_VALUE"><TextFormat textType="Double"/></PrimaryMeasure>
    <Attribute conceptRef="UNIT" attachmentLevel="Group"><AttachmentGroup>Sibling</AttachmentGroup></Attribute>
    </Components></KeyFamily></KeyFamilies>"#;

#[test]
fn every_form_of_sdmx_ml_2_0_gives_the_same_points() {
    let compact = r#"<DataSet datasetID="1"><Sibling AREA="AA" UNIT="EUR"/>
        <Series AREA="AA"><Obs TIME_PERIOD="2021" OBS_VALUE="17.5"/></Series>
        <Series AREA="BB"><Obs TIME_PERIOD="2022" OBS_VALUE="18"/></Series></DataSet>"#;
    let utility = r#"<DataSet><SiblingGroup UNIT="EUR"><Series><Key><AREA>AA</AREA></Key>
        <Obs><TIME_PERIOD>2021</TIME_PERIOD><OBS_VALUE>17.5</OBS_VALUE></Obs></Series></SiblingGroup>
        <Series><Key><AREA>BB</AREA></Key>
        <Obs><TIME_PERIOD>2022</TIME_PERIOD><OBS_VALUE>18</OBS_VALUE></Obs></Series></DataSet>"#;
    let cross = r#"<DataSet><Group UNIT="EUR"><Section AREA="AA"><OBS_VALUE TIME_PERIOD="2021" value="17.5"/>
        </Section></Group><Group TIME_PERIOD="2022"><Section><OBS_VALUE AREA="BB" value="18"/></Section></Group></DataSet>"#;
    let rows = [
        "AREA,TIME_PERIOD,OBS_VALUE,UNIT",
        "AA,2021,17.5,EUR",
        "BB,2022,18,",
    ];
    let forms = [
        ("GenericData", GENERIC),
        ("CompactData", compact),
        ("UtilityData", utility),
        ("CrossSectionalData", cross),
    ];
    let scratch = Scratch::with(&[("dsd.xml", &message_2_0("Structure", KEY_FAMILY))]);
    for (own, content) in forms {
        for root in [own, "MessageGroup"] {
            scratch.write("data.xml", message_2_0(root, content));
            let ran = scratch.run(&words(
                "query WAGES --data=WAGES=data.xml --structure=dsd.xml --format=csv",
            ));
            assert_read(ran, &rows, &["not in CL_AREA: \"BB\""]);
        }
    }
    let generic = message_2_0("MessageGroup", GENERIC);
    assert_read(read(&generic, ""), &rows, &[]);
    read(generic.replace(">false<", ">true<"), "").fails(5, &["truncated"]);
    let two = message_2_0(
        "MessageGroup",
        &(GENERIC.to_owned() + &GENERIC.replace("WAGES", "RENTS")),
    );
    read(two, "").fails(5, &["several structures", "RENTS"]);
}

#[test]
fn a_measure_without_a_type_is_a_string_if_its_data_is_text() {
    let structure = r#"{"data": {"dataStructures": [{"id": "D", "agencyID": "X", "version": "1.0",
        "dataStructureComponents": {"dimensionList": {"dimensions": [{"id": "K"}]},
        "measureList": {"measures": [{"id": "SIZE"}, {"id": "ZIP"}]}}}]}}"#;
    for start in [["", ""], ["DATAFLOW,", "X:D(1.0),"]] {
        let data = format!("{}K,SIZE,ZIP\n{}a,2,0123\n", start[0], start[1]);
        let scratch = Scratch::with(&[("dsd.json", structure), ("D.csv", &data)]);
        let query = "D[calc SIZE := SIZE * 2, ZIP := ZIP || \"!\"]";
        let ran = scratch.run(&[
            "query",
            query,
            "--data=.",
            "--structure=dsd.json",
            "--format=csv",
        ]);
        assert_read(ran, &["K,SIZE,ZIP", "a,4,0123!"], &[]);
    }
}

#[test]
fn an_archive_gives_its_one_data_file() {
    let table: &[u8] = b"K;V\n01;1,5\n";
    let beside: [&[(&str, &[u8])]; 4] = [
        &[],
        &[
            ("d_MetaData.csv", b"K,V\nx,1\n"),
            ("__MACOSX/._d.csv", b"\0"),
        ],
        &[("about.txt", b"Hello"), ("guide.pdf", b"%PDF")],
        &[("flags.csv", b"Flag,Meaning\ne,estimate\n")],
    ];
    for others in beside {
        let packed = archive(&[others, &[("data/d.csv", table)]].concat());
        assert_read(
            read(packed, "--id D=K"),
            &["K,V", "01,1.5"],
            &["data/d.csv is read"],
        );
    }
    let message = message_2_0("GenericData", GENERIC);
    let packed = archive(&[
        ("d.dsd.xml", b"<Structure/>"),
        ("d.sdmx.xml", message.as_bytes()),
    ]);
    assert!(read(packed, "").succeeds().ends_with("BB,2022,18,\n"));

    read(archive(&[("a.csv", table), ("b.txt", table)]), "--id D=K")
        .fails(5, &["several data files: a.csv, b.txt"]);
    read(archive(&[]), "--id D=K").fails(5, &["without a data file"]);
    read(archive(&[("[Content_Types].xml", b"")]), "--id D=K").fails(5, &["Office document"]);
    let packed = archive(&[("d.csv", table)]);
    read(&packed[..packed.len() - 9], "--id D=K").fails(5, &["is damaged"]);
}

#[test]
fn a_folder_gives_an_archive_only_if_it_is_not_unpacked() {
    let scratch = Scratch::with(&[]);
    scratch.write("D.csv.zip", archive(&[("d.csv", b"K,V\na,1\n")]));
    let query = || scratch.run(&words("query D --data=. --id=D=K --format=csv"));
    assert_read(query(), &["K,V", "a,1"], &[]);
    scratch.write("D.csv", "K,V\na,2\n");
    assert_read(query(), &["K,V", "a,2"], &[]);
}

#[test]
fn an_archive_may_not_unpack_past_the_limit_or_its_own_word() {
    let packed = archive(&[("d.csv", "K,V\n".repeat(1000).as_bytes())]);
    let with_size = |size: u32| {
        // The size after unpacking is 24 bytes into the member's entry in the directory.
        let entry = packed
            .windows(4)
            .position(|own| own == b"PK\x01\x02")
            .unwrap();
        let mut changed = packed.clone();
        changed[entry + 24..entry + 28].copy_from_slice(&size.to_le_bytes());
        read(changed, "--id D=K")
    };
    with_size(1 << 30).fails(5, &["E508", "limit of 100 MiB and 200 times"]);
    with_size(100).fails(5, &["is damaged", "larger than its declared"]);
}

#[test]
fn blanks_that_are_kept_around_a_text_are_named() {
    let ran = read("K,NAME,CITY\na , Ann,\" Aton\"\n", "--id D=K");
    assert_read(
        ran,
        &["K,NAME,CITY", "a,\" Ann\",\" Aton\""],
        &["blanks around texts in NAME, which"],
    );
}
