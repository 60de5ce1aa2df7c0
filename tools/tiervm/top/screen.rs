//! A full-screen page of text that can be scrolled.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;
use std::time::Duration;

use crossterm::event::{self, Event, KeyCode, KeyModifiers};
use crossterm::style::{Print, Stylize};
use crossterm::terminal::{self, Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{cursor, execute, queue};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

/// How soon a signal or a new text is noticed.
const TICK: Duration = Duration::from_millis(100);

/// The terminal, which is put back as it was on drop.
pub struct Screen {
    /// The first line that is shown.
    top: usize,
    signalled: Arc<AtomicBool>,
}

impl Screen {
    /// Takes the terminal over.
    pub fn enter() -> io::Result<Self> {
        let screen = Self {
            top: 0,
            signalled: Arc::default(),
        };
        for signal in [SIGHUP, SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, screen.signalled.clone())?;
        }
        terminal::enable_raw_mode()?;
        execute!(io::stdout(), EnterAlternateScreen, cursor::Hide)?;
        Ok(screen)
    }

    /// Shows `text`, and then each of `updates` as it comes, until the user has had enough.
    pub fn show(&mut self, mut text: String, updates: &Receiver<String>) -> io::Result<()> {
        let mut page = self.draw(&text)?;
        while !self.signalled.load(Ordering::Relaxed) {
            let has_event = event::poll(TICK)?;
            if has_event && let Event::Key(key) = event::read()? {
                self.top = match key.code {
                    KeyCode::Char('q') | KeyCode::Esc => break,
                    KeyCode::Char('c') if key.modifiers == KeyModifiers::CONTROL => break,
                    KeyCode::Up => self.top.saturating_sub(1),
                    KeyCode::Down => self.top + 1,
                    KeyCode::PageUp => self.top.saturating_sub(page),
                    KeyCode::PageDown => self.top + page,
                    _ => self.top,
                };
            }
            match updates.try_recv() {
                Ok(update) => text = update,
                Err(_) if has_event => {}
                Err(_) => continue,
            }
            page = self.draw(&text)?;
        }
        Ok(())
    }

    /// Returns how many lines a page has.
    fn draw(&mut self, text: &str) -> io::Result<usize> {
        let (columns, rows) = terminal::size()?;
        let last_row = rows.saturating_sub(1);
        let (page, total) = (usize::from(last_row), text.lines().count());
        self.top = self.top.min(total.saturating_sub(page));
        let clip = |line: &str| line.chars().take(columns.into()).collect::<String>();

        let mut out = Vec::new();
        let mut lines = text.lines().skip(self.top);
        for row in 0..last_row {
            let line = clip(lines.next().unwrap_or(""));
            queue!(
                out,
                cursor::MoveTo(0, row),
                Clear(ClearType::CurrentLine),
                Print(line)
            )?;
        }
        let scroll = if total > page { "↑↓ scroll   " } else { "" };
        let help =
            format!("q quit   {scroll}UP, DOWN: frames moved   HITS: accesses in fast memory");
        queue!(
            out,
            cursor::MoveTo(0, last_row),
            Clear(ClearType::CurrentLine),
            Print(clip(&help).dim())
        )?;
        io::stdout().write_all(&out)?;
        io::stdout().flush()?;
        Ok(page)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = execute!(io::stdout(), cursor::Show, LeaveAlternateScreen);
        let _ = terminal::disable_raw_mode();
    }
}
