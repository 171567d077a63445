use super::*;

fn spectrum(bytes: &[u8]) -> Result<Spectrum, Refusal> {
    Spectrum::parse(&text::decode(bytes), None)
}

fn function(name: &str, text: &str) -> Result<Vec<[f64; 2]>, Refusal> {
    let pieces = Function::parse(name, text)?.0.spline.pieces;
    Ok(pieces.iter().map(|piece| [piece[0], piece[1]]).collect())
}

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
        assert_eq!(spectrum(saved), spectrum(clean.as_bytes()));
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
        ("# P vs k\n1 0.5\n10 0.005", ""),
    ] {
        let table = spectrum(text.as_bytes()).unwrap_or_else(|why| panic!("{text}: {why}"));
        assert_eq!(*table.rows, [[1.0, 0.5], [10.0, 0.005]], "{text}");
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
        (
            "k;P\n1,5;0,5\n2,5;0,1",
            "line 2: this may have a decimal comma",
        ),
        ("1 0,5\n2 0,25", "decimal comma"),
        ("k,P\n1,0,5\n2,0,25", "decimal comma"),
        ("k,P\n1,3,5\n2,4,25", "decimal comma"),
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
        ("1 5\n1 6", "repeats"),
        ("k P\n1 5", "two or more"),
        ("k phi dphi\n1 0.5 7\n10 0.005 -3", "column 2 (`phi`)"),
        ("1 0.5 7\n10 0.005 1", "FILE:1:2"),
    ] {
        let message = spectrum(text.as_bytes()).unwrap_err();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn power_laws_are_interpolated_exactly() {
    let table = spectrum(b"0 0\n1 8\n4 0.125\n5 0").unwrap();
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
    let vast = spectrum(b"1e-300 1\n1e300 100").unwrap();
    assert!((vast.power(1.0) - 10.0).abs() < 1e-12);
    let rounded = spectrum(b"6.28319 1\n7 1").unwrap();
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
        let refusal = spectrum(text.as_bytes()).unwrap_err();
        assert!(refusal.contains("name the columns k and P"), "{text}");
    }
    assert!(spectrum(format!("k P error modes\n{rows}").as_bytes()).is_ok());
    let titled = "# Power of the field per unit ln k\n1 2\n3 4";
    assert!(spectrum(titled.as_bytes()).unwrap_err().contains("line 1"));
    assert!(Spectrum::parse(titled, Some(&["1".into(), "2".into()])).is_ok());
}

#[test]
fn a_table_saved_another_way_is_the_same_function() {
    let clean = Function::parse("f", "-1 2.5\n0 -1\n0.25 3\n").unwrap().0;
    for saved in [
        "x,f(x)\n-1,2.5\n0,-1\n0.25,3",
        "\"r\";\"V\"\n\"0.25\";\"3\"\n0;-1\n-1;2.5\n;\n",
        "# profile 7\nRun 3 of 4 today\nx\tf\n\n-1.0D0\t2.5 ! first\n-0 −1\n2.5e-1 3",
        ",x,g\n0,-1,2.5\n1,0,-1\n2,0.25,3",
        ",r [1/GeV],g\n4,-1,2.5\n7,0,-1\n9,0.25,3",
        "x g\n1 -1 2.5\n2 0 -1\n3 0.25 3",
        "\"\",\"x\",\"g\"\n\"1\",-1,2.5\n\"2\",0,-1\n\"3\",0.25,3",
        "Unnamed: 0,x,g\n0,-1,2.5\n1,0,-1\n2,0.25,3",
        ",g\n-1,2.5\n0,-1\n0.25,3",
        ",g,f\n-1,7,2.5\n0,7,-1\n0.25,7,3",
        "0,1\n-1,2.5\n0,-1\n0.25,3",
        ",0,1\n0,-1,2.5\n1,0,-1\n2,0.25,3",
        "x error F[GeV]\n-1 0.1 2.5\n0 0.1 -1\n0.25 0.1 3",
        "# x g f\n-1 0.1 2.5\n0 0.1 -1\n0.25 0.1 3",
        "-1\t5/2\n0\t-1\n1/4\t3.*^0",
        "{-1., 2.5}\n{0., -1.}\n{2.5*^-1, 3.}",
        "{{-1., 2.5}, {0., -1.},\n {1/4, 3}}",
        "[[-1.    2.5 ]\n [ 0.   -1.  ]\n [ 0.25  3.  ]]",
        &clean.text(),
    ] {
        let rows = function("f", saved).unwrap_or_else(|why| panic!("{saved}: {why}"));
        assert_eq!(rows, [[-1.0, 2.5], [0.0, -1.0], [0.25, 3.0]], "{saved}");
    }
}

#[test]
fn a_first_row_of_zero_and_one_is_a_row_where_it_fits() {
    for text in [
        "0,1\n0.1,0.995\n0.2,0.98\n0.3,0.955",
        "0 1\n1 0\n2 0\n3 0",
        "0 1\n5 1\n10 1\n10.1 4",
    ] {
        assert_eq!(function("f", text).unwrap()[0], [0.0, 1.0], "{text}");
    }
}

#[test]
fn what_could_be_misread_is_refused_with_its_line() {
    for (text, words) in [
        (
            "0 1\n1 2\n0 1",
            "line 3: the argument repeats the 0 of line 1",
        ),
        ("x,f\n0,1\n1,\n2,3", "line 3: expected 2"),
        ("x,f\n0,\n1,2\n2,3", "line 2: expected 2"),
        ("0\n1 2\n2 3", "line 1: expected 2"),
        ("x,f,g\n0,,1\n1,,2\n2,,3", "line 2: expected"),
        ("0 1\n1 nan\n2 3", "line 2: `nan`"),
        ("0 NA\n1 1\n2 3", "line 1: `NA`"),
        ("0,1\n1,#N/A\n2,3", "line 2: `#N/A`"),
        ("0,5;1,5\n1,5;2,5", "decimal comma"),
        ("0,5,1,5\n1,5,2,5", "decimal comma"),
        ("x f\n0 1", "two or more rows"),
        ("0 m,9\n1,8\n2,7", "line 1"),
        ("x,f\n0 m,9 kg\n1,8\n2,7", "line 2"),
        ("0mm 9kg\n1 8\n2 7", "line 1"),
        ("zero,9\n\n1,8\n2,7", "line 1"),
        (
            "0,1\n0.5,20.1\n0.6,20.2\n0.7,20.3",
            "line 1: this may be a row",
        ),
        ("r h s\n0 1 2\n1 2 3", "column 3 (`s`)"),
        ("f x\n0 1\n1 2", "comes first"),
    ] {
        let refusal = function("f", text).expect_err(text);
        assert!(refusal.contains(words), "{text}: {refusal}");
    }
}
