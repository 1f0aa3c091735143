//! Blanks, quotes and zero bytes in Strings.

use super::*;

#[test]
fn unquoted_codes_lose_their_blanks_and_free_text_keeps_them() {
    let text = "K,M,A\nNL , x ,C \n\u{a0}PT\u{200b},y, two words \n\" ES\",z,\"F \"\n";
    let rows = ["NL| x |C", "PT|y| two words ", " ES|z|F "];
    assert_eq!(read(text, "*K:String M:String @A:String").rows, rows);
    let with_nulls = read_with(text, "*K:String M:String @A:String", |csv| {
        csv.nulls = vec!["-".into()]
    });
    assert_eq!(with_nulls.unwrap().rows, rows);
    assert_eq!(
        read("K, \"M\"\na, x\nb, \"y\"\nc, \n", "*K:String M:String").rows,
        ["a|x", "b|y", "c|~"]
    );
}

#[test]
fn bounds_are_those_of_the_codes_without_blanks() {
    let context = context(TextOptions::default());
    let (_, table) = block_on(in_memory::prepare(
        b"K\nB\n Z\nA \n",
        &components("*K:String"),
        &context,
        PART_BYTES,
    ))
    .unwrap();
    assert_eq!(
        table.parts()[0].bounds,
        [Some((Value::String("A".into()), Value::String("Z".into())))]
    );
}

#[test]
fn quotes_tell_a_missing_text_from_namibia() {
    let files = [
        ("\"K\",\"C\"\n\"a\",\"NA\"\n\"b\",NA\n", "a|NA b|~"),
        (
            "\"K\",\"C\"\n\"a\",\"ZA\"\n\"b\",NA\n\"c\",NULL\n",
            "a|ZA b|~ c|~",
        ),
        ("\"K\",\"C\"\n\"a\",NA\n", "a|~"),
        ("K,C\na,\"NA\"\nb,NA\nc,NULL\n", "a|NA b|~ c|NULL"),
        ("K,C\na,\"x,y\"\nb,NA\n", "a|x,y b|NA"),
        ("\"K\",\"C\"\na,NA\n", "a|NA"),
        ("\"K\",\"C\"\n\"a\",ZA\n\"b\",NA\n", "a|ZA b|NA"),
    ];
    for ((text, rows), part_bytes) in files
        .into_iter()
        .flat_map(|file| [(file, 1), (file, PART_BYTES)])
    {
        let outcome = read_in_parts(
            text.as_bytes(),
            "*K:String C:String",
            TextOptions::default(),
            part_bytes,
        );
        assert_eq!(outcome.unwrap().rows.join(" "), rows, "{text}");
    }
}

#[test]
fn a_value_may_hold_a_zero_byte() {
    assert_eq!(
        read("K,M\na,Mill\0\0\n", "*K:String M:String").rows,
        ["a|Mill\0\0"]
    );
}
