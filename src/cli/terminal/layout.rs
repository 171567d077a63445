//! Text in aligned columns.

/// An indented block of labelled values.
pub fn fields(rows: &[(&str, String)]) -> String {
    let width = rows.iter().map(|row| row.0.len()).fold(13, usize::max);
    rows.iter()
        .map(|(label, value)| format!("  {label:<width$} {value}\n"))
        .collect()
}

/// Rows of cells, the first of them the header, in columns as wide as their widest cell.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let widths: Vec<usize> = (0..columns).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths);
        let padded: String = cells
            .map(|(cell, width)| cell.clone() + &" ".repeat(width + 2 - cell.chars().count()))
            .collect();
        format!("{}\n", padded.trim_end())
    };
    rows.iter().map(line).collect()
}
