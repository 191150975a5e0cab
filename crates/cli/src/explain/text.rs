//! An explanation for the terminal.

use super::Sheet;
use super::rows::Row;
use super::sheet::Column;
use super::words::plain_text;

/// Notes start in this column, unless the code reaches past it.
const CODE_WIDTH: usize = 34;

/// Each allocator's listing in turn. With several, `*` marks what another does without.
pub fn render(sheets: &[Sheet]) -> String {
    let listings =
        sheets.iter().flat_map(|sheet| sheet.columns.iter().map(|c| listing(&sheet.name, c)));
    listings.collect::<Vec<_>>().join("\n")
}

fn listing(name: &str, column: &Column) -> String {
    let files: String = column.files.iter().map(|file| format!("{:>8}", file.name)).collect();
    let title = format!("{name}, by {}: {}", column.allocator, column.summary);
    let mut text = format!("{}\n{:7}{files}\n", title.trim_start_matches(", "), "");
    for row in column.rows.iter().filter(|row| !row.code.is_empty()) {
        text += line(column, row).trim_end();
        text.push('\n');
    }
    text
}

fn line(column: &Column, row: &Row) -> String {
    let (code, note) = (plain_text(&row.code), plain_text(&row.note));
    if row.block.is_some() {
        return format!("{code}:  {note}");
    }
    let pressure = |(index, file): (usize, &super::lanes::File)| {
        let Some(&(live, limit)) = row.pressure.get(index) else { return " ".repeat(8) };
        let [live, limit] = [live, limit].map(|units| f64::from(units) / file.width as f64);
        format!("{:>8}", format!("{live}/{limit}"))
    };
    let pressures: String = column.files.iter().enumerate().map(pressure).collect();
    let label = row.inst.map(|inst| format!("#{inst}")).unwrap_or_default();
    let (mark, indent) =
        (if row.differs { '*' } else { ' ' }, if row.edit.is_some() { "+" } else { " " });
    format!("{mark}{label:>6}{pressures} {indent} {code:CODE_WIDTH$}  {note}")
}
