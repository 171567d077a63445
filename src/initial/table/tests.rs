use super::*;

#[test]
fn tables_are_read_as_people_save_them() {
    let clean = "1 0.5\n10 0.005\n";
    let utf16 = |order: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("\u{feff}{clean}")
            .encode_utf16()
            .flat_map(order)
            .collect()
    };
    for saved in [
        &b"\xef\xbb\xbf1,0.5\r\n10,5e-3\r\n"[..],
        b"\"k\";\"P(k)\"\r\"1\";\".5\"\r\"10\";\"5E-3\"\r;\r",
        b"# k in \xb5m, z = 0\nk [1/Mpc]\tP\n\n  1.0D+00\t5.0d-01 ! first\n10, 0.005, // last",
        b"% descending\n10 0.005\n1 0.5\n1 0.5\n",
        "1\u{a0}5e−1\n+10 5e−3".as_bytes(),
        &utf16(u16::to_le_bytes),
        &utf16(u16::to_be_bytes),
    ] {
        assert_eq!(Table::parse(saved), Table::parse(clean.as_bytes()));
    }
}

#[test]
fn headings_pick_the_columns_and_titles_are_passed_over() {
    for (text, noted) in [
        ("P,k\n0.5,1\n0.005,10", "k is column 2"),
        ("# P(k) k\n0.5 1\n0.005 10", "k is column 2"),
        ("P [Mpc^3] k [h / Mpc]\n0.5 1\n0.005 10", "k is column 2"),
        (
            "power spectrum  wave number\n0.5 1\n0.005 10",
            "k is column 2",
        ),
        ("Power;f\n0.5;1\n0.005;10", "k is column 2"),
        (
            "k phi dphi count\n1 0.5 7 18\n10 0.005 -3 62",
            "(`phi`), and the other",
        ),
        ("1 0.5 7\n10 0.005 nan", "other columns"),
        (",k,P\n0,1,0.5\n1,10,0.005", "P(k) is column 3"),
        (
            "\"k\" \"P\"\n\"1\" 1 0.5\n\"2\" 10 0.005",
            "P(k) is column 3",
        ),
        (
            "k,P_err,P,note\n1,#N/A,0.5,0\n10,1,0.005,ok",
            "P(k) is column 3",
        ),
        (
            "Spectrum at z = 0\nk P\n1 0.5\n10 0.005",
            "line 1 is taken as a title",
        ),
        ("2024 run, box 20\n\n1 0.5\n10 0.005", "title"),
        ("Power spectrum\n1 0.5\n10 0.005", ""),
        (
            "# P(k) table\n#####\n1 0.5\n#5 7\n10 0.005 #OK!?, he said",
            "",
        ),
        ("# P vs k\n1 0.5 0\n10 0.005 0", "k is column 1"),
    ] {
        let table = Table::parse(text.as_bytes()).unwrap_or_else(|why| panic!("{text}: {why}"));
        assert_eq!(table.rows, [(1.0, 0.5), (10.0, 0.005)], "{text}");
        let notes = table.notes.concat();
        assert!(
            notes.contains(noted) && notes.is_empty() == noted.is_empty(),
            "{text}: {notes}"
        );
    }
}

#[test]
fn doubtful_tables_are_refused_with_the_line() {
    for (text, words) in [
        ("k;P\n1,5;0,5\n2,5;0,1", "line 2: expected 2 numbers"),
        ("1 0,5\n2 0,25", "decimal comma"),
        ("k,P\n1,0,5\n2,0,25", "decimal comma"),
        ("\"1,5\",\"2\"\n\"2,5\",\"3\"", "decimal comma"),
        ("1 000;5\n2 000;6", "thousands"),
        ("k,P\n1,1\n#N/A,5\n100,1", "line 3: `#N/A`"),
        ("k,P\n#DIV/0!,#REF!\n2,5\n100,1", "line 2: `#DIV/0!`"),
        ("1\t1\n2\t#WERT!\n3\t1", "line 2: `#WERT!`"),
        ("1 1\n#NAME?\n3 1", "line 2: `#NAME?`"),
        ("k,P\nabout 1,5\n2,6\n3,7", "line 2"),
        ("１,5\n2,6\n3,7", "line 1"),
        ("k P\nNA 5\n2 6\n3 7", "line 2: `NA`"),
        ("k,P,n\n1,5,7\n2,,7\n3,1,7", "line 3: expected 3"),
        ("log10(k) log10(P)\n1 5\n2 6", "neither k nor P"),
        ("k,Delta^2\n1,5\n2,6", "neither k nor P"),
        ("a,b,k\n1,5,1\n2,6,2", "Name them"),
        ("P in m^3 k\n1 5\n2 6", "does not fit"),
        ("l.0 5\n2 6\n3 7", "line 1: `l.0`"),
        ("1 5\r\n2 6\r\nend", "line 3: `end`"),
        ("1 5\n2 -6", "not negative"),
        ("1 5\n2 nan", "finite"),
        ("1 5\n1 6", "two different"),
        ("k P\n1 5", "two or more"),
        ("\u{89}HDF\0\0", "not a text table"),
    ] {
        let message = Table::parse(text.as_bytes()).unwrap_err();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn power_laws_are_interpolated_exactly() {
    let table = Table::parse(b"0 0\n1 8\n4 0.125\n5 0").unwrap();
    for (k, power) in [
        (0.25, 2.0),
        (1.0, 8.0),
        (2.0, 1.0),
        (4.5, 0.0625),
        (5.0, 0.0),
        (6.0, 0.0),
    ] {
        assert!((table.power(k) - power).abs() < 1e-14, "{k}");
    }
    let vast = Table::parse(b"1e-300 1\n1e300 100").unwrap();
    assert!((vast.power(1.0) - 10.0).abs() < 1e-12);
    let rounded = Table::parse(b"6.28319 1\n7 1").unwrap();
    assert_eq!(rounded.power(std::f64::consts::TAU), 1.0);
}

#[test]
fn a_spectrum_of_another_kind_is_not_taken_for_p() {
    let rows = "2 4e-8 1e-7 18\n4 2e-7 3e-6 62\n";
    for text in [
        format!("1:binCentralValue 2:valuesAverage 3:valuesAverage 4:multiplicity\n{rows}"),
        rows.into(),
        format!("t,k,counts,power\n{}", rows.replace(' ', ",")),
        "k dP/dlnk\n1 2\n3 4".into(),
        "# k dimensionless_power\n1 2\n3 4".into(),
        "k,P (per ln k)\n1,2\n3,4".into(),
    ] {
        let refusal = Table::parse(text.as_bytes()).unwrap_err();
        assert!(refusal.contains("name the columns k and P"), "{text}");
    }
    assert!(Table::parse(format!("k P error modes\n{rows}").as_bytes()).is_ok());
    let titled = Table::parse(b"# Power of the field per unit ln k\n1 2\n3 4").unwrap();
    assert!(titled.notes[0].contains("taken as P(k)"));
}
