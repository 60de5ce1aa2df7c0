//! Columns of text.

use std::fmt;

use crate::text::printable;

/// A table whose columns are as wide as their widest cell.
pub struct Table {
    /// For each column, whether it holds figures, which line up on the right.
    figures: Vec<bool>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with these headings. One that starts with `>` is set on the right.
    pub fn new(headings: &[&str]) -> Self {
        let text = |heading: &&str| heading.trim_start_matches('>').to_owned();
        Self {
            figures: headings.iter().map(|h| h.starts_with('>')).collect(),
            rows: vec![headings.iter().map(text).collect()],
        }
    }

    /// Adds a row.
    pub fn push(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows
            .push(cells.into_iter().map(|cell| printable(&cell)).collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            let cells = self.rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
        };
        let columns: Vec<_> = (0..).map(width).zip(&self.figures).collect();
        for row in &self.rows {
            let padded = row.iter().zip(&columns).map(|(cell, &(width, &figure))| {
                if figure {
                    format!("{cell:>width$}  ")
                } else {
                    format!("{cell:width$}  ")
                }
            });
            writeln!(f, "{}", padded.collect::<String>().trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_and_cells_stay_text() {
        let mut table = Table::new(&["ID", ">MIB"]);
        table.push(["a\x1b[2J".to_owned(), "8".to_owned()]);
        assert_eq!(table.to_string(), "ID     MIB\na [2J    8\n");
    }
}
