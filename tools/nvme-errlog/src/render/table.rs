// SPDX-License-Identifier: GPL-2.0

//! The table for people.

use super::words;
use crate::model::{Line, Source};
use errlog::spec::class::Class;
use errlog::spec::opcode::NO_QUEUE;
use std::env;
use std::io::{self, IsTerminal, Write};

/// The most columns that a line for people takes.
pub const WIDTH: usize = 100;
/// Names are wrapped down to this width before any number is.
const NARROWEST_NAME: usize = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Column {
    DateAndTime,
    TimeOfDay,
    Device,
    Entry,
    Repeats,
    Class,
    Status,
    Command,
    Queue,
    Namespace,
    Place,
    Sender,
}

impl Column {
    fn title(self) -> &'static str {
        match self {
            Self::DateAndTime => "TIME (UTC)",
            Self::TimeOfDay => "UTC",
            Self::Device => "DEVICE",
            Self::Entry => "ENTRY",
            Self::Repeats => "N",
            Self::Class => "CLASS",
            Self::Status => "STATUS",
            Self::Command => "COMMAND",
            Self::Queue => "SQID",
            Self::Namespace => "NSID",
            Self::Place => "LBA/PARM",
            Self::Sender => "SENDER",
        }
    }

    /// The cell's text, unless it does not apply to `run`, whose first line speaks for all.
    fn cell(self, device: &str, run: &[&Line]) -> Option<String> {
        let line = run[0];
        let time = |format| Some(line.time?.strftime(format).to_string());
        match self {
            // The time of such an entry is only that of the module's first look.
            Self::DateAndTime | Self::TimeOfDay if line.is_backlog => Some("earlier".into()),
            Self::DateAndTime => time("%F %T"),
            Self::TimeOfDay => time("%T"),
            Self::Device => Some(device.into()),
            Self::Entry if line.source == Source::Host => Some("none".into()),
            Self::Entry => line.number.map(|count| count.to_string()),
            Self::Repeats => Some(run.len().to_string()),
            Self::Class => line.class.map(|class| class.name().into()),
            Self::Status if line.timed_out => Some("timed_out".into()),
            Self::Status => words::status(line),
            Self::Command => words::with_code(&line.command, line.opcode.map(u16::from)),
            Self::Queue => Some(line.sqid.filter(|&sqid| sqid != NO_QUEUE)?.to_string()),
            Self::Namespace => line.namespace().map(|nsid| nsid.to_string()),
            Self::Place => (line
                .blocks()
                .map(|blocks| match blocks.last - blocks.first {
                    0 => blocks.first.to_string(),
                    more => format!("{}+{}", blocks.first, more + 1),
                }))
            .or(line.parm.as_deref().map(str::to_owned)),
            Self::Sender => words::sender(line).map(str::to_owned),
        }
    }

    /// Whether entries that differ here are different errors.
    fn tells_errors_apart(self) -> bool {
        !matches!(self, Self::DateAndTime | Self::TimeOfDay | Self::Entry)
    }

    fn is_name(self) -> bool {
        matches!(self, Self::Status | Self::Command | Self::Sender)
    }

    fn is_number(self) -> bool {
        matches!(
            self,
            Self::Entry | Self::Repeats | Self::Queue | Self::Namespace | Self::Place
        )
    }
}

/// A table that can be added to. It repeats its heading when the columns have to move.
pub struct Table {
    columns: &'static [Column],
    widths: Vec<usize>,
    coloured: bool,
}

impl Table {
    pub fn new(columns: &'static [Column]) -> Self {
        let coloured = io::stdout().is_terminal()
            && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
            && env::var_os("TERM").is_none_or(|term| term != "dumb");
        Self {
            columns,
            widths: vec![0; columns.len()],
            coloured,
        }
    }

    pub fn print(&mut self, out: &mut impl Write, device: &str, lines: &[&Line]) -> io::Result<()> {
        let columns = self.columns;
        let same_error = |a: &&Line, b: &&Line| {
            let agree = |column: &Column| column.cell("", &[a]) == column.cell("", &[b]);
            a.source == b.source
                && columns
                    .iter()
                    .filter(|it| it.tells_errors_apart())
                    .all(agree)
        };
        // The cells are made twice, since a long table would take much memory.
        let cells = |run| -> Vec<String> {
            let cell = |column: &Column| column.cell(device, run).unwrap_or_else(|| "-".into());
            columns.iter().map(cell).collect()
        };
        let runs = Vec::from_iter(lines.chunk_by(same_error));
        if runs.is_empty() {
            return Ok(());
        }

        let titles: Vec<_> = self.columns.iter().map(|c| c.title().to_owned()).collect();
        let mut needed: Vec<_> = titles.iter().map(String::len).collect();
        for run in &runs {
            for (width, cell) in needed.iter_mut().zip(cells(run)) {
                *width = cell.len().max(*width);
            }
        }
        let widths = self.fit(needed);
        if widths != self.widths {
            self.widths = widths;
            self.print_row(out, &titles, None)?;
        }
        for run in &runs {
            self.print_row(
                out,
                &cells(run),
                colour(run[0].class()).filter(|_| self.coloured),
            )?;
        }
        Ok(())
    }

    /// Widths that fit the line. Columns keep the width that they had, where that is possible.
    fn fit(&self, mut widths: Vec<usize>) -> Vec<usize> {
        let kept: Vec<_> = widths
            .iter()
            .zip(&self.widths)
            .map(|(&a, &b)| a.max(b))
            .collect();
        if span(&kept, 1) <= WIDTH {
            return kept;
        }
        while span(&widths, 1) > WIDTH {
            let urge = |&i: &usize| {
                (
                    self.columns[i].is_name() && widths[i] > NARROWEST_NAME,
                    widths[i],
                )
            };
            let widest = (0..widths.len()).max_by_key(urge).unwrap_or_default();
            widths[widest] -= 1;
        }
        widths
    }

    /// What does not fit a column goes on in the lines below.
    fn print_row(
        &self,
        out: &mut impl Write,
        cells: &[String],
        colour: Option<&str>,
    ) -> io::Result<()> {
        let gap = if span(&self.widths, 2) <= WIDTH {
            "  "
        } else {
            " "
        };
        let mut rests: Vec<_> = cells.iter().map(String::as_str).collect();
        while rests.iter().any(|rest| !rest.is_empty()) {
            let mut line = String::new();
            for ((rest, &width), column) in rests.iter_mut().zip(&self.widths).zip(self.columns) {
                let piece;
                (piece, *rest) = wrap(rest, width);
                line += &if column.is_number() {
                    format!("{piece:>width$}{gap}")
                } else {
                    format!("{piece:<width$}{gap}")
                };
            }
            match colour {
                Some(colour) => writeln!(out, "\x1b[{colour}m{}\x1b[0m", line.trim_end())?,
                None => writeln!(out, "{}", line.trim_end())?,
            }
        }
        Ok(())
    }
}

fn span(widths: &[usize], gap: usize) -> usize {
    widths.iter().sum::<usize>() + gap * (widths.len() - 1)
}

/// Splits ASCII text to fit `width`, after a word if there is one.
fn wrap(text: &str, width: usize) -> (&str, &str) {
    if text.len() <= width {
        return (text, "");
    }
    text.split_at(text[..width].rfind(['_', ' ']).map_or(width, |at| at + 1))
}

/// The parameters of the terminal's Select Graphic Rendition sequence.
fn colour(class: Class) -> Option<&'static str> {
    match class {
        Class::Media => Some("1;31"),
        Class::Device => Some("31"),
        Class::Path => Some("33"),
        Class::Vendor => Some("35"),
        Class::Unknown => Some("36"),
        Class::Host => None,
    }
}
