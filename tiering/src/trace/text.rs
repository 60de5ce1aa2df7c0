//! Turns the lines of a text trace into references.

use std::num::NonZeroU64;

use super::decode::{Input, peek};
use super::layout::{Columns, Layout};
use super::lines::Lines;
use super::{BATCH, Format, Options, PAGE_BYTES, Reference, Source, TraceError, fields};
use crate::Access;
use crate::suggest::excerpt;

/// The most pages that one line may cover.
pub const MAX_RUN: u64 = 1 << 20;

/// How much of a trace its layout is worked out from.
const SAMPLE_BYTES: usize = 1 << 14;
const ARC_BLOCK_BYTES: u64 = 512;

/// A text trace.
pub struct Text<'a> {
    lines: Lines<Input<'a>>,
    layout: Layout,
    page_size: Option<NonZeroU64>,
}

/// What one line says: `length` units from `start` are accessed.
struct Run {
    start: u64,
    length: u64,
    access: Access,
}

impl<'a> Text<'a> {
    /// Works out the layout of `input`, which is UTF-8 or some superset of ASCII.
    pub fn new(input: Input<'a>, options: Options) -> Result<Self, TraceError> {
        let (sample, input) = peek(input, SAMPLE_BYTES)?;
        let layout = Layout::of(&String::from_utf8_lossy(&sample), options.format);
        let implied = (layout.format == Format::Lackey).then_some(PAGE_BYTES);
        Ok(Self {
            lines: Lines::new(input),
            layout,
            page_size: options.page_size.or(implied),
        })
    }
}

impl Source for Text<'_> {
    fn read(&mut self, batch: &mut Vec<Reference>) -> Result<(), TraceError> {
        let unit = match self.layout.format {
            Format::Arc => ARC_BLOCK_BYTES,
            _ => 1,
        };
        batch.clear();
        while batch.len() < BATCH
            && let Some((line, bytes)) = self.lines.next()?
        {
            if line <= self.layout.headings {
                continue;
            }
            let bad = |problem| TraceError::BadLine { line, problem };
            let run = match clean(bytes, &self.layout) {
                Some(run) => Some(run),
                None => parse(&String::from_utf8_lossy(bytes), &self.layout).map_err(bad)?,
            };
            if let Some(run) = run.filter(|run| run.length > 0) {
                let (first, last) = run.pages(unit, self.page_size).map_err(bad)?;
                let access = run.access;
                batch.push(Reference {
                    page: first,
                    access,
                });
                for page in first..last {
                    batch.push(Reference {
                        page: page + 1,
                        access,
                    });
                }
            }
        }
        Ok(())
    }

    fn page_bytes(&self) -> NonZeroU64 {
        self.page_size.unwrap_or(PAGE_BYTES)
    }

    fn note(&self) -> Option<String> {
        self.layout.guessed.then(|| match self.layout.headings {
            1 => "line 1 was taken for a heading".to_owned(),
            last => format!("lines 1 to {last} were taken for headings"),
        })
    }
}

impl Run {
    /// Its first and last page, if a unit is `unit` bytes.
    #[inline]
    fn pages(&self, unit: u64, page_size: Option<NonZeroU64>) -> Result<(u64, u64), String> {
        let end = self.start.checked_add(self.length - 1);
        let pages = end.and_then(|end| match page_size {
            None => Some((self.start, end)),
            Some(size) => {
                let last_byte = end.checked_mul(unit)?.checked_add(unit - 1)?;
                Some((self.start * unit / size, last_byte / size))
            }
        });
        match pages {
            Some((first, last)) if last - first < MAX_RUN => Ok((first, last)),
            Some(_) => Err(format!("covers more than the limit of {MAX_RUN} pages")),
            None => Err("reaches beyond 64 bits".to_owned()),
        }
    }
}

/// Reads a line just as a program writes it, several times faster than [`parse`] does.
#[inline]
fn clean(line: &[u8], layout: &Layout) -> Option<Run> {
    let (start, length, access) = match (layout.format, layout.columns) {
        (
            Format::Plain,
            None
            | Some(Columns {
                page: 0,
                access: Some(1),
            }),
        ) => match digits(line, 10)? {
            (page, b"" | b",r") => (page, 1, Access::Read),
            (page, b",w") => (page, 1, Access::Write),
            _ => return None,
        },
        (Format::Arc, _) => {
            let (start, rest) = digits(line, 10)?;
            let (length, rest) = digits(rest.strip_prefix(b" ")?, 10)?;
            let (_, rest) = digits(rest.strip_prefix(b" ")?, 10)?;
            let (_, rest) = digits(rest.strip_prefix(b" ")?, 10)?;
            rest.is_empty().then_some((start, length, Access::Read))?
        }
        (Format::Lackey, _) => return lackey(line),
        _ => return None,
    };
    Some(Run {
        start,
        length,
        access,
    })
}

/// The number that `text` starts with, and what follows it.
#[inline]
fn digits(text: &[u8], radix: u32) -> Option<(u64, &[u8])> {
    let (mut value, mut rest) = (0_u64, text);
    while let Some(digit) = rest
        .first()
        .and_then(|&byte| char::from(byte).to_digit(radix))
    {
        value = value.checked_mul(radix.into())?.checked_add(digit.into())?;
        rest = &rest[1..];
    }
    (rest.len() < text.len()).then_some((value, rest))
}

/// An instruction fetch or a load is a read; a store or a modification is a write.
#[inline]
fn lackey(line: &[u8]) -> Option<Run> {
    let (access, rest) = match line.trim_ascii() {
        [b'I' | b'L', b' ' | b'\t', rest @ ..] => (Access::Read, rest),
        [b'S' | b'M', b' ' | b'\t', rest @ ..] => (Access::Write, rest),
        _ => return None,
    };
    let (start, rest) = digits(rest.trim_ascii_start(), 16)?;
    let (length, rest) = digits(rest.strip_prefix(b",")?, 10)?;
    rest.is_empty().then_some(Run {
        start,
        length,
        access,
    })
}

/// Reads any line; `None` is one that holds no reference.
fn parse(line: &str, layout: &Layout) -> Result<Option<Run>, String> {
    let fields = fields::split(fields::uncommented(line));
    let mut filled = fields.clone().filter(|field| !field.is_empty());
    let Some(first) = filled.next() else {
        return Ok(None);
    };
    let should_read = |form| format!("{:?} should read {form}", excerpt(line));
    let radix = if layout.format == Format::Hex { 16 } else { 10 };
    let (page, length, access) = match (layout.format, layout.columns) {
        (Format::Lackey, _)
            if ["==", "--", "**", "SB "]
                .iter()
                .any(|s| line.starts_with(s)) =>
        {
            return Ok(None);
        }
        (Format::Lackey, _) => {
            return Err(should_read(
                "I, L, S or M and ADDRESS,SIZE\n  \
                 valgrind's --log-file keeps the program's own output out of the trace",
            ));
        }
        (Format::Arc, _) => {
            let count = filled.next().and_then(|f| fields::number(f, 10).ok());
            let count = count.filter(|_| filled.count() <= 2);
            let count = count.ok_or_else(|| should_read("START COUNT IGNORED REQUEST"))?;
            (first, count, "")
        }
        (_, Some(Columns { page, access })) => {
            let column = |index| fields.clone().nth(index).unwrap_or("");
            (column(page), 1, access.map_or("", column))
        }
        (_, None) => match (filled.next(), filled.next()) {
            (None, _) => (first, 1, ""),
            (Some(second), None) if fields::access(first).is_ok() => (second, 1, first),
            (Some(second), None) => (first, 1, second),
            _ => return Err(should_read("PAGE, PAGE,r or PAGE,w")),
        },
    };
    Ok(Some(Run {
        start: fields::number(page, radix)?,
        length,
        access: fields::access(access)?,
    }))
}
